"""The forward and backward passes. Inside them everything is a cost, to be minimised."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sddp_hmm.common.arrays import Floats, Ints
from sddp_hmm.common.workers import Workers
from sddp_hmm.engine.cuts import StageCuts
from sddp_hmm.engine.graph import Graph
from sddp_hmm.engine.lp.program import Batch, NoOptimum, Solutions
from sddp_hmm.engine.lp.solver import Method, solve
from sddp_hmm.engine.problem import CHUNK, StageProblem
from sddp_hmm.engine.risk import MeanCVaR

Problems = Sequence[dict[int, StageProblem]]  # by stage, then by reachable regime
SHARED_SELECTION = 1_000_000  # multiplications; less work is done before another thread can wake
KEPT_PLACES = 5_000_000


@dataclass(frozen=True)
class Paths:
    """Given regimes [path, step] and autoregressive variables [path, step, variable], such as a record's."""

    regimes: Ints
    exogenous: Floats | None = None


class Position(NamedTuple):
    """Where paths stand between steps: state [path, input], and the regime just left, or -1 before the first step."""

    points: Floats
    regimes: Ints


class Visit(NamedTuple):
    """The paths that met one LP in a step, and their answers."""

    paths: Ints
    problem: StageProblem
    solutions: Solutions


class Step(NamedTuple):
    """One step of all paths. `cost` is the stage's own, and `future` what the cuts expect after it."""

    position: Position
    outcomes: Ints
    cost: Floats
    future: Floats
    visits: list[Visit]


class _Task(NamedTuple):
    stage: int
    regime: int
    variant: int
    batch: Batch
    detailed: bool


class Passes:
    """Runs passes over a model's stages, adding to its cuts. `counts` holds LPs by status."""

    def __init__(
        self, graph: Graph, problems: Problems, cuts: list[StageCuts], workers: Workers, method: Method
    ) -> None:
        self.graph, self.problems, self.cuts, self.workers, self.method = graph, problems, cuts, workers, method
        self.initial = next(iter(problems[0].values())).initial
        self.counts = np.zeros(3, np.int64)
        self._orders: dict[tuple[object, ...], Ints] = {}

    def start(self, paths: int) -> Position:
        return Position(np.tile(self.initial, (paths, 1)), np.full(paths, -1))

    def forward(
        self, position: Position, steps: int, rng: np.random.Generator, given: Paths | None = None
    ) -> Iterator[Step]:
        """Follow the policy for some steps, from the graph's first stage."""
        for step in range(steps):
            regime_draws, outcome_draws = rng.random((2, len(position.regimes)))
            regimes = given.regimes[:, step] if given else self._next_regimes(step, position.regimes, regime_draws)
            exogenous = given.exogenous[:, step] if given and given.exogenous is not None else None
            taken = self._step(step % self.graph.stages, position.points, regimes, outcome_draws, exogenous)
            position = taken.position
            yield taken

    def _next_regimes(self, step: int, regimes: Ints, draws: Floats) -> Ints:
        laws = self.graph.law(step)
        if laws.shape[1] == 1:
            return np.zeros(len(regimes), np.int64)
        if step == 0 and self.graph.is_cyclic:
            laws = np.vstack([self.graph.transitions[-1], laws])  # paths that run on; -1 still finds the initial law
        reached = np.cumsum(laws, axis=1)[regimes]
        return (reached <= draws[:, None] * reached[:, -1:]).sum(axis=1)

    def _step(self, stage: int, points: Floats, regimes: Ints, draws: Floats, exogenous: Floats | None) -> Step:
        inputs, outcomes = np.empty_like(points), np.empty(len(points), np.int64)
        tasks = []
        for regime, problem in self.problems[stage].items():
            paths = (regimes == regime).nonzero()[0]
            drawn = outcomes[paths] = problem.cumulative.searchsorted(draws[paths] * problem.cumulative[-1], "right")
            inputs[paths] = problem.carried(points[paths])
            if len(problem.transition):
                own = inputs[paths, len(problem.states) :] + problem.shocks[drawn]
                inputs[paths, len(problem.states) :] = own if exogenous is None else exogenous[paths]
            for variant in range(len(problem.variants)):
                alike = paths if len(problem.variants) == 1 else paths[problem.variant[drawn] == variant]
                for first in range(0, len(alike), CHUNK):
                    some = alike[first : first + CHUNK]
                    batch = Batch(inputs, problem.scaled_shifts, _NO_SHOCKS, some, outcomes[some])
                    tasks.append(_Task(stage, regime, variant, batch, True))
        return self._advance(tasks, Position(inputs, regimes), outcomes)

    def _advance(self, tasks: list[_Task], position: Position, outcomes: Ints) -> Step:
        cost, value, visits = np.empty(len(outcomes)), np.empty(len(outcomes)), []
        for task, solutions in zip(tasks, self._solve_all(tasks, local=True), strict=True):
            problem, paths = self.problems[task.stage][task.regime], task.batch.point
            position.points[paths, : len(problem.states)] = solutions.primal[:, problem.states]
            cost[paths], value[paths] = solutions.primal @ problem.variants[task.variant].cost, solutions.value
            visits.append(Visit(paths, problem, solutions))
        return Step(position, outcomes, cost, value - cost, visits)

    def backward(self, trial_points: Sequence[Floats], risk: MeanCVaR) -> None:
        """From the last step to the first, add a cut for every regime at each of the step's trial points."""
        for step in reversed(range(len(trial_points))):
            stage = step % self.graph.stages
            if stage < len(self.graph.transitions):
                self._add_cuts(stage, _distinct_in_order(trial_points[step]), risk)

    def _add_cuts(self, stage: int, points: Floats, risk: MeanCVaR) -> None:
        regimes, cuts, discount = list(self.problems[stage]), self.cuts[stage], self.graph.discounts[stage]
        laws = self.graph.transitions[stage][regimes]
        values, slopes = self._expected((stage + 1) % self.graph.stages, points, laws, risk)
        cuts.remember(points)
        tasks = [(regime, discount * values[i], discount * slopes[i]) for i, regime in enumerate(regimes)]
        workers = self.workers if len(points) * cuts.points.size > SHARED_SELECTION else _ALONE
        pools = workers.map(lambda task: cuts.selected(*task), tasks, local=True)
        for regime, pool in zip(regimes, pools, strict=True):
            cuts.pools[regime] = pool

    def bound(self, risk: MeanCVaR) -> float:
        """The cuts' value of the whole problem, the first stage's own risk included."""
        return float(self._expected(0, self.initial[None], self.graph.initial[None], risk)[0][0, 0])

    def _expected(self, stage: int, points: Floats, laws: Floats, risk: MeanCVaR) -> tuple[Floats, Floats]:
        """Risk-adjusted cost [law, point] of entering a stage under `laws` [law, regime], and its slopes.

        One set of solves, every regime with every outcome, serves all the laws.
        """
        problems = self.problems[stage]
        costs, slopes = self._outcomes(stage, points)
        joint = np.hstack([laws[:, regime, None] * problem.probabilities for regime, problem in problems.items()])
        weights = risk.reweight(costs, joint)
        mean_slopes, first = np.zeros((len(points), len(laws), points.shape[1])), 0
        for problem in problems.values():
            stop = first + len(problem.probabilities)
            part = weights[:, :, first:stop] @ slopes[:, first:stop]
            if len(problem.transition):  # the chain rule through the autoregression
                part[:, :, len(problem.states) :] = part[:, :, len(problem.states) :] @ problem.transition
            mean_slopes += part
            first = stop
        values = (weights @ costs[:, :, None])[:, :, 0]
        return np.ascontiguousarray(values.T), np.ascontiguousarray(mean_slopes.transpose(1, 0, 2))

    def _outcomes(self, stage: int, points: Floats) -> tuple[Floats, Floats]:
        """Cost [point, outcome] and slopes [point, outcome, input], with the regimes' outcomes end to end."""
        tasks = []
        for regime, problem in self.problems[stage].items():
            inputs = problem.carried(points)
            for chunk in problem.chunks(len(points)):
                batch = Batch(inputs, problem.scaled_shifts, problem.shocks, chunk.point, chunk.outcome)
                tasks.append(_Task(stage, regime, chunk.variant, batch, False))
        answers, order = self._solve_all(tasks, local=False), self._order(stage, len(points))
        costs = np.concatenate([answer.value for answer in answers]).take(order)
        return costs, np.concatenate([answer.slopes for answer in answers]).take(order, axis=0)

    def _order(self, stage: int, points: int) -> Ints:
        """Where each [point, outcome] comes among the tasks' answers. An impossible outcome borrows the first."""
        key = (*self.problems[stage].values(), points)
        if key not in self._orders:
            parts, solved = [], 0
            for problem in self.problems[stage].values():
                parts.append(np.zeros((points, len(problem.probabilities)), np.int64))
                for chunk in problem.chunks(points):
                    parts[-1][chunk.point, chunk.outcome] = solved + np.arange(len(chunk.point))
                    solved += len(chunk.point)
            if sum(order.size for order in self._orders.values()) > KEPT_PLACES:
                self._orders.clear()
            self._orders[key] = np.hstack(parts)
        return self._orders[key]

    def _solve_all(self, tasks: list[_Task], local: bool) -> list[Solutions]:
        answers = self.workers.map(self._solve, tasks, local=local)
        self.counts += np.bincount(np.concatenate([answer.status for answer in answers]), minlength=3)
        return answers

    def _solve(self, task: _Task) -> Solutions:
        problem, cuts = self.problems[task.stage][task.regime], self.cuts[task.stage].pools[task.regime].cuts
        try:
            return solve(problem.programs[task.variant], cuts, task.batch, self.method, task.detailed)
        except NoOptimum as failure:
            from sddp_hmm.engine.diagnosis import explain

            raise explain(problem, cuts, task.batch, failure, task.stage, task.regime) from None


_NO_SHOCKS = np.empty((0, 0))
_ALONE = Workers(1)


def _distinct_in_order(points: Floats) -> Floats:
    """Without repeats, and sorted so that neighbours are alike."""
    if len(points) == 1:
        return points
    spread = points.max(axis=0) - points.min(axis=0)
    points = points[(points @ (1 / np.where(spread > 0, spread, np.inf))).argsort(kind="stable")]
    return points[np.append(True, (points[1:] != points[:-1]).any(axis=1))]
