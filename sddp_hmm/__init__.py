"""Reservoir operation by SDDP, with cuts classified by hidden-Markov climate regime."""

from typing import TYPE_CHECKING

from sddp_hmm.common.lazy import lazy_names

if TYPE_CHECKING:
    from sddp_hmm.common.errors import InputError
    from sddp_hmm.policy.operating import Operator
    from sddp_hmm.policy.policy import Policy
    from sddp_hmm.policy.results import Decision, Simulation

__all__ = ["Decision", "InputError", "Operator", "Policy", "Simulation"]

__getattr__ = lazy_names(
    __name__,
    {
        "Decision": "policy.results",
        "InputError": "common.errors",
        "Operator": "policy.operating",
        "Policy": "policy.policy",
        "Simulation": "policy.results",
    },
)
