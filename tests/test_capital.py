"""The life shocks, their aggregate, their run-off and the risk margin."""

import math
from datetime import date

import numpy as np
import pandas as pd
import pytest
from helpers import benefit, life, value
from random_models import both_ways, random_model

from thiele.tasks.ingest.rules import standard_formula
from thiele.valuation.capital.life import ALL_SHOCKS
from thiele.valuation.market.curve import Curve

IN_FORCE, FROM_2027 = standard_formula(date(2026, 12, 31)), standard_formula(date(2027, 3, 31))


def revalued(references, t):
    losses = sum(r.policy["count"] * pd.Series(r.losses(t)) for r in references).clip(lower=0)
    return pd.concat([losses, pd.Series({"lapse": losses[["lapse_up", "lapse_down", "lapse_mass"]].max()})])


def assert_shocks_match(results, references, times=(2,)):
    gross = sum(r.policy["count"] * np.abs(r.present_values()).sum(axis=1).max() for r in references)
    exact = revalued(references, 0)
    assert exact.max() > 1e-4 * gross
    found = pd.Series(results.summary["scr"]["life"])
    np.testing.assert_allclose(found[exact.index], exact, rtol=1e-4, atol=1e-7 * gross)
    for t in times:
        modules = list(IN_FORCE.correlation)
        found = results.scr_runoff.set_index("t").loc[t, modules]
        np.testing.assert_allclose(found, revalued(references, t)[modules], rtol=1e-4, atol=1e-7 * gross)


@pytest.mark.parametrize(
    ("seed", "clock"), [*((seed, None) for seed in (0, 2, 7, 9, 10)), (3, "monthly"), (7, "annual")]
)
def test_each_shock_against_a_revaluation_now_and_at_a_later_date(seed, clock):
    product, basis, policies = random_model(seed, clock, longest=5)
    assert_shocks_match(
        *both_ways(product, basis, [policy | {"years": policy["years"] + 3} for policy in policies[:2]])
    )


@pytest.mark.parametrize("clock", [{}, {"clock": "monthly", "decrements": "ordered"}])
@pytest.mark.parametrize("premium", [0, 9])
def test_shocks_of_high_probabilities_stop_at_one_and_fall_by_at_most_a_fifth(clock, premium):
    product = {
        "states": ["alive", "dead", "lapsed"],
        "term": 5,
        "transitions": {"alive -> dead": "mortality", "alive -> lapsed": "lapse"},
        "payments": {
            "premium": {"state": "alive", "amount": premium, "kind": "premium", "frequency": 12},
            "pension": benefit(3, frequency=12, timing="arrears"),
            "surrender": {"transition": "alive -> lapsed", "amount": 1, "kind": "surrender"},
        },
    }
    rates = {
        "mortality": {"annual": "0.1 + 0.8 * (t >= 3) + 0.1 * (t >= 4)", "risk": "mortality"},
        "lapse": {"annual": "0.05 + 0.65 * (1 <= t < 2)", "risk": "lapse"},
    }
    assert_shocks_match(*both_ways(product | clock, {"rates": rates}, [{"count": 1}]), times=(1, 3))


def test_gains_on_one_policy_do_not_offset_losses_on_another():
    payments = {"death": benefit("cover", transition="alive -> dead"), "survival": benefit("1 - cover", at=1)}
    rates = {"mortality": {"annual": 0.1, "risk": "mortality"}}
    results = value(life(payments, term=1, clock="annual"), [{"cover": 1}, {"cover": 0}], rates, 0.0)
    found = results.summary["scr"]["life"]
    assert (found["mortality"], found["longevity"], found["catastrophe"]) == pytest.approx(
        (0.015, 0.02, 0.0015), 1e-12
    )


def test_aggregation():
    charges = {
        "mortality": 100,
        "longevity": 200,
        "disability": 50,
        "expense": 80,
        "revision": 10,
        "catastrophe": 40,
    }
    losses = pd.DataFrame(
        [charges | {"lapse_up": 120, "lapse_down": -500, "lapse_mass": 300}], columns=ALL_SHOCKS
    ).fillna(0)
    capital = IN_FORCE.life_capital(losses).iloc[0]
    assert (capital["total"], capital["lapse"], capital["lapse_down"]) == pytest.approx(
        (474.8684, 300, 0), abs=1e-4
    )


@pytest.mark.parametrize(
    ("capital", "margins"), [([100, 80, 60, 40, 20], (17.1924, 12.9221)), ([100] * 30, (134.3787, 70.1695))]
)
def test_risk_margin_under_both_sets_of_rules(capital, margins):
    found = [
        rules.cost_of_capital.risk_margin(np.array(capital), Curve.flat(0.02))
        for rules in (IN_FORCE, FROM_2027)
    ]
    assert found == pytest.approx(margins, abs=1e-4)


def test_a_negative_best_estimate_has_a_positive_risk_margin():
    """Premiums of 1 at a constant force of mortality: only the mortality and catastrophe shocks lose.

    The operational charge, 4% of a year's premiums, is capped at 30% of that.
    """
    product = life({"premium": {"state": "alive", "amount": 1, "kind": "premium"}}, term=10)
    summary = value(product, {}, {"mortality": {"intensity": 0.02, "risk": "mortality"}}).summary

    def annuity(mu, years):
        return (1 - (1.03 * math.exp(mu)) ** -years) / (mu + math.log(1.03))

    margin, catastrophic = 0, -math.log(math.exp(-0.02) - 0.0015)
    for t in range(10):
        base = annuity(0.02, 10 - t)
        mortality = base - annuity(0.023, 10 - t)
        catastrophe = base - annuity(catastrophic, 1) - math.exp(-catastrophic) / 1.03 * annuity(0.02, 9 - t)
        capital = math.exp(-0.02 * t) * math.sqrt(
            mortality**2 + catastrophe**2 + 0.5 * mortality * catastrophe
        )
        premiums = math.exp(-0.02 * max(t - 1, 0)) * -math.expm1(-0.02) / 0.02
        margin += 0.06 * (capital + min(0.3 * capital, 0.04 * premiums)) / 1.03 ** (t + 1)
    assert summary["risk_margin"] == pytest.approx(margin, 1e-6)
    assert summary["technical_provisions"] == pytest.approx(margin - annuity(0.02, 10), 1e-6)


def test_the_last_year_of_the_run_off_does_not_depend_on_rounding():
    product = life(
        {"x": {"state": "alive", "amount": 1000, "kind": "expense", "at": "65 - issue_age"}},
        term="65 - issue_age",
    )
    for policy_time in (0, 0.3, 7.9):
        runoff = value(
            product, {"age": 60, "policy_time": policy_time}, {"mortality": {"annual": 0}}
        ).scr_runoff
        assert runoff["expense"][5] == pytest.approx(100)
