"""Flexible and robust short-term release plans."""
