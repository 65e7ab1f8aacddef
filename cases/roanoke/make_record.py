"""Write synthetic_record.csv: 100 SYNTHETIC years of inflow to Kerr reservoir and revenue of three Roanoke dams.

The simulation of Foster, Kern and Characklis (2015) is not public. This record is random, and is scaled to their
seasonal figures. No month of it is real, and agreement with those figures is by construction.

    python make_record.py [FILE]
"""

import sys
from pathlib import Path

import numpy as np
from scipy import optimize, signal, stats

SEED = 2015
YEARS = 100
FIRST_YEAR = 2001  # a label only; the record opens in the December before
DAYS = np.array([31, 31, 28.25, 31, 30, 31, 30, 31, 31, 30, 31, 30]).reshape(4, 3)

# Published, for winter, spring, summer and fall. Flows are in cfs and money in USD.
MEAN_FLOW = np.array([10_975, 12_047, 5_734, 6_597])
MEAN_REVENUE = np.array([26.99e6, 27.16e6, 21.35e6, 17.16e6])
LOWEST_REVENUE = np.array([7.79e6, 5.43e6, 11.2e6, 3.68e6])
R_SQUARED = np.array([0.85, 0.96, 0.93, 0.96])
MEAN_PAYOUT = np.array([4.18e6 / 1.32, 4.91e6 / 1.33, 3.17e6 / 1.32, 3.92e6 / 1.27])  # insurance at 90% of mean flow

# Assumed. The paper finds that flow and reservoir level are autocorrelated for about three months.
PERSISTENCE = 0.33  # from month to month
MONTHLY_SPREAD = 0.5  # of log flow
MONTHLY_SHAPE = np.array([[0.85, 1.0, 1.15], [1.15, 1.05, 0.8], [1.15, 0.95, 0.9], [0.95, 0.95, 1.1]])
STORAGE_TAF = (900, 1_900)


def flow_shares(season):
    """A year at each quantile of a gamma law, as shares of the mean, as spread out as the mean payout implies."""

    def shares(shape):
        values = stats.gamma.ppf((np.arange(YEARS) + 0.5) / YEARS, shape)
        return values / values.mean()

    wanted = MEAN_PAYOUT[season] / MEAN_REVENUE[season]
    return shares(optimize.brentq(lambda shape: np.maximum(0.9 - shares(shape), 0).mean() - wanted, 1, 100))


def seasonal_revenue(season, flow, random):
    """Linear in flow, plus noise that grows with flow; scaled to the published R², mean and minimum."""
    swing = flow - flow.mean()
    noise = random.normal(size=YEARS) * flow
    noise -= np.polyval(np.polyfit(flow, noise, 1), flow)
    swing += noise * swing.std() / noise.std() * np.sqrt(1 / R_SQUARED[season] - 1)
    return MEAN_REVENUE[season] + swing * (LOWEST_REVENUE[season] - MEAN_REVENUE[season]) / swing.min()


def make_record():
    """Flow, storage and revenue, [month]."""
    random = np.random.default_rng(SEED)
    wetness = signal.lfilter([np.sqrt(1 - PERSISTENCE**2)], [1, -PERSISTENCE], random.normal(size=YEARS * 12))
    flow = MONTHLY_SHAPE * np.exp(MONTHLY_SPREAD * wetness.reshape(YEARS, 4, 3))
    revenue = np.empty_like(flow)
    for season in range(4):
        drawn = np.average(flow[:, season], axis=1, weights=DAYS[season])
        wanted = MEAN_FLOW[season] * flow_shares(season)[drawn.argsort().argsort()]
        flow[:, season] *= (wanted / drawn)[:, None]
        released = (flow[:, season] + wanted[:, None]) * DAYS[season]  # the reservoir evens the months out
        shares = released / released.sum(axis=1, keepdims=True)
        revenue[:, season] = shares * seasonal_revenue(season, wanted, random)[:, None]
    fullness = stats.norm.cdf(signal.lfilter([0.8], [1, -0.2], wetness))
    return flow.ravel(), np.interp(fullness, (0, 1), STORAGE_TAF), revenue.ravel()


def write(path):
    months = np.datetime64(f"{FIRST_YEAR - 1}-12") + np.arange(YEARS * 12)
    rows = ["{},{:.1f},{:.0f},{:.0f}".format(*row) for row in zip(months, *make_record(), strict=True)]
    Path(path).write_text("\n".join(["month,Kerr,storage,revenue", *rows, ""]), newline="\n")


if __name__ == "__main__":
    write(sys.argv[1] if len(sys.argv) > 1 else Path(__file__).with_name("synthetic_record.csv"))
