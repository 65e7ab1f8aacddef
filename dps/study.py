"""A case made ready to score policies: its drivers, books, scales and samples."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from dps.case import DpsCase
from dps.drivers.record import PRICE, Drivers
from dps.drivers.sample import Sample, draw, published_starts, windows
from dps.drivers.sources import load_drivers
from dps.finance import OBJECTIVES, SCORES, Books
from dps.policies import Family, Policies, Scales
from dps.saved import HedgingPolicy
from dps.simulator.reference import ReferenceSimulator
from dps.simulator.tiled import TiledSimulator
from sddp_hmm.common.arrays import Floats, Ints
from sddp_hmm.common.casefile import CaseFile, open_case
from sddp_hmm.common.errors import InputError, Problem, refuse, suggest
from sddp_hmm.common.workers import Workers

Simulator = ReferenceSimulator | TiledSimulator

_RATES = ("discount_rate", "fund_rate", "debt_rate")
_HORIZONS_TO_SPLIT = 100  # a record this many horizons long can spare half for the fresh sample


@dataclass(frozen=True, eq=False)
class Study:
    """`case` holds the keys as written; `books`, `scales` and `epsilons` [objective] have the defaults filled in."""

    file: CaseFile
    case: DpsCase
    drivers: Drivers
    books: Books
    scales: Scales
    epsilons: Floats

    @classmethod
    def load(cls, case: str | Path, overrides: Iterable[str] = (), threads: int | None = None) -> "Study":
        """Read a case file, its folder or a bundled name, with `dotted.key=value` overrides.

        `threads` are for simulating a basin policy.
        """
        file = open_case(case, "dps", overrides)
        if "drivers" not in file.data and {"record", "contracts"} & file.data.keys():
            remedy = f"Run `python -m dps contracts {case}`, or add [drivers] and [finance]."
            raise InputError(Problem("This case describes contracts only", remedy, file.path))
        settings = file.validate(DpsCase)
        drivers = load_drivers(file, settings.drivers, settings.hedge, settings.units, threads)
        settings = settings.model_copy(update={"units": settings.units.model_copy(update=drivers.labels)})
        refuse(_mismatches(file, settings, drivers))
        # Defaults are multiples of revenue's spread, which makes a case independent of its currency.
        spread = float(drivers.revenue.std() if np.ptp(drivers.revenue) else abs(drivers.revenue[0]) / 10 or 1)
        books = _books(settings, drivers, spread)
        defaults = zip(OBJECTIVES, (0.005 * spread, 0.016 * spread, 0.05001, 0.016 * spread), strict=True)
        epsilons = np.array([settings.search.epsilons.get(name, default) for name, default in defaults])
        return cls(file, settings, drivers, books, _scales(settings, drivers, books, spread), epsilons)

    @property
    def family(self) -> Family:
        """The policies that the case searches."""
        return Family(self.scales, self.case.search.bases if self.case.search.policy == "dynamic" else 0)

    @property
    def objectives(self) -> Ints:
        """The places in `OBJECTIVES` of those that the case searches on."""
        return np.flatnonzero(np.isin(OBJECTIVES, self.case.search.objectives))

    @property
    def split(self) -> bool:
        """Whether the search and the fresh sample draw on different years."""
        return not self.case.sample.published and len(self.drivers) >= _HORIZONS_TO_SPLIT * self.case.finance.horizon

    @property
    def warnings(self) -> list[str]:
        warnings = list(self.drivers.warnings)
        if unset := [name for name in _RATES if name not in self.case.finance.model_fields_set]:
            warnings.append(f"[finance] lacks {', '.join(unset)}, so San Francisco's from Hamilton et al. are assumed.")
        if self.drivers.revenue.mean() <= self.books.fixed_costs:
            warnings.append("Fixed costs exceed mean revenue, so debt grows under any policy. Check [finance].")
        if len(self.drivers) < _HORIZONS_TO_SPLIT * self.case.finance.horizon:
            advice = "" if self.case.sample.block else " sample.block = 1 shuffles them into more sequences."
            warnings.append(
                f"There are only {len(self.drivers):,} years of drivers, and the fresh sample reuses them, so scores "
                f"flatter a policy searched on them and worse years go unseen.{advice}"
            )
        return warnings

    def sample(self, seed: int | None = 0) -> Sample:
        """The fresh sample of a seed, or with None the search's own."""
        number = 0 if seed is None else seed + 1  # seed 0 is the published re-evaluation
        count, horizon, years = self.case.sample.realisations, self.case.finance.horizon, len(self.drivers)
        if self.case.sample.published:
            return windows(self.drivers, published_starts(years, count, horizon, number + 1), horizon)
        half = range(years // 2, years) if number else range(years // 2)
        return draw(self.drivers, half if self.split else range(years), count, horizon, self.case.sample.block, number)

    def simulator(self, sample: Sample) -> Simulator:
        return (TiledSimulator if self.case.sample.simulator == "tiled" else ReferenceSimulator)(sample, self.books)

    def evaluate(self, policies: Policies, seed: int | None = 0, threads: int | None = None) -> Floats:
        """[policy, score]: J_cash, J_debt, J_hedge, J_fund and violation, on `sample(seed)`."""
        with Workers(threads) as workers:
            return score(self.simulator(self.sample(seed)), policies, workers)

    def adopt(self, policies: Policies, row: int) -> HedgingPolicy:
        """One of the policies, with this case's books and contract, ready to decide or to be saved."""
        terms = {name: value for name, value in self.drivers.terms.items() if name != "fitted"}
        return HedgingPolicy(policies.family, policies.variables[row], self.books, self.case.units.money, terms=terms)


def score(simulator: Simulator, policies: Policies, workers: Workers) -> Floats:
    """[policy, score], shared among threads and ranks."""
    rows = workers.map(lambda variables: simulator.score(policies.family.rule(variables)), policies.variables)
    return np.reshape(rows, (-1, len(SCORES)))


def _mismatches(file: CaseFile, case: DpsCase, drivers: Drivers) -> Iterator[Problem]:
    for name in case.scales.signals.keys() - drivers.signals.keys():
        yield file.problem(
            ("scales", "signals", name), "The drivers have no such input", suggest(name, drivers.signals)
        )
    if cause := case.oversized(len(drivers.signals.keys() - {PRICE})):
        yield file.problem("sample.realisations", cause, "Lower one of them.")
    needed = min(case.sample.block or case.finance.horizon, case.finance.horizon) + 2 * case.sample.published
    if len(drivers) < needed:
        cause = f"A realisation needs {needed} consecutive years, and the drivers have {len(drivers)}"
        yield file.problem("finance.horizon", cause, "Shorten it, or set sample.block = 1 to draw years one by one.")


def _books(case: DpsCase, drivers: Drivers, spread: float) -> Books:
    finance = case.finance
    return Books(
        fixed_costs=float(finance.fixed_costs or (finance.fixed_cost_share or 0) * drivers.revenue.mean()),
        discount=1 / (1 + finance.discount_rate),
        fund_growth=1 + finance.fund_rate,
        debt_growth=1 + finance.debt_rate,
        opening_fund=finance.opening_fund,
        opening_debt=finance.opening_debt,
        debt_quantile=finance.debt_quantile,
        debt_rise_limit=0.0036 * spread if finance.debt_rise_limit is None else finance.debt_rise_limit,
    )


def _scales(case: DpsCase, drivers: Drivers, books: Books, spread: float) -> Scales:
    given, largest_net = case.scales, np.abs(drivers.revenue - books.fixed_costs).max()
    extents = {name: (float(series.min()), float(series.max())) for name, series in drivers.signals.items()}
    extents = {name: (low, high if high > low else low + abs(low) + 1) for name, (low, high) in extents.items()}
    return Scales(
        fund=given.fund or _round(max(11 * spread, 2 * books.opening_fund, 2 * books.opening_debt)),
        cash=given.cash or _round(max(18 * spread, 2 * largest_net)),
        slope=given.slope or _round(3 * spread / (drivers.payout.std() if np.ptp(drivers.payout) else 1)),
        signals=extents | given.signals,
    )


def _round(value: float) -> float:
    return float(f"{value:.2g}")
