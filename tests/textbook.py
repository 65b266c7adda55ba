"""The bases and contracts of the worked examples.

Koller, "Stochastic Models in Life Insurance", reads one function as a probability on an annual clock and as a
force in continuous time. Furrer's contract follows "Multi-state modeling in the mathematics of life
insurance". Amounts are columns, so that one product gives a contract and each of its parts.
"""

import math

import numpy as np
from helpers import KOLLER_MORTALITY, benefit, life, value

DISABILITY = {
    "states": ["active", "disabled", "dead"],
    "transitions": {
        "active -> disabled": "inception",
        "disabled -> active": "recovery",
        "active -> dead": "mortality",
        "disabled -> dead": "disabled_mortality",
    },
}


def koller_mortality(age="age"):
    return KOLLER_MORTALITY.replace("age", f"({age})")


def rates(form, **formulas):
    return {name: {form: formula} for name, formula in formulas.items()}


def aged(times, entry, **columns):
    """One policy at several policy times."""
    return [{"age": entry + t, "policy_time": t} | columns for t in times]


def _to_65(product, policies, clock, interest, formulas, **settings):
    basis = rates("annual" if clock else "intensity", **formulas)
    product = product | {"term": "65 - issue_age"} | ({"clock": clock} if clock else {})
    return value(
        product, policies, basis, interest, technical={"interest": interest, "rates": basis}, **settings
    )


def koller_endowment(policies, clock=None, **settings):
    """With `paying: 1` it has the equivalence premium."""
    premium = {"state": "alive", "amount": "equivalence * paying + premium", "kind": "premium"}
    payments = {
        "death": benefit("on_death", transition="alive -> dead"),
        "maturity": benefit("on_survival", at="65 - issue_age"),
        "premium": premium | ({"frequency": 1} if clock else {}),
    }
    if not any(policy.get("paying") for policy in policies):
        payments["premium"]["amount"] = "premium"
    defaults = {"on_death": 200000, "on_survival": 100000, "paying": 0, "premium": 0}
    policies = [defaults | policy for policy in policies]
    return _to_65(life(payments), policies, clock, 0.035, {"mortality": koller_mortality()}, **settings)


def koller_disability(policies, clock=None, **settings):
    """1 a year while disabled, with the equivalence premium while active if `paying`."""
    dates = {"frequency": 1} if clock else {}
    amount = "equivalence" if policies[0].get("paying") else "premium"
    payments = {
        "pension": benefit(state="disabled", **dates),
        "premium": {"state": "active", "amount": amount, "kind": "premium"} | dates,
    }
    mortality = "0.0005 + 10^(0.038 * age - 4.12)"
    formulas = {"inception": "0.0004 + 10^(0.06 * age - 5.46)", "recovery": "recovery"}
    formulas |= {"mortality": mortality, "disabled_mortality": mortality}
    policies = [{"premium": 0, "recovery": 0} | policy for policy in policies]
    return _to_65(DISABILITY | {"payments": payments}, policies, clock, 0.04, formulas, **settings)


_G82 = "(0.0005 + 10^(0.038 * age - 4.12))"
FURRER_TECHNICAL = {
    "interest": math.expm1(0.01),
    "rates": rates(
        "intensity",
        inception="(age < 65) * (0.0004 + 10^(0.06 * age - 5.46))",
        recovery="(age < 65) * 2.0058 * exp(-0.117 * age)",
        mortality=_G82,
        disabled_mortality=f"(1 + (age < 65)) * {_G82}",
    ),
}
FURRER_PENSION = DISABILITY | {
    "term": 70,
    "payments": {
        "premium": {"state": "active", "amount": "equivalence", "kind": "premium", "until": 25},
        "disability": benefit(100000, state="disabled"),
        "pension": benefit(100000, state="active", **{"from": 25}),
    },
}


def payment_rate(results, t, kinds=("premium", "benefit", "surrender")):
    """The expected rate of payment at a whole year t, from the six years around it: exact to degree 5."""
    flows = results.cash_flows
    by_year = flows[flows["kind"].isin(kinds)].groupby("year")["amount"].sum()
    return np.dot(by_year[list(range(t - 2, t + 4))], [1, -8, 37, 37, -8, 1]) / 60
