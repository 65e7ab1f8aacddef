"""One step's decisions for many records at once, on the true curves. Arrays are [record, node], in working units."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sddp_hmm.basin.physics import Flows, settle, tangents
from sddp_hmm.basin.river import River
from sddp_hmm.common.arrays import Floats, Ints
from sddp_hmm.engine.lp.program import Cuts, Variations
from sddp_hmm.engine.lp.solver import solve_each
from sddp_hmm.policy.steps import Plan, StepProgram

MOST_PASSES = 4
ENERGY_TOLERANCE = 1e-5  # of a plant's capacity: a plan this close to the true energy needs no new tangent
LEAST_BELIEF = 1e-6  # a regime less likely than this cannot move a decision, and would only strain the LP
POOL_MARGIN = 1e-5  # of the storage, so that rounding does not stop turbines that the plan keeps running


class Outcome(NamedTuple):
    """`cost` is the LP's objective, by which alternatives are compared. `stalled` marks turbines that the plan runs
    below their power pool."""

    flows: Flows
    water_value: Floats  # [record, reservoir]
    marginal_value: Floats
    cost: Floats
    stalled: np.ndarray


@dataclass(frozen=True)
class Situation:
    """What is known in a step. `states` is [record, regime, state]; `lower` and `upper` are the scaled bounds."""

    before: Floats
    inflow: Floats
    belief: Floats
    states: Floats
    lower: Floats
    upper: Floats

    def of(self, records: Ints) -> "Situation":
        return Situation(*(values[records] for values in vars(self).values()))


@dataclass(frozen=True, eq=False)
class Decider:
    """Decides in one season."""

    river: River
    season: int
    step: StepProgram
    cuts: Cuts

    def decide(self, before: Floats, inflow: Floats, belief: Floats, states: Floats) -> Outcome:
        bounds = (
            np.repeat(side[None], len(before), axis=0) for side in (self.step.program.lower, self.step.program.upper)
        )
        now = Situation(
            before, inflow, np.where(belief < LEAST_BELIEF, 0.0, belief), np.ascontiguousarray(states), *bounds
        )
        outcome = self._converged(now)
        if np.isinf(outcome.cost).any():
            raise RuntimeError("No solver found a decision. Check the sizes of the case's figures and of the inflows.")
        for _ in range(before.shape[1]):
            if not outcome.stalled.any():
                break
            outcome = self._respect_power_pool(now, outcome)
        return outcome

    def _converged(self, now: Situation) -> Outcome:
        """Start from the head as it stands, then move the tangents to the answer until the plan is true."""
        outcome, plan = self._solve(now, now.before, np.zeros_like(now.before))
        planed, records = self.step.places.hydropower >= 0, np.arange(len(now.before))
        if not (planed.any() or self.step.depths.any()):
            return outcome
        tolerance, latest = ENERGY_TOLERANCE * self.river.max_energy[self.season], outcome
        for _ in range(MOST_PASSES - 1):
            latest, plan = self._solve(now, 0.5 * (now.before + latest.flows.storage), latest.flows.turbined)
            outcome = _merged(outcome, records, latest)
            wrong = (planed & ~latest.stalled & (np.abs(plan.generated - latest.flows.energy) > tolerance)).any(axis=1)
            if not wrong.any():
                break
            again = wrong.nonzero()[0]
            now, latest, records = now.of(again), _taken(latest, again), records[again]
        return outcome

    def _solve(self, now: Situation, at: Floats, release: Floats) -> tuple[Outcome, Plan]:
        step, program = self.step, self.step.program
        values, shifts = step.coefficients(tangents(self.river, at), at, release, now.before, now.inflow)
        problems = Variations(
            values * step.value_scale, now.lower, now.upper, shifts * program.row_scale, now.states, now.belief
        )
        solutions = solve_each(program, self.cuts, problems)
        plan, seasons = step.plan(solutions.primal), np.full(len(at), self.season)
        flows = settle(self.river, seasons, now.before, now.inflow, plan.turbined, plan.spill, plan.withdrawn)
        stalled = (plan.turbined > 0) & (0.5 * (now.before + flows.storage) < self.river.power_pool)
        marginal_value = 0.0 - solutions.dual[:, step.places.balance]
        return Outcome(flows, 0.0 - solutions.future_slopes, marginal_value, solutions.value, stalled), plan

    def _respect_power_pool(self, now: Situation, outcome: Outcome) -> Outcome:
        """At each record's first stalled plant, take the better of stopping the turbines and holding the level."""
        records = outcome.stalled.any(axis=1).nonzero()[0]
        nodes, each = outcome.stalled[records].argmax(axis=1), np.arange(len(records))
        stop, hold, columns = now.of(records), now.of(records), self.step.places.storage[nodes]
        stop.upper[each, self.step.places.turbined[nodes]] = 0.0
        needed = 2 * self.river.power_pool[nodes] * (1 + POOL_MARGIN) - hold.before[each, nodes]
        needed = np.maximum(needed / self.step.program.column_scale[columns], hold.lower[each, columns])
        possible = needed <= hold.upper[each, columns]
        hold.lower[each[possible], columns[possible]] = needed[possible]
        stopped, held = self._converged(stop), self._converged(hold)
        # A level that only artificial water could hold is not held, and leaves the plant stalled.
        holds = (possible & (held.cost < stopped.cost) & ~held.stalled[each, nodes]).nonzero()[0]
        now.lower[records], now.upper[records] = stop.lower, stop.upper
        now.lower[records[holds]], now.upper[records[holds]] = hold.lower[holds], hold.upper[holds]
        return _merged(outcome, records, _merged(stopped, holds, _taken(held, holds)))


def _taken(outcome: Outcome, records: Ints) -> Outcome:
    return Outcome(Flows(*(values[records] for values in outcome.flows)), *(values[records] for values in outcome[1:]))


def _merged(outcome: Outcome, records: Ints, part: Outcome) -> Outcome:
    """`outcome` with some records' answers replaced by `part`."""
    if len(records) == len(outcome.cost):
        return part
    for whole, some in zip((*outcome.flows, *outcome[1:]), (*part.flows, *part[1:]), strict=True):
        whole[records] = some
    return outcome
