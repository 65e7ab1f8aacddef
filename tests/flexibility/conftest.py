import pytest

from flexibility import find_plans, load_case

QUICK = {"evaluations": 2500, "deterministic_evaluations": 8000, "plans": 12}


@pytest.fixture(scope="session")
def coulee():
    """Robust and flexible plans for the bundled case, from a short search."""
    case = load_case("grand_coulee")
    return find_plans(case.model, plan={"kind": "kl", "terms": 3}, risk={"weight": 0.2}, search=QUICK)
