import pickle

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.repn import generate_standard_repn

from sddp_hmm import InputError
from tests.policy.basins import MAF, trained

PER_HM3 = {"hm3": 1.0, "m3": 1e6, "MAF": 1 / MAF}
OUTLOOKS = [{"regime": "dry"}, {"belief": [0.4, 0.6]}, {"inflow": {"upper": 200, "lower": 70}}]


def solve(model):
    assert pyo.check_optimal_termination(pyo.SolverFactory("highs").solve(model))
    return pyo.value(model.goal)


def market(price, per_hm3=1.0, sense=pyo.maximize):
    """Sell the upper reservoir's water at a fixed price per hm³."""
    m = pyo.ConcreteModel()
    m.left = pyo.Var()
    m.goal = pyo.Objective(expr=-int(sense) * price * (3000 - m.left / per_hm3), sense=sense)
    return m


@pytest.mark.parametrize("outlook", OUTLOOKS)
@pytest.mark.parametrize(("unit", "sense"), [("hm3", pyo.maximize), ("m3", pyo.minimize), ("MAF", pyo.maximize)])
def test_the_optimum_is_that_of_a_search_over_future_value(outlook, unit, sense):
    policy, per_hm3, grid = trained(), PER_HM3[unit], np.linspace(400, 3000, 26001)
    price = float(policy.water_value(7, storage={"upper": 1200, "lower": 200}, **outlook)["upper"]) * 1.001
    totals = price * (3000 - grid) + policy.future_value(7, storage={"upper": grid, "lower": 200}, **outlook)
    m = market(price, per_hm3, sense)
    block = policy.add_future_value(m, 7, storage={"upper": m.left, "lower": 200 * per_hm3}, unit=unit, **outlook)
    assert -int(sense) * solve(m) == pytest.approx(totals.max(), abs=0.01 * price)
    end = {"upper": m.left.value / per_hm3, "lower": 200}
    assert pyo.value(block.value) == pytest.approx(policy.future_value(7, storage=end, **outlook), abs=1.0)


def test_dropping_cuts_changes_no_value_and_the_rest_are_well_scaled():
    policy, rng = trained("maf"), np.random.default_rng(0)
    m = pyo.ConcreteModel()
    m.end = pyo.Var(policy.reservoirs)
    m.goal = pyo.Objective(expr=0, sense=pyo.maximize)
    block = policy.add_future_value(m, 3, storage=m.end)
    for _ in range(8):
        storage = {name: rng.choice([*limits, rng.uniform(*limits)]) for name, limits in policy.storage_range.items()}
        for name, volume in storage.items():
            m.end[name].setlb(volume), m.end[name].setub(volume)
        assert solve(m) == pytest.approx(policy.future_value(3, storage=storage), abs=1.0)
    assert len(block.cut) < len(policy._core.futures[2].planes)
    sizes = np.abs(np.concatenate([generate_standard_repn(row.body).linear_coefs for row in block.cut.values()]))
    assert sizes.min() > 1e-4 and sizes.max() < 1e3 and max(abs(row.ub) for row in block.cut.values()) < 1e6


def test_a_users_model_of_the_month_finds_the_policys_decision():
    policy, storage, inflow = trained("short"), {"upper": 900, "lower": 200}, {"upper": 60, "lower": 20}
    per_flow, heads = 31 * 0.0864, {"upper": 80, "lower": 30}
    m = pyo.ConcreteModel()
    m.turbined = pyo.Var(heads, bounds=lambda _, r: (0, {"upper": 150, "lower": 200}[r] * per_flow))
    m.capacity = pyo.Constraint(expr=2.725 * 0.9 * 80 * m.turbined["upper"] <= 100 * 744)
    m.spill = pyo.Var(heads, bounds=(0, None))
    released = {r: m.turbined[r] + m.spill[r] for r in heads}
    m.served = pyo.Constraint(expr=released["lower"] >= (15 + 5 + 25) * per_flow)
    energy = sum(2.725 * 0.9 * head * m.turbined[r] for r, head in heads.items())
    m.goal = pyo.Objective(expr=70 * energy + (15 * 60_000 + 5 * 200_000) * per_flow, sense=pyo.maximize)
    ends = {"upper": 960 - released["upper"], "lower": 220 + released["upper"] - released["lower"]}
    policy.add_future_value(m, 1, storage=ends, inflow=inflow)
    d = policy.decide(1, storage=storage, inflow=inflow)
    assert solve(m) == pytest.approx(d.benefit + policy.future_value(1, storage=d.storage, inflow=inflow), rel=1e-7)


def test_weights_a_zero_point_and_an_objective_left_alone():
    policy, start, end = trained(), {"upper": 1000, "lower": 100}, {"upper": 1500, "lower": 100}
    m = market(0)
    m.left.fix(1500)
    m.dummy = pyo.Var(bounds=(0, 1))
    storage = {"upper": m.left, "lower": 100}
    policy.add_future_value(m, 6, storage=storage, weight=0.25, relative_to=start, name="june")
    july = policy.add_future_value(m, 7, storage=storage, relative_to=start, objective=False)
    m.goal.expr += 0.75 * july.value
    gains = [policy.future_value(month, storage=end) - policy.future_value(month, storage=start) for month in (6, 7)]
    assert solve(m) == pytest.approx(0.25 * gains[0] + 0.75 * gains[1])


def test_no_cuts_and_no_reservoirs():
    m = market(1)
    trained("short").add_future_value(m, 9, storage={"upper": m.left, "lower": 100})
    assert solve(m) == pytest.approx(2600)
    m = market(0)
    trained("river").add_future_value(m, 9, storage={})
    assert solve(m) == pytest.approx(trained("river").future_value(9, storage={}))


@pytest.mark.parametrize(("most", "dead"), [(3000e6, 0), (2600, 0), (2600e6, 400e6)], ids=["m3", "live", "sum in m3"])
def test_bounds_that_suggest_another_measure_of_storage_earn_a_warning(most, dead):
    m = market(1)
    m.left.bounds = 0, most
    with pytest.warns(UserWarning, match="upper holds 400 to 3000 hm3"):
        trained().add_future_value(m, 7, storage={"upper": m.left + dead, "lower": 100})


@pytest.mark.filterwarnings("error::UserWarning")
def test_a_model_with_its_own_units_is_taken_and_can_be_pickled():
    m = market(0)
    m.lake = pyo.Var(bounds=(0, 3000e6), units=pyo.units.m**3)
    m.later = pyo.Param(mutable=True, within=pyo.Reals)
    trained().add_future_value(m, 7, storage={"upper": m.lake, "lower": m.later}, unit="m3")
    m.later = 100e6
    full = trained().future_value(7, storage={"upper": 3000, "lower": 100})
    assert solve(pickle.loads(pickle.dumps(m))) == pytest.approx(full)


def test_mistakes_are_refused_and_leave_the_model_alone():
    policy, m = trained(), market(1)
    m.hourly, m.cubic_metres = pyo.Var(range(3)), pyo.Var(bounds=(400e6, 3000e6))
    m.stated = pyo.Var(units=pyo.units.m**3)
    before = list(m.component_objects()), str(m.goal.expr)
    for change, words in [
        ({"storage": {"upper": m.left}}, "Nothing is given for lower"),
        ({"storage": {"upper": m.hourly, "lower": 100}}, "last period"),
        ({"storage": {"upper": m.cubic_metres, "lower": 100}}, "unit="),
        ({"storage": {"upper": m.stated, "lower": 100}}, "but is read as hm3"),
        ({"storage": {"upper": m.left, "lower": 10}}, "lower cannot hold 10"),
        ({"relative_to": {"upper": 1, "lower": 100}}, "relative_to: upper cannot hold"),
        ({"unit": "cfs"}, "not of volume"),
        ({"weight": -1}, "sets the sign"),
        ({"name": "left"}, 'already has a "left"'),
        ({"objective": m.left}, "not an objective"),
        ({"model": pyo.ConcreteModel()}, "0 active objectives"),
        ({"model": pyo.AbstractModel()}, "not a concrete"),
    ]:
        with pytest.raises(InputError, match=words):
            policy.add_future_value(**{"model": m, "month": 7, "storage": {"upper": m.left, "lower": 100}} | change)
    assert (list(m.component_objects()), str(m.goal.expr)) == before
