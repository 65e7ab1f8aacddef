"""How numba kernels are compiled."""

import sys
from pathlib import Path
from typing import Any

from numba import njit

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
