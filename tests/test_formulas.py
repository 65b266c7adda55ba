"""What a formula means, at a date and across its jumps."""

import math

import numpy as np
import pandas as pd
import pytest
from helpers import QX, benefit, best_estimate, life, qx, value
from reference import Reference
from scipy.integrate import quad

from thiele import BadInput
from thiele.valuation.model.formula import evaluate
from thiele.valuation.model.parser import FormulaError, parse

BANDS = pd.DataFrame({"limit": [0, 0.7, math.pi, 9], "factor": [1, 3, 2, 5]})


def paying(amount, policy=None, **keys):
    """The value, without interest or moves, of one payment over 10 years."""
    product = {"states": ["alive"], "term": 10, "payments": {"x": benefit(amount, **keys)}}
    return best_estimate(product, policy or {"age": 40.3}, curve=0.0, tables={"qx": QX, "bands": BANDS})


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("10 + -2^2", 6),
        ("2^3^2", 512),
        ("2^-1 + 1e-1 + .5", 1.1),
        ("12 / 3 / 2 - 1 - 0.5", 0.5),
        ("min(3, t, 9) + max(1, 2) + abs(-4) + sqrt(9) + log(exp(2))", 13),
        ("(t > 2) + 2 * (t >= 2) + 4 * (t < 2) + 8 * (t <= 2) + 16 * (t == 2) + 32 * (t != 2)", 26),
        ("(40 <= age < 42) + 2 * (40 <= age < 43)", 2),
        ("floor(t - 5e-10) + 10 * floor(t - 2e-9) + 100 * (t - 5e-10 >= 2)", 112),
        ("age + 100 * policy_time + 1000 * issue_age", 42.3 + 200 + 40300),
        ("year", 2028.75),
        ("Age * CLASS", 42.3 * 3),
    ],
)
def test_meaning_in_the_kernel_and_outside(text, expected):
    policy = {"age": 40.3, "policy_time": 0.0, "class": 3.0}
    assert evaluate(parse(text, {}, 2026.75), pd.DataFrame([policy]), 2.0)[0] == pytest.approx(
        expected, 1e-13
    )
    assert paying(text, policy, at=2) == pytest.approx(expected, 1e-13)


def test_texts_are_keys_or_are_compared():
    policy = {"age": 47.6, "sex": "M", "smoker": "no"}
    amount = (
        "qx(sex, age) + 10 * qx('F', 30) + (smoker == 'no') + 2 * (smoker != 'no') + 4 * ('yes' == smoker)"
    )
    assert paying(amount, policy, at=0) == pytest.approx(qx("M", 47) + 10 * qx("F", 30) + 1, 1e-14)


@pytest.mark.parametrize(
    "text",
    [
        *[
            "__import__('os').getcwd()",
            "age.real",
            "[1][0]",
            "lambda: 1",
            "age if t else 2",
            "open('x')",
            "1; 2",
        ],
        *[
            "",
            "1 +",
            "(1",
            "2 ** 3",
            "x%",
            "0,5",
            "exp(1, 2)",
            "min(1)",
            "'text'",
            "1e999",
            "2 age",
        ],
        *["(" * 99 + "1" + ")" * 99, "+".join("t" * 99), "+".join("t" * 9999), "-" * 500 + "1"],
    ],
)
def test_anything_outside_the_grammar_is_refused(text):
    with pytest.raises(FormulaError):
        parse(text, {}, 2026.75)


def test_random_text_is_a_formula_or_is_refused():
    rng = np.random.default_rng(3)
    pieces = [
        "t",
        "age",
        "2",
        "0.5",
        "+",
        "-",
        "*",
        "/",
        "^",
        "(",
        ")",
        ",",
        "<",
        "min(",
        "exp(",
        "'a'",
        " ",
        "==",
        ".",
    ]
    accepted = 0
    for _ in range(4000):
        try:
            formula = parse("".join(rng.choice(pieces, rng.integers(1, 7))), {}, 2026.75)
        except FormulaError:
            continue
        accepted += 1
        assert hash(formula) is not None
    assert 100 < accepted < 3000


@pytest.mark.parametrize(
    ("amount", "integral"),
    [
        ("floor(age)", 0.7 * 40 + sum(range(41, 50)) + 0.3 * 50),
        ("floor(10.5 - t)", 0.5 * 10 + sum(range(1, 10))),
        ("floor(12 * t)", sum(range(120)) / 12),
        ("(t > 2) + (t <= 3.3) + (t == 5)", 8 + 3.3),
        ("max(t - 3.21, 0) + abs(t - 7.77)", 6.79**2 / 2 + 7.77**2 / 2 + 2.23**2 / 2),
        ("floor(min(t, 4.5) + 0.25)", 1 + 2 + 3 + 4 * 6.25),
        ("bands(t)", 0.7 + 3 * (math.pi - 0.7) + 2 * (9 - math.pi) + 5),
        ("bands(10 - t)", 0.7 + 3 * (math.pi - 0.7) + 2 * (9 - math.pi) + 5),
        ("t^2 > 20", 10 - math.sqrt(20)),
        ("t^2 > 0", 10 - math.sqrt(1e-9)),
        ("sqrt(t) < 1.5", 2.25),
        ("abs(t - 5.5) < 0.01", 0.02),
        ("(t - 5.4)^2 < 0.0001", 0.02),
        ("floor(1.2^t)", sum(10 - math.log(k, 1.2) for k in range(1, 7))),
        ("min(exp(0.3 * t), 4)", 3 / 0.3 + 4 * (10 - math.log(4) / 0.3)),
        ("(t < 6) * qx('F', 115 + t)", 6 * 0.55),
        ("exp(-8 * t)", 1 / 8),
        ("sqrt(t) + sqrt(10 - t)", 4 / 3 * 10**1.5),
        ("sqrt(abs(age - 42.3) / 7)", (2**1.5 + 8**1.5) / 1.5 / 7**0.5),
        ("t^6", 1e7 / 7),
        ("1 / (t + 0.01)", math.log(1001)),
        ("exp(-((t - 6.3) / 0.1)^2)", 0.1 * math.sqrt(math.pi)),
    ],
)
def test_integrals_across_jumps_kinks_and_sharp_bends(amount, integral):
    assert paying(amount) == pytest.approx(integral, 2e-6)


def test_a_rate_that_reaches_its_cap_between_two_jumps():
    def force(t):
        return min(0.01 * 1.5**t, 0.2)

    cap = math.log(20, 1.5)
    exact = math.exp(-quad(force, 0, 12, points=[cap])[0]) / 1.03**12
    product = life({"x": benefit(at=12)}, term=12)
    assert best_estimate(
        product, {}, {"mortality": {"intensity": "min(0.01 * 1.5^t, 0.2)"}}
    ) == pytest.approx(exact, 2e-6)


def test_a_table_steps_on_the_spouses_birthday():
    product = life({"x": benefit(frequency=12)}, term=25)
    rates, policy = (
        {"mortality": {"annual": "qx(spouse_sex, spouse_age + t)"}},
        {"spouse_sex": "F", "spouse_age": 77.37},
    )
    exact = Reference(
        product, {"rates": rates}, policy, 0.03, {"qx": qx}, jumps=np.arange(25) + 0.63
    ).present_values()
    assert best_estimate(product, policy, rates, tables={"qx": QX}) == pytest.approx(exact.sum(), 1e-6)


@pytest.mark.parametrize(
    ("rate", "words"),
    [
        ({"annual": "qx('M', age + 78)"}, "table 'qx' has no value for sex M, age 121, .* t = 2.7"),
        ({"annual": "min(qx('M', 42 - age), 1)"}, "no value for sex M, age -.* t = 1.7"),
        ({"annual": "0.01 * (qx('M', age + 78) > 0)"}, "no value for sex M, age 121"),
        ({"annual": "0.21 * t"}, r"rate 'mortality' is 1.0.* at t = 4.76"),
        ({"intensity": "0.05 - 0.02 * t"}, "rate 'mortality' is -.* at t = 2.5"),
        ({"intensity": "0.01 * sqrt(3.3 - t)"}, "undefined at t = 3.3"),
        ({"intensity": "1 / t"}, "is inf at t = 0"),
        ({"intensity": "1e6 + t"}, "60,000 steps"),
    ],
)
def test_a_rate_without_a_usable_value_stops_the_policy(rate, words):
    with pytest.raises(BadInput, match=words):
        value(life({"x": benefit()}, term=10), {"age": 40.3}, {"mortality": rate}, tables={"qx": QX})


def test_a_negative_amount_is_refused():
    with pytest.raises(BadInput, match=r"column size: payment 'x' is -5 .*\n.*without sign"):
        paying("size", {"size": -5}, frequency=12)


def test_a_table_is_needed_only_while_the_policy_and_the_payment_run():
    policy = {"age": 111, "sex": "F"}
    assert paying("qx(sex, age)", policy) == pytest.approx(5.5)
    assert paying("qx(sex, age + 5)", policy, until=5, frequency=12) == pytest.approx(5 * 0.55)
    assert paying("bands(t - 4)", **{"from": 4, "until": 4.5}) == pytest.approx(0.5)
