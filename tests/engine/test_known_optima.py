from functools import partial

import pytest

from sddp_hmm.engine import Converged, IterationLimit, MeanCVaR
from tests.benchmarks.brazil4 import Brazil
from tests.engine import problems

NEUTRAL = MeanCVaR()
FINITE = {
    "two stages": (problems.two_stage, NEUTRAL, 10),
    "hydrothermal": (problems.hydrothermal, NEUTRAL, 8333.333333),
    "wet and dry": (problems.wet_and_dry, NEUTRAL, 8072.916667),
    "valley": (partial(problems.valley, False, False), NEUTRAL, 835),
    "valley with noise": (partial(problems.valley, True, False), NEUTRAL, 838.333333),
    "valley with chain": (partial(problems.valley, False, True), NEUTRAL, 851.8),
    "valley with both": (partial(problems.valley, True, True), NEUTRAL, 855),
    "valley with CVaR": (partial(problems.valley, True, True), MeanCVaR(0.5, 0.66), 828.157254),
    "valley with worst case": (partial(problems.valley, True, True), MeanCVaR(0.5, 0), 780.866667),
    "expansion in two stages": (partial(problems.expansion, 2), NEUTRAL, 340315.521690),
    "expansion in three stages": (partial(problems.expansion, 3), NEUTRAL, 406712.492694),
}
both_paths = pytest.mark.parametrize("lp", ["batch", "highs"])


@both_paths
@pytest.mark.parametrize("name", FINITE)
def test_training_reaches_the_optimum(name, lp):
    build, risk, optimum = FINITE[name]
    training = build().train(
        [Converged(1e-9, 10), IterationLimit(100)], paths=10, risk=risk, lp=lp, threads=1, quiet=True
    )
    assert training.bound == pytest.approx(optimum, rel=1e-6)


@pytest.mark.parametrize("name", FINITE)
def test_deterministic_equivalent_is_the_optimum(name):
    build, risk, optimum = FINITE[name]
    assert build().deterministic_equivalent(risk) == pytest.approx(optimum, rel=1e-6)


@both_paths
def test_endless_hydrothermal(lp):
    training = problems.endless().train(IterationLimit(70), paths=5, lp=lp, threads=1, quiet=True)
    assert training.bound == pytest.approx(715 / 6, rel=1e-6)


@both_paths
@pytest.mark.parametrize(("openings", "optimum"), [(20, 804875.2306), (82, 775186.7703)])
def test_brazil(public_data, openings, optimum, lp):
    model = Brazil(public_data / "brazil4").model(3, openings)
    training = model.train(
        IterationLimit(60), paths=10, lp=lp, threads=1, quiet=True, on_iteration=lambda row: row.bound > optimum - 0.5
    )
    assert training.bound == pytest.approx(optimum, rel=1e-6)
