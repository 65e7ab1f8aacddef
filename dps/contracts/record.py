"""The [record] table of a case: a user's flows and revenues, read into a History."""

from collections.abc import Sequence
from pathlib import Path
from typing import Literal, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from dps.contracts.history import History
from sddp_hmm.common.calendar import PERIODS
from sddp_hmm.common.casefile import CaseFile
from sddp_hmm.common.errors import InputError, Problem, refuse
from sddp_hmm.common.record import Record
from sddp_hmm.common.schema import Schema
from sddp_hmm.common.tables import Reading, RecordOptions, read_record, read_table
from sddp_hmm.common.units import Unit, UnitError, parse_unit


class RecordSchema(RecordOptions, Schema):
    """Where the flows and revenues are. The keys that say how to read a file apply too."""

    file: str | list[str] = Field(min_length=1)
    """A table, or a list of tables that share their dates, relative to the case file."""
    gauges: list[str] = Field(min_length=1, max_length=200)
    """The columns of flows that could serve as the index."""
    unit: str
    """The unit of the flows: a flow, which is averaged, or a volume per step, which is summed."""
    revenue: list[str] = Field(default=["revenue"], min_length=1, max_length=200)
    """The column of revenue earned in each step, or several columns to add."""
    currency: str = Field(default="USD", min_length=1)
    """A label for the revenue's unit."""
    storage: str | None = None
    """A column of reservoir storage or level, if there is one."""
    storage_unit: str = "hm3"
    """A label for its unit."""
    step: Literal["month", "week", "year"] = "month"
    """Daily rows are gathered into months or weeks. With "year", the table has a row for each year."""
    note: str = ""
    """A sentence on where the record comes from, for the report."""

    @field_validator("gauges", "revenue", mode="before")
    @classmethod
    def _names(cls, names: object) -> object:
        listed = names if isinstance(names, list) else [names]
        return [str(name) if type(name) is int else name for name in listed]

    @field_validator("unit")
    @classmethod
    def _flow_or_volume(cls, name: str) -> str:
        return parse_unit(name, "flow", "volume").name

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if len({name.casefold() for name in self.columns}) < len(self.columns):
            raise ValueError("A column is named twice", "Give each to only one of gauges, revenue and storage.")
        if self.step == "year" and isinstance(self.file, list) and len(self.file) > 1:
            raise ValueError("Yearly rows are read from a single table", "Put the columns in one file.")
        return self

    @property
    def columns(self) -> list[str]:
        return [*self.gauges, *self.revenue, *([self.storage] if self.storage else [])]

    def paths(self, case: CaseFile) -> list[Path]:
        return [case.locate(name) for name in ([self.file] if isinstance(self.file, str) else self.file)]


def read_history(case: CaseFile, source: RecordSchema) -> History:
    unit, paths = parse_unit(source.unit, "flow", "volume"), source.paths(case)
    if source.step == "year":
        reading = _read_years(paths[0], source)
    else:
        summed = source.revenue + (source.gauges if unit.kind == "volume" else [])
        reading = read_record(paths, source.columns, PERIODS[source.step], source, amounts=summed, section="record")
    refuse(
        case.problem("record.unit", f'The file gives "{gauge}" in {reading.units[gauge]}', "Use that unit here.")
        for gauge in source.gauges
        if _contradicts(reading.units.get(gauge), unit)
    )
    record = reading.record

    def columns(names: Sequence[str]) -> np.ndarray:
        return record.values[:, [record.names.index(name) for name in names]]

    return History(
        flows=Record(tuple(source.gauges), columns(source.gauges), record.start, record.periods),
        revenue=columns(source.revenue).sum(axis=1),
        flow_unit=unit.name,
        currency=source.currency,
        volumes=unit.kind == "volume",
        year_start=source.year_start,
        storage=columns([source.storage])[:, 0] if source.storage else None,
        storage_unit=source.storage_unit,
        remarks=tuple(filter(None, (source.note, *reading.notes))),
        warnings=tuple(reading.warnings),
    )


def _contradicts(declared: str | None, unit: Unit) -> bool:
    try:
        found = parse_unit(declared or unit.name, "flow", "volume")
    except UnitError:
        return False
    return found.kind != unit.kind or not np.isclose(found.factor, unit.factor, rtol=1e-3, atol=0)


def _read_years(path: Path, source: RecordSchema) -> Reading:
    """A row per year, in any order. Absent years become gaps."""
    label = source.date_column or "year"
    table = read_table(path, [label, *source.columns], source, allow_gaps=True, section="record")
    years = table[label]
    _, firsts = np.unique(years, return_index=True)
    sound = np.isin(np.arange(len(years)), firsts) & (years == np.round(years)) & (years >= 0) & (years <= 100_000)
    remedy = 'With step = "year", give one row for each year, numbered from 0 to 100,000.'
    refuse(
        Problem("The year is missing, repeated or not a whole number", remedy, path, f"line {table.lines[row]}")
        for row in np.flatnonzero(~sound)[:5]
    )
    first, last = source.years or (0, 100_000)
    kept = (years >= first) & (years <= last)
    if not kept.any():
        raise InputError(Problem(f"No row lies in the years {first} to {last}", "Change record.years.", path))
    rows = (years[kept] - years[kept].min()).astype(int)
    values = np.full((rows.max() + 1, len(source.columns)), np.nan)
    values[rows] = table.matrix(source.columns)[kept]
    record = Record(tuple(source.columns), values, int(years[kept].min()), periods=1)
    return Reading(record=record, units=table.units, notes=table.notes, warnings=table.warnings)
