"""How the kernels are compiled, and the dense loops that they share."""

import sys
from pathlib import Path
from typing import Any

from numba import njit

from sddp_hmm.common.arrays import Floats

# Sums may be reordered so that they vectorise, but infinities and NaN keep their meaning.
_OPTIONS = {"cache": True, "nogil": True, "error_model": "numpy", "fastmath": {"reassoc", "contract", "nsz"}}

entry = njit(**_OPTIONS, no_cfunc_wrapper=True)

# For kernels that allocate nothing and that only other kernels call. Counting references to every array
# in their arguments would cost more than their work, and Python wrappers would double the compile time.
kernel = njit(**_OPTIONS, _nrt=False, no_cpython_wrapper=True, no_cfunc_wrapper=True, forceinline=True)


def is_uncompiled(function: Any) -> bool:
    """Whether a kernel is neither in memory nor in numba's cache on disk."""
    pattern = f"*.{function.__name__}-*.py{sys.version_info.major}{sys.version_info.minor}*.nbi"
    return not function.signatures and not any(Path(function.stats.cache_path).glob(pattern))


@kernel
def add_multiple(target: Floats, factor: float, source: Floats) -> None:
    for i in range(len(target)):
        target[i] += factor * source[i]


@kernel
def dot(left: Floats, right: Floats) -> float:
    total = 0.0
    for i in range(len(left)):
        total += left[i] * right[i]
    return total


@kernel
def fill(target: Floats, value: float) -> None:
    for i in range(len(target)):
        target[i] = value


@kernel
def copy(target: Floats, source: Floats) -> None:
    for i in range(len(target)):
        target[i] = source[i]


@kernel
def highest(intercepts: Floats, slopes: Floats, point: Floats, first: int, stop: int, scratch: Floats) -> tuple[int, float]:
    """Which of the planes `first` to `stop` is highest at a point, and its height. `slopes` is [coordinate, plane]."""
    heights = scratch[first:stop]
    copy(heights, intercepts[first:stop])
    for i in range(len(point)):
        add_multiple(heights, point[i], slopes[i, first:stop])
    best = 0
    top = heights[0]
    for c in range(len(heights)):
        if heights[c] > top:
            best, top = c, heights[c]
    return first + best, top
