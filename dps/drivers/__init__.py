"""The years that policies are scored on: generated, or read from a table."""
