"""Reservoir operation by SDDP, with cuts classified by hidden-Markov climate regime."""
