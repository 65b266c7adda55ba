"""The distribution of one policy's present value: against Koller, closed forms and the engine's moments."""

import math

import numpy as np
import pytest
from helpers import KOLLER_MORTALITY, benefit, company, life, read_close_file

from thiele.tasks.explain.row import find_row
from thiele.tasks.explain.value import Valued
from thiele.valuation.distribution import generations
from thiele.valuation.distribution.control import compare
from thiele.valuation.distribution.generations import distribution_of
from thiele.valuation.distribution.law import Distribution
from thiele.valuation.distribution.start import Unavailable

DEATH = "alive -> dead"
RATES = {
    "mortality": {"annual": "min(qx('M', age) + (age >= 80), 1)"},
    "inception": {"intensity": "0.01 + 0.0005 * age"},
    "recovery": {"intensity": "0.05 + 1.3 * exp(-duration)"},
    "steady": {"intensity": 0.1},
    "lapse": {"annual": 0.05, "risk": "lapse"},
}
BASES = {
    "best_estimate": {
        "rates": RATES,
        "expense_inflation": 0.02,
        "scenarios": [{"weight": 0.7}, {"weight": 0.3, "factors": {"inception": 2}}],
    },
    "technical": {"interest": 0.015, "rates": RATES | {"mortality": {"intensity": 0.01}}},
}
ENDOWMENT = life(
    {
        "premium": {"state": "alive", "amount": "equivalence", "kind": "premium", "frequency": 4},
        "death": benefit("max(technical_reserve, 500)", transition=DEATH),
        "maturity": benefit(1000, at=12),
        "fee": {"state": "alive", "amount": "max(0.01 * technical_reserve, 3)", "kind": "expense"},
        "audit": {"state": "alive", "amount": "0.01 * technical_reserve", "kind": "expense", "frequency": 2},
    },
    term=12,
    options={
        "surrender": {"state": "alive", "rate": "lapse", "value": "0.98 * technical_reserve - 20"},
        "free_policy": {"state": "alive", "rate": "lapse"},
    },
)
DISABILITY = {
    "states": ["active", "disabled", "dead"],
    "term": 8,
    "transitions": {
        "active -> disabled": "inception",
        "disabled -> active": "recovery",
        "disabled -> dead": "mortality",
    },
    "payments": {
        "premium": {"state": "active", "amount": 20, "kind": "premium"},
        "annuity": benefit(1200, state="disabled", frequency=12, timing="arrears", waiting=0.5),
        "funeral": benefit("100 + 0.5 * technical_reserve", transition="disabled -> dead", waiting=1),
    },
    "options": {"surrender": {"state": "disabled", "rate": "lapse", "value": "technical_reserve"}},
}


def pooled(ill):
    moves = {"active -> well": "steady", "active -> ill": "inception", "ill -> dead": ill}
    return {
        "states": ["active", "well", "ill", "dead"],
        "term": 20,
        "transitions": moves,
        "payments": {state: benefit(state=state) for state in ("well", "ill")},
        "pooled_states": {"retired": ["well", "ill"]},
    }


@pytest.fixture
def valued(tmp_path):
    """Values rows of `state, age, policy_time, duration, free_policy_factor`."""

    def value(product, *rows, bases=BASES, **changes):
        lines = [f"{number},it,{row}\n" for number, row in enumerate(rows)]
        header = "policy_id,product,state,age,policy_time,duration,free_policy_factor\n"
        path = company(tmp_path, header + "".join(lines), products={"it": product}, bases=bases, **changes)
        close = read_close_file(path)
        assert close.problems == []
        return [Valued.of(close.model, find_row(close, close.policies, str(i))) for i in range(len(rows))]

    return value


def textbook(valued, form, interest, on_death, at_65, **keys):
    payments = {"death": benefit(on_death, transition=DEATH), "maturity": benefit(at_65, at=35)}
    bases = {"best_estimate": {"rates": {"mortality": {form: KOLLER_MORTALITY}}}}
    (one,) = valued(life(payments, term=35, **keys), "alive,30,0,,", bases=bases, curve={"flat": interest})
    return distribution_of(one.policy)


def test_kollers_endowment_on_an_annual_clock(valued):
    law = textbook(valued, "annual", 0.035, 200_000, 100_000, clock="annual")
    assert (len(law.values), law.grain) == (36, 0)
    assert law.values[0] == pytest.approx(29997.686, abs=1e-3)
    assert law.probabilities[0] == pytest.approx(0.797668, abs=1e-6)
    assert law.below(np.array([100_000, 150_000])) == pytest.approx([0.943861, 0.987002], abs=1e-6)
    assert law.quantiles(np.array([0.95, 0.995])) == pytest.approx([104031.14, 174288.45], abs=0.01)


def test_kollers_example_5_5_2_in_continuous_time(valued):
    law = textbook(valued, "intensity", 0.015, 100_000, 200_000)
    values, probabilities = law.atoms(10)
    assert values == pytest.approx([118773.22], abs=0.01)
    assert probabilities == pytest.approx([0.791264], abs=1e-6)
    assert law.below(np.array([80_000])) == pytest.approx([0.174157], abs=1e-6)


def test_two_moves_give_the_erlang_law(valued):
    product = {
        "states": ["a", "b", "c"],
        "term": 40,
        "transitions": {"a -> b": "steady", "b -> c": "steady"},
        "payments": {"sum": benefit(transition="b -> c")},
    }
    (one,) = valued(product, "a,30,0,,", curve={"flat": 0.03})
    law, times = distribution_of(one.policy), np.arange(1.0, 40)
    exact = np.exp(-0.1 * times) * (1 + 0.1 * times)
    assert law.at_most(1.03**-times) == pytest.approx(exact, abs=5e-5)
    assert law.atoms(10)[1] == pytest.approx([5 * math.exp(-4)], abs=1e-6)
    assert np.array_equal(distribution_of(one.policy).values, law.values)


def test_a_level_that_an_atom_just_reaches_has_that_atom_as_its_quantile():
    law = Distribution.of_outcomes(np.array([3.0, 1, 2, 1 + 1e-15]), np.array([0.1, 0.3, 0.2, 0.4]), 0)
    assert law.quantiles(np.array([0.7, 0.9, 0.9001, 1])).tolist() == [1, 2, 3, 3]
    assert (law.below(np.array([2.0])), law.at_most(np.array([2.0]))) == pytest.approx((0.7, 0.9))


ENDOWMENTS = ["alive,45.3,3.4,,", "alive,45,8.4,,0.37", "alive,45,-1.6,,", "alive,45,12,,", "alive,75.5,2,,"]
REFUND = life(
    {
        "premium": {"state": "alive", "amount": 90, "kind": "premium", "frequency": 12},
        "death": benefit("technical_reserve", transition=DEATH, timing="advance"),
        "cost": {"transition": "alive -> gone", "amount": 50, "kind": "expense", "from": 5.5},
        "maturity": benefit(1000, at=10.5),
    },
    states=["alive", "dead", "gone"],
    transitions={DEATH: "mortality", "alive -> gone": "lapse"},
    term=10.5,
    clock="annual",
    decrements="ordered",
)
CLAIMS = ["active,40,0.7,,", "disabled,50,2.7,0.3,"]
CASES = {
    "options": (ENDOWMENT, ENDOWMENTS, 2e-4),
    "options on a clock": (ENDOWMENT | {"clock": "annual"}, ENDOWMENTS, 1e-6),
    "ordered decrements": (REFUND, ["alive,45.3,3.4,,", "alive,75.5,2,,", "dead,45,2,,"], 1e-7),
    "duration": (DISABILITY, CLAIMS, 1e-3),
    "duration on an annual clock": (DISABILITY | {"clock": "annual"}, CLAIMS, 1e-7),
    "duration on a monthly clock": (DISABILITY | {"clock": "monthly"}, CLAIMS[1:], 1e-3),
    "pool": (pooled("mortality"), ["retired,60,10,,", "retired,60,10,4,"], 1e-4),
}


@pytest.mark.parametrize(("product", "rows", "limit"), CASES.values(), ids=CASES)
def test_mean_and_deviation_are_the_engines(valued, monkeypatch, product, rows, limit):
    monkeypatch.setattr(generations, "SAMPLES", 200_000)
    for one in valued(product, *rows):
        law = distribution_of(one.policy)
        mean, deviation = compare(law, one.rows.gross)
        assert law.probabilities.sum() == pytest.approx(1, abs=1e-9)
        assert max(abs(mean.gap), abs(deviation.gap)) <= limit * deviation.engine + 1e-9
        assert mean.passed and deviation.passed


def test_a_pool_with_an_unknown_duration_has_no_distribution(valued):
    (one,) = valued(pooled("recovery"), "retired,60,10,,")
    with pytest.raises(Unavailable, match="how long the policy has been in the pooled state 'ill'"):
        distribution_of(one.policy)
