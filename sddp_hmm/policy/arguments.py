"""Turn what a caller gives, by name and in the case's units, into checked arrays in working units."""

from collections.abc import Mapping, Sequence
from numbers import Integral
from typing import Any

import numpy as np

from sddp_hmm.common.arrays import Floats
from sddp_hmm.common.calendar import step_name
from sddp_hmm.common.errors import InputError, Problem, refuse, suggest
from sddp_hmm.hydrology.model import Knowledge
from sddp_hmm.policy.core import Core

ROUNDING = 1e-6  # of a reservoir's size: a storage this far out of range is taken to be at the limit

Named = Mapping[str, Any]
Belief = Mapping[str, float] | Sequence[float] | Floats


def _error(place: str, cause: str, remedy: str) -> InputError:
    return InputError(Problem(cause, remedy, place=place))


def season_of(core: Core, month: int | None, week: int | None) -> int:
    periods, name = core.basin.periods, step_name(core.basin.periods)
    given, other = (month, week) if name == "month" else (week, month)
    if other is not None or given is None:
        raise _error(name, f"This policy works by the {name}", f"Give {name}= alone, from 1 to {periods}.")
    if not isinstance(given, Integral) or isinstance(given, bool) or not 1 <= given <= periods:
        raise _error(name, f"There is no {name} {given!r}", f"Give a whole number from 1 to {periods}.")
    return int(given) - 1


def check_names(place: str, given: Any, names: Sequence[str], kind: str) -> None:
    if not hasattr(given, "keys"):
        raise _error(place, f"A {type(given).__name__} has no names", f"Give a dictionary with {', '.join(names)}.")
    keys = list(given.keys())
    if set(keys) != set(names):
        unknown = [
            Problem(f'There is no {kind} "{k}"', suggest(str(k), names), place=place) for k in keys if k not in names
        ]
        missing = [name for name in names if name not in keys]
        lacking = [Problem(f"Nothing is given for {', '.join(missing)}", f"Give every {kind}.", place=place)]
        refuse(unknown + lacking * bool(missing))


def volumes(core: Core, place: str, given: Named, names: Sequence[str], kind: str) -> Floats:
    """[..., name] in hm³, with the values' shapes broadcast together."""
    check_names(place, given, names, kind)
    try:
        columns = [np.asarray(given[name], float) for name in names]
        same = len({column.shape for column in columns}) <= 1
        values = np.array(columns if same else np.broadcast_arrays(*columns))
    except (TypeError, ValueError):
        raise _error(
            place, "These are not numbers, or their shapes differ", "Give numbers, or arrays of one shape."
        ) from None
    if not np.isfinite(values).all():
        bad = [name for name, column in zip(names, values, strict=True) if not np.isfinite(column).all()]
        raise _error(place, f"A value for {', '.join(bad)} is missing or infinite", "Give a number, or fill the gap.")
    return values.transpose(*range(1, values.ndim), 0) * core.units.volume.factor


def inflows(core: Core, given: Named, place: str = "inflow") -> Floats:
    return volumes(core, place, given, core.inflows.sites, "inflow site")


def storages(core: Core, given: Named) -> Floats:
    low, high = core.storage_range
    values = volumes(core, "storage", given, core.reservoir_names, "reservoir")
    inside = np.minimum(np.maximum(values, low), high)
    if (outside := np.abs(values - inside) > ROUNDING * high).any():
        unit, where = core.units.volume, tuple(np.argwhere(outside)[0])
        r = where[-1]
        cause = f"{core.reservoir_names[r]} cannot hold {values[where] / unit.factor:g} {unit}"
        raise _error("storage", cause, f"Give {low[r] / unit.factor:g} to {high[r] / unit.factor:g} {unit}.")
    return inside


def single(values: Floats, place: str) -> Floats:
    """[1, name]"""
    if values.ndim != 1:
        raise _error(place, "One step takes single numbers, not arrays", "Use simulate for records.")
    return values[None]


def belief_of(core: Core, regime: str | None, belief: Belief | None) -> Floats | None:
    """[regime], or None where the filter is to decide."""
    names = core.inflows.regime_names
    if regime is not None and belief is not None:
        raise _error("regime", "A regime and a belief are both given", "Give one of them.")
    if regime is not None:
        if regime not in names:
            raise _error("regime", f'There is no regime "{regime}"', suggest(str(regime), names))
        return np.eye(len(names))[names.index(regime)]
    if belief is None:
        return None
    if isinstance(belief, Mapping):
        check_names("belief", dict.fromkeys(names) | dict(belief), names, "regime")
        belief = [belief.get(name, 0.0) for name in names]
    chances = np.asarray(belief, float)
    if chances.shape != (len(names),) or not (chances >= 0).all() or not abs(chances.sum() - 1) <= 1e-6:
        raise _error(
            "belief", f"{chances.tolist()} is no belief", f"Give chances of {', '.join(names)} that add up to 1."
        )
    return chances / chances.sum()


def known_before(core: Core, season: int, earlier: Named | None) -> Knowledge | None:
    """What the flows of the steps up to the one before `season` tell."""
    if earlier is None:
        return None
    flows = np.atleast_2d(inflows(core, earlier, "earlier"))
    if flows.ndim != 2:
        raise _error("earlier", "These are tables, not lists", "Give a list for each site, the oldest flow first.")
    known = None
    for step, flow in enumerate(flows, season - len(flows)):
        known = core.inflows.observe(known, step % core.basin.periods, flow[None])
    return known


def outlook(
    core: Core, season: int, inflow: Named | None, earlier: Named | None, regime: str | None, belief: Belief | None
) -> tuple[Floats, Floats]:
    """The belief [regime] and states [regime, state] at a step's end. Without flows, each regime is at its mean."""
    model, stated = core.inflows, belief_of(core, regime, belief)
    if inflow is None:
        if earlier is not None:
            raise _error("earlier", "Earlier flows are given without this step's", "Give inflow= too.")
        return model.stationary if stated is None else stated, np.zeros((len(model.regime_names), model.state_size))
    known = model.observe(known_before(core, season, earlier), season, single(inflows(core, inflow), "inflow"), stated)
    return known.belief[0], known.states[0]
