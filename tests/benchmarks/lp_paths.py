"""Senegal at the paper's size: the batch solver against HiGHS, and two threads against one.

HiGHS is timed over the first iteration only, when the cuts are fewest, and so is the batch solver beside it.
The full runs are the medians of three.
"""

from _basins import per_lp, print_header, print_row, timed_solve

SHORT = "solve.max_iterations=1"


def main():
    timed_solve(["senegal"], SHORT, "solve.paths=2")  # fills numba's cache
    repeats = zip(*([timed_solve(["senegal"], threads=n) for n in (2, 1)] for _ in range(3)), strict=True)
    two, one = (sorted(runs, key=per_lp)[1] for runs in repeats)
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
    print(f"Two threads train {per_lp(one) / per_lp(two):.2f} times as fast as one.")


if __name__ == "__main__":
    main()
