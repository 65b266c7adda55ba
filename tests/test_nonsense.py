"""A model or a row that makes no sense is refused, with its place. A likely slip is noted."""

import re

import pytest
from helpers import benefit, value

from thiele import BadInput

RATES = {
    "mortality": {"intensity": 0.01, "risk": "mortality"},
    "inception": {"intensity": 0.02, "risk": "disability"},
    "recovery": {"intensity": 0.3, "risk": "recovery"},
    "lapse": {"intensity": 0.05, "risk": "lapse"},
}
TECHNICAL = {
    "interest": 0.01,
    "rates": {name: RATES[name] for name in ("mortality", "inception", "recovery")},
}
MOVES = {"alive -> dead": "mortality", "alive -> ill": "inception", "ill -> alive": "recovery"}
SURRENDER = {"state": "alive", "rate": "lapse", "value": "technical_reserve"}
FREE = {"free_policy": {"state": "alive", "rate": "lapse"}}
ONE_WAY = {"alive -> dead": "mortality", "alive -> ill": "inception"}
POOLED = {"transitions": ONE_WAY, "pooled_states": {"out": ["ill", "dead"]}}
SELECT = {"payments": {"x": benefit(state="ill", waiting=0.5)}}


def premium(amount, **keys):
    return benefit(amount, **keys) | {"kind": "premium"}


def valued(product=(), row=(), rates=(), **settings):
    product = {"states": ["alive", "ill", "dead"], "term": 10, "transitions": MOVES} | dict(product)
    product["payments"] = {"annuity": benefit(state="ill")} | product.get("payments", {})
    return value(product, {"age": 40} | dict(row), RATES | dict(rates), **{"technical": TECHNICAL} | settings)


def refusal(**changes):
    with pytest.raises(BadInput) as raised:
        valued(**changes)
    assert len(raised.value.problems) == 1, raised.value
    return str(raised.value)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"product": {"payments": {"x": benefit(state="sick")}}}, "payments.x.state.*'sick' is not a state"),
        ({"product": {"options": FREE}, "technical": None}, "options.*an option needs a technical basis"),
        ({"product": {"options": {"surrender": SURRENDER}}, "technical": None}, "options.*needs a technical"),
        (
            {"product": {"payments": {"x": benefit("technical_reserve")}}, "technical": None},
            "x.amount.*technical basis",
        ),
        ({"product": {"payments": {"x": premium("equivalence")}}, "technical": None}, "equivalence needs"),
        ({"product": {"payments": {"x": benefit("equivalence")}}}, "'x' uses equivalence, but no premium"),
        ({"product": {"term": "10 - duration"}}, "term.*duration has no value here"),
        ({"product": {"payments": {"x": benefit(waiting=-1)}}}, "x.waiting"),
        ({"rates": {"lapse": {"intensity": "technical_reserve"}}}, "lapse.intensity.*only in an amount"),
        (
            {
                "technical": TECHNICAL
                | {"rates": {"mortality": RATES["mortality"], "inception": RATES["inception"]}}
            },
            "technical.rates.recovery.*missing",
        ),
        (
            {"technical": {"interest": 0.01, "rates": TECHNICAL["rates"] | {"lapses": RATES["lapse"]}}},
            "Did you mean 'lapse'",
        ),
        ({"technical": TECHNICAL | {"interest": 3}}, "technical.interest"),
        (
            {"product": {"options": {"surrender": SURRENDER | {"state": "active"}}}},
            "surrender.state.*'active'",
        ),
        (
            {"product": {"options": {"surrender": SURRENDER | {"rate": "lapses"}}}},
            "surrender.rate.*Did you mean",
        ),
        (
            {"product": {"options": {"surrender": SURRENDER | {"rate": "mortality"}}}},
            "rate of mortality risk",
        ),
        (
            {"product": {"options": {"surrender": SURRENDER}, "payments": {"surrender_option": benefit()}}},
            "Rename the listed payment",
        ),
        (
            {"product": {"options": FREE, "states": ["alive", "ill", "dead", "ill (free)"]}},
            "Rename the listed state",
        ),
        (
            {
                "product": SELECT
                | {"options": FREE | {"surrender": SURRENDER | {"value": "technical_reserve - 1"}}}
            },
            "'surrender_option' is not in proportion",
        ),
        (
            {"product": {"options": {"surrender": SURRENDER | {"state": "dead"}}}},
            "surrender.state.*'dead'.*ended",
        ),
        ({"product": {"pooled_states": {"out": ["ill", "dead"]}}}, "pooled_states.out.*enter it again"),
        (
            {"product": POOLED | {"pooled_states": {"out": ["alive", "ill"]}}},
            "'alive' is the product's first",
        ),
        ({"product": POOLED | {"pooled_states": {"ill": ["ill", "dead"]}}}, "a name of its own"),
        ({"reinsurance": {"re": {"quota": 40}}}, "reinsurance.re.quota.*0.4 for 40%"),
        ({"reinsurance": {"re": {"commission": 0.1}}}, "reinsurance.re.*no terms"),
        ({"reinsurance": {"re": {"quota": 0.4, "products": ["term"]}}}, "'term' is not a product"),
        ({"reinsurance": {"re": {"quota": 0.4, "payments": ["anuity"]}}}, "Did you mean 'annuity'"),
    ],
)
def test_a_model(changes, words):
    assert re.search(words, refusal(**changes), re.DOTALL)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        (
            {"rates": {"recovery": {"intensity": "0.3 - 0.1 * duration"}}},
            r"rate 'recovery' is -.* at t = 3.* and duration 3",
        ),
        (  # negative only for those who fall ill later
            {"rates": {"recovery": {"intensity": "0.3 - (age - duration > 43) * (duration > 2)"}}},
            r"rate 'recovery' is -0.7 at t = 5.* and duration 2",
        ),
        (
            {
                "product": {"clock": "annual"},
                "rates": {"recovery": {"annual": "0.3 + (age - duration > 43) * (duration > 2)"}},
            },
            "rate 'recovery' is 1.3 at t = 7 and duration 3",
        ),
        (
            {"technical": TECHNICAL | {"rates": RATES | {"recovery": {"intensity": "5 - t"}}}},
            "technical rate 'recovery' is -",
        ),
        (
            {
                "product": {"clock": "annual", "transitions": MOVES | {"ill -> dead": "lapse"}},
                "rates": {
                    "lapse": {"annual": "0.9 * (duration > 1) * (age - duration > 42)", "risk": "lapse"}
                },
            },
            "leaving state 'ill' of product 'product' add up to over 1 at t = 5",
        ),
        (
            {"product": {"payments": {"x": benefit("log(technical_reserve - 99)")}}},
            "payment 'x' is undefined",
        ),
        ({"product": {"payments": {"x": premium("equivalence", **{"from": 11})}}}, "no equivalence premium"),
        ({"product": {"payments": {"x": premium("equivalence"), "y": premium(9)}}}, "no equivalence premium"),
        (
            {"technical": TECHNICAL | {"interest": "0.01 + 0.0001 * policy_time"}},
            "interest changes over time",
        ),
        (
            {"reinsurance": {"re": {"quota": "share"}}, "row": {"share": 1.2}},
            "share.*reinsurance.re.quota is above 1",
        ),
        ({"product": SELECT, "row": {"state": "ill", "duration": -1}}, "duration.*in the future"),
        (
            {"product": SELECT, "row": {"state": "ill", "state_date": "2027-01-01"}},
            "state_date.*in the future",
        ),
        (
            {"product": SELECT | {"term": "65 - issue_age"}, "row": {"state": "ill", "duration": 48}},
            "duration.*before the birth.*in years",
        ),
        ({"row": {"free_policy_factor": 0.5}}, "free_policy_factor.*has no such option"),
        ({"product": {"options": FREE}, "row": {"free_policy_factor": 50}}, "not between 0 and 1"),
        (
            {"product": {"options": FREE}, "row": {"free_policy_factor": 1}},
            "may or may not mark a free policy",
        ),
        ({"product": {"options": FREE}, "row": {"state": "ill (free)"}}, "gives a free policy no factor"),
        ({"product": POOLED, "row": {"state": "out"}}, "cannot have been reached by a new policy"),
        ({"product": POOLED, "row": {"state": "out", "policy_time": 2, "duration": 3}}, "before the issue"),
        (
            {
                "product": POOLED | {"pooled_states": {"out": ["ill"]}},
                "rates": {"inception": {"intensity": "0.1 * (age > 39.5)"}},
                "row": {"state": "out", "policy_time": 2, "duration": 1},
            },
            "cannot be in this pooled state",
        ),
        (
            {
                "product": {"payments": {"x": benefit("spouse_age")}},
                "row": {"spouse_birth_date": "2030-01-01"},
            },
            "spouse_birth_date.*after the valuation date",
        ),
        ({"product": {"payments": {"x": benefit("spouse_age")}}}, "Add it or spouse_birth_date"),
    ],
)
def test_a_row(changes, words):
    assert re.search(words, refusal(**changes), re.DOTALL)


def on_a_clock(**keys):
    return {"product": {"clock": "annual", "payments": {"x": benefit(**keys)}}}


def with_spouse(age, now=38):
    return {
        "rates": {"inception": {"intensity": f"1e-4 * 1.03^({age}) * 1.02^age"}},
        "row": {"spouse_age": now},
    }


def with_surrender(amount):
    return {"product": {"options": FREE | {"surrender": SURRENDER | {"value": amount}}}}


def with_treaty(*payments):
    treaties = {"re": {"quota": 0.5, "payments": list(payments)}}
    return {"product": {"payments": {"x": premium(1)}}, "reinsurance": treaties}


def with_lapses(technical):
    product = {
        "states": ["alive", "ill", "dead", "lapsed"],
        "transitions": MOVES | {"alive -> lapsed": "lapse"},
        "payments": {"x": {"transition": "alive -> lapsed", "amount": 1, "kind": "surrender"}},
    }
    return {"product": product, "technical": TECHNICAL | {"rates": technical}}


def ill_for(duration):
    return {"product": SELECT, "row": {"state": "ill", "policy_time": 3, "duration": duration}}


@pytest.mark.parametrize(
    ("slip", "meant", "words"),
    [
        (ill_for(18), ill_for(3), "1 row: the duration exceeds the policy time"),
        (on_a_clock(waiting=0.25, frequency=12), on_a_clock(waiting=0.25, frequency=1), "'x'.*last tick"),
        (
            on_a_clock(transition="alive -> dead", until=5.01),
            on_a_clock(transition="alive -> dead", until=5),
            "1 row: payment 'x' opens or closes between",
        ),
        (with_spouse("spouse_age"), with_spouse("spouse_age + t"), "'inception', spouse_age stays as it is"),
        (
            with_surrender("9 * policy_time"),
            with_surrender("technical_reserve"),
            "free policy gets it in full",
        ),
        (with_spouse("spouse_age + t", -30), with_spouse("spouse_age + t"), "1 row: spouse_age is below 0"),
        (with_spouse("spouse_age"), with_spouse("age > spouse_age"), "stays as it is"),
        (with_treaty("annuity"), with_treaty("annuity", "x"), "'re' shares no premium"),
        (with_lapses(RATES), with_lapses(TECHNICAL["rates"]), "priced as if that move paid nothing"),
    ],
)
def test_a_likely_slip(slip, meant, words):
    noted = [
        [n for n in valued(**changes).summary["notes"] if re.search(words, n)] for changes in (slip, meant)
    ]
    assert list(map(len, noted)) == [1, 0]
