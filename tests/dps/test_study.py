import numpy as np
import pandas as pd
import pytest

from dps import Study, read_policies, search
from dps.campaign import Search
from dps.drivers.sample import draw
from dps.policies import Policies
from dps.policyfile import policy_columns, scale_columns
from sddp_hmm.common.errors import InputError
from sddp_hmm.common.workers import Workers
from tests.dps.cases import SCALES, write_case, years


@pytest.fixture
def study(tmp_path):
    return Study.load(write_case(tmp_path))


def some_policies(study, count=5):
    return Policies(study.family, study.family.guesses(count, np.random.default_rng(0)))


def test_a_table_gives_a_priced_contract_and_no_warning(study):
    table = years()
    strike, cap = table["index"].quantile([0.5, 0.95])
    premium = study.drivers.terms["contract"]["premium"]
    assert study.drivers.payout == pytest.approx(strike - table["index"].clip(upper=cap) - premium)
    assert study.drivers.payout.mean() < 0 and study.warnings == []
    assert study.family.inputs == ("fund", "debt", "price", "cash")


def test_the_order_of_a_tables_rows_does_not_matter(study, tmp_path):
    newest_first = Study.load(write_case(tmp_path / "other", years()[::-1]))
    assert np.array_equal(newest_first.drivers.signals["price"], study.drivers.signals["price"])


def test_the_search_and_the_fresh_sample_share_no_year(study):
    assert not set(study.sample(None).rows[:, :-1].flat) & set(study.sample().rows[:, :-1].flat)
    assert not np.array_equal(study.sample(1).rows, study.sample(2).rows)


def test_blocks_are_consecutive_and_use_every_year_alike(study):
    rows = draw(study.drivers, range(10, 20), 5000, 6, 3, 0).rows
    assert ((rows[:, 1] - rows[:, 0]) % 10 == 1).all() and not ((rows[:, 3] - rows[:, 2]) % 10 == 1).all()
    assert np.bincount(rows.ravel())[10:] == pytest.approx(3500, rel=0.06)


def test_another_currency_gives_the_same_policies_in_that_currency(study, tmp_path):
    pesos = Study.load(write_case(tmp_path / "pesos", money=1e9))
    assert pesos.epsilons == pytest.approx(study.epsilons * [1e9, 1e9, 1, 1e9])
    scores = pesos.evaluate(some_policies(pesos), threads=1) / [1e9, 1e9, 1, 1e9, 1e9]
    assert scores == pytest.approx(study.evaluate(some_policies(study), threads=1), abs=1e-3)


def test_a_policy_learns_to_use_an_observed_input(tmp_path):
    """The contract is cheap when the flag is up and dear when it is not; revenue is certain."""
    flag = np.random.default_rng(1).integers(2, size=2000)
    table = pd.DataFrame({"revenue": 120.0, "payout": 2.0 * flag - 1.2, "Dry spell?": flag})
    keys = ['drivers.table.observed=["Dry spell?"]', 'search.objectives=["J_cash"]', "scales.slope=1"]
    study = Study.load(write_case(tmp_path, table), [*keys, "search.evaluations=3000", "search.epsilons.J_cash=0.001"])
    best = search(study, threads=1)
    assert "c1_dry_spell" in best.family.columns and any("foretells" in warning for warning in study.warnings)
    assert study.evaluate(best, threads=1)[0, 0] == pytest.approx(24 + 0.8 / 2, abs=0.05)


def test_several_seeds_do_at_least_as_well_as_the_first(study):
    simulator, searches = study.simulator(study.sample(None)), [Search(study, study.family, 90, n) for n in (1, 3)]
    for each in searches:
        while each.evaluations < each.total:
            each.step(simulator, Workers(1))
    one, three = (each.front.objectives for each in searches)
    assert searches[1].evaluations == 270 and {row["seed"] for row in searches[1].convergence()} == {1, 2, 3}
    assert all((three <= point + study.epsilons).all(axis=1).any() for point in one) and len(three) > len(one)


@pytest.mark.parametrize(
    ("change", "warning"),
    [
        (lambda t: t[:60], "only 60 years"),
        (lambda t: t.assign(index=-t["index"]), "hedges little"),
        (lambda t: t.assign(payout=np.maximum(25 - t["index"], 0)), "pays more than it costs"),
        (lambda t: t.assign(revenue=t.revenue - 20), "Fixed costs exceed"),
        (lambda t: t.drop(index=7), "skips years after 7"),
    ],
)
def test_doubtful_drivers_draw_a_warning(tmp_path, change, warning):
    assert [text for text in Study.load(write_case(tmp_path, change(years()))).warnings if warning in text]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda t: t[:9], "needs 10 consecutive years"),
        (lambda t: t.drop(columns="index"), 'no column "index" or "payout"'),
        (lambda t: t.assign(revenue=t.revenue.where(t.index != 3)), "line 5"),
        (lambda t: t.assign(revenue=t.revenue * 1e17), "impossibly large"),
    ],
)
def test_a_faulty_table_is_refused(tmp_path, change, message):
    with pytest.raises(InputError, match=message):
        Study.load(write_case(tmp_path, change(years(50))))


@pytest.mark.parametrize(
    ("key", "message"),
    [
        ("drivers.years=1000000000", "at most 5,000,000"),
        ("sample.realisations=1500000", "the limit is 20,000,000"),
        ("search.bases=1000", "at most 50"),
        ("search.seeds=1000000", "at most 200"),
        ("finance.debt_rate=1.4", "at most 0.5"),
        ("finance.fixed_cost_share=0.9", "Give one of"),
        ("search.epsilons.J_risk=1", "J_cash"),
        ("scales.signals.prise=[0, 1]", 'Did you mean "price"'),
        ("drivers.generation.autoregression=[1.2]", "grow without limit"),
        ("drivers.generation.months.may.reading=may", "No such reading"),
        ("drivers.price=", "lacks price"),
        ("drivers.history.price.file=prices.csv", "Both stated and given a history"),
        ("hedge.cap=0.3", "below the strike"),
    ],
)
def test_a_faulty_or_oversized_case_is_refused(key, message):
    with pytest.raises(InputError, match=message):
        Study.load("sfpuc", ["drivers.years=1000", key])


def test_interest_that_would_overflow_is_refused():
    with pytest.raises(InputError, match="a billion times"):
        Study.load("sfpuc", ["finance.debt_rate=0.5", "finance.horizon=200"])


def test_an_assumed_rate_is_pointed_out(tmp_path):
    assert "lacks fund_rate," in Study.load(write_case(tmp_path), ["finance.fund_rate="]).warnings[0]


def test_a_case_of_contracts_names_its_command():
    with pytest.raises(InputError, match="python -m dps contracts roanoke"):
        Study.load("roanoke")


def test_policies_keep_their_own_scales_under_another_case(study, tmp_path):
    policies = some_policies(study)
    pd.DataFrame({**policy_columns(policies), **scale_columns(study.scales)}).to_csv(tmp_path / "p.csv", index=False)
    read = read_policies(tmp_path / "p.csv", SCALES)
    assert read.family == policies.family and np.array_equal(read.variables, policies.variables)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda t: t.assign(a_W=[0, 0, 3, 0, 0]), "line 4: a_W is 3"),
        (lambda t: t.drop(columns="b2_cash"), 'no column "b2_cash"'),
        (lambda t: t.assign(c1_belief=0.5), "no variable c1_belief"),
        (lambda t: t.drop(columns="wH_2"), "no variable c2_fund"),
        (lambda t: t.assign(scale_fund=t.row + 1), "differs between rows"),
        (lambda t: t.assign(scale_cash=0), "must be positive"),
        (lambda t: t[["row", "d_H"]], "no policy columns"),
        (lambda t: t.assign(max_fund=-1, slope=0)[["max_fund", "slope"]], "cannot be negative"),
    ],
)
def test_a_faulty_file_of_policies_is_refused(study, tmp_path, change, message):
    change(pd.DataFrame(policy_columns(some_policies(study)))).to_csv(tmp_path / "p.csv", index=False)
    with pytest.raises(InputError, match=message):
        read_policies(tmp_path / "p.csv", study.scales)
