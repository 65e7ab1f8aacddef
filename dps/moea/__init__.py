"""Multi-objective search: NSGA-II with an epsilon-dominance archive. Every objective is minimised."""

from dps.moea.front import Front, nondominated
from dps.moea.indicators import hypervolume
from dps.moea.nsga2 import NSGA2, minimise

__all__ = ["NSGA2", "Front", "hypervolume", "minimise", "nondominated"]
