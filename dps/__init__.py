"""Financial-risk policies by direct policy search, and index contracts."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from dps.campaign import search
    from dps.policyfile import read_policies
    from dps.saved import HedgingPolicy
    from dps.study import Study

__all__ = ["HedgingPolicy", "Study", "read_policies", "search"]

_HOMES = {
    "HedgingPolicy": "dps.saved",
    "Study": "dps.study",
    "read_policies": "dps.policyfile",
    "search": "dps.campaign",
}


def __getattr__(name: str) -> Any:
    """Import on first use, so that `--help` does not wait for numba."""
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)
