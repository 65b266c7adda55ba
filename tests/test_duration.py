"""Rates and payments that depend on the time in a state, against worked examples."""

import math

import pytest
from helpers import CURVE, QX, benefit, company, error_against, qx, value
from numpy.testing import assert_allclose
from random_models import random_model
from reference import Reference
from scipy.integrate import quad
from textbook import DISABILITY, rates

import thiele

KOLLER_DEATH = "exp(-7.85785 + 0.01538 * age + 0.000577355 * age^2)"
KOLLER = rates(
    "annual",
    inception="0.0003 * (8.4764 - 1.0985 * age + 0.055 * age^2)",
    recovery="(duration < years - 1) * exp(-0.94 * duration) * (0.773763 - 0.01045 * (age - duration))",
    mortality=KOLLER_DEATH,
    disabled_mortality=f"{KOLLER_DEATH} + 0.008",
)
FURRER = rates(
    "intensity",
    inception=0.02,
    mortality=0.01,
    recovery="recovers * 0.5 * exp(-duration)",
    disabled_mortality="0.05 + (1 - recovers) * 0.5 * exp(-duration)",
)


def test_kollers_recovery_by_year_of_disability():
    cases = [
        ({"years": 1}, 3.041159, 1e-6),
        ({}, 1.984184, 1e-6),
        ({"years": 20}, 1.980383, 1e-6),
        ({"state": "disabled"}, 8.65136, 1e-5),
        ({"state": "disabled", "duration": 5}, 17.084651, 1e-6),
        ({"wait": 1}, 1.687106, 1e-6),
        ({"age": 55}, 0.9683, 1e-4),
        ({"age": 56}, 0.8404, 1e-4),
        ({"age": 56, "state": "disabled"}, 5.8210, 1e-4),
    ]
    pension = benefit("duration >= wait", state="disabled", frequency=1)
    product = DISABILITY | {"clock": "annual", "term": "65 - issue_age", "payments": {"pension": pension}}
    policies = [{"age": 30, "years": 6, "wait": 0} | changes for changes, _, _ in cases]
    found = value(product, policies, KOLLER, 0.04).policies["best_estimate"]
    assert found.to_list() == [pytest.approx(expected, abs=margin) for _, expected, margin in cases]


def test_furrers_waiting_period():
    product = DISABILITY | {"term": 20, "payments": {"pension": benefit(state="disabled", waiting=0.5)}}
    policies = [{"recovers": 0}, {"recovers": 1}, {"recovers": 0, "state": "disabled", "duration": 2}]
    reserves = value(product, policies, FURRER, math.expm1(0.02)).reserves["reserve"]
    expected = [1.10872637, 6.40995393, 1.15631551, 6.81470155, 10.11884765]
    assert_allclose(reserves[[0, 1, 3, 4, 7]], expected, rtol=1e-4)


def test_furrers_probabilities():
    probe = benefit(state="disabled", at=10, waiting="wait")
    policies = [{"recovers": 0, "wait": 0}, {"recovers": 0, "wait": 0.5}]
    found = value(DISABILITY | {"term": 20, "payments": {"probe": probe}}, policies, FURRER, 0.0).policies
    assert_allclose(found["best_estimate"], [0.08647896, 0.07984081], rtol=1e-4)


@pytest.mark.parametrize(("seed", "clock"), [(3, None), (7, "annual"), (8, "monthly")])
def test_a_duration_without_effect_gives_the_markov_values(seed, clock):
    product, basis, policies = random_model(seed, clock, longest=8)
    idle = {
        name: {
            key: f"({entry}) * (1 + nil * duration)" if key != "risk" else entry
            for key, entry in rate.items()
        }
        for name, rate in basis["rates"].items()
    }
    policies = [policy | {"nil": 0} for policy in policies]
    results = value(product, policies, None, CURVE, basis | {"rates": idle}, tables={"qx": QX})
    references = [Reference(product, basis, policy, CURVE, {"qx": qx}) for policy in policies]
    assert error_against(results, references) < (1e-9 if clock else 2e-4)


def test_weibull_hazards_and_a_power_of_the_duration_as_an_amount():
    shapes = [(3, 2, 0), (1.5, 0.5, 0), (0.3, 0.2, 0), (1, 0, 2), (2, 0, 0.5)]
    product = {
        "states": ["active", "disabled", "dead"],
        "term": 5,
        "transitions": {"active -> disabled": "inception", "disabled -> dead": "weibull"},
        "payments": {"pension": benefit("duration^growth", state="disabled")},
    }
    forces = rates("intensity", inception=0.1, weibull="scale * duration^power")
    policies = [dict(zip(["scale", "power", "growth"], shape, strict=True)) for shape in shapes]

    def paid(u, scale, power, growth):
        entered = -math.expm1(-0.1 * (5 - u))
        return entered * math.exp(-scale * u ** (power + 1) / (power + 1)) * u**growth

    found = value(product, policies, forces, 0.0).policies["best_estimate"]
    assert_allclose(found, [quad(paid, 0, 5, shape)[0] for shape in shapes], rtol=2e-4)


@pytest.mark.parametrize("dates", [{}, {"frequency": 1}, {"frequency": 12, "timing": "arrears"}])
def test_those_who_enter_at_one_instant_have_one_duration(dates):
    """All who are alive retire at policy time 3, so the duration is known and the product is Markov."""
    forces = rates("annual", retiring="policy_time >= 3", mortality=0.02)
    moves = {"active -> retired": "retiring", "active -> dead": "mortality", "retired -> dead": "mortality"}
    product = {"states": ["active", "retired", "dead"], "term": 12, "transitions": moves}
    amount = "1000 * (2 <= duration < 7) * 1.02^floor(duration)"
    timed, markov = (
        product | {"payments": {"pension": benefit(formula, state="retired", **dates)}}
        for formula in (amount, amount.replace("duration", "(policy_time - 3)"))
    )
    policies = [{"policy_time": t} for t in (-1, 0.4, 3)]
    found, exact = (value(p, policies, forces, analyses={"moments": True}).policies for p in (timed, markov))
    assert_allclose(found["best_estimate"], exact["best_estimate"], rtol=1e-6)
    assert_allclose(found["std_dev"], exact["std_dev"], rtol=1e-4)


def test_the_capital_at_risk_is_the_reserve_of_one_who_has_just_fallen_ill(tmp_path):
    product = DISABILITY | {"term": 20, "payments": {"pension": benefit(state="disabled", waiting=0.5)}}
    forces = FURRER | {"inception": FURRER["inception"] | {"risk": "disability"}}
    changes = {
        "products": {"p": product},
        "bases": {"best_estimate": {"rates": forces}},
        "assets": "assets.csv",
    }
    path = company(tmp_path, "policy_id,product,recovers\n1,p,0", curve={"flat": math.expm1(0.02)}, **changes)
    (tmp_path / "assets.csv").write_text("asset_id,type,market_value\n1,cash,9\n")
    minimum = thiele.close(path, tmp_path / "out").summary["minimum"]
    assert minimum["capital_at_risk"] == pytest.approx(6.40995393 - 1.10872637, 1e-4)
