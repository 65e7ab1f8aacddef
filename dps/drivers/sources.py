"""From a case to its drivers. A new source needs a key in `DriversSchema` and a branch in `_from_source`."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from dps.drivers.reading import Log
from dps.drivers.record import PRICE, Drivers
from dps.drivers.schema import PARTS, DriversSchema, HedgeSchema, MoneyUnits
from dps.drivers.table import read_drivers
from sddp_hmm.common.arrays import Floats
from sddp_hmm.common.casefile import CaseFile
from sddp_hmm.common.errors import InputError

_LARGEST = 1e18  # the fast kernel's squares must stay within float32


def load_drivers(
    file: CaseFile, settings: DriversSchema, hedge: HedgeSchema, units: MoneyUnits, threads: int | None = None
) -> Drivers:
    log = Log(file)
    drivers = _from_source(settings, hedge, units, log, threads)
    if not all((np.abs(series) < _LARGEST).all() for series in (drivers.revenue, drivers.payout)):
        raise InputError(file.problem("drivers", "Revenues or payouts are impossibly large", "Check their units."))
    warnings = (*log.warnings, *drivers.warnings, *_doubts(drivers))
    files, notes = (*log.files, *drivers.files), (*log.notes, *drivers.notes)
    drivers = replace(drivers, files=files, notes=notes, warnings=warnings)
    return _lagged(drivers) if settings.price_lag and PRICE in drivers.signals else drivers


def _from_source(
    settings: DriversSchema, hedge: HedgeSchema, units: MoneyUnits, log: Log, threads: int | None
) -> Drivers:
    if settings.basin is not None:
        from dps.chain.drivers import basin_drivers  # loads the basin's solver

        return basin_drivers(settings, hedge, units, log, threads)
    if settings.table is not None:
        return read_drivers(settings.table, hedge, units, log)
    return _generated(settings, hedge, units, log)


def _generated(settings: DriversSchema, hedge: HedgeSchema, units: MoneyUnits, log: Log) -> Drivers:
    from dps.drivers.generator import generate  # scipy.signal and scipy.stats are slow to import
    from dps.drivers.history import build_generator

    model = build_generator(settings, units, log)
    drivers = generate(model, settings.years, settings.seed, hedge, units)
    fitted = {part: getattr(model, part).model_dump() for part in PARTS if getattr(settings.history, part)}
    how = f"with {', '.join(fitted)} fitted to history" if fitted else "with the case's stated parameters"
    origin = f"The {len(drivers):,} years are synthetic, from a generator {how}."
    return replace(drivers, origin=origin, terms={**drivers.terms, "fitted": fitted})


def _lagged(drivers: Drivers) -> Drivers:
    forecast = drivers.signals[PRICE]
    signals = {**drivers.signals, PRICE: np.r_[forecast[0], forecast[:-1]]}
    origin = f"{drivers.origin} Policies see the price index a year late, as in Hamilton et al."
    return replace(drivers, signals=signals, origin=origin, terms={**drivers.terms, "price_lag": True})


def _doubts(drivers: Drivers) -> Iterator[str]:
    """Signs that the contract cannot hedge, or is free money, which a search would exploit."""
    payout, chance = drivers.payout, 3 / np.sqrt(len(drivers))
    if (link := _correlation(payout, drivers.revenue)) > -0.4:
        yield f"The contract hedges little: its payout has a correlation of {link:.2f} with revenue, where -1 is ideal."
    if payout.mean() > 0.02 * payout.std():
        yield "The contract pays more than it costs on average, so policies will buy it for profit. Is its premium in?"
    for name, signal in drivers.signals.items():
        if abs(link := _correlation(signal, payout)) > 0.2 + chance:
            yield (
                f'The input "{name}" foretells the payout of the same year (correlation {link:.2f}), so policies can '
                "profit from a premium that ignores it. Check that it is known before the contract is signed."
            )


def _correlation(first: Floats, second: Floats) -> float:
    return float(np.corrcoef(first, second)[0, 1]) if np.ptp(first) and np.ptp(second) else 0.0
