"""From a model to checked plans: the deterministic front, the search proper, and the final check."""

import time
from collections.abc import Mapping
from contextlib import nullcontext
from typing import Any, NoReturn

import numpy as np
from numpy.typing import ArrayLike
from pydantic import ValidationError

from dps.moea import nondominated
from flexibility.assess import Assessment, random_variables
from flexibility.batch import Batch
from flexibility.families import FreeShapes, Shapes
from flexibility.formulation import Formulation, assess, chosen_grid, refuse_misfits
from flexibility.model import Model
from flexibility.plan import Plan
from flexibility.result import Result
from flexibility.search import Search, spread_out
from flexibility.settings import Settings
from flexibility.verify import Risk, Verdict, Verifier, fresh_points, risk
from sddp_hmm.common.archive import rebuilding
from sddp_hmm.common.arrays import Floats
from sddp_hmm.common.errors import InputError, Problem
from sddp_hmm.common.progress import Progress
from sddp_hmm.common.runs import Run
from sddp_hmm.common.schema import explain
from sddp_hmm.common.text import stated_percent
from sddp_hmm.common.workers import Workers

_STREAMS = ("deterministic", "formulation", "plans", "check")


def find_plans(
    model: Model, *, history: ArrayLike | None = None, seed: int = 0, threads: int = 1, **tables: Mapping[str, Any]
) -> Result:
    """Search for plans and check them on the true model.

    `plan`, `risk`, `collocation` and `search` are dictionaries with the keys of those tables in a case file.
    `history`, [schedule, decision], holds past schedules for `plan={"kind": "kl", "source": "history"}`.
    With several `threads`, the model's function is called from all of them at once.
    """
    try:
        settings = Settings.model_validate(tables)
    except ValidationError as error:
        faults = explain(error, tables)
        raise InputError(*(Problem(f.cause, f.remedy, place=".".join(map(str, f.key))) for f in faults)) from None
    past = None if history is None else np.array(history, dtype=float, ndmin=2)
    with Workers(threads) as workers:
        return Study(model, settings, past, seed, workers, Progress(quiet=True)).result()


class Study:
    """With a `run`, both searches are checkpointed in it; all else follows from them and the seed."""

    def __init__(
        self,
        model: Model,
        settings: Settings,
        history: Floats | None,
        seed: int,
        workers: Workers,
        progress: Progress,
        run: Run | None = None,
    ) -> None:
        refuse_misfits(model, settings, history)
        self.model, self.settings, self.history = model, settings, history
        self._workers, self._progress, self._run = workers, progress, run
        self._seeds = dict(zip(_STREAMS, np.random.SeedSequence(seed).generate_state(4).tolist(), strict=True))
        self._saved = run.restore() if run else None
        self._searches: dict[str, Search] = {}
        self._seconds: dict[str, float] = {}

    def result(self) -> Result:
        try:
            return self._result()
        except InputError:
            if self._run and self._run.interrupted:  # too early to say that there is no plan
                raise KeyboardInterrupt from None
            raise

    def _result(self) -> Result:
        model, settings = self.model, self.settings
        budget = settings.search.deterministic_evaluations or min(3000 * len(model.lower), 200_000)
        certain = Formulation.deterministic(model, settings.search.population)
        search = self._search("deterministic", "Deterministic front", certain, budget)
        front = certain.family.plans(search.front.variables)
        if settings.plan.kind != "fixed" or model.input_terms:
            rng = np.random.default_rng(self._seeds["formulation"])
            wanted = Formulation.around(front.centres, self.history, model, settings, rng, self._workers)
            search = self._search("plans", "Plans", wanted, settings.search.evaluations)

        family = search.formulation.family
        found = family.plans(search.front.variables[spread_out(search.front.objectives, settings.search.plans)])
        verdicts = self._check(found)
        passed = [verdict for verdict in verdicts if verdict.risk.interval[1] <= settings.risk.failure]
        if not passed:
            self._refuse_unconfirmed(min((verdict.risk for verdict in verdicts), key=lambda r: r.probability))
        scores = search.formulation.goals(Assessment.joined(verdict.assessment for verdict in passed))
        kept = [passed[row] for row in np.flatnonzero(nondominated(scores))]
        kept.sort(key=lambda verdict: (verdict.assessment.flexibility[0], verdict.assessment.mean[0, 0]))
        return Result(
            model=model,
            settings=settings,
            plans=tuple(self._plan(number, verdict) for number, verdict in enumerate(kept, 1)),
            deterministic_schedules=front.centres,
            deterministic_figures=assess(certain.assessor, front, self._workers).mean,
            shapes=family.expansion if isinstance(family, Shapes | FreeShapes) else None,
            convergence={name: stage.convergence() for name, stage in self._searches.items()},
            evaluations={name: stage.evaluations for name, stage in self._searches.items()},
            grid=chosen_grid(random_variables(model, found), settings),
            nodes=search.formulation.assessor.evaluations,
            checked=len(verdicts),
            dropped=len(verdicts) - len(passed),
            seconds=self._seconds,
        )

    def _search(self, name: str, label: str, formulation: Formulation, budget: int) -> Search:
        began, run = time.perf_counter(), self._run
        search = Search(formulation, budget, self.settings.search.population, self._seeds[name])
        cut_short = run is not None and run.interrupted  # then this search starts from an unfinished front
        if self._saved and not cut_short:
            with rebuilding(run.folder, "checkpoint") if run else nullcontext():
                search.restore(self._saved.arrays, f"{name}.")
        self._searches[name] = search
        with self._progress.bar(label, budget, search.evaluations) as advance:
            while not search.finished and not (search.evaluations and run and run.stopping()):
                advance(search.step(self._workers))
                if run and not cut_short:
                    run.checkpoint(self._state)
        self._seconds[name] = time.perf_counter() - began
        if not search.front.feasible:
            self._refuse_infeasible(search)
        return search

    def _state(self) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        return {}, {key: v for name, search in self._searches.items() for key, v in search.state(f"{name}.").items()}

    def _check(self, plans: Batch) -> list[Verdict]:
        began, allowed = time.perf_counter(), self.settings.risk
        with self._progress.status(f"Checking {len(plans)} plans on the true model"):
            rng = np.random.default_rng(self._seeds["check"])
            verifier = Verifier(self.model, plans, allowed.failure, allowed.check_samples, rng)
            verdicts = self._workers.map(verifier, [plans.take([row]) for row in range(len(plans))])
        self._seconds["check"] = time.perf_counter() - began
        return verdicts

    def _plan(self, number: int, verdict: Verdict) -> Plan:
        found, failure = verdict.assessment, verdict.risk
        figures: dict[str, float] = {}
        for column, name in enumerate(self.model.figures):
            figures |= {f"mean_{name}": float(found.mean[0, column]), f"sd_{name}": float(found.sd[0, column])}
        figures |= {
            "flexibility": float(found.flexibility[0]),
            "failure_probability": failure.probability,
            "failure_low": failure.interval[0],
            "failure_high": failure.interval[1],
            "tightened": verdict.tightened,
        }
        if verdict.failure_on_members is not None:
            figures["failure_on_members"] = verdict.failure_on_members
        return Plan(number, self.model, verdict.plan, self.settings.risk.failure, figures)

    def _refuse_infeasible(self, search: Search) -> NoReturn:
        model, nearest = search.formulation.assessor.model, search.formulation.family.plans(search.front.variables[:1])
        found = risk(model, nearest, fresh_points(model, nearest, 2000, np.random.default_rng(self._seeds["check"])))
        broken = _causes(found)
        if "plans" not in self._searches:
            certain = ", even with the inputs at their means" if self.model.input_terms else ""
            cause = f"No schedule was found that meets the constraints{certain}. The nearest breaks {broken}"
            remedy = "Relax what it breaks; or, if one should exist, raise search.deterministic_evaluations."
            raise InputError(Problem(cause, remedy))
        cause = (
            f"No plan was found with a failure probability safely below {stated_percent(self.settings.risk.failure)}. "
            f"The nearest fails {found.probability:.1%} of the time, on {broken}"
        )
        remedy = "Relax what it breaks, or raise risk.failure."
        if isinstance(search.formulation.family, Shapes):
            remedy += ' Or the kept shapes hold no feasible schedule: raise plan.terms, or set plan.centre = "free".'
        raise InputError(Problem(cause, remedy))

    def _refuse_unconfirmed(self, best: Risk) -> NoReturn:
        cause = (
            f"No plan passed the check on the true model. The safest fails {best.probability:.1%} of the time, on "
            f"{_causes(best)}, and {stated_percent(self.settings.risk.failure)} is allowed"
        )
        remedy = (
            "Relax what it breaks, or raise risk.failure. Or let the search see more: keep more terms of the "
            'inputs, or set collocation.grid = "sample".'
        )
        raise InputError(Problem(cause, remedy))


def _causes(found: Risk) -> str:
    ranked = sorted(found.by_constraint.items(), key=lambda item: -item[1])[:4]
    named = [name if found.samples == 1 else f"{name} ({share:.1%})" for name, share in ranked]
    return ", ".join(named) or "the constraints' surrogates"
