"""Information-theoretic sensitivity: the share of a decision's entropy that knowing one input removes."""

import numpy as np
from numba import njit
from numpy.typing import NDArray

from dps.policies import Family
from dps.simulator.reference import Paths, ReferenceSimulator
from sddp_hmm.common.arrays import Floats

BINS = 50
POINT_MASS = 0.05  # an extreme that holds more than this share of the values gets a bin to itself
DECISIONS = ("hedge", "withdrawal")

Bins = NDArray[np.uint8]


def state_actions(simulator: ReferenceSimulator, family: Family, paths: Paths) -> dict[str, tuple[Floats, dict]]:
    """For each decision, what was decided and what it saw by input: all [realisation, year]."""
    signals = list(enumerate(family.scales.signals))
    fund, debt, books = paths.fund[:, :-1], paths.debt[:, :-1], simulator.books
    opening = {"fund": fund, "debt": debt} | {name: simulator.signals[:, :-1, k] for k, name in signals}
    closing = {"fund": fund * books.fund_growth, "debt": debt * books.debt_growth}
    closing |= {name: simulator.signals[:, 1:, k] for k, name in signals} | {"cash": paths.incoming}
    return {"hedge": (paths.slope, opening), "withdrawal": (paths.withdrawal, closing)}


def sensitivity(simulator: ReferenceSimulator, family: Family, variables: Floats) -> dict[tuple[str, str], float]:
    """The index, from 0 to 1, for each (decision, input). NaN where the decision never varies."""
    indices = {}
    for decision, (action, seen) in state_actions(simulator, family, simulator.paths(family.rule(variables))).items():
        acts = discretise(action.ravel())
        indices |= {(decision, name): explained(discretise(values.ravel()), acts) for name, values in seen.items()}
    return indices


def explained(inputs: Bins, actions: Bins) -> float:
    """Mutual information over the actions' entropy."""
    joint = _joint_counts(inputs, actions) / len(actions)
    if np.count_nonzero(joint.sum(axis=0)) < 2:
        return np.nan
    of_input, of_action = _entropy(joint.sum(axis=1)), _entropy(joint.sum(axis=0))
    return float(np.clip((of_input + of_action - _entropy(joint)) / of_action, 0, 1))


def _entropy(chances: Floats) -> float:
    held = chances[chances > 0]
    return -float(held @ np.log2(held))


@njit(cache=True, nogil=True)
def _joint_counts(first: Bins, second: Bins) -> Floats:
    counts = np.zeros((BINS, BINS), np.int64)
    for i in range(len(first)):
        counts[first[i], second[i]] += 1
    return counts.astype(np.float64)


def discretise(values: Floats) -> Bins:
    """Even bins, apart from point masses: an empty fund differs in kind from a nearly empty one."""
    low, high = values.min(), values.max()
    tolerance = 1e-11 * max(abs(low), abs(high))
    if high - low <= tolerance:
        return np.zeros(len(values), np.uint8)
    crowded = POINT_MASS * len(values)
    floor = low + tolerance if np.count_nonzero(values <= low + tolerance) > crowded else -np.inf
    ceiling = high - tolerance if np.count_nonzero(values >= high - tolerance) > crowded else np.inf
    return _bin(values, floor, ceiling)


@njit(cache=True, nogil=True)
def _bin(values: Floats, floor: float, ceiling: float) -> Bins:
    """The first bin is for values up to a finite `floor`, and the last for those from a finite `ceiling`."""
    low, high = np.inf, -np.inf
    for value in values:
        inside = (value > floor) & (value < ceiling)
        low, high = min(low, value if inside else np.inf), max(high, value if inside else -np.inf)
    first, last = int(floor > -np.inf), BINS - 1 - int(ceiling < np.inf)
    per_unit = (last - first + 1) / (high - low) if high > low else 0.0
    bins = np.empty(len(values), np.uint8)
    for i, value in enumerate(values):
        even = min(first + (value - low) * per_unit, last)
        bins[i] = int(0 if value <= floor else BINS - 1 if value >= ceiling else even)
    return bins
