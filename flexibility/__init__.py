"""Short-term release plans that leave the operator room, with a checked probability of failure."""

from typing import TYPE_CHECKING

from sddp_hmm.common.lazy import lazy_names

if TYPE_CHECKING:
    from flexibility.case import load_case
    from flexibility.expansion import Expansion
    from flexibility.model import Model
    from flexibility.plan import Plan
    from flexibility.result import Result
    from flexibility.study import find_plans

__all__ = ["Expansion", "Model", "Plan", "Result", "find_plans", "load_case"]

__getattr__ = lazy_names(
    __name__,
    {
        "Expansion": "expansion",
        "Model": "model",
        "Plan": "plan",
        "Result": "result",
        "find_plans": "study",
        "load_case": "case",
    },
)
