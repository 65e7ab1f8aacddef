"""Time and memory of `solve` as basins, records, horizons and openings grow. Every run makes three iterations."""

import tempfile
from pathlib import Path

from _basins import generated_case, per_lp, print_header, print_row, real_cases, timed_solve


def main(folder):
    small, cases = [generated_case(folder / "small", 5)], real_cases()
    runs = {name: (arguments, "solve.horizon=60") for name, arguments in cases.items()} | {
        "5 reservoirs": (small,),
        "… ten times the record": ([generated_case(folder / "long", 5, years=600)],),
        "… ten times the stages": (small, "solve.horizon=600"),
        "… ten times the openings": (small, "solve.openings=400"),
        "50 reservoirs, 10 paths": ([generated_case(folder / "50", 50)], "solve.paths=10"),
        "150 reservoirs, 4 paths, 10 openings": (
            [generated_case(folder / "150", 150)],
            "solve.paths=4",
            "solve.openings=10",
        ),
    }
    parts = "fit", "build", "train", "replay"
    print_header(
        "Case", "LPs", "µs per LP", "Fell back", *(f"{part.title()} s" for part in parts), "Whole run s", "Memory MB"
    )
    for name, (arguments, *settings) in runs.items():
        run = timed_solve(arguments, "solve.max_iterations=3", *settings)
        seconds = [f"{value:.1f}" for value in (*(run["seconds"][part] for part in parts), run["wall"])]
        print_row(
            name,
            f"{run['lp_solves']:,}",
            f"{per_lp(run):.1f}",
            str(run["lp_fallbacks"]),
            *seconds,
            f"{run['memory']:.0f}",
        )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
