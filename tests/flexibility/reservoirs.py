"""Small cases for tests, and a plain model of a cascade to hold the compiled one to."""

import numpy as np

# 1 m of level holds 8.64 hm3, which is 100 m3/s for a day.
POND = """
start = 2024-03-01
days = 4
[reservoirs.pond]
curve = { level = [100, 120], storage = [0, 172.8] }
initial_level = 110
target_level = 110
max_deviation = 3
max_release = 300
inflow = 100
plant = { capacity = 1000, efficiency = 0.9, tailwater = 60 }
[energy]
price = 50
"""


def write_case(folder, text=POND):
    (folder / "case.toml").write_text(text, encoding="utf-8")
    return folder


def run_once(model, schedule):
    """Every output for one schedule at the inputs' means."""
    inputs = {name: expansion.mean[:, None] for name, expansion in model.inputs.items()}
    found = model.evaluate(np.array(schedule, dtype=float).reshape(-1, 1), inputs)
    return {name: values[:, 0] for name, values in found.items()}


def plain_run(cascade, release, inflow, price):
    """One schedule in plain numpy. Flows are [day, dam]. Returns deviation, revenue and the worst constraint."""
    inflow, power, deviation, worst = inflow.copy(), 0.0, 0.0, -np.inf
    for index, dam in enumerate(cascade.dams):
        out = release[:, index]
        storage = dam.initial + np.concatenate([[0.0], np.cumsum(inflow[:, index] - out)])
        level = np.interp(storage, dam.forebay[0], dam.forebay[1])
        head = (level[:-1] + level[1:]) / 2 - np.interp(out, dam.tailwater[0], dam.tailwater[1])
        power = power + np.minimum(dam.rate * head * np.minimum(out, dam.turbine_flow), dam.capacity)
        if dam.below is not None:
            inflow[:, dam.below] += np.concatenate([[dam.previous_release] * dam.lag, out])[: len(out)]
        worst = max(worst, (dam.min_level - level[1:]).max(), (level[1:] - dam.max_level).max())
        worst = max(worst, (dam.min_release - out).max(), (out - dam.max_release).max())
        if storage.max() > dam.forebay[0, -1] or storage.min() < dam.forebay[0, 0]:
            worst = np.inf
        if dam.ramp is not None:
            worst = max(worst, np.abs(np.diff(out, prepend=dam.previous_release)).max() - dam.ramp)
        if dam.target_level is not None:
            deviation += abs(level[-1] - dam.target_level)
            worst = max(worst, abs(level[-1] - dam.target_level) - dam.max_deviation)
    return deviation, 24 * (power - cascade.load) @ price, worst
