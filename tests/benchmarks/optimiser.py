"""Our NSGA-II beside pymoo's, with populations of 100: medians over five seeds.

    python tests/benchmarks/optimiser.py

Hypervolumes are shares of the box from 0 to 1.1. Our archive is larger than pymoo's population, so it is also scored
after NSGA-II's own crowding has thinned it to 100. The objectives cost next to nothing, so time is overhead.
"""

import sys
import time
from pathlib import Path

import numpy as np
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.optimize import minimize
from pymoo.problems import get_problem

sys.path.insert(0, str(Path(__file__).parents[2]))

from dps.moea import hypervolume, minimise, nsga2
from dps.moea.survival import fittest
from tests.dps.cases import two_wells


def thinned(front):
    while len(front) > 100:
        front = fittest(front, len(front) - 1)
    return front


def trial(problem, budget, seed):
    began = time.process_time()
    ours = minimise(lambda x: (problem.evaluate(x), None), problem.xl, problem.xu, budget, seed=seed)
    between = time.process_time()
    theirs = minimize(problem, NSGA2(), ("n_eval", budget), seed=seed).F
    seconds = between - began, time.process_time() - between
    box = np.zeros(problem.n_obj), np.full(problem.n_obj, 1.1)
    return *(hypervolume(points, *box) for points in (ours.objectives, thinned(ours).objectives, theirs)), *seconds


def escapes():
    runs = (minimise(two_wells, np.zeros(7), np.ones(7), 10_000, [0.1] * 2, seed, 10) for seed in range(10))
    return sum(run.objectives.sum(axis=1).min() < 2 for run in runs)


if __name__ == "__main__":
    print("problem  evaluations    ours  thinned   pymoo  our seconds  pymoo's  ratio")
    for name, budget in (("zdt1", 5000), ("zdt1", 20_000), ("dtlz2", 10_000), ("zdt4", 20_000)):
        full, thin, theirs, fast, slow = np.median([trial(get_problem(name), budget, s) for s in range(1, 6)], axis=0)
        volumes = f"{full:.4f}  {thin:7.4f}  {theirs:.4f}"
        print(f"{name:7}  {budget:11,}  {volumes}  {fast:11.2f}  {slow:7.2f}  {slow / fast:5.1f}", flush=True)
    with_restarts, nsga2.STAGNANT_SHARE = escapes(), 0
    print(f"Of 10 searches, {with_restarts} find the deeper of two wells with restarts, and {escapes()} without")
