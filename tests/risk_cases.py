"""Worked cases of systematic risk, after Christiansen, and products that try every kind of step."""

import math

import numpy as np
import pandas as pd
from helpers import benefit, life, value

DEATH = "alive -> dead"


def makeham(age):
    return 0.0005 + 10 ** (0.038 * age - 4.12)


_MAKEHAM = "0.0005 + 10^(0.038 * {} - 4.12)"
DISABILITY_RATES = {
    "ai": {"intensity": "0.0004 + 10^(0.06 * age - 5.46)"},
    "ia": {"intensity": 0.05},
    "ad": {"intensity": _MAKEHAM.format("age"), "risk": "mortality"},
    "id": {"intensity": f"2 * ({_MAKEHAM.format('age')})", "risk": "mortality"},
}
DISABILITY = {
    "states": ["a", "i", "d"],
    "term": 35,
    "transitions": {"a -> i": "ai", "i -> a": "ia", "a -> d": "ad", "i -> d": "id"},
    "payments": {
        "premium": {"state": "a", "amount": "premium", "kind": "premium"},
        "annuity": benefit(state="i"),
        "death": benefit("death_sum", transition="a -> d"),
        "disabled_death": benefit("death_sum", transition="i -> d"),
    },
}
PREMIUMS = {5: 0.05117131, 0.7: 0.02535954}


def disability(death_sum, analyses, rows=({},), **settings):
    """Entry at 30, a force of interest of 0.03, and the equivalence premium. Each row is a cohort."""
    policy = {
        "age": 30,
        "policy_time": 0,
        "state": "a",
        "premium": PREMIUMS[death_sum],
        "death_sum": death_sum,
    }
    policies = [policy | {"case": str(i)} | row for i, row in enumerate(rows)]
    return value(
        DISABILITY,
        policies,
        DISABILITY_RATES,
        math.expm1(0.03),
        analyses=analyses,
        cohorts=["case"],
        **settings,
    )


YEARLY_RATES = {"mortality": {"intensity": _MAKEHAM.format("(floor(age) + 0.5)"), "risk": "mortality"}}
YEARLY_INTEREST = 0.0225
YEARLY_PREMIUM = {"state": "alive", "amount": "premium", "kind": "premium", "frequency": 1, "until": 35}
_BLANK = {"age": 30, "premium": 0, "at_65": 0, "annuity": 0, "death_sum": 0, "cover": 35, "pension_age": 65}


def yearly_product(death="death_sum * (policy_time < cover)"):
    return life(
        {
            "premium": YEARLY_PREMIUM,
            "endowment": benefit("at_65", at=35),
            "annuity": benefit("annuity", frequency=1) | {"from": "pension_age - issue_age"},
            "death": benefit(death, transition=DEATH),
        },
        term="115 - issue_age",
    )


def yearly(rows, analyses, product=None, **settings):
    """Mortality that is constant in each year of age. A row is a cohort unless it names its `case`."""
    policies = [_BLANK | {"case": str(i)} | row for i, row in enumerate(rows)]
    return value(
        product or yearly_product(),
        policies,
        YEARLY_RATES,
        YEARLY_INTEREST,
        analyses=analyses,
        cohorts=["case"],
        **settings,
    )


def yearly_value(factors, row):
    """The value of `yearly_product` in closed form, with a factor on each year's force."""
    row, years = _BLANK | row, np.arange(115 - row.get("age", 30))
    forces = np.resize(factors, len(years)) * makeham(row["age"] + years + 0.5)
    total = forces + math.log1p(YEARLY_INTEREST)
    alive = np.exp(total - total.cumsum())
    paid = row["annuity"] * (row["age"] + years >= row["pension_age"]) + row["at_65"] * (years == 35)
    paid = paid + row["death_sum"] * (years < row["cover"]) * forces * -np.expm1(-total) / total
    return alive @ (paid - row["premium"] * (years < 35))


def at_equivalence(row):
    return row | {"premium": yearly_value(1, row) / -yearly_value(1, {"premium": 1})}


PAIR = [
    {"age": 65, "annuity": 1, "case": "pair"},
    {"age": 45, "death_sum": 60, "cover": 20, "case": "pair"},
]

AWKWARD_RATES = {
    "inception": {"intensity": "0.01 + 0.0005 * (age - 40)"},
    "recovery": {"intensity": "0.1 + 0.4 * exp(-duration)"},
    "mortality": {"annual": "min(0.002 * 1.1^(floor(age) - 40) + (age >= 53), 1)", "risk": "mortality"},
    "lapse": {"annual": 0.05, "risk": "lapse"},
    "paid_up": {"intensity": 0.04},
}
_SAVINGS = {
    "premium": {"state": "alive", "amount": 70, "kind": "premium", "frequency": 12},
    "maturity": benefit(1000, at=14),
    "death": benefit(600, transition=DEATH),
    "upkeep": {"state": "alive", "amount": 3, "kind": "expense"},
}
_WITH_LAPSES = life(
    _SAVINGS | {"refund": benefit("60 * policy_time", transition="alive -> lapsed", timing="advance")},
    term=14,
    states=["alive", "lapsed", "dead"],
    transitions={"alive -> lapsed": "lapse", DEATH: "mortality"},
)
AWKWARD = {
    "given decrements": _WITH_LAPSES | {"clock": "annual"},
    "ordered decrements": _WITH_LAPSES | {"clock": "monthly", "decrements": "ordered"},
    "options": life(
        _SAVINGS,
        term=14,
        options={
            "surrender": {"state": "alive", "rate": "lapse", "value": "0.9 * technical_reserve"},
            "free_policy": {"state": "alive", "rate": "paid_up"},
        },
    ),
    "duration": life(
        _SAVINGS | {"annuity": benefit(500, state="ill", waiting=0.5)},
        term=14,
        states=["alive", "ill", "dead"],
        transitions={
            "alive -> ill": "inception",
            "ill -> alive": "recovery",
            DEATH: "mortality",
            "ill -> dead": "mortality",
        },
    ),
}
AWKWARD_POLICIES = pd.DataFrame({"age": [37.3, 43.8], "policy_time": [2.4, 1.7], "count": [2, 3]})
"""The second reaches the age at which death is certain."""


def awkward(name, analyses=None, factors=None, policies=AWKWARD_POLICIES, curve=0.02, **settings):
    """`factors` are formulas that multiply forces."""
    rates = {n: rate for n, rate in AWKWARD_RATES.items() if n in used_by(AWKWARD[name])}
    if "options" in AWKWARD[name]:
        settings["technical"] = {"interest": 0.01, "rates": {"mortality": {"intensity": 0.004}}}
    for rate, factor in (factors or {}).items():
        ((form, given),) = ((key, x) for key, x in rates[rate].items() if key != "risk")
        moved = f"({factor}) * ({given})" if form == "intensity" else f"1 - (1 - ({given}))^({factor})"
        rates[rate] = rates[rate] | {form: moved}
    return value(AWKWARD[name], policies, rates, curve, analyses=analyses or {}, **settings)


def used_by(product):
    options = [option["rate"] for option in product.get("options", {}).values()]
    return list(dict.fromkeys([*product["transitions"].values(), *options]))
