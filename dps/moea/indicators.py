"""The quality of a front, measured by moocore. Objectives are [point, objective] and minimised.

One objective is worked out here, since moocore 0.2 gives wrong distances for it without an error.
"""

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
    points, front = np.asarray(objectives, dtype=float), np.asarray(reference, dtype=float)
    if points.shape[1] == 1:
        return float(points.min() - front.min())
    return float(moocore.epsilon_additive(points, ref=front))


def generational_distance(objectives: ArrayLike, reference: ArrayLike) -> float:
    """The mean distance from a point to the nearest point of the reference front."""
    points, front = np.asarray(objectives, dtype=float), np.asarray(reference, dtype=float)
    if points.shape[1] == 1:
        return float(np.abs(points - front.T).min(axis=1).mean())
    return float(moocore.igd(front, ref=points))  # the inverted distance, with the sets exchanged
