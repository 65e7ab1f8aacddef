"""Perfect foresight: the whole record as one LP, undiscounted.

Where head or evaporation varies with storage, the LP holds their tangents at a trajectory and is solved again about
each better one. Every candidate is scored on the true curves, so the answer can always be achieved.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from sddp_hmm.basin.accounts import Accounts
from sddp_hmm.basin.network import Basin
from sddp_hmm.basin.physics import Flows, settle, tangents
from sddp_hmm.basin.river import has_planes, lay_out
from sddp_hmm.basin.worth import artificial_costs
from sddp_hmm.common.arrays import Floats, Ints
from sddp_hmm.engine.lp.program import NoOptimum, entry_rows
from sddp_hmm.engine.whole import WholeProgram
from sddp_hmm.policy.steps import Plan, compile_steps

MOST_PASSES = 20
SETTLED = 1e-5  # of the earnings: a pass that gains less is the last
DAMPING = (1.0, 0.7, 0.4, 0.2, 0.05)  # shares of the way from the best trajectory to the LP's answer
POOL_MARGIN = 1e-3  # of the storage, so that an error in evaporation does not stop the turbines


def is_linear(basin: Basin) -> bool:
    """Whether one LP is exact: no head, power pool or evaporation depends on storage."""
    areas = [r.curve.area for r in basin.reservoirs.values() if r.evaporation.any() and r.curve]
    return not any(map(has_planes, basin.nodes)) and not any(np.ptp(area) for area in areas if area is not None)


class Foresight:
    """One record's problem. `inflow` is [step, node] and `initial` is [node], in hm³, as are all trajectories.

    `end_value` [node] is what a unit left in storage earns, and is 0 where final storage is free.
    """

    def __init__(self, basin: Basin, seasons: Ints, inflow: Floats, initial: Floats, end_value: Floats) -> None:
        self.basin, self.river, self.accounts = basin, lay_out(basin), Accounts(basin)
        self.seasons, self.inflow, self.initial, self.end_value = seasons, inflow, initial, end_value
        # Water can be held to the record's end here, so artificial water has to cost more than in training.
        artificial = artificial_costs(basin, len(seasons))
        self.steps = compile_steps(basin, {node: cost + end_value.max() for node, cost in artificial.items()})
        self.stored = self.steps[0].moving.stored
        self.span = (self.river.max_storage.max(axis=0) - self.river.min_storage)[self.stored]

    def worth(self, flows: Flows) -> float:
        return float(self.accounts.earnings(self.seasons, flows).benefit.sum() + flows.storage[-1] @ self.end_value)

    def best(self, starts: list[Flows], stopping: Callable[[], bool] = lambda: False) -> Flows:
        """The best trajectory found, which is never worse than any of the `starts`."""
        best, reach = max(starts, key=self.worth), 1.0
        if is_linear(self.basin):
            return max(self._follow(self._plan(best, reach, True)), best, key=self.worth)
        enough = SETTLED * sum(np.abs(part).sum() for part in self.accounts.earnings(self.seasons, best))
        for number in range(MOST_PASSES):
            if stopping():
                break
            plan = self._plan(best, reach, first=number == 0)
            trials = [self._follow(_between(best, plan, share)) for share in DAMPING]
            gains = [self.worth(trial) - self.worth(best) for trial in trials]
            chosen = int(np.argmax(gains))
            if gains[chosen] > 0:
                best = trials[chosen]
            if number and np.abs(gains).max() <= enough:
                break
            if chosen or gains[chosen] <= enough:
                reach *= 0.4
        return best

    def _follow(self, plan: Plan) -> Flows:
        """Make the planned releases on the true curves, each step from the storage that the last one really left."""
        storage, taken = self.initial[None], []
        for t in range(len(self.seasons)):
            now = slice(t, t + 1)
            releases = plan.turbined[now], plan.spill[now], plan.withdrawn[now]
            taken.append(settle(self.river, self.seasons[now], storage, self.inflow[now], *releases))
            storage = taken[-1].storage
        return Flows(*map(np.concatenate, zip(*taken, strict=True)))

    def _plan(self, about: Flows, reach: float, first: bool) -> Plan:
        """The LP's answer, with each storage within `reach` of its span from the trajectory `about`."""
        mean = 0.5 * (np.vstack([self.initial, about.storage[:-1]]) + about.storage)
        pool = self.river.power_pool
        running = (mean >= pool) | (first & np.isfinite(pool))
        whole, columns, costs = WholeProgram(), [], [np.zeros(len(self.stored))]
        before = whole.add_columns(self.initial[self.stored], self.initial[self.stored])
        for t, (lp, shift) in enumerate(self._stages(about, mean, running, reach)):
            own = whole.add_stage(lp, shift, before, np.empty(0))
            self._keep_pools(whole, t, before, own, None if first else np.where(running[t], mean[t], -np.inf))
            before = own[lp.states]
            columns.append(own)
            costs.append(lp.cost)
        cost = np.concatenate(costs)
        cost[before] -= self.end_value[self.stored]
        try:
            primal = whole.solve(cost)
        except NoOptimum as error:
            raise RuntimeError(f"Perfect foresight failed: {error}. Check the sizes of the case's figures.") from None
        plans = [self.steps[season].plan(primal[None, own]) for season, own in zip(self.seasons, columns, strict=True)]
        return Plan(*map(np.concatenate, zip(*plans, strict=True)))

    def _stages(self, about: Flows, mean: Floats, running: np.ndarray, reach: float):
        """Each step's LP and right-hand side, with the storage before it moved from there into the link."""
        empty = np.zeros((2, len(self.initial)))
        before = empty + np.array([[0.0], [1.0]])
        for t, season in enumerate(self.seasons):
            step, at = self.steps[season], mean[[t, t]]
            values, shifts = step.coefficients(
                tangents(self.river, at), at, about.turbined[[t, t]], before, self.inflow[[t, t]]
            )
            lp, lower, upper = step.lp, step.lp.lower.copy(), step.lp.upper.copy()
            lower[lp.states] = np.maximum(lower[lp.states], about.storage[t, self.stored] - reach * self.span)
            upper[lp.states] = np.minimum(upper[lp.states], about.storage[t, self.stored] + reach * self.span)
            upper[step.places.turbined[~running[t]]] = 0.0
            link = lp.link._replace(value=(shifts[1] - shifts[0])[entry_rows(lp.link)])
            yield (
                replace(lp, lower=lower, upper=upper, matrix=lp.matrix._replace(value=values[0]), link=link),
                shifts[0],
            )

    def _keep_pools(self, whole: WholeProgram, t: int, before: Ints, own: Ints, mean: Floats | None) -> None:
        """Turbines that run at a `mean` storage keep their level. Without one, output tapers off below the pool."""
        river, places = self.river, self.steps[self.seasons[t]].places
        for place in np.flatnonzero(np.isfinite(river.power_pool[self.stored])):
            node = self.stored[place]
            pool, least = river.power_pool[node], river.min_storage[node]
            columns = np.array([before[place], own[places.storage[node]], own[places.generated[node]]])
            if mean is None:
                taper = (pool - least) / max(river.max_energy[self.seasons[t], node], 1.0)
            else:
                taper, least = 0.0, min(pool * (1 + POOL_MARGIN), mean[node])
            whole.add_rows([least], [np.inf], np.zeros(3, np.int64), columns, np.array([0.5, 0.5, -taper]))


def _between(flows: Flows, plan: Plan, share: float) -> Plan:
    start = flows.storage, flows.turbined, flows.spill, flows.energy, flows.withdrawn
    return Plan(*(old + share * (new - old) for old, new in zip(start, plan, strict=True)))
