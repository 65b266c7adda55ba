"""State-wise forward rates under scenarios."""

import math

import numpy as np
import pandas as pd
import pytest
from helpers import benefit, company, life, value
from random_models import both_ways, random_model
from reference import Reference
from scipy.interpolate import CubicSpline

import thiele

PRODUCT = {
    "states": ["active", "disabled", "dead"],
    "term": 20,
    "transitions": {
        "active -> disabled": "inception",
        "active -> dead": "mortality",
        "disabled -> dead": "claim_end",
    },
    "payments": {
        "annuity": benefit(state="disabled"),
        "onset": {"transition": "active -> disabled", "amount": 1, "kind": "expense"},
        "death": {"transition": "active -> dead", "amount": 1, "kind": "surrender"},
    },
}
BASIS = {
    "rates": {
        "inception": {"intensity": 0.01},
        "mortality": {"intensity": 0.005},
        "claim_end": {"intensity": 0.02},
    },
    "scenarios": [
        {"weight": 0.5},
        {"weight": 0.5, "factors": {"inception": 5, "mortality": 4, "claim_end": 7.5}},
    ],
}
INTEREST = math.expm1(0.02)


def rates_of(results):
    return results.forward_rates.set_index(["start_state", "source", "target", "t"])["rate"].sort_index()


def test_two_equally_likely_bases():
    results = value(PRODUCT, [{"state": "active"}, {"state": "disabled"}], basis=BASIS, curve=INTEREST)
    rates = rates_of(results)
    at_ten = [
        rates["active", *move, 10]
        for move in [("active", "disabled"), ("active", "dead"), ("disabled", "dead")]
    ]
    np.testing.assert_allclose(at_ten, [0.02463458, 0.01048797, 0.10717684], rtol=1e-6)
    assert rates["disabled", "disabled", "dead", 10] == pytest.approx(0.04784145, 1e-6)
    values = results.policies.loc[0, ["pv_benefit", "pv_expense", "pv_surrender"]].to_numpy(float)
    np.testing.assert_allclose(values, [1.73788152, 0.30377781, 0.12870276], rtol=1e-6)


def test_a_state_not_yet_reached_has_the_limit_and_one_out_of_reach_has_zero():
    rates = rates_of(value(PRODUCT, [{"state": "active"}, {"state": "disabled"}], basis=BASIS))
    assert rates["active", "disabled", "dead", 0] == pytest.approx((0.01 * 0.02 + 0.05 * 0.15) / 0.06, 1e-12)
    assert rates["disabled", "active", "dead"].tolist() == [0] * 20


def test_a_cohorts_forward_rates_used_as_a_basis_give_the_mean_over_the_scenarios():
    inception = {"inception": {"intensity": "0.0002 * 1.08^age"}}
    basis = BASIS | {"rates": BASIS["rates"] | inception}
    policies = [{"age": 35.2, "count": 3}, {"age": 51.9, "count": 1}]
    rates = rates_of(value(PRODUCT | {"term": 24}, policies, basis=basis, curve=INTEREST))["active"]
    curves = {
        name: CubicSpline(np.arange(24), rates[tuple(move.split(" -> "))])
        for move, name in PRODUCT["transitions"].items()
    }
    plain = {"rates": {name: {"intensity": f"{name}(t)"} for name in curves}}
    found = Reference(PRODUCT, plain, {}, INTEREST, curves).present_values()[0]
    mean = sum(p["count"] / 4 * Reference(PRODUCT, basis, p, INTEREST).present_values()[0] for p in policies)
    np.testing.assert_allclose(found, mean, rtol=2e-5)


@pytest.mark.parametrize(("seed", "clock"), [(0, None), (3, None), (7, None), (3, "monthly"), (7, "annual")])
def test_random_cohorts(seed, clock):
    product, basis, policies = random_model(seed, clock)
    policies = [policy | {"state": "a", "years": policy["years"] + 4} for policy in policies]
    results, references = both_ways(product, basis, policies)
    rates, t = rates_of(results), 3
    for (j, k), name in references[0].moves.items():
        parts = [
            r.policy["count"]
            * weight
            * r.probabilities(t, factors)[j]
            * np.array([r.force(name, t, factors), 1])
            for r in references
            for weight, factors in r.scenarios()
        ]
        density, probability = np.sum(parts, axis=0)
        exact = density / probability if probability else 0
        assert rates["a", product["states"][j], product["states"][k], t] == pytest.approx(exact, 1e-6)


def test_only_policies_in_force_count():
    policies = pd.DataFrame({"mu": [0.1, 0.2, 0.4], "years": [2, 5, 5], "policy_time": [0, 0, -3]})
    results = value(life({"x": benefit()}, term="years"), policies, {"mortality": {"intensity": "mu"}})
    survivors = math.exp(-0.6)
    expected = [0.15, 0.2, (0.2 * survivors + 0.4) / (survivors + 1), 0.4]
    np.testing.assert_allclose(results.forward_rates["rate"][[0, 2, 3, 7]], expected, rtol=1e-6)


def test_a_certain_move_has_an_infinite_force():
    results = value(life({"x": benefit()}, term=4), {}, {"mortality": {"annual": "max(0.5, t >= 2)"}})
    np.testing.assert_allclose(results.forward_rates["rate"][:3], [math.log(2), math.log(2), np.inf])


def test_those_who_move_at_once_count_in_their_new_state():
    product = PRODUCT | {
        "transitions": {"active -> disabled": "retirement", "disabled -> dead": "mortality"},
        "payments": {"x": benefit(state="disabled")},
    }
    rates = {"retirement": {"annual": "age >= 65"}, "mortality": {"intensity": "mu"}}
    found = rates_of(value(product, [{"age": 60, "mu": 0.1}, {"age": 64, "mu": 0.2}], rates))
    survivors = math.exp(-0.8)
    assert found["active", "disabled", "dead", 5] == pytest.approx(
        (0.1 + 0.2 * survivors) / (1 + survivors), 1e-6
    )


def test_a_cohort_that_mixes_products(tmp_path):
    ends = {
        "states": ["active", "disabled", "dead"],
        "term": 9,
        "transitions": {"active -> disabled": "inception"},
        "payments": {"x": benefit(state="active")},
    }
    goes_on = ends | {"transitions": ends["transitions"] | {"disabled -> dead": "mortality"}}
    rates = {"inception": {"intensity": 0.1}, "mortality": {"intensity": 0.05}}
    policies = "policy_id,product,scheme\n1,ends,s\n2,goes_on,s\n"
    path = company(
        tmp_path,
        policies,
        products={"ends": ends, "goes_on": goes_on},
        bases__best_estimate__rates=rates,
        cohorts=["scheme"],
    )
    can_die, cannot = 2 * (math.exp(-0.25) - math.exp(-0.5)), 1 - math.exp(-0.5)
    found = rates_of(thiele.close(path, tmp_path / "out"))["active", "disabled", "dead", 5]
    assert found == pytest.approx(0.05 * can_die / (can_die + cannot), 1e-6)
