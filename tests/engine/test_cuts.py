import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from sddp_hmm.engine import MeanCVaR, cuts
from sddp_hmm.engine.cuts import StageCuts


def add_tangents(stage, points):
    """Of the sum of squares."""
    stage.remember(points)
    stage.pools[0] = stage.selected(0, np.column_stack([(points**2).sum(axis=1), 2 * points]))
    return stage.pools[0].cuts


def heights(stage):
    kept = stage.pools[0].cuts
    return kept.intercepts[:, None] + kept.slopes.T @ stage.points


@settings(max_examples=30)
@given(st.integers(0, 2**32 - 1))
def test_selection_loses_nothing_at_any_trial_point(seed):
    rng, stage = np.random.default_rng(seed), StageCuts(1, 3)
    for _ in range(8):
        points, values, slopes = rng.normal(size=(5, 3)), rng.normal(size=5), rng.normal(size=(5, 3))
        stage.remember(points)
        offered = (values - (points * slopes).sum(axis=1))[:, None] + slopes @ stage.points
        everything = np.vstack([heights(stage), offered]).max(axis=0)
        stage.pools[0] = stage.selected(0, np.column_stack([values, slopes]))
        np.testing.assert_allclose(heights(stage).max(axis=0), everything)
    assert len(heights(stage)) < 40


def test_duplicates_never_enter():
    stage, points = StageCuts(1, 2), np.random.default_rng(0).normal(size=(6, 2))
    assert [len(add_tangents(stage, points).intercepts) for _ in range(3)] == [6, 6, 6]


def test_a_pool_stops_growing(monkeypatch):
    monkeypatch.setattr(cuts, "REMEMBERED_POINTS", 50)
    rng, stage = np.random.default_rng(0), StageCuts(1, 2)
    for _ in range(40):
        kept = add_tangents(stage, rng.normal(size=(4, 2)))
    assert len(kept.intercepts) == 51  # the first cut always stays
    np.testing.assert_allclose(heights(stage).max(axis=0), (stage.points**2).sum(axis=0))


@given(st.integers(0, 2**32 - 1), st.floats(0, 1), st.floats(0.01, 1))
def test_risk_weights_give_the_minimum_formula_of_cvar(seed, weight, tail):
    rng = np.random.default_rng(seed)
    costs, laws = rng.integers(5, size=(1, 7)).astype(float), rng.dirichlet(np.ones(7), 2)
    for law, weights in zip(laws, MeanCVaR(weight, tail).reweight(costs, laws)[0], strict=True):
        cvar = min(level + law @ np.maximum(costs[0] - level, 0) / tail for level in costs[0])
        np.testing.assert_allclose(weights @ costs[0], (1 - weight) * law @ costs[0] + weight * cvar, atol=1e-9)
