"""Understanding a set of policies, and choosing one. Scores are [policy, score], with J_cash positive."""

from dps.analysis.choice import brush, subproblem_fronts, topsis
from dps.analysis.sensitivity import sensitivity

__all__ = ["brush", "sensitivity", "subproblem_fronts", "topsis"]
