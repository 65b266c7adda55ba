"""Koller's annuities: instalments, a guaranteed period, two lives, widows and orphans."""

import pytest
from helpers import benefit, best_estimate, life, value
from numpy.testing import assert_allclose
from textbook import koller_mortality, rates

COUPLE = {
    "states": ["both", "first", "second", "neither"],
    "transitions": {
        "both -> second": "first_dies",
        "both -> first": "second_dies",
        "first -> neither": "widower_dies",
        "second -> neither": "widow_dies",
    },
}
TO_115 = {"term": "115 - issue_age"}


def born(age):
    return f"{2026 - age}-09-30"


def couple_on_a_clock(payments, policies, term):
    """Two independent lives, who may both die within a year. Nobody reaches 115."""
    first, second = (f"min(max({koller_mortality(x)}, {x} >= 114), 1)" for x in ("age", "spouse_age + t"))
    basis = rates(
        "annual",
        first_dies=f"{first} * (1 - {second})",
        second_dies=f"{second} * (1 - {first})",
        both_die=f"{first} * {second}",
        widower_dies=first,
        widow_dies=second,
    )
    moves = COUPLE["transitions"] | {"both -> neither": "both_die"}
    product = COUPLE | {"transitions": moves, "payments": payments, "clock": "annual", "term": term}
    return value(product, policies, basis, 0.035).policies["best_estimate"]


def test_quarterly_instalments_exactly_and_by_the_shortcut():
    policies, basis = [{"age": 65}, {"age": 114}], rates("annual", mortality=koller_mortality("floor(age)"))
    exact = value(life({"pension": benefit(frequency=4)}, **TO_115), policies, basis, 0.035)
    assert_allclose(exact.policies["best_estimate"], [12.1588, 0.4436], atol=1e-4)
    halves = {"early": benefit(5 / 8, frequency=1), "late": benefit(3 / 8, frequency=1, timing="arrears")}
    shortcut = value(life(halves, clock="annual", **TO_115), policies, basis, 0.035)
    assert_allclose(shortcut.policies["best_estimate"], [12.1667, 0.6421], atol=1e-4)


def test_a_guaranteed_period():
    payments = {
        "pension": benefit(frequency=1),
        "guarantee": benefit(state="dead", frequency=1, until="certain"),
    }
    policies = [{"age": 65, "certain": 15}, {"age": 65, "certain": 0}]
    results = value(
        life(payments, clock="annual", **TO_115),
        policies,
        rates("annual", mortality=koller_mortality()),
        0.035,
    )
    assert_allclose(results.policies["best_estimate"], [14.447542, 12.541733], atol=1e-6, rtol=0)


def test_pensions_on_two_lives():
    live = COUPLE["states"][:3]
    payments = {
        state: benefit(state, state=state, frequency=1, **{"from": "65 - issue_age"}) for state in live
    }
    covers = [("both", "first"), ("both", "second"), ("first",), ("second",), ("both",)]
    policies = [
        {"birth_date": born(age), "spouse_birth_date": born(age + 5)}
        | {state: state in cover for state in live}
        for age in (30, 65)
        for cover in covers
    ]
    printed = [3.00101, 2.30680, 1.52353, 0.82932, 1.47748, 12.54173, 10.77780, 3.88770, 2.12377, 8.65403]
    assert_allclose(couple_on_a_clock(payments, policies, TO_115["term"]), printed, atol=1e-5)


@pytest.mark.parametrize(("together", "alone", "expected"), [(1, 1, 3.98298), (0.85, 1.15, 3.50231)])
def test_a_widows_pension(together, alone, expected):
    first, second = koller_mortality(), koller_mortality("spouse_age + t")
    basis = rates(
        "intensity",
        first_dies=f"together * {first}",
        second_dies=f"together * {second}",
        widower_dies=f"alone * {first}",
        widow_dies=f"alone * {second}",
    )
    product = COUPLE | {"term": "115 - spouse_age", "payments": {"pension": benefit(state="second")}}
    policy = {"age": 65, "spouse_birth_date": born(60), "together": together, "alone": alone}
    assert best_estimate(product, policy, basis, 0.035) == pytest.approx(expected, abs=1e-5)


def test_an_orphans_pension():
    amounts = {"first": 5000, "second": 5000, "neither": 10000}
    payments = {state: benefit(amount, state=state, frequency=1) for state, amount in amounts.items()}
    policy = {"age": 40, "spouse_birth_date": born(35), "child_birth_date": born(5)}
    assert couple_on_a_clock(payments, policy, "25 - child_age")[0] == pytest.approx(4544.60, abs=0.01)
