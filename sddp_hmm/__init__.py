"""Reservoir operation by SDDP, with cuts classified by hidden-Markov climate regime."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from sddp_hmm.common.errors import InputError
    from sddp_hmm.policy.operating import Operator
    from sddp_hmm.policy.policy import Policy
    from sddp_hmm.policy.results import Decision, Simulation

__all__ = ["Decision", "InputError", "Operator", "Policy", "Simulation"]

_HOMES = {
    "Decision": "policy.results",
    "InputError": "common.errors",
    "Operator": "policy.operating",
    "Policy": "policy.policy",
    "Simulation": "policy.results",
}


def __getattr__(name: str) -> Any:
    """Import on first use, so that the commands start at once."""
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
