"""Brazil-4 (60 stages, 20 openings, 10 paths, one thread) with cut selection, and with every cut kept."""

from unittest.mock import patch

import numpy as np
from _basins import print_header, print_row, public_data
from brazil4 import Brazil

from sddp_hmm.engine import IterationLimit
from sddp_hmm.engine.cuts import StageCuts
from sddp_hmm.engine.lp.program import one_group

ITERATIONS, WINDOW = 400, 20


def keep_all(stage, regime, planes):
    values, slopes = planes[:, 0], planes[:, 1:]
    pool, points = stage.pools[regime], stage.points[:, -len(values) :].T
    intercepts = np.append(pool.cuts.intercepts, values - (points * slopes).sum(axis=1))
    return pool._replace(cuts=one_group(intercepts, np.ascontiguousarray(np.hstack([pool.cuts.slopes, slopes.T]))))


def train(iterations):
    model = Brazil(public_data() / "brazil4").model(60, 20)
    return model.train(IterationLimit(iterations), paths=10, threads=1, quiet=True).log


def main():
    train(1)
    logs = {"Selection": train(ITERATIONS)}
    with patch.object(StageCuts, "selected", keep_all):
        logs["Every cut kept"] = train(ITERATIONS)
    target = 0.999 * min(log[-1].bound for log in logs.values())
    print_header(
        "Pool", "Cuts at the end", "Early iteration ms", "Last iterations ms", "Final bound", "s to 99.9% of it"
    )
    for name, log in logs.items():
        early, late = ((log[t].seconds - log[t - WINDOW].seconds) / WINDOW for t in (WINDOW, ITERATIONS - 1))
        reached = next(row.seconds for row in log if row.bound >= target)
        print_row(
            name,
            f"{log[-1].cuts:,}",
            f"{1e3 * early:.0f}",
            f"{1e3 * late:.0f}",
            f"{log[-1].bound:,.0f}",
            f"{reached:.1f}",
        )


if __name__ == "__main__":
    main() if public_data().is_dir() else print("Skipped: the public data is not here.")
