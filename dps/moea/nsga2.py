"""NSGA-II (Deb et al., 2002) with an epsilon archive that also supplies parents."""

import json
from collections.abc import Callable, Mapping
from dataclasses import fields

import numpy as np
from numpy.typing import ArrayLike

from dps.moea import variation
from dps.moea.archive import admit, in_order
from dps.moea.front import Front, join, scored
from dps.moea.survival import fittest
from sddp_hmm.common.arrays import Floats

Evaluate = Callable[[Floats], tuple[ArrayLike, ArrayLike | None]]


class NSGA2:
    """A search driven by its caller: `ask` for candidates, `tell` their scores, read `front` at any time."""

    def __init__(
        self,
        lower: ArrayLike,
        upper: ArrayLike,
        epsilons: ArrayLike | None = None,
        seed: int = 1,
        population: int = 100,
        start: ArrayLike | None = None,
    ) -> None:
        self._lower, self._upper = np.asarray(lower, dtype=float), np.asarray(upper, dtype=float)
        self._epsilons = None if epsilons is None else np.asarray(epsilons, dtype=float)
        self._size = population
        self._start = np.reshape([] if start is None else start, (-1, len(self._lower)))
        self._rng = np.random.default_rng(seed)
        self._population = self._archive = Front(np.empty((0, len(self._lower))), np.empty((0, 0)), np.empty(0))
        self._asked = np.empty(0)
        self.evaluations = 0

    @property
    def front(self) -> Front:
        front = in_order(self._archive)
        return Front(self._stretch(front.variables), front.objectives, front.violation)

    def _stretch(self, unit: Floats) -> Floats:
        return np.minimum(self._lower + unit * (self._upper - self._lower), self._upper)

    def ask(self, limit: int | None = None) -> Floats:
        rng, size = self._rng, self._size
        if not self.evaluations:
            span = np.where(self._upper > self._lower, self._upper - self._lower, 1)
            given = (self._start - self._lower) / span
            children = np.r_[given, rng.random((max(size - len(given), 0), len(span)))]
        else:
            members = self._population.variables
            parent, mate = members[rng.integers(len(members), size=(2, 2, size)).min(axis=0)]
            elite = self._archive.variables[rng.integers(len(self._archive), size=size)]
            crossed = variation.mutation(rng, variation.crossover(rng, elite, mate))
            stepped = variation.differential(rng, elite, parent, mate)
            children = np.where(rng.random((size, 1)) < 0.7, crossed, stepped)
        self._asked = np.clip(children[:limit], 0, 1)
        return self._stretch(self._asked)

    def tell(self, objectives: ArrayLike, violation: ArrayLike | None = None) -> None:
        children = scored(self._asked, objectives, violation)
        self.evaluations += len(children)
        self._archive, _, _ = admit(self._archive, children, self._epsilons)
        self._population = fittest(join([self._population, children]), self._size)

    def state(self) -> dict[str, np.ndarray]:
        state = {"rng": np.array(json.dumps(self._rng.bit_generator.state)), "evaluations": np.array(self.evaluations)}
        for name, front in (("population", self._population), ("archive", self._archive)):
            state |= {f"{name}_{field.name}": getattr(front, field.name) for field in fields(Front)}
        return state

    def restore(self, state: Mapping[str, np.ndarray]) -> None:
        self._rng.bit_generator.state = json.loads(str(state["rng"]))
        self.evaluations = int(state["evaluations"])
        self._population, self._archive = (
            Front(*(state[f"{name}_{field.name}"] for field in fields(Front))) for name in ("population", "archive")
        )


def minimise(
    evaluate: Evaluate,
    lower: ArrayLike,
    upper: ArrayLike,
    evaluations: int,
    epsilons: ArrayLike | None = None,
    seed: int = 1,
    population: int = 100,
    start: ArrayLike | None = None,
) -> Front:
    """Search until the budget is spent. `evaluate` maps [candidate, variable] to (objectives, violation or None)."""
    search = NSGA2(lower, upper, epsilons, seed, population, start)
    while search.evaluations < evaluations:
        search.tell(*evaluate(search.ask(evaluations - search.evaluations)))
    return search.front
