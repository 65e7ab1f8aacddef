"""Write synthetic_inflows.csv: SYNTHETIC monthly local inflows of the Senegal River, 1904 to 2011, in m³/s.

The naturalised record of Espanmanesh and Tilmant (2022) is not public. This one is random, and is scaled to match
published statistics of the river. Its droughts fall in the right decades; no single month or year is real.

    python make_inflows.py [FILE]
"""

import sys
from pathlib import Path

import numpy as np
from scipy.optimize import fsolve
from scipy.signal import lfilter

SEED = 1904
YEARS = np.arange(1904, 2012)
DAYS = np.array([31, 28.25, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])
MAY, SEPTEMBER = 4, 8

# Published, in m³/s. The long-run means are those of OMVS, the river basin authority; the rest are approximate.
BAKEL, BAKEL_MAY, BAKEL_SEPTEMBER = 676, 9, 3320
BAFING, BAKOYE, FALEME = 365, 139, 159
BAKEL_SHAPE = np.array([125, 77, 42, 22, 15, 66, 464, 1573, 2227, 1171, 435, 207])
PERIOD_MEANS = {(1960, 1967): 830, (1972, 1993): 340, (1994, 2007): 510}
YEARLY_CORRELATION, MONTHLY_CORRELATION = 0.57, 0.79

# Assumed: the years between the published periods, each site's mean, and how much flashier than Bakel it is.
ASSUMED_PERIOD_MEANS = {(1968, 1971): 600, (2008, 2011): 600}
SITES = {
    "Koukoutamba": (0.50 * BAFING, -0.10),
    "Boureya": (0.22 * BAFING, -0.05),
    "Manantali": (0.28 * BAFING, 0.0),
    "Bakoye": (BAKOYE, 0.20),
    "Gourbassi": (0.70 * FALEME, 0.15),
    "Bakel": (BAKEL - BAFING - BAKOYE - 0.70 * FALEME, 0.20),
}
MONTHLY_PERSISTENCE, SITE_SPREAD = 0.4, 0.25


def mean_flow(flows):
    """The mean over the last axis, the months, weighted by their days."""
    return flows @ DAYS / DAYS.sum()


def monthly_means():
    """The published shape, scaled to the long-run mean around the published May and September."""
    fixed = np.zeros(12)
    fixed[[MAY, SEPTEMBER]] = BAKEL_MAY, BAKEL_SEPTEMBER
    free = np.where(fixed == 0, BAKEL_SHAPE, 0)
    return fixed + free * (BAKEL - mean_flow(fixed)) / mean_flow(free)


def periods():
    """Each period's years and mean. The years before 1960 take what the long-run mean leaves."""
    known = [
        ((first <= YEARS) & (last >= YEARS), mean)
        for (first, last), mean in (PERIOD_MEANS | ASSUMED_PERIOD_MEANS).items()
    ]
    early = YEARS < 1960
    return [*known, (early, (BAKEL * len(YEARS) - sum(years.sum() * mean for years, mean in known)) / early.sum())]


def persistent_noise(rng, *shape):
    shocks = rng.standard_normal(shape) * np.sqrt(1 - MONTHLY_PERSISTENCE**2)
    return lfilter([1], [1, -MONTHLY_PERSISTENCE], shocks, axis=0)


def bakel_flows(spreads, yearly_noise, monthly_noise):
    """Total flow at Bakel [year, month]. A flood and its recession, May to April, share one yearly anomaly."""
    level = np.log(sum(years * mean for years, mean in periods())) + spreads[0] * yearly_noise
    anomaly = np.concatenate([np.full(MAY, level[0]), np.repeat(level, 12)[:-MAY]]) + spreads[1] * monthly_noise
    flows = np.exp(anomaly).reshape(-1, 12)
    for _ in range(30):  # scale rows and columns in turn until both sets of means hold
        flows *= monthly_means() / flows.mean(axis=0)
        for years, mean in periods():
            flows[years] *= mean / mean_flow(flows[years]).mean()
    return flows


def correlations(flows):
    """Lag-one correlation between years, and between standardised months."""
    yearly, monthly = mean_flow(flows), ((flows - flows.mean(axis=0)) / flows.std(axis=0)).ravel()
    return np.array([np.corrcoef(series[:-1], series[1:])[0, 1] for series in (yearly, monthly)])


def share_out(bakel, rng):
    """Local inflows [site, year, month] that add up to Bakel's flow and have the sites' means."""
    means, flashiness = np.array(list(SITES.values())).T[:, :, None, None]
    noise = persistent_noise(rng, bakel.size, len(SITES)).T.reshape(len(SITES), -1, 12)
    flows = bakel ** (1 + flashiness) * np.exp(SITE_SPREAD * noise)
    for _ in range(30):
        flows *= means / mean_flow(flows).mean(axis=1)[:, None, None]
        flows *= bakel / flows.sum(axis=0)
    return flows


def make_inflows():
    rng = np.random.default_rng(SEED)
    noise = rng.standard_normal(len(YEARS)), persistent_noise(rng, 12 * len(YEARS))
    published = np.array([YEARLY_CORRELATION, MONTHLY_CORRELATION])
    spreads = fsolve(lambda spreads: correlations(bakel_flows(spreads, *noise)) - published, [0.2, 0.2])
    return share_out(bakel_flows(spreads.round(4), *noise), rng)


def write(path):
    flows = make_inflows().reshape(len(SITES), -1).T
    months = [f"{year}-{month:02d}" for year in YEARS for month in range(1, 13)]
    rows = [",".join([month, *(f"{flow:.2f}" for flow in row)]) for month, row in zip(months, flows, strict=True)]
    Path(path).write_text("\n".join([",".join(["month", *SITES]), *rows, ""]), encoding="utf-8", newline="\n")


if __name__ == "__main__":
    write(sys.argv[1] if len(sys.argv) > 1 else Path(__file__).with_name("synthetic_inflows.csv"))
