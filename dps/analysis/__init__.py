"""Understanding a set of policies, and choosing one. Scores are [policy, score], with J_cash positive."""

from dps.analysis.choice import brush, topsis

__all__ = ["brush", "topsis"]
