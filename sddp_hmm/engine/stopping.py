"""The training log, and the rules that read it to say when to stop."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, Protocol

ROUNDING = 1e-9  # of the first policy's objective, so that a bound of zero can settle too


@dataclass(frozen=True)
class Iteration:
    """One row of the log. Counts and seconds are totals so far.

    `bound` cannot be beaten by any policy. `simulated` ± `half_width` (95%) is the policy's mean over fresh paths;
    it estimates the same quantity as the bound only if `comparable`, which under risk aversion it is not.
    """

    iteration: int
    bound: float
    simulated: float
    half_width: float
    lp_solves: int
    seconds: float
    restarts: int
    fallbacks: int
    cuts: int
    comparable: bool


class StoppingRule(Protocol):
    reason: ClassVar[str]

    def is_met(self, log: Sequence[Iteration]) -> bool: ...


@dataclass(frozen=True)
class IterationLimit:
    iterations: int
    reason: ClassVar[str] = "max_iterations"

    def is_met(self, log: Sequence[Iteration]) -> bool:
        return len(log) >= self.iterations


@dataclass(frozen=True)
class TimeLimit:
    """Checked between iterations."""

    seconds: float
    reason: ClassVar[str] = "time_limit"

    def is_met(self, log: Sequence[Iteration]) -> bool:
        return log[-1].seconds >= self.seconds


@dataclass(frozen=True)
class Converged:
    """The bound has moved by less than `tolerance` of itself over `window` iterations, and simulation agrees with it.

    Agreement alone stops too early, since the interval is wide. Where the simulated mean does not estimate the
    bound, the bound must instead hold still for twice the window.
    """

    tolerance: float = 1e-3
    window: int = 5
    min_iterations: int = 0
    reason: ClassVar[str] = "converged"

    def is_met(self, log: Sequence[Iteration]) -> bool:
        last = log[-1]
        testable = last.comparable and last.half_width < float("inf")
        window = self.window if testable else 2 * self.window
        if len(log) <= window or len(log) < self.min_iterations:
            return False
        rounding, allowed = ROUNDING * (1 + abs(log[0].simulated)), self.tolerance * abs(last.bound)
        # A large benefit that no decision moves would otherwise make any bound look settled.
        still = min(allowed, 10 * self.tolerance * abs(last.bound - log[0].bound))
        settled = abs(last.bound - log[-1 - window].bound) <= max(still, rounding)
        agrees = abs(last.bound - last.simulated) <= last.half_width + max(allowed, rounding)
        return settled and (agrees or not testable)
