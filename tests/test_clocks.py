"""Annual and monthly clocks."""

import numpy as np
import pytest
from helpers import benefit, best_estimate, error_against, life, value
from random_models import both_ways, random_model

from thiele import BadInput

COMPETING = {
    "states": ["alive", "dead", "lapsed"],
    "clock": "annual",
    "term": 1,
    "transitions": {"alive -> dead": "mortality", "alive -> lapsed": "lapse"},
    "payments": {"surrender": benefit(transition="alive -> lapsed", timing="advance")},
}


@pytest.mark.parametrize(("decrements", "expected"), [("given", 0.5), ("ordered", 0.8 * 0.5)])
def test_decrements(decrements, expected):
    rates = {"mortality": {"annual": 0.2}, "lapse": {"annual": 0.5}}
    assert best_estimate(COMPETING | {"decrements": decrements}, {}, rates) == pytest.approx(expected, 1e-14)


def test_given_probabilities_above_one_are_refused():
    with pytest.raises(BadInput, match=r"leaving state 'alive' .* over 1"):
        value(COMPETING, {}, {"mortality": {"annual": 0.6}, "lapse": {"annual": 0.5}})


def test_a_probability_of_one_acts_at_the_end_of_the_step():
    product = life(
        {"x": benefit(frequency=12), "y": benefit(transition="alive -> dead")}, term=3, clock="monthly"
    )
    assert best_estimate(product, {}, {"mortality": {"annual": 1}}) == pytest.approx(
        1 / 12 + 1.03 ** (-1 / 12), 1e-14
    )


def test_between_anniversaries_the_first_step_is_shorter():
    product = life({"x": benefit(transition="alive -> dead")}, term=2, clock="annual")
    found = best_estimate(product, {"policy_time": 0.75}, {"mortality": {"annual": "0.1 + 0.1 * t"}})
    survival = 0.9**0.25
    assert found == pytest.approx((1 - survival) / 1.03**0.25 + survival * 0.125 / 1.03**1.25, 1e-13)


def test_between_ticks_the_state_and_the_amounts_are_those_of_the_last():
    rates, v = {"mortality": {"annual": 0.1}}, 1 / 1.03
    by_year = 1 + 0.9 * v * 2
    quarterly = life({"x": benefit("1 + t", frequency=4)}, term=2, clock="annual")
    assert best_estimate(quarterly, {}, rates) == pytest.approx(
        by_year * np.mean(v ** (np.arange(4) / 4)), 1e-13
    )
    continuous = life({"x": benefit("1 + t")}, term=2, clock="annual")
    assert best_estimate(continuous, {}, rates) == pytest.approx(by_year * (v - 1) / np.log(v), 1e-11)


@pytest.mark.parametrize("clock", ["annual", "monthly"])
@pytest.mark.parametrize("seed", range(1, 7))
def test_random_models(seed, clock):
    assert error_against(*both_ways(*random_model(seed, clock))) < 1e-12


def test_a_certain_move_leaves_nobody_for_the_other_given_decrements():
    results = value(
        COMPETING,
        [{"q": 1, "w": 0.02}, {"q": 0.3, "w": 1}, {"q": 1, "w": 1}],
        {"mortality": {"annual": "q"}, "lapse": {"annual": "w"}},
    )
    assert results.policies["best_estimate"].tolist() == [0, 1, 0.5]


@pytest.mark.parametrize("clock", ["annual", "monthly"])
@pytest.mark.parametrize("policy_time", [0.01, 0.54, 0.99, -0.3])
def test_between_ticks_a_shock_takes_its_share_of_a_step(clock, policy_time):
    """Without interest and at small rates, the charges of a clock are nearly those of continuous time."""
    payments = {"x": benefit(1e5, transition="alive -> dead")}
    rates = {"mortality": {"annual": 0.002, "risk": "mortality"}}
    ticking, continuous = (
        value(life(payments, term=3, **keys), {"policy_time": policy_time}, rates, 0.0).scr_runoff
        for keys in ({"clock": clock}, {})
    )
    assert continuous["catastrophe"][1] == pytest.approx(150, 0.01)
    np.testing.assert_allclose(
        ticking[["mortality", "catastrophe"]], continuous[["mortality", "catastrophe"]], rtol=0.01, atol=1e-6
    )
