"""Drivers from a user's table with a row per year."""

import re

import numpy as np

from dps.drivers.hedge import net_payout
from dps.drivers.reading import Log
from dps.drivers.record import PRICE, Drivers
from dps.drivers.schema import AnnualTable, HedgeSchema, MoneyUnits
from sddp_hmm.common.errors import InputError
from sddp_hmm.common.tables import read_table

_SECTION = "drivers.table"
_FOUND_BY_NAME = ("year", "index", "payout", "price_index")
_TAKEN = ("fund", "debt", "cash", PRICE, "revenue", "payout")


def read_drivers(source: AnnualTable, hedge: HedgeSchema, units: MoneyUnits, log: Log) -> Drivers:
    named = {key: name for key in _FOUND_BY_NAME if (name := getattr(source, key))}
    # A payout column that happens to be there must not override an index that the case names.
    sought = [key for key in _FOUND_BY_NAME if key not in named and not (key == "payout" and "index" in named)]
    required = list(dict.fromkeys([source.revenue, *named.values(), *source.observed]))
    path = log.locate(source.file)
    table = read_table(
        path, required, source, optional=[key for key in sought if key not in required], section=_SECTION
    )
    log.heed(table)
    named |= {key: key for key in sought if key in table}
    rows = np.arange(len(table))
    if "year" in named:
        years, rows = log.by_year(table, named["year"])
        if len(gaps := np.flatnonzero(np.diff(years) > 1)):
            log.warn(f"{path.name} skips years after {years[gaps[0]]}; its rows are taken as consecutive.")
    series = {key: table[name][rows] for key, name in named.items()}
    if "payout" in series:
        payout, terms = series["payout"], {}
    elif "index" in series:
        payout, contract = net_payout(series["index"], hedge)
        terms = {"contract": contract}
    else:
        remedy = f"Name the column that the contract is written on in {_SECTION}.index."
        raise log.refusal('There is no column "index" or "payout"', remedy)
    signals = {PRICE: series["price_index"]} if "price_index" in series else {}
    signals |= {signal: table[name][rows] for signal, name in _signal_names(source, log).items()}
    context = {("Index", units.index): series["index"]} if "index" in series else {}
    origin = f"The {len(table):,} years come from {path.name}."
    return Drivers(table[source.revenue][rows], payout, signals, context, terms, origin)


def _signal_names(source: AnnualTable, log: Log) -> dict[str, str]:
    """A name fit for a policy's columns, for each observed column."""
    names: dict[str, str] = {}
    for column in source.observed:
        name = re.sub(r"\W+", "_", column.lower()).strip("_")
        if not name or name in names or name in _TAKEN:
            remedy = f"Rename the column. Its name must differ from the others and from {', '.join(_TAKEN)}."
            raise InputError(log.case.problem(f"{_SECTION}.observed", f'"{column}" cannot name an input', remedy))
        names[name] = column
    return names
