"""Write a small policy in the present format, with some of its answers: python -m tests.policy.make_fixture

Run it once for each new format. The files of released formats are never made again.
"""

import json
from pathlib import Path

from sddp_hmm.policy.stored import FORMAT
from tests.policy.basins import trained


def answers(policy):
    """A few figures that every release must find in this file."""
    storage, inflow = {"upper": 1.2, "lower": 0.2}, {"upper": 0.2, "lower": 0.07}
    outlook = {"storage": storage, "inflow": inflow, "earlier": {"upper": [0.3, 0.25], "lower": [0.1, 0.09]}}
    decision = policy.decide(8, **outlook)
    return {
        "future_value": float(policy.future_value(8, **outlook)),
        "water_value": float(policy.water_value(8, **outlook)["upper"]),
        "dry": decision.belief["dry"],
        "benefit": decision.benefit,
        "upper": decision.storage["upper"],
        "lower": decision.storage["lower"],
    }


if __name__ == "__main__":
    path = Path(__file__).with_name(f"policy-format-{FORMAT}.npz")
    trained("maf").save(path)
    path.with_suffix(".json").write_text(json.dumps(answers(trained("maf")), indent=2) + "\n")
