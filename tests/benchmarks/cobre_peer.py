"""Brazil-4 on this engine and on Cobre 0.18, side by side.

Cobre needs Python 3.12 or later. Set COBRE_PYTHON to an interpreter with cobre-python, pandas and pyarrow, if this
one has none. Its driver is peers/run_cobre.py, beside the public data folder.
"""

import json
import os
import subprocess
import sys
import time
from pathlib import Path

from _basins import print_header, print_row, public_data

COBRE_PYTHON = os.environ.get("COBRE_PYTHON", sys.executable)
SETTINGS = [(60, 20, 20, 10, 1), (60, 20, 20, 10, 2), (60, 20, 100, 1, 1)]


def run(python, script, setting):
    began = time.perf_counter()
    done = subprocess.run([python, "-B", script, *map(str, setting)], capture_output=True, text=True, check=True)
    return json.loads(done.stdout.splitlines()[-1]) | {"wall": time.perf_counter() - began}


def ours(setting, repeats=3):
    """The median run."""
    runs = [run(sys.executable, Path(__file__).with_name("brazil4.py"), setting) for _ in range(repeats)]
    return sorted(runs, key=lambda found: found["seconds"])[repeats // 2]


def iterations_to(bound, stages, openings, paths):
    from brazil4 import Brazil

    from sddp_hmm.engine import IterationLimit

    model = Brazil(public_data() / "brazil4").model(stages, openings)
    return len(
        model.train(IterationLimit(1000), paths=paths, quiet=True, on_iteration=lambda row: row.bound >= bound).log
    )


def main():
    driver = public_data().parent / "peers" / "run_cobre.py"
    if not driver.exists() or subprocess.run([COBRE_PYTHON, "-c", "import cobre"], capture_output=True).returncode:
        print("Skipped: Cobre or the public data is not here.")
        return
    ours((2, 2, 2, 2, 1), 1)  # fills numba's cache
    titles = "Iterations", "Paths", "Threads"
    print_header(
        *titles, "Cobre s", "Ours s", "Ratio", "Bound against Cobre's", "Ratio to its bound", "Ratio with imports"
    )
    for setting in SETTINGS:
        peer, own = run(COBRE_PYTHON, driver, setting), ours(setting)
        stages, openings, _, paths, threads = setting
        level = ours((stages, openings, iterations_to(peer["bound"], stages, openings, paths), paths, threads))
        print_row(
            *map(str, setting[2:]),
            f"{peer['seconds']:.1f}",
            f"{own['seconds']:.2f}",
            f"{peer['seconds'] / own['seconds']:.1f}",
            f"{own['bound'] / peer['bound'] - 1:+.2%}",
            f"{peer['seconds'] / level['seconds']:.1f}",
            f"{peer['wall'] / own['wall']:.1f}",
        )


if __name__ == "__main__":
    main()
