"""How numba kernels are compiled and cached."""

import sys
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba

_njit: Any = numba.njit  # its type stubs omit the options below

# Sums may be reordered so that they vectorise, but infinities and NaN keep their meaning.
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"reassoc", "contract", "nsz"}, "no_cfunc_wrapper": True}

# For kernels that allocate nothing and that only other kernels call. Counting references to every array
# in their arguments would cost more than their work, and Python wrappers would double the compile time.
kernel = _njit(**_OPTIONS, _nrt=False, no_cpython_wrapper=True, forceinline=True)


def entry(function: Callable[..., Any]) -> Any:
    """A kernel that Python calls, cached on disk.

    numba renews its cache only when the function's own file changes, and would go on running old copies of the
    kernels that it imports. So the cache's name carries a checksum of their files too.
    """
    sources = sorted(_kernel_files(function.__globals__, set()))
    function.__qualname__ += f"_{zlib.crc32(b''.join(Path(file).read_bytes() for file in sources)):08x}"
    return _njit(**_OPTIONS, cache=True)(function)


def _kernel_files(module: dict[str, Any], found: set[str]) -> set[str]:
    found.add(module["__file__"])
    for value in list(module.values()):
        if numba.extending.is_jitted(value) and value.py_func.__globals__["__file__"] not in found:
            _kernel_files(value.py_func.__globals__, found)
    return found


def compile_notice(function: Any) -> str:
    """Words to add to a status line if an entry is neither in memory nor in the cache."""
    pattern = f"*.{function.py_func.__qualname__}-*.py{sys.version_info.major}{sys.version_info.minor}*.nbi"
    ready = function.signatures or any(Path(function.stats.cache_path).glob(pattern))
    return "" if ready else " (compiling, on the first run only)"
