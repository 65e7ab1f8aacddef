"""The LP of a step whose storage and inflow are known, with its curves replaced by tangents that can be moved."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from sddp_hmm.basin.network import Basin
from sddp_hmm.basin.physics import Tangents
from sddp_hmm.common.arrays import Floats, Ints
from sddp_hmm.engine.lp.program import LinearProgram, Program, entry_rows
from sddp_hmm.engine.problem import StageProblem

TIE_BREAK = 1e-6  # of the least real value of water


class Places(NamedTuple):
    """Columns and rows by node, or by demand, with -1 where there is none."""

    storage: Ints
    turbined: Ints
    spill: Ints
    generated: Ints
    withdrawn: Ints
    balance: Ints
    hydropower: Ints


class Moving(NamedTuple):
    """The nodes that store and that have a plane, then the places of the matrix values that their tangents move."""

    stored: Ints
    planed: Ints
    evaporating: Ints
    turbining: Ints
    heading: Ints


class Plan(NamedTuple):
    """An LP's answer by node, [problem, node], or for `withdrawn` by demand."""

    storage: Floats
    turbined: Floats
    spill: Floats
    generated: Floats
    withdrawn: Floats


@dataclass(frozen=True, eq=False)
class StepProgram:
    """One season's stage with a single plane for each plant. `depths` is the evaporation at each node."""

    problem: StageProblem
    places: Places
    depths: Floats
    sells: bool  # whether the price is positive

    @property
    def lp(self) -> LinearProgram:
        return self.problem.variants[0]

    @property
    def program(self) -> Program:
        return self.problem.programs[0]

    def coefficients(
        self, curves: Tangents, at: Floats, release: Floats, before: Floats, inflow: Floats
    ) -> tuple[Floats, Floats]:
        """Matrix values and right-hand sides, a row per problem, for the tangents `at` mean storages and a `release`.

        All the arguments are [problem, node]. The right-hand sides include the storage `before`.
        """
        (stored, planed, evaporating, turbining, heading), places = self.moving, self.places
        values = np.repeat(self.lp.matrix.value[None], len(at), axis=0)
        shifts = np.repeat(self.problem.shifts, len(at), axis=0)
        loss, head = self.depths * curves.area_slopes, release * curves.yield_slopes * self.sells
        midway = 0.5 * before - at
        values[:, evaporating] = 1 + 0.5 * loss[:, stored]
        values[:, turbining] = -np.maximum(curves.yields[:, planed], 0.0)
        values[:, heading] = -0.5 * head[:, planed]
        shifts[:, places.balance] = before + inflow - self.depths * curves.areas - loss * midway
        shifts[:, places.hydropower[planed]] = (head * midway)[:, planed]
        return values, shifts

    def plan(self, primal: Floats) -> Plan:
        padded = np.concatenate([primal, np.zeros((len(primal), 1))], axis=1)  # so that column -1 reads as 0
        return Plan(*(padded.take(columns, axis=1) for columns in self.places[:5]))

    @cached_property
    def value_scale(self) -> Floats:
        """What scales each matrix value."""
        return self.program.row_scale[entry_rows(self.lp.matrix)] * self.program.column_scale[self.lp.matrix.column]

    @cached_property
    def moving(self) -> Moving:
        matrix, places = self.lp.matrix, self.places
        entries = {
            key: k for k, key in enumerate(zip(entry_rows(matrix).tolist(), matrix.column.tolist(), strict=True))
        }
        stored, planed = np.flatnonzero(places.storage >= 0), np.flatnonzero(places.hydropower >= 0)

        def find(nodes: Ints, rows: Ints, columns: Ints) -> Ints:
            return np.array([entries[rows[n], columns[n]] for n in nodes], np.int64)

        return Moving(
            stored,
            planed,
            find(stored, places.balance, places.storage),
            find(planed, places.hydropower, places.turbined),
            find(planed, places.hydropower, places.storage),
        )


def step_program(basin: Basin, season: int, problem: StageProblem, places: Places) -> StepProgram:
    depths = np.array([node.reservoir.evaporation[season] if node.reservoir else 0.0 for node in basin.nodes])
    return StepProgram(problem, places, depths, bool(basin.price[season] > 0))


def compile_steps(basin: Basin, artificial: dict[str, float]) -> tuple[StepProgram, ...]:
    """From the same Pyomo model as training, once. Deciding then needs no Pyomo."""
    from pyomo.core import ConcreteModel

    from sddp_hmm.basin.planes import Linearisation, yield_envelope
    from sddp_hmm.basin.river import has_planes
    from sddp_hmm.basin.stage import stage_model
    from sddp_hmm.engine import Stage
    from sddp_hmm.engine.compiler import compile_stage

    # These stand-ins only fix the matrix's pattern and scale.
    best = {node.name: max(yield_envelope(node)[1].max(), 1.0) for node in filter(has_planes, basin.nodes)}
    planes = {name: np.array([[per_hm3, 0.1 * per_hm3, 0.0]]) for name, per_hm3 in best.items()}
    lines, steps = Linearisation(planes, dict.fromkeys(basin.reservoirs, (0.0, 0.0))), []
    for season in range(basin.periods):
        m = stage_model(ConcreteModel(), basin, season, lines, {}, artificial)
        problem = compile_stage(Stage(m).state(m.before, m.storage, [r.initial for r in basin.reservoirs.values()]))
        places = _locate(basin, m, problem)
        lp = replace(problem.variants[0], cost=_with_tie_breaks(problem.variants[0].cost, places, basin.price[season]))
        steps.append(step_program(basin, season, replace(problem, variants=(lp,)), places))
    return tuple(steps)


def _locate(basin: Basin, m: Any, problem: StageProblem) -> Places:
    def find(component: Any, keys: list[Any], index: dict[str, int]) -> Ints:
        return np.array([index[component[key].name] if key in component else -1 for key in keys], np.int64)

    nodes, columns = [node.name for node in basin.nodes], problem.column_index
    return Places(
        *(find(variable, nodes, columns) for variable in (m.storage, m.turbined, m.spill, m.generated)),
        find(m.withdrawn, list(m.withdrawn), columns),
        find(m.balance, nodes, problem.row_index),
        find(m.hydropower, [(name, 0) for name in nodes], problem.row_index),
    )


def _with_tie_breaks(cost: Floats, places: Places, price: float) -> Floats:
    """Where nothing else decides, store rather than release, and turbine rather than spill unless that loses money."""
    cost, nudge = cost.copy(), TIE_BREAK * np.abs(cost[cost != 0]).min(initial=np.abs(cost).max() or 1.0)
    cost[places.spill] += 2 * nudge
    cost[places.turbined[places.turbined >= 0]] += nudge if price >= 0 else 3 * nudge
    return cost
