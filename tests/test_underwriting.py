"""SLT health, the choices for lapse, contract boundaries and the parts of the run-off, by revaluation."""

import functools
import math

import numpy as np
import pandas as pd
import pytest
from helpers import CURVE, benefit, company, error_against, life, value
from pytest import approx
from reference import EPSILON, Reference
from scipy.integrate import quad, solve_ivp
from scipy.optimize import brentq

import thiele

MODULES = ["mortality", "longevity", "disability", "expense", "revision", "lapse", "catastrophe"]
LAPSES = ["lapse_up", "lapse_down", "lapse_mass"]
CORRELATION = np.array(
    [
        [1, -0.25, 0.25, 0.25, 0, 0, 0.25],
        [-0.25, 1, 0, 0.25, 0.25, 0.25, 0],
        [0.25, 0, 1, 0.5, 0, 0, 0.25],
        [0.25, 0.25, 0.5, 1, 0.5, 0.5, 0.25],
        [0, 0.25, 0, 0.5, 1, 0, 0],
        [0, 0.25, 0, 0.5, 0, 1, 0.25],
        [0.25, 0, 0.25, 0.25, 0, 0.25, 1],
    ]
)
CLOCKS = pytest.mark.parametrize("clock", [{}, {"clock": "annual"}], ids=["continuous", "clock"])


def charges(losses):
    """The sub-modules and their total, from the summed losses."""
    found = pd.Series(losses, dtype=float).clip(lower=0)
    found["lapse"] = found[LAPSES].max()
    found["disability"] += max(found.get("medical_up", 0), found.get("medical_down", 0))
    found["total"] = math.sqrt(found[MODULES] @ CORRELATION @ found[MODULES])
    return found


def revalued(references, t):
    return charges(sum(r.policy.get("count", 1) * pd.Series(r.losses(t)) for r in references))


def assert_life(results, expected_at, times, names=MODULES):
    now = expected_at(0)
    now = now[[name for name in now.index if name in (*names, *LAPSES)]].to_dict()
    assert {name: results.summary["scr"]["life"][name] for name in now} == approx(now, rel=1e-3, abs=1e-6)
    for t in times:
        found = results.scr_runoff.set_index("t").loc[t, names].to_dict()
        assert found == approx(expected_at(t)[names].to_dict(), rel=1e-3, abs=1e-6), t


def reserves_at(reference, t, shock=None):
    def weights(kind, s):
        return np.array([reference.discount(s) / reference.discount(t)])

    return reference.project(weights, {}, shock, t)[1][:, 0]


def root_sum(x, y, correlation):
    return math.sqrt(x * x + 2 * correlation * x * y + y * y)


def type_1(*names):
    """Art. 200 and 201, for pairs of a default probability and a loss given default."""
    variance = sum(1.5 * p * (1 - p) * x * x / (2.5 - p) for p, x in names) + sum(
        p * (1 - p) * q * (1 - q) * x * y / (1.25 * (p + q) - p * q) for p, x in names for q, y in names
    )
    deviation, total = math.sqrt(variance), sum(x for _, x in names)
    return (
        3 * deviation if deviation <= 0.07 * total else 5 * deviation if deviation <= 0.2 * total else total
    )


# SLT health

INCOME = {
    "states": ["active", "sick", "dead", "lapsed"],
    "term": 6,
    "transitions": {
        "active -> sick": "inception",
        "sick -> active": "recovery",
        "active -> dead": "mortality",
        "sick -> dead": "sick_mortality",
        "active -> lapsed": "lapse",
    },
    "payments": {
        "premium": {"state": "active", "amount": "premium", "kind": "premium", "frequency": 1},
        "income": benefit(1000, state="sick", revisable=True, frequency=1, timing="arrears"),
        "treatment": benefit(300, transition="active -> sick"),
        "death": benefit(2000, transition="active -> dead"),
        "upkeep": {"state": "active", "amount": 15, "kind": "expense", "frequency": 1},
    },
}


def income_basis(**recovery):
    rates = {
        "inception": {"annual": 0.06, "risk": "disability"},
        "recovery": recovery | {"risk": "recovery"},
        "mortality": {"annual": 0.01, "risk": "mortality"},
        "sick_mortality": {"intensity": 0.05, "risk": "mortality"},
        "lapse": {"annual": 0.08, "risk": "lapse"},
    }
    return {"rates": rates, "expense_inflation": 0.03}


class Health(Reference):
    def force(self, name, t, factors, shock=None, since=0):
        if (name, shock) != ("recovery", "disability"):
            return super().force(name, t, factors, None if shock == "catastrophe" else shock, since)
        q = -math.expm1(-super().force(name, t, factors))
        return -math.log(1 - 0.8 * q if q < 0.5 else 1.2 * (1 - q))

    def amount(self, payment, t, shock=None, since=0):
        factor = 1.04 / 1.03 if shock == "revision" and payment.get("revisable") else 1
        if payment.get("medical") and shock in ("medical_up", "medical_down"):
            sign, inflation = (1 if shock == "medical_up" else -1), 1 + self.basis["expense_inflation"]
            factor = (1 + 0.05 * sign) * (1 + 0.01 * sign / inflation) ** (t - since)
        return factor * super().amount(payment, t, shock, since)

    def losses(self, t):
        return super().losses(t) | {
            shock: self.probabilities(t, {}) @ (reserves_at(self, t, shock) - reserves_at(self, t))
            for shock in ("medical_up", "medical_down")
        }


@pytest.mark.parametrize(
    ("clock", "recovery"),
    [
        ({}, {"annual": "q"}),
        ({}, {"intensity": "-log(1 - q)"}),
        ({"clock": "annual"}, {"annual": "q"}),
        ({}, {"intensity": "-log(1 - q) + 0.1 * t"}),
    ],
    ids=["annual", "intensity", "clock", "crossing a half"],
)
def test_health_with_recoveries_on_both_sides_of_a_half(clock, recovery):
    treatment = {"treatment": INCOME["payments"]["treatment"] | {"medical": True}}
    product = INCOME | clock | {"line_of_business": "health", "payments": INCOME["payments"] | treatment}
    policies = [
        {"q": 0.35, "premium": 400, "state": "active", "count": 3},
        {"q": 0.75, "premium": 60, "state": "sick", "count": 2},
        {"q": 0.1, "premium": 60, "state": "sick", "count": 1},
    ]
    basis = income_basis(**recovery)
    results = value(product, policies, basis=basis, solvency={"health_catastrophe": 150})
    references = [
        Health(product, basis, p, 0.03, jumps=[10 * math.log(2 * (1 - p["q"]))], pieces=2) for p in policies
    ]
    exact, found = revalued(references, 0), results.summary["scr"]["health"]
    assert exact[["mortality", "longevity", "revision", "lapse", "medical_up"]].min() > 0.1
    exact = {**exact, "slt": exact["total"], "catastrophe": 150, "total": root_sum(exact["total"], 150, 0.25)}
    assert found == approx(exact, rel=1e-3, abs=1e-6)
    assert results.summary["scr"]["life"]["total"] == 0
    runoff = results.scr_runoff.set_index("t")
    assert runoff["health"][0] == approx(exact["total"], 1e-3)
    later = revalued(references, 2)["total"]
    assert runoff["health"][2] == approx(later * exact["total"] / exact["slt"], 1e-3)


# Lapse

SAVINGS = {
    "states": ["alive", "dead", "lapsed"],
    "term": 8,
    "transitions": {"alive -> dead": "mortality", "alive -> lapsed": "lapse"},
    "payments": {
        "maturity": benefit(1000, at=8),
        "surrender": {"transition": "alive -> lapsed", "amount": "first + slope * t", "kind": "surrender"},
    },
}
SAVINGS_BASIS = {
    "rates": {"mortality": {"annual": 0.01, "risk": "mortality"}, "lapse": {"annual": 0.1, "risk": "lapse"}}
}
CROSSING = [{"first": 450, "slope": 90, "count": 2}, {"first": 900, "slope": -15, "count": 1}]


def test_a_group_pension_loses_seven_tenths_in_a_mass_lapse():
    policies = [{"first": 1200, "slope": 0, "count": 2}, {"first": 100, "slope": 0, "count": 1}]
    results = value(SAVINGS | {"group_pension": True}, policies, basis=SAVINGS_BASIS)

    def expected(t):
        references = [Reference(SAVINGS, SAVINGS_BASIS, p, 0.03, pieces=1) for p in policies]
        losses = sum(r.policy["count"] * pd.Series(r.losses(t)) for r in references)
        return charges({**losses, "lapse_mass": losses["lapse_mass"] * 0.7 / 0.4})

    assert expected(3)["lapse"] == expected(3)["lapse_mass"]
    assert_life(results, expected, [3])


class ByDate(Reference):
    """For SAVINGS, whose strain changes sign once."""

    def __init__(self, product, policy):
        super().__init__(product, SAVINGS_BASIS, policy, 0.03, pieces=2)
        self.strain = functools.cache(self._strain)
        self.rises_first = self.strain(0) > 0
        if "clock" in product:
            self.turn = next(t for t in range(8) if (self.strain(t) > 0) != self.rises_first)
        else:
            self.turn = brentq(self.strain, 0, 7.9, xtol=1e-7)
            self.jumps.append(self.turn)

    def _strain(self, t):
        return self.read("first + slope * t", t) - reserves_at(self, t + ("clock" in self.product))[0]

    def force(self, name, t, factors, shock=None, since=0):
        if shock in LAPSES and ((t < self.turn) == self.rises_first) != (shock == "lapse_up"):
            shock = None
        return super().force(name, t, factors, shock, since)


@CLOCKS
def test_lapse_shocks_follow_the_sign_of_the_strain_at_each_date(clock):
    results = value(SAVINGS | clock, CROSSING, basis=SAVINGS_BASIS, solvency={"lapse_shocks": "by_date"})
    references = [ByDate(SAVINGS | clock, policy) for policy in CROSSING]
    by_policy = revalued([Reference(SAVINGS | clock, SAVINGS_BASIS, p, 0.03, pieces=1) for p in CROSSING], 0)
    assert (revalued(references, 0) > 1.1 * by_policy)[["lapse_up", "lapse_down"]].all()
    assert revalued(references, 4)["lapse"] > revalued(references, 4)["lapse_mass"]
    assert_life(results, functools.partial(revalued, references), [4, 5])


def test_lapse_shocks_by_date_take_each_option_by_its_own_strain():
    """A pure endowment without mortality. A free policy's value is its factor times that of a whole one."""
    term, premium, technical, market, surrender, paid_up = 10, 80, 0.02, 0.035, 0.06, 0.09

    def benefits(t):
        return 1000 * math.exp(-technical * (term - t))

    def reserve(t):
        return benefits(t) + premium * math.expm1(-technical * (term - t)) / technical

    def strains(t, paying, free):
        share = 0.6 + 0.05 * t
        return (
            share * reserve(t) - paying,
            reserve(t) / benefits(t) * free - paying,
            share * benefits(t) - free,
        )

    def thiele_equations(t, v):
        base, slopes = np.array(strains(t, *v[:2])), []
        for (paying, free), factors in zip(
            v.reshape(3, 2), [1, 1 + (base > 0) / 2, 1 - (base < 0) / 2], strict=True
        ):
            flows = factors * np.array([surrender, paid_up, surrender]) * strains(t, paying, free)
            slopes += [market * paying + premium - flows[0] - flows[1], market * free - flows[2]]
        return slopes

    solution = solve_ivp(
        thiele_equations, (term, 0), [1000.0] * 6, rtol=1e-11, atol=1e-9, dense_output=True
    ).sol

    def expected(t):
        converted = quad(lambda s: paid_up * math.exp(-paid_up * s) * reserve(s) / benefits(s), 0, t)[0]
        weights = math.exp(-surrender * t) * np.array([math.exp(-paid_up * t), converted])
        base, up, down = solution(t).reshape(3, 2)
        changes = [up - base, down - base, 0.4 * np.array(strains(t, *base))[[0, 2]]]
        losses = pd.Series(np.maximum(changes, 0) @ weights, LAPSES)
        return pd.Series({**losses, "lapse": losses.max()})

    payments = {
        "premium": {"state": "alive", "amount": premium, "kind": "premium"},
        "sum": benefit(1000, at=term),
    }
    options = {
        "surrender": {"state": "alive", "rate": "surrender", "value": "(0.6 + 0.05 * t) * technical_reserve"},
        "free_policy": {"state": "alive", "rate": "paid_up"},
    }
    immortal = {"mortality": {"intensity": 0}}
    results = value(
        life(payments, term=term, options=options),
        {},
        immortal | {"surrender": {"intensity": surrender}, "paid_up": {"intensity": paid_up}},
        math.expm1(market),
        technical={"interest": math.expm1(technical), "rates": immortal},
        solvency={"lapse_shocks": "by_date"},
    )
    assert results.summary["best_estimate"] == approx(solution(0)[0], abs=1e-5 * 1000)
    assert_life(results, expected, [2, 4, 8], ["lapse"])


# Contract boundaries


class Bounded(Reference):
    """For INCOME: from the policy time `boundary` on, nothing happens to the active."""

    def __init__(self, product, basis, policy):
        super().__init__(product, basis, policy, CURVE, pieces=2)
        self.boundary = self.issue + policy["boundary"]
        if "clock" in product:
            self.boundary = self.issue + math.ceil(policy["boundary"])
        self.jumps.append(self.boundary)

    def force(self, name, t, factors, shock=None, since=0):
        stopped = name in ("inception", "mortality", "lapse") and t > self.boundary - EPSILON
        return 0 if stopped else super().force(name, t, factors, shock, since)

    def amount(self, payment, t, shock=None, since=0):
        on_it = payment.get("timing") == "arrears" or ("at" in payment and payment["kind"] != "premium")
        if payment.get("state") == "active" and t > self.boundary + (EPSILON if on_it else -EPSILON):
            return 0
        return super().amount(payment, t, shock, since)


@CLOCKS
def test_a_boundary_ends_the_cover_and_lets_claims_run_off(clock):
    on_the_boundary = {
        "bonus": benefit(70, state="active", at=3),
        "top_up": {"state": "active", "amount": 110, "kind": "premium", "at": 3},
        "late_fee": {"state": "active", "amount": 25, "kind": "premium", "frequency": 1, "timing": "arrears"},
    }
    product = INCOME | clock | {"payments": INCOME["payments"] | on_the_boundary}
    basis = income_basis(annual=0.3)
    policies = [
        {"state": state, "policy_time": 1 if clock else elapsed, "boundary": boundary, "premium": premium}
        for state, elapsed, boundary, premium in [
            ("active", 0.4, 3, 400),
            ("sick", 0.7, 3, 60),
            ("active", 0, 3.5, 60),
            ("sick", 1, 1, 400),
        ]
    ]
    settings = {"basis": basis, "curve": CURVE, "technical": {"interest": 0.01, "rates": basis["rates"]}}
    results = value(product | {"contract_boundary": {"at": "boundary"}}, policies, **settings)
    references = [Bounded(product, basis, policy) for policy in policies]
    unbounded = [Reference(product, basis, policy, 0.01) for policy in policies]
    technical = [r.present_values()[r.state, :2].sum() for r in unbounded]
    assert list(results.policies["technical_reserve"]) == approx(technical, rel=1e-5)
    assert error_against(results, references) < (1e-9 if clock else 1e-5)
    assert_life(results, functools.partial(revalued, references), [1, 2, 4])


def test_the_capital_at_risk_ends_at_the_boundary(tmp_path):
    """Without interest, a death now costs the sum, and an inception the income until the term."""
    rates = {
        "mortality": {"intensity": 0.02, "risk": "mortality"},
        "inception": {"intensity": 0.05, "risk": "disability"},
    }
    product = {
        "states": ["active", "sick", "dead"],
        "term": 10,
        "transitions": {"active -> sick": "inception", "active -> dead": "mortality"},
        "payments": {
            "income": benefit(100, state="sick"),
            "death": benefit("cover", transition="active -> dead"),
        },
        "contract_boundary": {"at": "boundary", "states": ["active"]},
    }
    policies = "policy_id,product,cover,boundary\n1,p,5000,2\n2,p,300,1\n3,p,70000,0\n"
    path = company(
        tmp_path,
        policies,
        products={"p": product},
        bases__best_estimate__rates=rates,
        curve={"flat": 0.0},
        tables=None,
        assets="assets.csv",
    )
    (tmp_path / "assets.csv").write_text("asset_id,type,market_value\nA,cash,1000\n")

    def best_estimate(cover, boundary):
        return quad(lambda t: math.exp(-0.07 * t) * (0.02 * cover + 0.05 * 100 * (10 - t)), 0, boundary)[0]

    found = thiele.close(path, tmp_path / "out").summary["minimum"]["capital_at_risk"]
    assert found == approx(5000 - best_estimate(5000, 2) + 1000 - best_estimate(300, 1), 1e-5)


# The run-off and the risk margin

COVER = life(
    {
        "premium": {"state": "alive", "amount": "premium", "kind": "premium"},
        "death": benefit("cover", transition="alive -> dead"),
        "upkeep": {"state": "alive", "amount": 40, "kind": "expense"},
    },
    term=6,
)
COVER_BASIS = {"rates": {"mortality": {"intensity": 0.02, "risk": "mortality"}}}
TREATIES = {
    "first": {"quota": 0.3, "credit_quality_step": 3},
    "second": {"quota": 0.25, "credit_quality_step": 4, "collateral": 200},
}
SHARES = np.array([0.3, 0.25 * 0.7])


def cover_at(t, premium, retained=1.0):
    """The expected best estimate and the life capital at t."""
    policy = {"cover": 1e5 * retained, "premium": premium * retained}
    reference = Reference(COVER, COVER_BASIS, policy, CURVE, pieces=1)
    return math.exp(-0.02 * t) * reserves_at(reference, t)[0], revalued([reference], t)["total"]


def runoff_by_hand(premium):
    rows = []
    for t in range(6):
        (gross, unreinsured), (net, capital) = (
            cover_at(t, premium, share) for share in (1, 1 - SHARES.sum())
        )
        exposures = SHARES / SHARES.sum() * (gross - net + 0.5 * (unreinsured - capital))
        default = type_1(*zip([0.0024, 0.012], np.maximum(0.5 * (exposures - [0, 200]), 0), strict=True))
        basic = root_sum(capital, default, 0.25)
        earned = premium * math.exp(-0.02 * max(t - 1, 0)) * -math.expm1(-0.02) / 0.02
        operational = min(0.3 * basic, max(0.04 * earned, 0.0045 * gross))
        rows.append([net, capital, default, operational, basic + operational])
    return pd.DataFrame(rows, columns=["net", "life", "default", "operational", "total"])


def margin(capital):
    discount = Reference(COVER, COVER_BASIS, {}, CURVE).discount
    return 0.06 * sum(scr * discount(t + 1) for t, scr in enumerate(capital))


def reinsured(premium, **solvency):
    policy = {"cover": 1e5, "premium": premium}
    return value(COVER, policy, basis=COVER_BASIS, curve=CURVE, reinsurance=TREATIES, solvency=solvency)


@pytest.mark.parametrize(
    "premium", [700, 2100], ids=["by provisions, then premiums", "negative recoverables"]
)
def test_the_run_off_with_default_and_operational_risk(premium):
    results, exact = reinsured(premium), runoff_by_hand(premium).drop(columns="net")
    np.testing.assert_allclose(results.scr_runoff[exact.columns][:6], exact, rtol=1e-3, atol=1e-6)
    assert results.summary["risk_margin"] == approx(margin(exact["total"]), 1e-3)


def test_the_proportional_risk_margin_follows_the_net_best_estimate():
    results, exact = reinsured(700, risk_margin="proportional"), runoff_by_hand(700)
    capital = exact["total"][0] * exact["net"] / exact["net"][0]
    assert list(results.scr_runoff["total"][:6]) == approx(list(capital), 1e-3)
    assert results.summary["risk_margin"] == approx(margin(capital), 1e-3)


@pytest.mark.parametrize(("premium", "first"), [("2500", 0), ("2500 * (t >= 3)", 3)])
def test_the_proportional_risk_margin_is_refused_for_a_negative_best_estimate(
    tmp_path, refusal_of, premium, first
):
    payments = {
        "premium": {"state": "alive", "amount": premium, "kind": "premium"},
        "death": benefit(1e5, transition="alive -> dead"),
    }
    path = company(
        tmp_path,
        products={"term": life(payments, term="policy_time + 6")},
        bases__best_estimate=COVER_BASIS,
        solvency={"risk_margin": "proportional"},
    )
    said = refusal_of(path)
    assert all(word in said for word in ("solvency.risk_margin", f"not above 0 at t = {first}"))
