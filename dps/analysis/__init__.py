"""Understanding a set of policies, and choosing one."""
