"""The worth of the last day's storage, from a saved SDDP policy.

A policy has thousands of cuts and a search asks for millions of values, so they are tabulated once, over the
storages that the plan can reach. The table also lets a saved plan work without the policy.
"""

from collections.abc import Iterator
from datetime import timedelta
from typing import Any

import numpy as np

from flexibility.cascade import Cascade, StorageValue
from flexibility.dams import Figures, flow_days_per_hm3
from flexibility.expansion import Expansion
from flexibility.schema import EndValueSchema
from sddp_hmm.common.arrays import Floats
from sddp_hmm.common.calendar import MONTH_NAMES
from sddp_hmm.common.errors import refuse, suggest
from sddp_hmm.common.schema import Fault

MAX_VALUED = 8
_TABLE_POINTS = 100_000
_AXIS_POINTS = 2049


def storage_value(given: EndValueSchema, cascade: Cascade, inflow: Expansion, figures: Figures) -> StorageValue:
    from sddp_hmm import Policy

    reader, path = figures.reader, figures.case.locate(given.policy)
    policy = Policy.load(path)
    reader.files.append(path)
    others = {name: figures.one(v, "volume", ("end_value", "others", name)) for name, v in given.others.items()}
    refuse([*figures.problems, *figures.case.problems(_mismatches(given, policy, cascade))])

    valued = [index for index, dam in enumerate(cascade.dams) if dam.name in policy.reservoirs]
    per_own = 1 / (flow_days_per_hm3(figures.units) * policy.units.volume.factor)
    per_case = figures.units.volume.factor / policy.units.volume.factor
    # Fifteen days before a date lies in the month whose end is nearest to it.
    month = given.month or (cascade.start + timedelta(days=len(cascade.load) - 1 - 15)).month

    def future(storage: Floats) -> Floats:
        """For the valued dams' storages, [dam, point]."""
        own = {cascade.dams[index].name: row * per_own for index, row in zip(valued, storage, strict=True)}
        fixed = {name: np.full(storage.shape[1], volume * per_case) for name, volume in others.items()}
        return np.asarray(policy.future_value(month=month, storage=own | fixed, regime=given.regime))

    low, high = (ends[valued] for ends in _reachable(cascade, inflow))
    count = min(int(_TABLE_POINTS ** (1 / len(valued))), _AXIS_POINTS)
    grid = np.array(np.meshgrid(*np.linspace(low, high, count).T, indexing="ij"))
    now = future(np.array([[cascade.dams[index].initial] for index in valued]))[0]
    values = (future(grid.reshape(len(valued), -1)) - now).reshape(grid.shape[1:])
    table = StorageValue(tuple(valued), low, high, values, given.separate)

    probes = np.zeros((len(cascade.dams), 500))
    probes[valued] = np.random.default_rng(0).uniform(low, high, (500, len(valued))).T
    error = np.abs(table(probes) - (future(probes[valued]) - now)).max()
    names = ", ".join(cascade.dams[index].name for index in valued)
    reader.notes.append(f"{path.name}: values the storage of {names} at the end of {MONTH_NAMES[month - 1]}.")
    if error > 0.01 * np.ptp(values) + 1e-9 * abs(now):
        reader.warnings.append(f"The table of storage values is off by up to {error:,.0f} {figures.units.currency}.")
    if np.ptp(values) <= 1e-9 * abs(now):
        reader.warnings.append(
            "The policy gives this storage no value. Check that both cases measure it from one zero."
        )
    for dam in cascade.dams:
        if dam.name not in policy.reservoirs and dam.target_level is None:
            reader.warnings.append(f"{dam.name} is not in the policy and has no target_level: its water has no value.")
    return table


def _reachable(cascade: Cascade, inflow: Expansion) -> tuple[Floats, Floats]:
    """Each dam's last storage, for inflows within five standard deviations, and on its curve."""
    spread = 5 * np.sqrt(inflow.shapes**2 @ inflow.eigenvalues)
    lowest, highest = cascade.reach(*((inflow.mean + sign * spread).reshape(len(cascade.load), -1) for sign in (-1, 1)))
    bottom, top = np.array([dam.forebay[0, [0, -1]] for dam in cascade.dams]).T
    low = np.clip(lowest[:, -1], bottom, top)
    return low, np.maximum(np.minimum(highest[:, -1], top), low + 1e-9 * (top - bottom))


def _mismatches(given: EndValueSchema, policy: Any, cascade: Cascade) -> Iterator[Fault]:
    own, theirs = [dam.name for dam in cascade.dams], list(policy.reservoirs)
    shared = [name for name in own if name in theirs]
    if not shared:
        remedy = f"Name this case's reservoirs as the policy does: {', '.join(theirs[:20])}."
        yield Fault(("end_value", "policy"), "The policy has none of this case's reservoirs", remedy)
    elif missing := [name for name in theirs if name not in own and name not in given.others]:
        remedy = f"Give their storages, as in others = {{ {missing[0]} = ... }}."
        yield Fault(("end_value", "others"), f"The policy also has {', '.join(missing[:20])}", remedy)
    if len(shared) > MAX_VALUED:
        remedy = "Plan the cascade in parts, with the rest under `others`."
        yield Fault(("end_value",), f"At most {MAX_VALUED} reservoirs can be valued together", remedy)
    for name in given.others:
        if name in own or name not in theirs:
            remedy = suggest(name, (other for other in theirs if other not in own))
            yield Fault(("end_value", "others", name), "This is not one of the policy's other reservoirs", remedy)
    if policy.units.currency != cascade.units["currency"]:
        cause = f"The policy is in {policy.units.currency} and the case in {cascade.units['currency']}"
        yield Fault(("end_value", "policy"), cause, "Use one currency: nothing is converted.")
