"""Index contracts for hydropower revenue (Foster, Kern and Characklis, 2015): payouts, prices and protection."""

from dps.contracts.payouts import Binary, Collar, Contract, Insurance, Portfolio, contract_for_differences
from dps.contracts.pricing import Price, premium, price

__all__ = [
    "Binary",
    "Collar",
    "Contract",
    "Insurance",
    "Portfolio",
    "Price",
    "contract_for_differences",
    "premium",
    "price",
]
