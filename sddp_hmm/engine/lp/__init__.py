"""Solving many small LPs: a batched dual simplex whose answers are checked, and HiGHS."""
