"""Reserves when health records or the date of retirement have been deleted: Furrer's retirement model."""

import math

import numpy as np
import pytest
from helpers import benefit, value
from numpy.testing import assert_allclose
from textbook import rates

FORCES = rates("intensity", disabling=0.03, retiring=0.1, dying=0.01, retiring_ill=0.2, dying_disabled=0.05)
FORCES |= rates("intensity", healthy=0.02, ill="ill_mortality")
PRODUCT = {
    "states": ["active", "disabled", "healthy", "ill", "dead"],
    "term": 30,
    "transitions": {
        "active -> disabled": "disabling",
        "active -> healthy": "retiring",
        "active -> dead": "dying",
        "disabled -> ill": "retiring_ill",
        "disabled -> dead": "dying_disabled",
        "healthy -> dead": "healthy",
        "ill -> dead": "ill",
    },
    "pooled_states": {"retired": ["healthy", "ill"]},
    "payments": {state: benefit(state=state) for state in ("healthy", "ill")},
}
TIMES = np.array([5, 10, 20])


def valued(times, **columns):
    policies = {"state": "retired", "ill_mortality": 0.08} | columns
    rows = [{"policy_time": t} | {k: v(t) if callable(v) else v for k, v in policies.items()} for t in times]
    return value(PRODUCT, rows, FORCES, math.expm1(0.02), analyses={"moments": True})


def reserves(times, **columns):
    return valued(times, **columns).policies["best_estimate"].to_numpy()


@pytest.mark.parametrize(
    ("known", "expected"),
    [
        ({"state": "healthy"}, [15.803014, 13.766776, 8.241999]),
        ({"state": "ill"}, [9.179150, 8.646647, 6.321206]),
        ({"duration": 0}, [14.561103, 12.400714, 7.614655]),
        ({"duration": lambda t: t - 2}, [15.256241, 13.446827, 8.174215]),
        ({}, [15.188474, 13.140298, 8.022171]),
    ],
)
def test_each_level_of_knowledge(known, expected):
    assert_allclose(reserves(TIMES, **known), expected, rtol=1e-6)


def test_the_bias_of_one_table_for_all_retirees():
    results, biased = valued(TIMES), np.array([14.716886, 12.947518, 8.005259])
    assert_allclose(results.policies["pooled_estimate"], biased, rtol=1e-6)
    bias = biased.sum() - (15.188474 + 13.140298 + 8.022171)
    assert results.summary["pooled_states"]["bias"] == pytest.approx(bias, abs=1e-4)


def test_the_reserve_solves_thieles_equation_with_a_term_for_those_who_enter():
    """dW/dt = (r + alpha) W - 1 + xi (W of a new retiree - W), with the pool's mortality alpha."""
    pooled, healthy, ill = (reserves(TIMES, state=state) for state in ("retired", "healthy", "ill"))
    alpha = 0.02 + 0.06 * (healthy - pooled) / (healthy - ill)
    assert_allclose(alpha, [0.02556660, 0.02734135, 0.02686678], rtol=2e-6)
    around = reserves(np.add.outer([-0.5, -0.25, 0.25, 0.5], TIMES).ravel()).reshape(4, 3)
    slope = np.dot([1, -8, 8, -1], around) / 3
    xi = (slope - (0.02 + alpha) * pooled + 1) / (reserves(TIMES, duration=0) - pooled)
    assert_allclose(xi, [0.16297926, 0.06191113, 0.01574425], rtol=1e-4)


def test_booking_the_coarser_reserve_at_retirement_shifts_value():
    nodes, weights = np.polynomial.legendre.leggauss(24)
    t = 15 * (nodes + 1)
    active = np.exp(-0.14 * t)
    disabled = 0.03 * (active - np.exp(-0.25 * t)) / 0.11
    retiring = 15 * weights * np.exp(-0.02 * t) * (0.1 * active + 0.2 * disabled)
    found = [reserves([0], state="active")[0], retiring @ reserves(t, duration=0), retiring @ reserves(t)]
    assert_allclose(found, [10.535407, 10.535407, 10.912456], rtol=1e-6)


def test_the_variance_includes_that_of_the_unknown_state():
    pooled, healthy, ill = (valued(TIMES, state=state).policies for state in ("retired", "healthy", "ill"))
    gap = healthy["best_estimate"] - ill["best_estimate"]
    p = (np.array([0.02556660, 0.02734135, 0.02686678]) - 0.02) / 0.06
    variance = p * ill["std_dev"] ** 2 + (1 - p) * healthy["std_dev"] ** 2 + p * (1 - p) * gap**2
    assert_allclose(pooled["std_dev"] ** 2, variance, rtol=1e-5)


def test_with_equal_mortalities_nothing_is_lost():
    found = valued(TIMES, ill_mortality=0.02).policies
    for column in ("best_estimate", "pooled_estimate"):
        assert_allclose(found[column], -np.expm1(-0.04 * (30 - TIMES)) / 0.04, rtol=1e-6)


RETIREMENT = {
    "states": ["active", "healthy", "ill", "dead"],
    "term": "90 - issue_age",
    "transitions": {
        "active -> healthy": "retiring",
        "active -> ill": "retiring_ill",
        "healthy -> dead": "healthy",
        "ill -> dead": "ill",
    },
    "pooled_states": PRODUCT["pooled_states"],
    "payments": PRODUCT["payments"],
}


@pytest.mark.parametrize("clock", [{}, {"clock": "annual"}])
@pytest.mark.parametrize("q", [0.2, 1])
def test_an_entry_on_the_date_when_a_rate_jumps(clock, q):
    """Retirement opens at 60. On a clock, those who retire in the year from then are retired at 61."""
    forces = rates("intensity", retiring_ill=0.05, healthy=0.02, ill=0.1) | rates(
        "annual", retiring="q * (age >= 60)"
    )
    entry = 61 if clock else 60
    policies = [
        {
            "age": entry + since,
            "policy_time": 20 + since,
            "state": "retired",
            "duration": since + early,
            "q": q,
        }
        for since, early in [(0, 0), (10, 0), (10, 1)]
    ]
    results = value(RETIREMENT | clock, policies, forces)
    _, healthy, ill, _ = results.reserves["reserve"].to_numpy().reshape(-1, 4).T
    odds = 0 if q == 1 else -math.expm1(-0.05) / q if clock else 0.05 / -math.log1p(-q)
    share = np.array([1 / (1 + odds), 1 / (1 + odds * math.exp(-0.8)), 0])
    assert_allclose(results.policies["best_estimate"], share * healthy + (1 - share) * ill, rtol=1e-6)
