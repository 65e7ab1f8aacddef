"""What a study found, and its tables."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from flexibility.expansion import Expansion
from flexibility.model import Model
from flexibility.plan import Plan
from flexibility.settings import Settings
from flexibility.store import save_plans
from sddp_hmm.common.arrays import Floats, Ints
from sddp_hmm.common.text import stated_percent

Rows = list[dict[str, float | int | str]]
_STEPS = 5


@dataclass(frozen=True)
class Result:
    """`plans` are in order of flexibility. The deterministic front, for inputs at their means, has schedules
    [schedule, decision] and figures [schedule, figure]. `shapes` is the expansion behind kl plans.

    Of the `checked` plans, `dropped` failed; others are left out where a tightened plan is dominated.
    """

    model: Model
    settings: Settings
    plans: tuple[Plan, ...]
    deterministic_schedules: Floats
    deterministic_figures: Floats
    shapes: Expansion | None
    convergence: dict[str, tuple[Ints, Floats]]
    evaluations: dict[str, int]
    grid: str
    nodes: int
    checked: int
    dropped: int
    seconds: dict[str, float]

    def column(self, name: str) -> Floats:
        """A column of `pareto`, such as "flexibility"."""
        return np.array([plan.figures[name] for plan in self.plans])

    def save(self, path: str | Path) -> None:
        """Write all the plans, for `Plan.load(path, number)`."""
        save_plans(path, self.plans)

    def pareto(self) -> Rows:
        return [{"plan": plan.number, **plan.figures} for plan in self.plans]

    def bands(self) -> Rows:
        rows: Rows = []
        for plan in self.plans:
            (low, high), centre = plan.band(), plan.centre
            for label, *values in zip(self.model.labels, low, centre, high, strict=True):
                named = zip(("low", "centre", "high"), values, strict=True)
                rows.append({"plan": plan.number, "decision": label, **dict(named)})
        return rows

    def deterministic(self) -> Rows:
        names = self.model.figures + self.model.labels
        table = np.hstack([self.deterministic_figures, self.deterministic_schedules])
        return [dict(zip(names, row, strict=True)) for row in table.tolist()]

    def costs(self) -> Rows:
        """For even steps of flexibility, each objective's best mean, and how much worse it is than a step before."""
        flexibility = self.column("flexibility")
        rows: Rows = []
        for least in np.unique(np.linspace(0, flexibility.max(), _STEPS + 1)):
            row: dict[str, float | int | str] = {"flexibility": float(least)}
            for name, sign in zip(self.model.objectives, self.model.signs, strict=True):
                means = self.column(f"mean_{name}")
                best = np.where(flexibility >= least, sign * means, np.inf).argmin()
                before = float(rows[-1][f"mean_{name}"]) if rows else np.nan
                row[f"mean_{name}"], row[f"plan_{name}"] = float(means[best]), self.plans[best].number
                row[f"cost_{name}"] = float(sign * (means[best] - before)) + 0.0
            rows.append(row)
        return rows

    @property
    def warnings(self) -> list[str]:
        found = []
        moved = int((self.column("tightened") > 0.1).sum()) + self.dropped
        if moved > self.checked / 4:
            found.append(
                f"The check dropped or markedly tightened {moved} of {self.checked} plans, so the search misjudged "
                "their risk. Those written are safe, but better ones may exist: keep more terms of the inputs, "
                'raise collocation.degree, or set collocation.grid = "sample".'
            )
        if "failure_on_members" in self.plans[0].figures:
            members = min(len(e.members) for e in self.model.inputs.values() if e.members is not None and e.terms)
            allowed, worst = self.settings.risk.failure, self.column("failure_on_members").max()
            if worst > allowed + 2 * np.sqrt(allowed * (1 - allowed) / members):
                found.append(
                    f"On the ensemble's own members a plan fails {worst:.0%} of the time, against the "
                    f"{stated_percent(allowed)} allowed: a normal law fits them badly. "
                    "Choose by failure_on_members in pareto.csv."
                )
        for name, (_, volumes) in self.convergence.items():
            if len(volumes) >= 8 and volumes[-1] - volumes[len(volumes) * 3 // 4] > 0.05:
                front, key = ("front", "") if name == "plans" else ("deterministic front", "deterministic_")
                found.append(f"The {front} was still improving when its search ended. Raise search.{key}evaluations.")
        return found
