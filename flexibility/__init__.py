"""Short-term release plans that leave the operator room, with a checked probability of failure."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from flexibility.case import load_case
    from flexibility.expansion import Expansion
    from flexibility.laws import Law
    from flexibility.model import Model
    from flexibility.plan import Plan
    from flexibility.quadrature import sparse_grid, tensor_grid
    from flexibility.result import Result
    from flexibility.study import find_plans

__all__ = ["Expansion", "Law", "Model", "Plan", "Result", "find_plans", "load_case", "sparse_grid", "tensor_grid"]

_MODULES = {
    "Law": "laws",
    "find_plans": "study",
    "load_case": "case",
    "sparse_grid": "quadrature",
    "tensor_grid": "quadrature",
}


def __getattr__(name: str) -> Any:
    """Import on first use, so that `--help` is quick."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES.get(name, name.lower())}"), name)
