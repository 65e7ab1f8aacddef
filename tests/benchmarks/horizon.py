"""A steady policy against the middle year of sixty months, each trained to convergence and replayed on the record."""

from _basins import print_header, print_row, real_cases, timed_solve


def main():
    print_header(
        "Basin",
        "Horizon",
        "Iterations",
        "Training s",
        "Benefit, millions a year",
        "Change in storage",
        "Planes' errors",
    )
    for name, arguments in real_cases().items():
        for horizon in ("60", "steady"):
            run = timed_solve(arguments, f"solve.horizon={horizon}")
            replay, planes = run["replay"], run["planes"]
            key = next(key for key in replay if key.startswith("storage_change"))
            largest = sorted(planes, key=lambda plant: -planes[plant]["true_mwh_per_year"])[:2]
            print_row(
                name,
                horizon,
                f"{run['iterations']}, {run['stop_reason']}",
                f"{run['seconds']['train']:.0f}",
                f"{12e-6 * replay['benefit'] / replay['steps']:,.1f}",
                f"{replay[key]:+,.0f} {key.split('_')[-1].replace('maf', 'MAF')}",
                ", ".join(f"{plant} {planes[plant]['error']:+.1%}" for plant in largest),
            )


if __name__ == "__main__":
    main()
