"""From a case's reservoir tables to dams, with every fault reported together."""

from collections.abc import Iterator
from contextlib import contextmanager
from graphlib import CycleError, TopologicalSorter
from typing import Any

import numpy as np

from flexibility.cascade import Dam
from flexibility.schema import Daily, Rating, ReservoirSchema
from flexibility.series import SeriesReader
from sddp_hmm.common.arrays import Floats
from sddp_hmm.common.curvefile import load_curve
from sddp_hmm.common.errors import InputError, Problem, refuse, suggest
from sddp_hmm.common.schema import Key
from sddp_hmm.common.tables import read_table
from sddp_hmm.common.toml import join_key
from sddp_hmm.common.units import HM3_PER_M3S_DAY, UnitError, Units, parse_unit

MW_PER_M3S_M = 9.81e-3
_ROUNDING = 1e-9


def flow_days_per_hm3(units: Units) -> float:
    return 1 / (HM3_PER_M3S_DAY * units.flow.factor)


class Figures:
    """Converts a case's quantities to its own units, and gathers the problems."""

    def __init__(self, reader: SeriesReader) -> None:
        self.reader, self.case, self.units = reader, reader.case, reader.units
        self.problems: list[Problem] = []

    def fault(self, key: Key, cause: str, remedy: str = "") -> None:
        self.problems.append(self.case.problem(key, cause, remedy))

    @contextmanager
    def gathering(self, key: Key) -> Iterator[None]:
        try:
            yield
        except UnitError as error:
            self.fault(key, error.cause, error.remedy)
        except InputError as error:
            self.problems += error.problems

    def one(self, value: float | str, kind: str, key: Key) -> float:
        """NaN after a fault, so that no later comparison reports it again."""
        with self.gathering(key):
            if kind == "price":
                return self.units.price(value, "energy")
            number = self.units.quantity(value, kind) / self.units.factor(kind) if isinstance(value, str) else value
            if abs(number) > 1e12:
                raise UnitError(f"{value} is out of range", "Check the figure and its unit.")
            return number
        return np.nan

    def optional(self, value: float | str | None, kind: str, key: Key) -> float | None:
        return None if value is None else self.one(value, kind, key)

    def daily(self, value: Daily, kind: str, key: Key) -> Floats:
        days = self.reader.days
        if not isinstance(value, list):
            return np.full(days, self.one(value, kind, key))
        if len(value) != days:
            self.fault(key, f"It has {len(value)} values for {days} days", "Give one value, or one for each day.")
            return np.full(days, np.nan)
        return np.array([self.one(item, kind, key) for item in value])


def upstream_first(reservoirs: dict[str, ReservoirSchema], figures: Figures) -> list[str]:
    for name, given in reservoirs.items():
        if given.to is not None and given.to not in reservoirs:
            figures.fault(("reservoirs", name, "to"), f'"{given.to}" is no reservoir', suggest(given.to, reservoirs))
    refuse(figures.problems)
    above = {name: [other for other, given in reservoirs.items() if given.to == name] for name in reservoirs}
    try:
        return list(TopologicalSorter(above).static_order())
    except CycleError as error:
        loop = error.args[1]
        cause = f"Water flows in a loop: {' → '.join(loop)}"
        raise InputError(figures.case.problem(("reservoirs", loop[0], "to"), cause, "Mend one `to`.")) from None


def build_dam(name: str, given: ReservoirSchema, order: list[str], figures: Figures) -> Dam:
    key = ("reservoirs", name)
    storage, level = forebay = _forebay(given, (*key, "curve"), figures)
    limits: dict[str, Any] = {
        part: figures.daily(default if getattr(given, part) is None else getattr(given, part), kind, (*key, part))
        for part, kind, default in (
            ("min_level", "level", level[0]),
            ("max_level", "level", level[-1]),
            ("min_release", "flow", 0.0),
            ("max_release", "flow", 0.0),
        )
    }
    kinds = {"ramp": "flow", "previous_release": "flow", "target_level": "level", "max_deviation": "level"}
    limits |= {part: figures.optional(getattr(given, part), kind, (*key, part)) for part, kind in kinds.items()}
    initial = figures.one(given.initial_level, "level", (*key, "initial_level"))
    dam = Dam(
        name=name,
        forebay=forebay,
        initial=float(np.interp(initial, level, storage)),
        below=None if given.to is None else order.index(given.to),
        lag=given.lag if given.to else 0,
        **limits,
        **_plant(given, (*key, "plant"), figures),
    )
    for part, cause, remedy in _faults(dam, initial, given.plant is not None):
        figures.fault((*key, *part.split(".")), cause, remedy)
    return dam


def _forebay(given: ReservoirSchema, key: Key, figures: Figures) -> Floats:
    curve, path, notes = load_curve(given.curve, figures.units, figures.case, key)
    figures.reader.files += [path] if path else []
    figures.reader.notes += notes
    if curve.level is None or curve.level[0] == curve.level[-1]:
        raise InputError(figures.case.problem(key, "The curve has no rising levels", "Give a level for each storage."))
    return np.array([curve.storage * flow_days_per_hm3(figures.units), curve.level / figures.units.level.factor])


def _plant(given: ReservoirSchema, key: Key, figures: Figures) -> dict[str, Any]:
    plant, units = given.plant, figures.units
    if plant is None:
        return {"tailwater": np.array([[0.0, 1.0], [0.0, 0.0]]), "rate": 0.0, "capacity": 0.0, "turbine_flow": np.inf}
    if isinstance(plant.tailwater, Rating):
        tailwater = _rating(plant.tailwater, (*key, "tailwater"), figures)
    else:
        tailwater = np.array([[0.0, 1.0], [figures.one(plant.tailwater, "level", (*key, "tailwater"))] * 2])
    return {
        "tailwater": tailwater,
        "rate": MW_PER_M3S_M * plant.efficiency * units.flow.factor * units.level.factor,
        "capacity": figures.one(plant.capacity, "power", (*key, "capacity")),
        "turbine_flow": np.inf if plant.max_flow is None else figures.one(plant.max_flow, "flow", (*key, "max_flow")),
    }


def _rating(given: Rating, key: Key, figures: Figures) -> Floats:
    parts = {"flow": given.flow, "level": given.level}
    if given.file and isinstance(given.flow, str) and isinstance(given.level, str):
        path = figures.case.locate(given.file)
        table = read_table(path, [given.flow, given.level], given, section=join_key(key))
        figures.reader.files.append(path)
        figures.reader.warnings += table.warnings
        columns = []
        for kind, name in (("flow", given.flow), ("level", given.level)):
            unit = parse_unit(table.units[name], kind) if table.units.get(name) else getattr(figures.units, kind)
            columns.append(table[name] * unit.factor / figures.units.factor(kind))
    elif not given.file and isinstance(given.flow, list) and isinstance(given.level, list):
        columns = [np.array([figures.one(v, kind, (*key, kind)) for v in values]) for kind, values in parts.items()]
    else:
        cause, remedy = "The rating is incomplete", "Give lists of flow and level, or a file and its two columns."
        raise InputError(figures.case.problem(key, cause, remedy))
    flow, level = columns
    if len(flow) != len(level) or len(flow) < 2 or (np.diff(flow) <= 0).any() or (np.diff(level) < 0).any():
        remedy = "Give two or more releases from the lowest up, and a level for each that does not fall."
        raise InputError(figures.case.problem(key, "The rating's flows and levels do not rise together", remedy))
    return np.array(columns)


def _faults(dam: Dam, initial: float, has_plant: bool) -> Iterator[tuple[str, str, str]]:
    bottom, top = dam.forebay[1, [0, -1]]
    levels = {"initial_level": initial, **{p: getattr(dam, p) for p in ("target_level", "min_level", "max_level")}}
    for part, value in levels.items():
        if value is not None and (np.min(value) < bottom - _ROUNDING or np.max(value) > top + _ROUNDING):
            yield part, f"It lies outside the curve, which runs from {bottom:g} to {top:g}", "Check it and its unit."
    for low, high in (("min_level", "max_level"), ("min_release", "max_release")):
        if (crossed := getattr(dam, low) > getattr(dam, high)).any():
            yield low, f"It is above {high} on day {crossed.argmax() + 1}", "Correct one of them."
    amounts = {part: getattr(dam, part) for part in ("min_release", "ramp", "previous_release", "max_deviation")}
    for part, value in (amounts | {"plant.capacity": dam.capacity, "plant.max_flow": dam.turbine_flow}).items():
        if value is not None and np.min(value) < 0:
            yield part, "It is negative", "Give zero or more."
    if dam.max_deviation is not None and dam.target_level is None:
        yield "max_deviation", "There is no target_level to deviate from", "Add one, or remove this key."
    if dam.lag and dam.previous_release is None:
        yield "previous_release", "It is needed for the water already on its way during `lag`", "Add this key."
    if has_plant and np.interp(dam.min_release.min(), *dam.tailwater) >= initial:
        yield "plant.tailwater", "It is not below the initial level, so there is no head", "Check its unit and datum."
