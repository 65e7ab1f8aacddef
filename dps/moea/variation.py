"""Variation operators. They work on [child, variable] arrays scaled to the unit box."""

import numpy as np

from sddp_hmm.common.arrays import Floats


def crossover(rng: np.random.Generator, parent: Floats, mate: Floats, index: float = 15) -> Floats:
    """Simulated binary crossover (Deb and Agrawal, 1995) of about half the variables; one child of each pair."""
    draw = rng.random(parent.shape)
    spread = np.where(draw <= 0.5, 2 * draw, 0.5 / (1 - draw)) ** (1 / (index + 1))
    side = rng.integers(2, size=parent.shape) - 0.5
    child = (parent + mate) / 2 + side * spread * (parent - mate)
    return np.where(rng.random(parent.shape) < 0.5, child, parent)


def mutation(rng: np.random.Generator, parent: Floats, index: float = 20) -> Floats:
    """Polynomial mutation (Deb and Goyal, 1996) of one variable on average."""
    draw = rng.uniform(-1, 1, parent.shape)
    step = np.sign(draw) * (1 - np.abs(draw) ** (1 / (index + 1)))
    return parent + step * (rng.random(parent.shape) < min(1 / parent.shape[1], 0.5))


def differential(rng: np.random.Generator, parent: Floats, head: Floats, tail: Floats) -> Floats:
    """A step along the difference of two others (Storn and Price, 1997), which follows linked variables."""
    return parent + rng.uniform(0.2, 0.9, (len(parent), 1)) * (head - tail)
