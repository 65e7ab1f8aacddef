"""Senegal at the paper's size: the batch solver against HiGHS, and two threads against one.

HiGHS is timed over the first iteration only, when the cuts are fewest, and so is the batch solver beside it.
The full runs are the medians of nine. Two separate runs at once show what the machine's second core is worth.
"""

from concurrent.futures import ThreadPoolExecutor

from _basins import per_lp, print_header, print_row, timed_solve

SHORT = "solve.max_iterations=1"


def side_by_side():
    """One of two one-thread runs that are made at once."""
    with ThreadPoolExecutor(2) as pool:
        return next(pool.map(lambda _: timed_solve(["senegal"], threads=1), range(2)))


def main():
    timed_solve(["senegal"], SHORT, "solve.paths=2")  # fills numba's cache
    rounds = [[*(timed_solve(["senegal"], threads=n) for n in (2, 1)), side_by_side()] for _ in range(9)]
    two, one, paired = (sorted(runs, key=per_lp)[4] for runs in zip(*rounds, strict=True))
    runs = {
        "Batch, 2 threads": two,
        "Batch, 1 thread": one,
        "Batch, 2 threads, first iteration": timed_solve(["senegal"], SHORT),
        "HiGHS, 2 threads, first iteration": timed_solve(["senegal"], SHORT, lp="highs"),
    }
    print_header("Run", "LPs", "Training s", "µs per LP", "Restarted", "Fell back", "Whole run s", "Memory MB")
    for name, run in runs.items():
        counts = (f"{run[key]:,}" for key in ("lp_restarts", "lp_fallbacks"))
        times = f"{run['seconds']['train']:.1f}", f"{per_lp(run):.1f}"
        print_row(name, f"{run['lp_solves']:,}", *times, *counts, f"{run['wall']:.1f}", f"{run['memory']:.0f}")
    *_, batch, highs = runs.values()
    print(f"\nPer LP, the batch path is {per_lp(highs) / per_lp(batch):.0f} times as fast as HiGHS.")
    least, *_, most = sorted(per_lp(single) / per_lp(double) for double, single, _ in rounds)
    print(f"Two threads train {per_lp(one) / per_lp(two):.2f} times as fast as one ({least:.2f} to {most:.2f}).")
    print(f"Two separate runs at once get {2 * per_lp(one) / per_lp(paired):.2f} times the work of one done.")


if __name__ == "__main__":
    main()
