"""The technical basis: reserves, equivalence premiums, refunds, savings and risk premium."""

import math

import numpy as np
import pytest
from helpers import CURVE, QX, benefit, life, qx, value
from numpy.testing import assert_allclose
from random_models import random_model
from reference import Reference
from textbook import (
    FURRER_PENSION,
    FURRER_TECHNICAL,
    aged,
    koller_disability,
    koller_endowment,
    koller_mortality,
    payment_rate,
    rates,
)


def test_kollers_endowment_and_its_parts_on_an_annual_clock():
    parts = [{"on_death": 0}, {"on_survival": 0}, {"on_death": 0, "on_survival": 0, "premium": 1}]
    found = koller_endowment(
        [*aged([0, 10, 20, 30], 30), *({"age": 30} | p for p in parts)], "annual"
    ).policies
    for column in ("best_estimate", "technical_reserve"):
        assert_allclose(found[column][:6], [42044, 56236, 73210, 91498, 23928, 18116], atol=1)
        assert found[column][6] == pytest.approx(-19.816898, abs=1e-6)


def test_kollers_level_premium_and_its_split():
    results = koller_endowment(aged([0, 10, 20, 30], 30, paying=1), "annual")
    found = results.policies
    assert_allclose(found["equivalence_premium"], 2121.6481, atol=1e-4, rtol=0)
    for column in ("best_estimate", "technical_reserve"):
        assert_allclose(found[column], [0, 21916.46, 49259.90, 81856.86], atol=0.01, rtol=0)
    assert_allclose(found["savings_premium"][[0, 2]], [1889.4727, 1262.8855], atol=1e-4, rtol=0)
    assert_allclose(found["risk_premium"][[0, 2]], [232.1753, 858.7625], atol=1e-4, rtol=0)
    assert_allclose(results.sums_at_risk["sum_at_risk"][[0, 2]], [198044.40, 147708.92], atol=0.01, rtol=0)


def test_kollers_endowment_in_continuous_time():
    found = koller_endowment(aged([0, 20, 30], 30, paying=1)).policies
    assert_allclose(found["pv_benefit"], [42775.913, 74052.364, 91970.950], rtol=1e-6)
    assert_allclose(found["equivalence_premium"], 2204.7712, rtol=1e-6)


def test_kollers_disability_pension_on_an_annual_clock():
    policies = [{"age": age, "recovery": force, "paying": 1} for age, force in [(30, 0), (45, 0), (30, 0.05)]]
    results = koller_disability(policies, "annual")
    found, disabled = results.policies, results.reserves["reserve"][1::3].to_numpy()
    premiums = found["equivalence_premium"]
    assert_allclose(found["pv_benefit"][:2], [0.43968, 0.50531], atol=1e-5)
    assert_allclose([disabled[0], -found["pv_premium"][0] / premiums[0]], [18.53012, 18.09044], atol=1e-5)
    assert 10000 * premiums[0] == pytest.approx(243.05, abs=0.01)
    assert 10000 * premiums[2] == pytest.approx(181.7154, abs=1e-4)
    unpaid = koller_disability([{"age": 30, "recovery": 0.05}], "annual").reserves["reserve"]
    assert_allclose(unpaid, [0.330711, 10.949454, 0], atol=1e-6, rtol=0)


def test_kollers_disability_pension_in_continuous_time():
    results = koller_disability(
        [{"age": 30}, {"age": 30, "recovery": 0.05}, {"age": 30, "recovery": 0.05, "premium": 1}]
    )
    assert_allclose(
        results.reserves["reserve"][:6], [0.476220, 18.095465, 0, 0.353151, 10.602884, 0], rtol=2e-6
    )
    assert results.policies["pv_premium"][2] == pytest.approx(-17.742314, 1e-6)


def test_furrers_pension_with_disability_cover():
    def on_its_own_basis(product, policies):
        basis = FURRER_TECHNICAL
        return value(product, policies, basis["rates"], basis["interest"], technical=basis)

    times = [0, 10, 20, 40]
    results = on_its_own_basis(FURRER_PENSION, aged(times, 40) + aged(times, 40, state="disabled"))
    found = results.policies
    assert_allclose(found["equivalence_premium"], 46420.73574, rtol=1e-6)
    assert found["pv_premium"][0] / 46420.73574 == pytest.approx(-19.61748946, 1e-6)
    assert found["pv_benefit"][0] == pytest.approx(85800.18536 + 824858.10871, 1e-6)
    reserves = [0, 455340.613, 993712.377, 668047.615, 2334805.809, 1968745.264, 1527999.634, 668047.615]
    for column in ("best_estimate", "technical_reserve"):
        assert_allclose(found[column], reserves, rtol=1e-6, atol=0.5)
    new = on_its_own_basis(FURRER_PENSION, {"age": 40})
    assert_allclose([payment_rate(new, t) for t in times[1:]], [-41365.783, -28642.692, 38304.492], rtol=1e-6)


@pytest.mark.parametrize(
    ("clock", "timing"), [({"clock": "annual"}, {"timing": "advance"}), ({"clock": "annual"}, {}), ({}, {})]
)
def test_with_a_refund_of_the_reserve_mortality_drops_out(clock, timing):
    payments = {
        "refund": benefit("technical_reserve", transition="alive -> dead", **timing),
        "pension": benefit(13.87038, at="65 - issue_age"),
    }
    basis = rates("annual", mortality=koller_mortality())
    product = life(payments, term="65 - issue_age", **clock)
    found = value(
        product, [{"age": 40}, {"age": 60}], basis, 0.035, technical={"interest": 0.035, "rates": basis}
    )
    for column in ("best_estimate", "technical_reserve"):
        assert_allclose(found.policies[column], [5.86921, 11.67848], atol=1e-5)


def test_a_premium_whose_benefits_depend_on_it():
    """With the reserve and half of the premiums refunded, V' = r V + P - mu P t / 2 and V(n) is the sum."""
    payments = {
        "premium": {"state": "alive", "amount": "equivalence", "kind": "premium"},
        "refund": benefit("technical_reserve + equivalence * policy_time / 2", transition="alive -> dead"),
        "maturity": benefit(1000, at=20),
    }
    r, mu, n = 0.03, 0.02, 20
    basis = rates("intensity", mortality=mu)
    technical = {"interest": math.expm1(r), "rates": basis}
    found = value(life(payments, term=n), aged([0, 7.3], 40), basis, technical=technical).policies

    def saved(t):
        return math.expm1(r * t) / r - mu / 2 * (math.expm1(r * t) - r * t) / r**2

    assert_allclose(found["equivalence_premium"], 1000 / saved(n), rtol=1e-6)
    assert_allclose(found["technical_reserve"], [0, 1000 * saved(7.3) / saved(n)], rtol=1e-6, atol=1e-4)


def test_sums_at_risk_and_risk_premium_of_an_annuity_at_a_constant_force():
    r, mu, n = 0.02, 0.05, 12.4
    basis = rates("intensity", mortality=mu)
    product = life({"pension": benefit(100), "funeral": benefit(70, transition="alive -> dead")}, term=n)
    results = value(product, {"count": 3}, basis, technical={"interest": math.expm1(r), "rates": basis})

    def reserve(t):
        return (100 + 70 * mu) * -math.expm1(-(r + mu) * (n - t)) / (r + mu)

    savings = math.exp(-r) * reserve(1) - reserve(0)
    expected = [reserve(0), savings, -100 * -math.expm1(-r) / r - savings]
    found = [results.summary[key] for key in ("technical_reserve", "savings_premium", "risk_premium")]
    assert_allclose(found, 3 * np.array(expected), rtol=1e-6)
    assert_allclose(
        results.sums_at_risk.iloc[0][["sum_at_risk", "risk_premium"]].to_list(),
        [3 * (70 - reserve(0)), found[2]],
        rtol=1e-6,
    )


def test_between_anniversaries_the_risk_premium_is_still_that_of_a_year():
    """There is no interest, and the premiums just pay for each year's deaths: the sum at risk is the sum."""
    payments = {
        "premium": {"state": "alive", "amount": 10, "kind": "premium", "frequency": 1},
        "death": benefit(1000, transition="alive -> dead"),
    }
    basis = rates("annual", mortality=0.01)
    product, past = life(payments, term=10, clock="annual"), np.array([0, 0.01, 0.5, 0.99])
    found = value(product, aged(3 + past, 40), basis, technical={"interest": 0, "rates": basis}).policies
    assert_allclose(found["risk_premium"], 1000 * (1 - 0.99 ** (1 - past)) + 10 * past, rtol=1e-9)
    assert_allclose(found["savings_premium"] + found["risk_premium"], 10, rtol=1e-9)


def test_a_certain_move_ends_the_year_of_the_savings_and_risk_premium():
    """Premiums of 1 are paid up to and including the day of retirement."""
    moves = {"active -> retired": "retiring", "active -> dead": "mortality", "retired -> dead": "mortality"}
    payments = {
        "premium": {"state": "active", "amount": 4, "kind": "premium", "frequency": 4},
        "pension": benefit(9, state="retired"),
    }
    product = {
        "states": ["active", "retired", "dead"],
        "term": 10,
        "transitions": moves,
        "payments": payments,
    }
    basis = rates("annual", retiring="policy_time >= 3", mortality=0.02)
    found = value(
        product, aged([1, 2, 2.4, 3], 60), basis, technical={"interest": 0, "rates": basis}
    ).policies
    assert_allclose(found["savings_premium"] + found["risk_premium"], [4, 4, 3, 1], rtol=1e-6)


@pytest.mark.parametrize(("seed", "clock"), [(1, None), (2, None), (3, None), (4, "annual"), (5, "monthly")])
def test_random_models(seed, clock):
    """The reserve, and savings + risk premium = the year's premiums less benefits of one who stays."""
    product, basis, policies = random_model(seed, clock)
    technical = {
        name: {k: v for k, v in rate.items() if k != "risk"} for name, rate in basis["rates"].items()
    }
    technical = {name: rate for name, rate in technical.items() if not name.endswith("b")}
    found = value(
        product,
        policies,
        None,
        CURVE,
        basis,
        tables={"qx": QX},
        technical={"interest": 0.02, "rates": technical},
    ).policies
    counted = {name: p for name, p in product["payments"].items() if p["kind"] in ("premium", "benefit")}
    still = rates("intensity", **dict.fromkeys(basis["rates"], 0))
    for row, policy in enumerate(policies):
        moving, staying = (
            Reference(product | {"payments": counted}, {"rates": forces}, policy, 0.02, {"qx": qx})
            for forces in (still | technical, still)
        )
        exact = policy["count"] * moving.present_values()[moving.state]
        margin = (1e-9 if clock else 1e-5) * max(np.abs(exact).sum(), 1)
        assert found["technical_reserve"][row] == pytest.approx(exact.sum(), abs=margin)

        def from_on(since, staying=staying):
            return staying.project(lambda kind, t: np.array([1.02**-t]), {}, since=since)[1][staying.state, 0]

        net_premium = policy["count"] * (from_on(1) - from_on(0))
        split = found["savings_premium"][row] + found["risk_premium"][row]
        assert split == pytest.approx(net_premium, abs=margin)
