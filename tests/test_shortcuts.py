"""What the engine leaves out for speed, at the edges of where it may."""

import math

import numpy as np
import pytest
from helpers import benefit, company, life, read_close_file, value
from scipy.integrate import quad

from thiele.tasks.ingest.policies import PolicyReader
from thiele.valuation.model.extent import extent
from thiele.valuation.model.formula import evaluate
from thiele.valuation.model.schedule import cover


@pytest.mark.parametrize(
    "formula",
    [
        "qx(sex, age)",
        "qx(sex, min(age + 5, 70)) / (1 + t)",
        "abs(age - 50) / 100",
        "0.01 * 1.05^(age - 40) + 0.1 * (policy_time < 3)",
        "max(0.1 - 0.02 * floor(policy_time), 0.02) * exp(-t / years)",
        "(t - 4)^2 / 1000",
        "log(1 + premium / sum_assured * t)",
    ],
)
def test_a_formula_stays_within_its_extent(tmp_path, formula):
    path = company(tmp_path, bases__best_estimate__rates__mortality={"annual": formula, "risk": "mortality"})
    close_file = read_close_file(path)
    (chunk,) = PolicyReader(close_file, close_file.policies).chunks()
    product = close_file.model.products["term"]
    (rate,), term = close_file.model.rates(product), cover(product, chunk.policies)
    times = (term.start + share * (term.end - term.start) for share in np.linspace(0, 1, 200))
    values = [evaluate(rate.formula, chunk.policies, t) for t in times]
    least, greatest = extent(rate.formula, chunk.policies, term)
    assert least <= np.min(values) < np.max(values) <= greatest


def test_a_rate_that_only_a_shock_takes_to_one_is_certain_under_it():
    """The mortality shock makes 0.9 into 1: the sum is then paid at once."""
    product = life({"death": benefit(transition="alive -> dead")}, term=1)
    summary = value(product, {"age": 50}, {"mortality": {"annual": 0.9, "risk": "mortality"}}).summary
    force, interest = -math.log(0.1), math.log(1.03)
    exact = force / (force + interest) * -math.expm1(-force - interest)
    assert summary["best_estimate"] == pytest.approx(exact, rel=1e-6)
    assert summary["scr"]["life"]["mortality"] == pytest.approx(1 - exact, rel=1e-6)


@pytest.mark.parametrize("begins", [0, 20, 38])
@pytest.mark.parametrize("growth", [1.0, 1.05, 1.1])
def test_longer_steps_for_the_last_survivors_keep_the_accuracy_even_if_only_they_are_paid(begins, growth):
    product = life({"pension": benefit(f"{growth}^t", **{"from": begins})}, term=50)
    rates = {"mortality": {"intensity": "0.00003 * exp(0.1 * age)", "risk": "mortality"}}

    def paid(t):
        return growth**t * math.exp(-0.0003 * math.exp(7) * math.expm1(0.1 * t)) / 1.03**t

    exact = quad(paid, begins, 50, epsabs=0, epsrel=1e-12)[0]
    assert value(product, {"age": 70}, rates).summary["best_estimate"] == pytest.approx(exact, rel=1e-5)


@pytest.mark.parametrize("amount", ["1 + 1e6 * (t >= 50)", "1.05^t", "1.15^t"])
def test_an_amount_that_leaves_much_to_the_last_survivors_keeps_the_accuracy(amount):
    def paid(t):
        return eval(amount.replace("^", "**"), {"t": t}) * math.exp(-0.139 * t)

    product, rates = life({"pension": benefit(amount)}, term=55), {"mortality": {"intensity": 0.139}}
    found = value(product, {"age": 30}, rates, curve=0.0).summary["best_estimate"]
    assert found == pytest.approx(quad(paid, 0, 55, points=[50], epsrel=1e-12)[0], rel=3e-6)
