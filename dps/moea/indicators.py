"""The quality of a front, measured by moocore. Objectives are [point, objective] and minimised."""

import moocore
import numpy as np
from numpy.typing import ArrayLike


def hypervolume(objectives: ArrayLike, low: ArrayLike, high: ArrayLike) -> float:
    """The share of the box from `low` to `high` that the points dominate. Nothing is gained by beating `low`."""
    low, high = np.asarray(low, dtype=float), np.asarray(high, dtype=float)
    points = np.asarray(objectives, dtype=float).reshape(-1, len(low))
    scaled = np.maximum((points - low) / (high - low), 0)
    inside = scaled[(scaled < 1).all(axis=1)]
    if len(inside) == 0:
        return 0.0
    if len(low) == 1:
        return float(1 - inside.min())
    return float(moocore.hypervolume(inside, ref=np.ones(len(low))))


def additive_epsilon(objectives: ArrayLike, reference: ArrayLike) -> float:
    """The least improvement in every objective after which the points cover the reference front."""
    return float(moocore.epsilon_additive(np.asarray(objectives, dtype=float), ref=np.asarray(reference, dtype=float)))


def generational_distance(objectives: ArrayLike, reference: ArrayLike) -> float:
    """The mean distance from a point to the nearest point of the reference front."""
    # moocore has only the inverted distance, which is this one with the sets exchanged.
    return float(moocore.igd(np.asarray(reference, dtype=float), ref=np.asarray(objectives, dtype=float)))
