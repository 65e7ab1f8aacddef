"""Burn analysis with the Wang transform: price a contract from the payouts that a sample of years would have had."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from dps.contracts.payouts import Contract
from sddp_hmm.common.arrays import Floats

Form = Literal["t", "normal"]


@dataclass(frozen=True)
class Price:
    """Money per contract period. `expected` is net of what the buyer owes, and `received` is not."""

    premium: float
    expected: float
    received: float

    @property
    def loading(self) -> float:
        """What the contract costs the buyer on average."""
        return self.premium - self.expected

    @property
    def loading_percent(self) -> float:
        """Against the expected receipts, which alone are loaded."""
        return 100 * self.loading / self.received if self.received else math.nan


def premium(payouts: ArrayLike, gamma: float = 0.25, form: Form = "t", weights: ArrayLike | None = None) -> float:
    """The price of a sample of payouts: their mean once the chance of exceeding each amount is distorted.

    `gamma` is the market price of risk. Form "t" also charges for the shortness of the sample, by Student's t with
    as many degrees of freedom as there are payouts. `weights` make some years likelier than others.
    """
    sample = np.asarray(payouts, dtype=float)
    if sample.ndim != 1 or not sample.size or not np.isfinite(sample).all():
        raise ValueError("payouts must be a list of finite numbers, with at least one")
    chances = _chances(weights, len(sample))
    order = np.argsort(sample)
    rises = np.diff(sample[order])
    # Summing by layers needs no care for ties: equal payouts bound a layer of no thickness.
    layers = rises > 0
    exceedance = np.cumsum(chances[order][::-1])[::-1][1:][layers]
    return float(sample[order[0]] + rises[layers] @ distort(exceedance, gamma, form, effective_size(chances)))


def price(
    contract: Contract, index: ArrayLike, gamma: float = 0.25, form: Form = "t", weights: ArrayLike | None = None
) -> Price:
    """Price a contract on a sample of its index. What the buyer owes is credited at its mean, with no loading."""
    if not np.isfinite(np.asarray(index, dtype=float)).all():
        raise ValueError("the index must hold only finite numbers")
    received = contract.received(index)
    loaded = premium(received, gamma, form, weights)
    chances = _chances(weights, len(received))
    mean_received, mean_owed = float(chances @ received), float(chances @ contract.owed(index))
    return Price(loaded - mean_owed, mean_received - mean_owed, mean_received)


def distort(chance: Floats, gamma: float, form: Form, size: float) -> Floats:
    """Wang's risk-adjusted chance of a payout, estimated from a sample of this size."""
    from scipy.special import ndtr, ndtri, stdtr

    if form not in ("t", "normal"):
        raise ValueError(f'form must be "t" or "normal", not {form!r}')
    if not math.isfinite(gamma):
        raise ValueError("gamma must be a finite number")
    score = ndtri(np.clip(chance, 0.0, 1.0)) + gamma
    return stdtr(size, score) if form == "t" else ndtr(score)


def effective_size(weights: Floats) -> float:
    """Kish's count of equally likely years that would be as informative."""
    return float(weights.sum() ** 2 / (weights @ weights))


def _chances(weights: ArrayLike | None, count: int) -> Floats:
    given = np.ones(count) if weights is None else np.asarray(weights, dtype=float)
    if given.shape != (count,) or not np.isfinite(given).all() or (given < 0).any() or not given.any():
        raise ValueError("weights must be one finite number per payout, none negative and not all zero")
    return given / given.sum()
