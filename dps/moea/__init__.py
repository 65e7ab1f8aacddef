"""Multi-objective search: NSGA-II with an epsilon-dominance archive. Every objective is minimised."""

from dps.moea.archive import merge
from dps.moea.front import Front, nondominated
from dps.moea.indicators import additive_epsilon, generational_distance, hypervolume
from dps.moea.nsga2 import NSGA2, minimise

__all__ = [
    "NSGA2",
    "Front",
    "additive_epsilon",
    "generational_distance",
    "hypervolume",
    "merge",
    "minimise",
    "nondominated",
]
