"""SDDP for any Pyomo stage model."""
