"""Duration, options, moments, reinsurance and shocks in combination, against a deterministic reference."""

import functools
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest
from helpers import CURVE, QX, value
from reference import KINDS, Reference
from semi_markov import Chain, solve

ONSETS, SPELLS = np.array([20, 45, 50]), np.array([0, 0.25, 1, 2, 4])
RECOVERY = np.outer([1, 0.8, 0.55], [1.3, 0.8, 0.4, 0.15, 0.05])
SELECT = pd.DataFrame(
    [(onset, spell, RECOVERY[i, k]) for i, onset in enumerate(ONSETS) for k, spell in enumerate(SPELLS)],
    columns=["onset", "spell", "force"],
)
TABLES = {"qx": QX, "select": SELECT}


def row_of(keys, key):
    return np.searchsorted(keys, key + 1e-9) - 1


FUNCTIONS = {
    "qx": lambda sex, age: QX.loc[QX["sex"] == sex, "q"].to_numpy()[row_of(np.arange(121), age)],
    "select": lambda onset, spell: RECOVERY[row_of(ONSETS, onset), row_of(SPELLS, spell)],
}
RATES = {
    "mortality": {"annual": "qx(sex, age)", "risk": "mortality"},
    "inception": {"intensity": "0.01 + 10^(0.04 * age - 3.6)", "risk": "disability"},
    "recovery": {"intensity": "select(min(age - duration, 50), min(duration, 4))", "risk": "recovery"},
    "sick_mortality": {"intensity": "0.015 + 0.08 * exp(-duration)", "risk": "mortality"},
    "surrender": {"annual": "0.04 + 0.04 * (policy_time < 5)", "risk": "lapse"},
    "paid_up": {"intensity": 0.07, "risk": "lapse"},
}
TECHNICAL_RATES = {
    "mortality": {"annual": "1.2 * qx(sex, age)"},
    "inception": {"intensity": "0.012 + 10^(0.04 * age - 3.55)"},
    "recovery": {"intensity": "0.1 + 0.6 * exp(-duration)"},
    "sick_mortality": {"intensity": 0.02},
}
MARKOV = {
    "recovery": {"intensity": 0.3, "risk": "recovery"},
    "sick_mortality": {"intensity": 0.03, "risk": "mortality"},
}
RELAPSE = {"inception": {"intensity": "0.02 + 0.2 * exp(-2 * duration)", "risk": "disability"}}

INCOME = {
    "states": ["active", "sick", "dead"],
    "term": "years",
    "transitions": {
        "active -> sick": "inception",
        "sick -> active": "recovery",
        "active -> dead": "mortality",
        "sick -> dead": "sick_mortality",
    },
    "payments": {
        "premium": {"state": "active", "amount": "premium", "kind": "premium", "frequency": 12},
        "income": {
            "state": "sick",
            "amount": "annuity * (duration <= limit)",
            "waiting": "wait",
            "kind": "benefit",
            "frequency": 12,
            "timing": "arrears",
            "revisable": True,
        },
        "claim_cost": {"transition": "active -> sick", "amount": 300, "kind": "expense"},
        "upkeep": {"state": "active", "amount": 60, "kind": "expense", "frequency": 1},
    },
}
SAVINGS = {
    "death": {"transition": "active -> dead", "amount": "death_sum", "kind": "benefit"},
    "maturity": {"state": "active", "amount": "cover", "kind": "benefit", "at": "years"},
    "sick_maturity": {"state": "sick", "amount": "cover", "kind": "benefit", "at": "years"},
}
PLAIN_INCOME = {
    "income": {"state": "sick", "amount": "annuity", "kind": "benefit", "frequency": 12, "revisable": True}
}
FUND_CHARGE = {"charge": {"state": "active", "amount": "0.004 * technical_reserve", "kind": "expense"}}
WITH_FEE = "max(technical_reserve - 500, 0)"


def endowment(payments=None, worth="0.97 * technical_reserve", state="active", **keys):
    options = {
        "surrender": {"state": state, "rate": "surrender", "value": worth},
        "free_policy": {"state": state, "rate": "paid_up"},
    }
    return INCOME | {"payments": INCOME["payments"] | SAVINGS | (payments or {}), "options": options} | keys


REINSURANCE = {
    "large": {"surplus": {"sum_insured": "cover", "retention": 15_000}, "commission": 0.1},
    "risks": {"quota": 0.4, "payments": ["premium", "income", "death"], "commission": 0.2},
}


def retained(policy):
    kept = min(15_000 / policy["cover"], 1)
    shares = dict.fromkeys(["maturity", "sick_maturity", "surrender_option"], kept)
    premium = 0.6 * kept + 0.1 * (1 - kept) + 0.2 * 0.4 * kept
    return shares | {"income": 0.6 * kept, "death": 0.6 * kept, "premium": premium}


NEW = {
    "state": "active",
    "sex": "F",
    "age": 43.5,
    "policy_time": 0.0,
    "duration": 0.0,
    "years": 7,
    "count": 1,
}
NEW |= {"cover": 20_000, "death_sum": 20_000, "annuity": 4000, "premium": 3300, "wait": 0.25, "limit": 3}
RUNNING = NEW | {"sex": "M", "age": 47.25, "policy_time": 3 + 5 / 12, "years": 9, "premium": 2500, "count": 3}
SICK = RUNNING | {"state": "sick", "duration": 1 / 6, "wait": 0.5, "limit": 2, "count": 1}
LONG_SICK = SICK | {"duration": 1.75, "limit": 99, "cover": 12_000, "premium": 1500}
FREE = RUNNING | {"free_policy_factor": 0.35, "count": 2}
FREE_SICK = SICK | {"free_policy_factor": 0.6}
# Its technical reserve starts below 0, and it loses by more deaths and by more lapses.
DEAR = NEW | {"years": 5, "cover": 15_000, "premium": 7500, "death_sum": 150_000}
BOOK = [RUNNING, SICK, FREE, DEAR]
ON_TICKS = [NEW, DEAR, *(policy | {"policy_time": 3.0} for policy in (RUNNING, LONG_SICK, FREE, FREE_SICK))]
BETWEEN_TICKS = [policy | {"policy_time": 2.37, "duration": 0.61} for policy in (RUNNING, SICK, FREE)]


class Case(NamedTuple):
    product: dict
    rates: dict  # in place of those above; the technical basis takes them with a margin
    policies: list
    values: float = 1e-9
    deviations: float = 1e-9
    shocks: float = 1e-9
    levels: int = 3


CASES = {
    "duration": Case(INCOME, {}, [NEW, NEW | {"years": 10, "limit": 0.5}, SICK, LONG_SICK], 2e-4, 5e-4, 1e-3),
    "options": Case(
        endowment(PLAIN_INCOME | FUND_CHARGE, state=["active", "sick"]),
        MARKOV,
        [NEW, *BOOK],
        1e-5,
        1e-4,
        1e-3,
        4,
    ),
    "options, duration": Case(endowment(), {}, [*BOOK, FREE_SICK], 2e-4, 5e-4, 1e-3),
    "surrender fee": Case(endowment(PLAIN_INCOME, WITH_FEE), MARKOV, [NEW, FREE, DEAR], 1e-5, 5e-4, 1e-3, 4),
    "annual": Case(endowment(clock="annual"), {}, ON_TICKS + BETWEEN_TICKS),
    "annual, surrender fee": Case(
        endowment(PLAIN_INCOME, WITH_FEE, clock="annual"), MARKOV, ON_TICKS + BETWEEN_TICKS
    ),
    "monthly, ordered, relapses": Case(
        endowment(clock="monthly", decrements="ordered"), RELAPSE, BOOK + BETWEEN_TICKS
    ),
}


def bases(case):
    """The best-estimate basis, and the technical one if the product has options."""
    loaded = {name: {"intensity": f"1.1 * ({rate['intensity']})"} for name, rate in case.rates.items()}
    technical = {"interest": 0.015, "rates": TECHNICAL_RATES | loaded}
    basis = {"rates": RATES | case.rates, "expense_inflation": 0.02}
    return basis, technical if "options" in case.product else None


@functools.cache
def engine(name):
    case = CASES[name]
    basis, technical = bases(case)
    settings = {"technical": technical, "reinsurance": REINSURANCE} if technical else {}
    return value(
        case.product, case.policies, None, CURVE, basis, tables=TABLES, analyses={"moments": True}, **settings
    )


def reference(figure, case, policy, levels):
    basis, technical = bases(case)
    keys = {"retained": retained(policy), "linear": WITH_FEE not in str(case.product)} if technical else {}
    return solve(
        figure, case.product, basis, policy, CURVE, FUNCTIONS, levels=levels, technical=technical, **keys
    )


@functools.cache
def references(name):
    """For each row, its policy and the figures of one such policy."""
    case = CASES[name]
    return [(policy, *reference(Chain.values, case, policy, case.levels)) for policy in case.policies]


def test_the_reference_agrees_with_the_markov_one():
    product = INCOME | {"payments": INCOME["payments"] | SAVINGS | PLAIN_INCOME}
    basis = {"rates": RATES | MARKOV, "expense_inflation": 0.02}
    markov = Reference(product, basis, RUNNING, CURVE, FUNCTIONS).present_values()[0]
    found, _ = solve(Chain.values, product, basis, RUNNING, CURVE, FUNCTIONS)
    assert [found[f"pv_{kind}"] for kind in KINDS] == pytest.approx(markov, rel=1e-7)


@pytest.mark.parametrize("name", CASES)
def test_present_values_and_reserves(name):
    results, case = engine(name), CASES[name]
    columns = [*(f"pv_{kind}" for kind in KINDS), "best_estimate"]
    columns += ["technical_reserve", "best_estimate_net"] if "options" in case.product else []
    reserves = results.reserves["reserve"].to_numpy().reshape(len(case.policies), -1)
    for i, (policy, exact, rougher) in enumerate(references(name)):
        found, limit = (
            results.policies.loc[i, columns] / policy["count"],
            case.values * exact[f"gross {policy['state']}"],
        )
        for column in columns:
            assert rougher[column] == pytest.approx(exact[column], abs=limit / 4), (
                "the reference is too rough"
            )
            assert found[column] == pytest.approx(exact[column], abs=limit), (i, column)
        for state, reserve in zip(case.product["states"], reserves[i] / policy["count"], strict=True):
            limit = case.values * exact[f"gross {state}"]
            assert reserve == pytest.approx(exact[f"reserve {state}"], abs=limit), (i, state)


@pytest.mark.parametrize("name", CASES)
def test_standard_deviations(name):
    results, case = engine(name), CASES[name]
    for side in ("", "_net") if "options" in case.product else ("",):
        exact = np.sqrt(
            [policy["count"] * figures["variance" + side] for policy, figures, _ in references(name)]
        )
        np.testing.assert_allclose(results.policies["std_dev" + side], exact, rtol=case.deviations)


@pytest.mark.parametrize("name", [name for name in CASES if name != "surrender fee"])
def test_life_shocks_gross_and_net(name):
    summary, case = engine(name).summary, CASES[name]
    rows = [(policy["count"], reference(Chain.changes, case, policy, 3)[0]) for policy in case.policies]
    net = summary["scr"]["life"]
    gross = summary["reinsurance"]["scr_life_gross"] if "options" in case.product else net
    for shock in rows[0][1]:
        changes = np.array([count * row[shock] for count, row in rows])
        in_total = shock in ("disability", "expense", "revision")
        losses = changes.sum(axis=0).clip(0) if in_total else changes.clip(0).sum(axis=0)
        assert losses.min() > 0 or "options" not in case.product, f"no policy loses by {shock}"
        assert [gross[shock], net[shock]] == pytest.approx(losses, rel=case.shocks), shock
