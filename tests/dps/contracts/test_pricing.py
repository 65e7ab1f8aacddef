import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from dps.contracts import Binary, Collar, Insurance, Portfolio, contract_for_differences, premium, price
from dps.contracts.design import ladder
from dps.contracts.pricing import resampled_premiums

# Foster, Kern and Characklis (2015), Table 4: years in 100 that pay, and the premium of a contract that pays 100.
TABLE_4 = {
    **{1: 2.02, 2: 3.71, 3: 5.30, 5: 8.31, 6: 9.75, 7: 11.16, 10: 15.24, 12: 17.86},
    **{14: 20.42, 17: 24.15, 18: 25.37, 19: 26.58, 22: 30.13, 25: 33.61, 28: 37.00, 29: 38.11},
}
PAYING_YEARS = [1, 2, 3, 5, 5, 6, 6, 7, 10, 10, 10, 12, 14, 17, 18, 19, 22, 25, 25, 25, 28, 29]  # at 26%, 28%, ... 68%

samples = st.lists(st.integers(-5, 5).map(float) | st.floats(-1e3, 1e3), min_size=1, max_size=40).map(np.array)
gammas, forms = st.floats(0, 2), st.sampled_from(["t", "normal"])


def quantiles(count):
    return (np.arange(count) + 0.5) / count


@pytest.mark.parametrize(("paying", "published"), TABLE_4.items())
def test_published_premiums_to_the_cent(paying, published):
    assert round(premium([100] * paying + [0] * (100 - paying), gamma=0.25), 2) == published


def test_the_published_portfolio():
    mean = 12_047
    index = np.full(100, float(mean))
    for rung, paying in reversed(list(enumerate(PAYING_YEARS))):
        index[:paying] = (0.25 + 0.02 * rung) * mean
    portfolio = ladder(Insurance(0.7 * mean, 2255), index.min(), 0.02 * mean)
    quote = price(portfolio, index)
    assert np.array(portfolio.strikes) / mean == pytest.approx(np.arange(26, 71, 2) / 100)
    assert set(portfolio.counts) == {0, 5433, 5434}
    assert (quote.premium, quote.expected) == pytest.approx((2_306_020, 1_624_445), rel=1e-4)
    assert round(quote.loading_percent) == 42


def test_the_normal_form_moves_a_normal_and_a_lognormal_law_by_gamma():
    scores = stats.norm.ppf(quantiles(200_000))
    assert premium(10 + 3 * scores, 0.4, "normal") == pytest.approx(10 + 0.4 * 3, rel=1e-4)
    assert premium(np.exp(0.5 * scores), 0.4, "normal") == pytest.approx(np.exp(0.4 * 0.5 + 0.125), rel=1e-4)


@given(samples, gammas)
def test_layers_agree_with_the_distorted_law_of_distinct_payouts(payouts, gamma):
    values, counts = np.unique(payouts, return_counts=True)
    cdf = stats.t.cdf(stats.norm.ppf(counts.cumsum() / len(payouts)) - gamma, len(payouts))
    assert premium(payouts, gamma) == pytest.approx(values @ np.diff(cdf, prepend=0), abs=1e-8)


@given(samples)
def test_gamma_zero_in_the_normal_form_is_the_mean(payouts):
    assert premium(payouts, 0, "normal") == pytest.approx(payouts.mean(), abs=1e-9)


@given(samples, gammas, forms)
def test_premiums_rise_with_gamma_and_stay_within_the_payouts(payouts, gamma, form):
    low, high = premium(payouts, gamma, form), premium(payouts, gamma + 0.1, form)
    assert payouts.min() <= low <= high <= payouts.max() + 1e-9
    assert low < high or np.ptp(payouts) < 1e-3


@given(samples, gammas, forms, st.floats(-10, 10), st.floats(0, 100), st.sampled_from([Insurance, Binary]))
def test_premiums_rise_with_the_strike(index, gamma, form, strike, rise, kind):
    assert (
        price(kind(strike), index, gamma, form).premium <= price(kind(strike + rise), index, gamma, form).premium + 1e-9
    )


@given(samples, gammas, forms, st.floats(0, 50), st.floats(-1e3, 1e3))
def test_pricing_scales_and_shifts_with_the_payout(payouts, gamma, form, scale, shift):
    expected = scale * premium(payouts, gamma, form) + shift
    assert premium(scale * payouts[::-1] + shift, gamma, form) == pytest.approx(expected, abs=1e-7)


def test_a_fine_ladder_costs_what_its_insurance_costs():
    index, insurance = np.random.default_rng(1).gamma(4, 3000, 100), Insurance(9000, 2255)
    whole = price(insurance, index).premium
    for step, tolerance in ((300, 0.1), (30, 0.01), (1, 5e-4)):
        portfolio = ladder(insurance, index.min(), step)
        assert price(portfolio, index).premium == pytest.approx(whole, rel=tolerance)
        one_by_one = [price(Binary(strike, portfolio.amount), index).premium for strike in portfolio.strikes]
        assert np.dot(portfolio.counts, one_by_one) == pytest.approx(price(portfolio, index).premium)


def test_payouts_by_hand():
    index = [2, 5, 6, 8, 20]
    assert Insurance(5, 3).payout(index).tolist() == [9, 0, 0, 0, 0]
    assert Binary(6).payout(index).tolist() == [100, 100, 0, 0, 0]
    assert Portfolio.replicating([5, 8], [710, 190]).payout(index).tolist() == [700, 200, 200, 0, 0]
    assert Collar(5, 7, 3, high_slope=2).payout(index).tolist() == [9, 0, 0, -2, -26]
    assert contract_for_differences(6, cap=10).payout(index).tolist() == [4, 1, 0, -2, -4]


def test_a_collar_costs_what_its_insurance_costs():
    index = np.random.default_rng(2).gamma(4, 1, 80)
    collar, insurance = price(Collar(3, 5), index), price(Insurance(3), index)
    assert collar.loading == pytest.approx(insurance.loading)
    assert collar.premium == pytest.approx(insurance.premium - np.maximum(index - 5, 0).mean())


def test_resampled_premiums_are_those_of_the_resamples():
    random, collar = np.random.default_rng(3), Collar(3, 5)
    index, draws = random.gamma(4, 1, 30), random.integers(30, size=(5, 30))
    expected = [price(collar, index[row]).premium for row in draws]
    assert resampled_premiums(collar.received(index), collar.owed(index), draws, 0.25, "t") == pytest.approx(expected)


@pytest.mark.parametrize(
    "call",
    [
        lambda: premium([]),
        lambda: premium([1, np.nan]),
        lambda: premium([[1, 2]]),
        lambda: premium([1, 2], np.nan),
        lambda: premium([1, 2], form="student"),
        lambda: price(Binary(1), [0, np.nan]),
        lambda: Collar(5, 4),
        lambda: Portfolio.replicating([1, 2], [100, 200]),
    ],
)
def test_nonsense_is_refused(call):
    with pytest.raises(ValueError):
        call()
