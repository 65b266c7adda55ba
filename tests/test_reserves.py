"""Reserves and cash flows in continuous time, against printed values, closed forms and the reference."""

import math

import numpy as np
import pandas as pd
import pytest
from helpers import CURVE, QX, benefit, best_estimate, error_against, life, value
from random_models import both_ways, random_model
from reference import KINDS, Reference

from thiele import BadInput


@pytest.mark.parametrize("force", [0.0, 0.01, 2.0, 40.0])
def test_annuities_at_a_constant_force(force):
    rates, decay = {"mortality": {"intensity": force}}, force + math.log(1.03)
    dates = np.arange(241) / 12
    for keys, exact in [
        ({}, -math.expm1(-20 * decay) / decay),
        ({"frequency": 12}, np.exp(-decay * dates[:-1]).sum() / 12),
        ({"frequency": 12, "timing": "arrears"}, np.exp(-decay * dates[1:]).sum() / 12),
    ]:
        assert best_estimate(life({"x": benefit(**keys)}, term=20), {}, rates) == pytest.approx(exact, 3e-6)


@pytest.mark.parametrize("clock", [{}, {"clock": "monthly"}, {"clock": "annual"}])
@pytest.mark.parametrize(
    ("keys", "by_policy_time"),
    [
        ({"frequency": 1}, {-1.5: 5, 0: 5, 2: 3, 2 + 5e-10: 3, 2 + 1e-7: 2, 5: 0}),
        ({"frequency": 1, "timing": "arrears"}, {-1.5: 5, 0: 5, 2: 3, 2 - 5e-10: 3, 2 - 1e-7: 4, 5: 0}),
        ({"frequency": 12, "from": 1.1, "until": 2}, {0: 11 / 12, 1.1: 11 / 12, 1.11: 10 / 12, 2: 0}),
        ({"frequency": 4, "until": 9}, {0: 5, 5: 0}),
        ({"at": 5}, {0: 1, 5: 1, 5 + 5e-10: 1}),
        ({"at": 0}, {-0.3: 1, 0: 1, 0.001: 0}),
        ({"at": 6}, {0: 0}),
        ({"from": -3, "until": 7}, {-2: 5, 1.25: 3.75, 5: 0}),
    ],
)
def test_which_payments_are_still_to_come(keys, by_policy_time, clock):
    product = {"states": ["alive"], "term": 5, "payments": {"x": benefit(**keys)}} | clock
    results = value(product, [{"policy_time": time} for time in by_policy_time], curve=0.0)
    np.testing.assert_allclose(results.policies["best_estimate"], list(by_policy_time.values()), atol=1e-9)


def test_future_business_is_a_new_policy_discounted():
    product = life({"x": benefit(frequency=12), "y": benefit(9, transition="alive -> dead")}, term=10)
    policies = [{"age": 70, "sex": "M", "policy_time": 0}, {"age": 67.5, "sex": "M", "policy_time": -2.5}]
    results = value(product, policies, {"mortality": {"annual": "qx(sex, age)"}}, tables={"qx": QX})
    new, later = results.policies["best_estimate"]
    assert later == pytest.approx(new / 1.03**2.5, 1e-6)
    assert results.summary["best_estimate_future_business"] == later


@pytest.mark.parametrize("seed", range(16))
def test_random_models(seed):
    assert error_against(*both_ways(*random_model(seed))) < 2e-6


@pytest.mark.parametrize(("seed", "clock"), [(21, None), (22, None), (23, "monthly"), (24, "annual")])
def test_cash_flows_by_year_and_kind(seed, clock):
    results, references = both_ways(*random_model(seed, clock))

    def booked(kind, t):
        return np.outer(np.arange(20) == math.floor(t + 1e-9), np.array(KINDS) == kind).ravel()

    exact = sum(r.policy["count"] * r.expected(booked)[r.state] for r in references).reshape(20, 4)
    found = results.cash_flows.pivot(index="year", columns="kind", values="amount")
    found = found.reindex(index=range(1, 21), columns=KINDS).fillna(0).to_numpy()
    assert exact.any()
    assert (np.abs(found - exact) <= 1e-6 * np.abs(exact.sum(axis=0))).all()


def test_a_probability_of_one_ends_life_on_the_birthday():
    table = pd.DataFrame({"age": [0, 100, 200], "q": [0, 1, 1]})
    payments = {
        "pension": benefit(),
        "birthday": benefit(10, at=0.75),
        "death": benefit(100, transition="alive -> dead"),
    }
    found = best_estimate(
        life(payments), {"age": 99.25}, {"mortality": {"annual": "q(age)"}}, tables={"q": table}
    )
    assert found == pytest.approx((1 - 1.03**-0.75) / math.log(1.03) + 110 * 1.03**-0.75, 1e-9)


def test_certain_moves_pass_on_those_who_arrive_later():
    moves = {
        "disabled -> active": "recovery",
        "active -> notice": "retirement",
        "notice -> retired": "always",
    }
    moves |= {
        "active -> disabled": "inception",
        "retired -> disabled": "inception",
        "retired -> dead": "mortality",
    }
    payments = {
        "pay": {"state": "active", "amount": 3, "kind": "premium", "frequency": 12},
        "lump": benefit("20 + t", transition="active -> notice"),
        "fee": {"transition": "notice -> retired", "amount": 1, "kind": "expense"},
        "pension": benefit(2, state="retired", frequency=12, timing="arrears"),
    }
    product = {
        "states": ["retired", "notice", "active", "disabled", "dead"],
        "term": 9,
        "transitions": moves,
        "payments": payments,
    }
    rates = {
        "retirement": {"annual": "age >= 65"},
        "always": {"annual": 1},
        "mortality": {"annual": "qx(sex, age)"},
    }
    rates |= {"recovery": {"annual": 0.3}, "inception": {"annual": 0.05}}
    policies = [
        {"state": "disabled", "age": 61.4, "sex": "F"},
        {"state": "active", "age": 66, "sex": "M", "policy_time": 0.3},
    ]
    assert error_against(*both_ways(product, {"rates": rates}, policies)) < 2e-6


def test_certain_moves_in_a_circle_are_refused():
    product = {
        "states": ["a", "b"],
        "term": 5,
        "transitions": {"a -> b": "x", "b -> a": "x"},
        "payments": {"x": benefit(state="a")},
    }
    with pytest.raises(BadInput, match=r"circle .* t = 2"):
        value(product, {}, {"x": {"annual": "t > 2"}})


def test_a_probability_that_rises_to_one():
    product, rates = (
        life({"x": benefit(), "y": benefit(transition="alive -> dead")}, term=8),
        {"mortality": {"annual": "min(0.3 * 1.4^t, 1)"}},
    )
    exact = Reference(product, {"rates": rates}, {}, CURVE, jumps=[math.log(1 / 0.3, 1.4)], pieces=200)
    assert error_against(value(product, {}, rates, CURVE), [exact]) < 2e-6


def test_a_policys_bits_do_not_depend_on_its_neighbours():
    product, basis, policies = random_model(5)
    rng = np.random.default_rng(5)
    policies = [policies[i % 3] | {"age": rng.uniform(20, 80)} for i in range(50)]
    together, alone = (
        both_ways(product, basis, some)[0].policies["best_estimate"] for some in (policies, policies[7:8])
    )
    assert together[7] == alone[0] != 0


CARE = {
    "states": ["active", "sick", "care", "dead"],
    "term": 30,
    "transitions": {"active -> sick": "inception", "sick -> care": "worsening", "care -> dead": "mortality"},
}


@pytest.mark.parametrize(
    ("payment", "inception"),
    [
        (benefit("1000 * (age < 65)", state="care", frequency=12), 0.03),
        (benefit("1000 * (floor(age) < 65)", state="care", frequency=4), 0.03),
        (benefit("1000 * max(0, 65 - age)", state="sick", frequency=12), 0.03),
        (benefit("1000 * max(0, 65 - age)", state="care"), 0.03),
        (benefit("1000 * max(0, t - 29.6)", state="active", frequency=12), 0.07),
        (benefit(state="care", frequency=12), "0.02 * (t > 29.5)"),
        (benefit(transition="care -> dead"), "0.02 * max(t - 29.5, 0)"),
    ],
)
def test_a_short_window_written_in_a_formula(payment, inception):
    rates = {
        "inception": {"intensity": inception},
        "worsening": {"intensity": 0.1},
        "mortality": {"annual": 0.01},
    }
    product, policy = CARE | {"payments": {"x": payment}}, {"age": 64.7}
    exact = Reference(product, {"rates": rates}, policy, 0.03, jumps=[29.5, 29.6], pieces=100)
    assert error_against(value(product, policy, rates), [exact]) < 5e-6


def test_instalments_rounded_to_cents():
    dates = np.arange(240) / 12
    for amount, amounts in [
        ("12000 * 1.02^t", 12000 * 1.02**dates),
        ("1234.567 * (20 - t)", 1234.567 * (20 - dates)),
    ]:
        product = life({"x": benefit(f"floor(100 * {amount} + 0.001) / 100", frequency=12)}, term=20)
        exact = np.floor(100 * amounts + 0.001) / 1200 @ (0.99 / 1.03) ** dates
        assert best_estimate(product, {}, {"mortality": {"annual": 0.01}}) == pytest.approx(exact, 1e-9)


def test_rounding_in_a_large_amount_that_runs_down_to_zero_is_no_fault():
    product = {
        "states": ["alive"],
        "term": 13,
        "payments": {"x": benefit("2e11 * (1 - policy_time / 13)", frequency=12, timing="arrears")},
    }
    exact = 2e11 * (1 - np.arange(5, 157) / 156).sum() / 12
    assert best_estimate(product, {"policy_time": 1 / 3}, curve=0.0) == pytest.approx(exact, 1e-9)
