"""Whole closes with assets, against calculations by hand and against separate closes with changed inputs."""

import functools
import math

import numpy as np
import openpyxl
import pandas as pd
import pytest
from helpers import CURVE, benefit, company, life
from pytest import approx
from reference import Reference, discount_function
from test_underwriting import INCOME, Health, charges, income_basis, reserves_at, root_sum, type_1

import thiele
from thiele.flows.command import main

BASIS = income_basis(annual=0.3)
PRODUCTS = {
    "annuity": life(
        {
            "pension": benefit("size", frequency=4, timing="arrears"),
            "upkeep": {"state": "alive", "amount": "0.02 * size", "kind": "expense"},
        },
        term="years",
    ),
    "cover": {
        "states": ["alive", "dead", "lapsed"],
        "term": "years",
        "transitions": {"alive -> dead": "mortality", "alive -> lapsed": "lapse"},
        "payments": {
            "premium": {"state": "alive", "amount": "premium", "kind": "premium", "frequency": 2},
            "sum": benefit("size", transition="alive -> dead"),
        },
    },
    "income": INCOME | {"line_of_business": "health"},
}
BOOK = [
    dict(zip(["product", "sex", "policy_time", "years", "size", "premium", "count"], row, strict=True))
    for row in [
        ("annuity", "F", 0.1, 28, 1000, 0, 30),
        ("annuity", "M", 2.3, 3, 5000, 0, 10),
        ("cover", "F", 1.2, 9, 100_000, 1600, 20),
        ("cover", "M", 0.0, 6, 200_000, 1500, 5),
        ("income", "F", 0.6, 6, 0, 300, 40),
    ]
]
ANNUITIES, LIVES = BOOK[:2], BOOK[:4]
CASH = {"type": "cash", "market_value": 100_000, "credit_quality_step": 2}
UP = [70, 70, 64, 59, 55, 52, 49, 47, 44, 42, 39, 37, 35, 34, 33, 31, 30, 29, 27, 26, 20]
DOWN = [75, 65, 56, 50, 46, 42, 39, 36, 33, 31, 30, 29, 28, 28, 27, 28, 28, 28, 29, 29, 20]
DOLLAR = pd.DataFrame({"maturity": [1, 4.5, 12], "spot": [0.045, 0.04, 0.05]})
P = discount_function(CURVE)


def write(folder, book, holdings=(CASH,), files=None, **changes):
    products = {row["product"]: PRODUCTS.get(row["product"]) for row in book}
    keys = {"products": products, "bases": {"best_estimate": BASIS}, "tables": None, "assets": "assets.csv"}
    path = company(folder, pd.DataFrame(book).to_csv(index_label="policy_id"), **keys | changes)
    pd.DataFrame(list(holdings)).to_csv(folder / "assets.csv", index_label="asset_id")
    for name, table in (files or {}).items():
        table.to_csv(folder / name, index=False)
    return path


@pytest.fixture(scope="module")
def close(tmp_path_factory):
    def run(*inputs, flags=None, **changes):
        path = write(tmp_path_factory.mktemp("close"), *inputs, **changes)
        return thiele.close(path, path.parent / "out", **flags or {})

    return run


def shocked(curve, direction):
    r, years = curve["spot"], [*range(1, 21), 90]
    up, down = (np.interp(curve["maturity"], years, table) / 100 for table in (UP, DOWN))
    return curve.assign(
        spot=r + np.maximum(up * r.abs(), 0.01) if direction == "up" else r - down * r.clip(lower=0)
    )


def reference(row, curve=CURVE):
    kind = Health if row["product"] == "income" else Reference
    return kind(PRODUCTS[row["product"]], BASIS, row, curve, pieces=1)


def worth(book, curve=CURVE):
    return sum(row["count"] * reserves_at(reference(row, curve), 0)[0] for row in book)


def losses_of(book, curve=CURVE, t=0):
    return sum(row["count"] * pd.Series(reference(row, curve).losses(t)) for row in book)


def bond(nominal, maturity, curve=CURVE, spread=0.0, **keys):
    """Without coupons."""
    price = nominal * discount_function(curve)(maturity) * math.exp(-spread * maturity)
    return {
        "type": "government_bond",
        "market_value": price,
        "nominal": nominal,
        "coupon": 0,
        "maturity": maturity,
    } | keys


def moved(item, curve, base=CURVE):
    return (
        item["amount"]
        * discount_function(curve)(item["duration"])
        / discount_function(base)(item["duration"])
    )


def market_total(a, interest=0, equity=0, property=0, spread=0, currency=0, concentration=0):
    x = np.array([interest, equity, property, spread, currency])
    matrix = [
        [1, a, a, a, 0.25],
        [a, 1, 0.75, 0.75, 0.25],
        [a, 0.75, 1, 0.5, 0.25],
        [a, 0.75, 0.5, 1, 0.25],
        [0.25, 0.25, 0.25, 0.25, 1],
    ]
    return math.sqrt(x @ matrix @ x + concentration**2)


def basic_scr(*modules):
    return math.sqrt(0.75 * sum(x * x for x in modules) + 0.25 * sum(modules) ** 2)


def assert_has(found, rel=1e-5, **expected):
    assert {key: found[key] for key in expected} == approx(expected, rel=rel, abs=1e-6)


# A company with three products, a reinsurer and other liabilities

TREATY = {
    "quota": 0.4,
    "payments": ["pension", "sum"],
    "products": ["annuity", "cover"],
    "credit_quality_step": 3,
    "collateral": 50_000,
}
CLAIMS = {
    "kind": "outstanding_claims",
    "amount": 40_000,
    "duration": 2.6,
    "capital_at_risk": 70_000,
    "shocks": {"longevity": 900},
}
DEBT = {"kind": "debt", "amount": 60_000, "duration": 7}
SUBORDINATED = {
    f"tier_{n}": {"kind": "subordinated", "amount": amount, "duration": 9, "tier": n}
    for n, amount in [(1, 90_000), (2, 5_000), (3, 30_000)]
}
EQUITY = {"type": "equity_type1", "market_value": 150_000, "credit_quality_step": 2}
BUILDING = {"type": "property", "market_value": 60_000}
HOLDINGS = [
    bond(550_000, 4.5, spread=0.004),
    EQUITY,
    BUILDING,
    CASH,
    {"type": "intangible", "market_value": 5000},
]
COMPANY = {
    "cohorts": ["product", "sex"],
    "reinsurance": {"treaty": TREATY},
    "other_provisions": {"claims": CLAIMS},
    "other_liabilities": {"loan": DEBT} | SUBORDINATED,
    "solvency": {
        "symmetric_adjustment": 0.03,
        "premiums_earned": 90_000,
        "premiums_earned_before": 60_000,
        "unit_linked_expenses": 400,
        "capital_add_on": 1500,
        "absolute_minimum": 1000,
        "tax_rate": 0.25,
        "deferred_tax": 9000,
        "future_profits": 20_000,
        "foreseeable_dividends": 7000,
        "ancillary_funds": 3000,
    },
}


@pytest.fixture(scope="module")
def whole(close):
    return close(BOOK, HOLDINGS, **COMPANY)


def retained(row):
    """The same policy with only the payments that the treaty leaves."""
    product = PRODUCTS[row["product"]]
    payments = {
        name: payment | {"amount": f"0.6 * {payment['amount']}"} if name in TREATY["payments"] else payment
        for name, payment in product["payments"].items()
    }
    return type(reference(row))(product | {"payments": payments}, BASIS, row, CURVE, pieces=1)


@functools.cache
def net_losses():
    """By policy, and last those of the other provisions."""
    rows = [row["count"] * pd.Series(retained(row).losses(0)) for row in BOOK]
    return pd.DataFrame([*rows, pd.Series(CLAIMS["shocks"])]).fillna(0)


def underwriting(weights=1):
    losses = net_losses().mul(weights, axis=0)
    return charges(losses.drop(4).sum())["total"], charges(losses.loc[4])["total"]


def recoverable():
    return worth(BOOK) - sum(row["count"] * reserves_at(retained(row), 0)[0] for row in BOOK)


@pytest.mark.parametrize("direction", ["up", "down"])
def test_interest_risk_is_a_second_close_on_the_shocked_curve(close, whole, direction):
    curve = shocked(CURVE, direction)
    second = close(BOOK, files={"curve.csv": curve}, reinsurance=COMPANY["reinsurance"]).summary
    first, found = whole.summary, whole.market_scenarios.set_index("scenario").loc[f"interest_{direction}"]
    rise = second["best_estimate"] - first["best_estimate"]
    assert rise == approx(worth(BOOK, curve) - worth(BOOK), 1e-5)
    rise += sum(moved(item, curve) - item["amount"] for item in (CLAIMS, DEBT))
    assert found["liabilities_gross"] - found["liabilities"] == approx(rise, 1e-5)
    gain = bond(550_000, 4.5, curve, 0.004)["market_value"] - HOLDINGS[0]["market_value"]
    ceded = second["reinsurance"]["recoverables"] - first["reinsurance"]["recoverables"]
    gain += ceded
    assert found["assets_after"] - found["assets"] == approx(gain, 1e-5)
    assert first["scr"]["market"][f"interest_{direction}"] == approx(max(rise - gain, 0), 1e-5)
    assert found["chosen"] == (direction == "down")


def test_the_default_adjustment(whole):
    def ceded(weight):
        def weights(kind, t):
            return np.array([weight(t)])

        return sum(
            row["count"] * (reference(row).expected(weights) - retained(row).expected(weights))[0, 0]
            for row in LIVES
        )

    value, mean_time = recoverable(), ceded(lambda t: t * P(t)) / ceded(P)
    adjustment = 0.5 * 0.0024 / (1 - 0.0024) * mean_time * (value - 50_000)
    assert_has(whole.summary["reinsurance"], recoverables=value, default_adjustment=adjustment)
    assert whole.summary["balance_sheet"]["recoverables"] == approx(value - adjustment, 1e-5)


def test_a_treaty_that_raises_the_capital_leaves_only_its_recoverable_at_risk(whole):
    """It takes claims but no premiums, so that more is lost in a mass lapse."""
    assert charges(losses_of(LIVES))["total"] < underwriting()[0]
    default = type_1((0.0024, 0.5 * (recoverable() - 50_000)), (0.0005, 100_000))
    assert_has(whole.summary["scr"], default_type1=default, default_type2=0, default=default)


def test_two_treaties_with_one_reinsurer_put_the_recoverable_and_the_saved_capital_at_risk(close):
    terms = {"payments": ["pension", "upkeep"], "reinsurer": "Re", "credit_quality_step": 3}
    treaties = {"first": terms | {"quota": 0.25}, "second": terms | {"quota": 1 / 3}}
    scr = close(
        ANNUITIES, [CASH, {"type": "receivable", "market_value": 20_000}], reinsurance=treaties
    ).summary["scr"]
    saved = charges(losses_of(ANNUITIES))["total"] / 2
    first = type_1((0.0024, 0.5 * (worth(ANNUITIES) / 2 + 0.5 * saved)), (0.0005, 100_000))
    assert_has(scr, default_type1=first, default_type2=3000, default=root_sum(first, 3000, 0.75))


def test_from_the_modules_to_the_scr(whole):
    scr = whole.summary["scr"]
    base = sum(holding["market_value"] for holding in HOLDINGS[:3])
    concentration = math.hypot(0.21 * (150_000 - 0.03 * base), 0.12 * max(60_000 - 0.1 * base, 0))
    parts = {"equity": 0.42 * 150_000, "property": 15_000, "concentration": concentration}
    market = market_total(0.5, scr["market"]["interest_down"], **parts)
    assert_has(scr["market"], **parts, interest=scr["market"]["interest_down"], total=market)
    assert [scr["life"]["total"], scr["health"]["total"]] == approx(underwriting(), 1e-4)
    basic = basic_scr(market, scr["default"], *underwriting()) + 0.8 * 5000
    operational = 0.04 * (90_000 + 18_000) + 0.25 * 400
    tax = -(9000 + 0.25 * 20_000)
    total = basic + operational + tax + 1500
    assert_has(
        scr,
        basic=basic,
        net_basic=basic,
        operational=operational,
        adjustment_provisions=0,
        adjustment_tax=tax,
        total=total,
    )


def test_capital_at_risk_and_the_mcr(whole):
    at_risk = CLAIMS["capital_at_risk"]
    for row in BOOK:
        now, *others = reserves_at(retained(row), 0)
        cost = {"annuity": 0, "cover": 0.6 * row["size"], "income": max(2000, 300 + others[0])}
        at_risk += row["count"] * max(cost[row["product"]] - now, 0)
    summary = whole.summary
    other = worth(BOOK) + 40_000 - recoverable() + summary["reinsurance"]["default_adjustment"]
    linear, scr = 0.021 * other + 0.0007 * at_risk, summary["scr"]["total"]
    assert_has(
        summary["minimum"],
        capital_at_risk=at_risk,
        other=other,
        linear=linear,
        floor=0.25 * scr,
        cap=0.45 * scr,
    )
    assert summary["mcr"] == approx(np.clip(linear, 0.25 * scr, 0.45 * scr), 1e-5)


def test_the_balance_sheet_and_the_tiers(whole):
    summary = whole.summary
    assets = sum(holding["market_value"] for holding in HOLDINGS)
    provisions = worth(BOOK) + 40_000 + summary["risk_margin"]
    excess = assets + recoverable() - summary["reinsurance"]["default_adjustment"] - provisions
    excess -= 60_000 + 125_000 + 9000
    assert_has(
        summary["balance_sheet"],
        assets=assets,
        technical_provisions=provisions,
        subordinated_debt=125_000,
        other_liabilities=60_000,
        deferred_tax_liability=9000,
        excess=excess,
    )
    first, scr, mcr = excess - 7000, summary["scr"]["total"], summary["mcr"]
    second = 5000 + 90_000 - first / 4 + 3000
    third = min(0.15 * scr, 0.5 * scr - second)
    assert 0 < first / 4 < 90_000 and 0 < third < 30_000
    assert_has(summary["tiers"]["basic"], unrestricted=first, restricted=90_000, tier_2=5000, tier_3=30_000)
    assert_has(summary["tiers"]["eligible"], restricted=first / 4, tier_2=second, tier_3=third)
    funds = 1.25 * first + second + third
    assert_has(
        summary, own_funds=funds, solvency_ratio=funds / scr, mcr_ratio=(1.25 * first + 0.2 * mcr) / mcr
    )


def test_the_cohorts_capital_is_their_euler_contribution(whole):
    scr, found = whole.summary["scr"], whole.capital.set_index("cohort")
    assert_has(found.sum(), 1e-12, life=scr["life"]["total"], health=scr["health"]["total"], scr=scr["total"])

    def totals(weights):
        modules = underwriting(weights)
        return np.array([*modules, basic_scr(scr["market"]["total"], scr["default"], *modules)])

    scale = [1, 1, (scr["total"] - scr["add_on"]) / scr["basic"]]
    names = [*(f"{row['product']}/{row['sex']}" for row in BOOK), "(other provisions)"]
    exact = [(totals(1 + step) - totals(1 - step)) / 2e-5 * scale for step in 1e-5 * np.eye(6)]
    np.testing.assert_allclose(found.loc[names, ["life", "health", "scr"]], exact, rtol=1e-3, atol=1e-4)


def test_long_bonds_make_the_rise_of_interest_the_worse_and_uncorrelate_it(close):
    """The loss is less than the taxable profits, and the tax asset is of tier 3."""
    solvency = {"tax_rate": 0.3, "deferred_tax": -8000, "future_profits": 1e7}
    summary = close(ANNUITIES, [bond(2e6, 21.5), EQUITY], solvency=solvency).summary
    scr, up = summary["scr"], shocked(CURVE, "up")
    loss = 2e6 * (P(21.5) - discount_function(up)(21.5)) + worth(ANNUITIES, up) - worth(ANNUITIES)
    market = market_total(0, loss, 0.39 * 150_000, concentration=scr["market"]["concentration"])
    assert_has(scr["market"], interest=loss, interest_up=loss, interest_down=0, total=market)
    before_tax = basic_scr(market, charges(losses_of(ANNUITIES))["total"]) + 0.0045 * worth(ANNUITIES)
    assert_has(scr, adjustment_tax=-0.3 * before_tax, total=0.7 * before_tax)
    first = 2e6 * P(21.5) + 150_000 - summary["technical_provisions"]
    assert_has(
        summary["balance_sheet"], deferred_tax_asset=8000, deferred_tax_liability=0, excess=first + 8000
    )
    assert_has(summary["tiers"]["eligible"], unrestricted=first, tier_3=8000)
    assert_has(summary, mcr=4e6, mcr_ratio=first / 4e6)


# With-profit and unit-linked provisions


@pytest.mark.parametrize("discretionary", [500_000, 3000], ids=["in full", "capped"])
def test_scenarios_are_chosen_on_net_figures_and_discretionary_benefits_absorb(close, discretionary):
    shocks = {
        "lapse_up": {"gross": 50_000, "net": 40_000},
        "lapse_mass": {"gross": 80_000, "net": 30_000},
        "longevity": {"gross": 30_000, "net": 12_000},
        "equity": {"gross": 0, "net": -25_000},
        "interest_down": {"gross": 90_000, "net": -60_000},
        "interest_up": {"gross": 110_000, "net": 100_000},
    }
    given = {"kind": "unmodelled", "reason": "Valued elsewhere", "duration": 0}
    provisions = {
        "fund": given
        | {
            "line_of_business": "with_profit",
            "amount": 2e6,
            "future_discretionary_benefits": discretionary,
            "shocks": shocks,
        },
        "units": given | {"line_of_business": "unit_linked", "amount": 700_000},
        "care": given
        | {
            "line_of_business": "health",
            "amount": 10_000,
            "shocks": {"medical_up": 200, "medical_down": 500},
        },
    }
    holdings = [
        EQUITY,
        {"type": "other", "market_value": 6e6},
        {"type": "unit_linked", "market_value": 700_000},
    ]
    results = close(ANNUITIES, holdings, other_provisions=provisions, solvency={"tax_rate": 0.25})
    summary, value, own = results.summary, worth(ANNUITIES), losses_of(ANNUITIES)
    up, down = (worth(ANNUITIES, shocked(CURVE, direction)) - value for direction in ("up", "down"))
    assert down + 90_000 > up + 110_000 and up + 100_000 > max(down - 60_000, 0)
    market = market_total(0, up + 110_000, 58_500), market_total(0, up + 100_000, 33_500)
    lives = [
        charges(own.add(pd.Series({"longevity": a, "lapse_up": b}), fill_value=0))["total"]
        for a, b in [(30_000, 50_000), (12_000, 40_000)]
    ]
    basic, net = (basic_scr(*modules, 500) for modules in zip(market, lives, strict=True))
    absorbed, operational = min(basic - net, discretionary), 0.0045 * (value + 2_010_000)
    scr = summary["scr"]
    assert_has(scr["life"], lapse=50_000, lapse_mass=80_000, total=lives[0])
    assert_has(scr["health"], medical_up=200, medical_down=500, disability=500)
    assert_has(scr["market"], interest=up + 110_000, interest_down=down + 90_000, total=market[0])
    assert_has(scr["net"]["market"], interest=up + 100_000, equity=33_500, total=market[1])
    assert_has(scr["net"]["life"], lapse=40_000, total=lives[1])
    assert_has(
        scr,
        basic=basic,
        net_basic=net,
        operational=operational,
        adjustment_provisions=-absorbed,
        adjustment_tax=0,
        total=basic + operational - absorbed,
    )
    linear = (
        0.037 * (2e6 - discretionary) - 0.052 * discretionary + 0.007 * 700_000 + 0.021 * (value + 10_000)
    )
    assert_has(summary["minimum"], linear=linear, capital_at_risk=0)
    gross, cut = (root_sum(total, 500, 0.25) for total in lives)
    runoff = results.scr_runoff
    assert_has(
        runoff.iloc[0],
        adjustment=-min(gross - cut, discretionary),
        total=gross + operational - min(gross - cut, discretionary),
    )
    assert_has(runoff.iloc[1], 1e-3, lapse=0, health=0, adjustment=0)
    assert results.capital["scr"].sum() == approx(scr["total"], 1e-12)
    assert all(key in " ".join(summary["notes"]) for key in ("unit_linked_expenses", "health_catastrophe"))


# Two currencies

RATE = 0.8
ABROAD = {
    "kind": "unreported_claims",
    "amount": 30_000,
    "duration": 3.7,
    "currency": "USD",
    "shocks": {"mortality": 2000},
}
TECHNICAL = {"interest": 0.01, "rates": {"mortality": {"annual": 0.012}}}


@pytest.fixture(scope="module")
def two_currencies(tmp_path_factory):
    """The annuities are in dollars, and half of them is reinsured."""
    holdings = [
        bond(300_000, 6, currency="EUR"),
        bond(100_000, 2.5, DOLLAR, 0.01, type="government_bond_exempt", currency="USD"),
        CASH | {"currency": "USD"},
        CASH | {"currency": "CHF"},
    ]
    path = write(
        tmp_path_factory.mktemp("currencies"),
        LIVES,
        holdings,
        {"dollar.csv": DOLLAR},
        products={"annuity": PRODUCTS["annuity"] | {"currency": "USD"}, "cover": PRODUCTS["cover"]},
        bases={"best_estimate": BASIS, "technical": TECHNICAL},
        currencies={"USD": {"rate": RATE, "curve": {"file": "dollar.csv"}}, "CHF": {"rate": 1.1}},
        other_provisions={"abroad": ABROAD},
        what_if={"higher": {"curve": 0.01}},
        other_liabilities={"loan": DEBT | {"currency": "USD"}},
        reinsurance={
            "half": {
                "products": ["annuity"],
                "payments": ["pension", "upkeep"],
                "surplus": {"sum_insured": "size", "retention": 500, "lines": 1},
                "collateral": 1e6,
            }
        },
    )
    return path, thiele.close(path, path.parent / "out")


def kept(book=ANNUITIES):
    return [row | {"size": row["size"] - 500} for row in book]


def test_each_product_is_valued_on_its_own_curve_and_converted(two_currencies):
    results = two_currencies[1]
    exact = [RATE * worth([row], DOLLAR) for row in ANNUITIES] + [worth([row]) for row in LIVES[2:]]
    assert list(results.policies["best_estimate"]) == approx(exact, 1e-5)
    basis = {"rates": TECHNICAL["rates"] | {"lapse": {"annual": 0}}}
    reserves = [
        rate
        * row["count"]
        * Reference(PRODUCTS[row["product"]], basis, row, 0.01, pieces=1).present_values()[0, :2].sum()
        for row, rate in zip(LIVES, [RATE, RATE, 1, 1], strict=True)
    ]
    assert list(results.policies["technical_reserve"]) == approx(reserves, 1e-5)
    assert list(results.reserves.query("state == 'alive'")["reserve"]) == approx(exact, 1e-5)
    paid = sum(row["count"] * reference(row).expected(lambda kind, t: np.ones(1))[0, 0] for row in ANNUITIES)
    assert results.cash_flows.query("cohort == 'annuity'")["amount"].sum() == approx(RATE * paid, 1e-5)
    assets = 300_000 * P(6) + RATE * (bond(100_000, 2.5, DOLLAR, 0.01)["market_value"] + 100_000) + 110_000
    assert_has(results.summary, best_estimate=sum(exact), other_provisions=RATE * 30_000, assets=assets)
    losses = RATE * losses_of(kept(), DOLLAR) + losses_of(LIVES[2:])
    losses["mortality"] += RATE * 2000
    assert_has(results.summary["scr"]["life"], 1e-4, **charges(losses))


@pytest.mark.parametrize("t", [3, 4])
def test_the_run_off_is_converted_at_forward_exchange_rates(two_currencies, t):
    """The loss of the given provision stays level for its duration."""
    results, forward = two_currencies[1], RATE * discount_function(DOLLAR)(t) / P(t)
    losses = forward * losses_of(kept(), DOLLAR, t) + losses_of(LIVES[2:], CURVE, t)
    losses["mortality"] += RATE * 2000 * (t < ABROAD["duration"])
    assert results.scr_runoff["life"][t] == approx(charges(losses)["total"], 1e-4)
    margin = 0.06 * sum(row.total * P(row.t + 1) for row in results.scr_runoff.itertuples())
    assert results.summary["risk_margin"] == approx(margin, 1e-9)


def test_a_what_if_moves_the_curve_of_each_currency(two_currencies):
    euro, dollar = (curve.assign(spot=curve["spot"] + 0.01) for curve in (CURVE, DOLLAR))
    owed = worth(LIVES[2:], euro) + RATE * (worth(ANNUITIES, dollar) + moved(ABROAD, dollar, DOLLAR))
    held = bond(300_000, 6, euro)["market_value"] + RATE * bond(100_000, 2.5, dollar, 0.01)["market_value"]
    assert_has(case_of(two_currencies[1], "what_if"), best_estimate=owed, assets=held + 190_000)


def test_hedges_are_bonds_of_the_products_currency(two_currencies):
    hedges = two_currencies[1].hedges
    for cohort, currency, curve, rate, book in [
        ("annuity", "USD", DOLLAR, RATE, kept()),
        ("cover", "EUR", CURVE, 1, LIVES[2:]),
    ]:
        held = hedges[hedges["cohort"] == cohort]
        assert set(held["currency"]) == {currency}
        assert held["market_value"].sum() == approx(rate * worth(book, curve), 1e-5)
        prices = rate * held["maturity"].map(discount_function(curve))
        assert list(held["market_value"]) == approx(list(held["units"] * prices), 1e-9)


def test_currency_risk_and_interest_risk_over_all_currencies(two_currencies):
    def dollars(curve):
        owed = worth(kept(), curve) + sum(moved(item, curve, DOLLAR) for item in (ABROAD, DEBT))
        return RATE * (bond(100_000, 2.5, curve, 0.01)["market_value"] + 100_000 - owed)

    def funds(euro, dollar):
        return bond(300_000, 6, euro)["market_value"] - worth(LIVES[2:], euro) + dollars(dollar)

    up, down = (
        funds(CURVE, DOLLAR) - funds(shocked(CURVE, way), shocked(DOLLAR, way)) for way in ("up", "down")
    )
    assert dollars(DOLLAR) < 0
    assert_has(
        two_currencies[1].summary["scr"]["market"],
        1e-4,
        interest_up=max(up, 0),
        interest_down=max(down, 0),
        currency=0.25 * (110_000 - dollars(DOLLAR)),
    )


def test_a_policy_is_explained_in_its_own_currency(two_currencies, tmp_path):
    assert main(["explain", str(two_currencies[0]), "1", "--out", str(tmp_path)]) == 0
    sheets = openpyxl.load_workbook(tmp_path / "policy-1.xlsx")
    rows = [row for sheet in sheets for row in sheet.values]
    headline = next(row for row in rows if str(row[0]).lower().startswith("best estimate"))
    assert headline[1] == approx(worth(ANNUITIES[1:], DOLLAR), 1e-5)
    page = (tmp_path / "policy-1.html").read_text("utf-8")
    assert "USD" in page and "EUR" not in page


def test_the_floor_of_the_mcr_is_converted_from_euros(close):
    assert close(ANNUITIES, currency="SEK", currencies={"EUR": {"rate": 11}}).summary["mcr"] == 44e6


def test_without_a_rate_for_euros_the_floor_is_unconverted_and_noted(close):
    summary = close(ANNUITIES, currency="SEK").summary
    assert summary["mcr"] == 4e6
    assert any("absolute_minimum" in note and "SEK 4,000,000" in note for note in summary["notes"])


# The other cases

QUOTES = pd.DataFrame({"maturity": [1, 2, 5, 10, 20, 30], "rate": [0.02, 0.022, 0.025, 0.028, 0.03, 0.026]})
BEFORE_2027 = {"last_liquid_point": 20}
FROM_2027 = {"first_smoothing_point": 20, "llfr_weights": {20: 0.4, 30: 0.6}}
QUOTED = {
    "zero_rates": "quotes.csv",
    "ufr": 0.033,
    "cra": 0,
    "before_2027": BEFORE_2027,
    "from_2027": FROM_2027,
}
WHAT_IF = {
    "curve": {"curve": -0.007},
    "rates": {"rates": {"mortality": 1.3, "lapse": 0.6}},
    "prices": {"equity": -0.25, "property": 0.1, "spread": 0.01},
}
TAX = {"tax_rate": 0.25, "deferred_tax": 30_000, "absolute_minimum": 1000}


def inputs(curve=CURVE, equity=1, building=1, spread=0, forces=(1, 1)):
    """The same company on another curve, or at other prices."""
    corporate = bond(200_000, 8, curve, 0.01 + spread, type="corporate_bond", credit_quality_step=2)
    rates = {
        name: {"intensity": factor * force, "risk": name}
        for name, force, factor in zip(["mortality", "lapse"], [0.01, 0.08], forces, strict=True)
    }
    return {
        "holdings": [
            bond(400_000, 4.5, curve, 0.002),
            corporate,
            EQUITY | {"market_value": 150_000 * equity},
            BUILDING | {"market_value": 60_000 * building},
            CASH,
        ],
        "files": {"curve.csv": curve, "quotes.csv": QUOTES},
        "bases": {"best_estimate": {"rates": rates}},
        "reinsurance": {"treaty": TREATY},
        "other_provisions": {"claims": CLAIMS | {"amount": moved(CLAIMS, curve)}},
        "other_liabilities": {"loan": DEBT | {"amount": moved(DEBT, curve)}},
        "solvency": TAX,
    }


def assert_case(results, case, separate):
    """`separate` has the close's own deferred tax, whereas a case's follows the gain."""
    summary = separate.summary
    tax = 0.25 * (summary["balance_sheet"]["excess"] - results.summary["balance_sheet"]["excess"])
    assert abs(tax) > 10 and 30_000 + tax > 0
    funds, loss = summary["own_funds"] - tax, summary["scr"]["total"] - summary["scr"]["adjustment_tax"]
    scr = loss - min(0.25 * loss, 30_000 + tax)
    mcr = np.clip(summary["minimum"]["linear"], 0.25 * scr, 0.45 * scr)
    assert_has(
        case,
        1e-6,
        best_estimate=summary["best_estimate"] + summary["other_provisions"],
        life_scr=summary["scr"]["life"]["total"],
        **{key: summary[key] for key in ("risk_margin", "technical_provisions", "assets")},
        **dict.fromkeys(["basic_own_funds", "own_funds", "own_funds_for_mcr"], funds),
        scr=scr,
        solvency_ratio=funds / scr,
        mcr=mcr,
        mcr_ratio=funds / mcr,
    )


def case_of(results, kind):
    (case,) = results.cases[results.cases["kind"] == kind].to_dict("records")
    return case


@pytest.fixture(scope="module")
def stressed(close):
    return close(LIVES, **inputs(), what_if=WHAT_IF)


@pytest.mark.parametrize(
    ("name", "changes"),
    [
        ("curve", {"curve": CURVE.assign(spot=CURVE["spot"] - 0.007)}),
        ("rates", {"forces": (1.3, 0.6)}),
        ("prices", {"equity": 0.75, "building": 1.1, "spread": 0.01}),
    ],
)
def test_a_what_if_is_a_separate_close(close, stressed, name, changes):
    assert_case(stressed, stressed.cases.set_index("case").loc[name], close(LIVES, **inputs(**changes)))


def test_partitions_and_rejected_rows_leave_every_case_as_it_is(close, stressed):
    bad = [LIVES[0] | {"size": "much"}, LIVES[2] | {"years": 1}]
    book = [bad[0], LIVES[2], LIVES[0], bad[1], LIVES[1], LIVES[3]]
    found = close(
        book, **inputs(), what_if=WHAT_IF, numerics={"partition_rows": 2}, flags={"allow_rejects": True}
    )
    assert found.summary["policies"] == {"read": 6, "valued": 4, "rejected": 2}
    for table in ("cases", "capital", "scr_runoff", "market_scenarios"):
        pd.testing.assert_frame_equal(getattr(found, table), getattr(stressed, table), rtol=1e-9)


def test_without_the_volatility_adjustment_is_a_separate_close(close):
    """Assets and other liabilities are on the basic curve in both; the provision is not."""
    claims = CLAIMS | {"duration": 5}
    adjusted = QUOTED | {"before_2027": BEFORE_2027 | {"va": 0.003}, "from_2027": FROM_2027 | {"va": 0}}
    results = close(LIVES, **inputs() | {"other_provisions": {"claims": claims}}, curve=adjusted)
    claims["amount"] *= (1.028 / 1.025) ** 5
    separate = close(LIVES, **inputs() | {"other_provisions": {"claims": claims}}, curve=QUOTED)
    assert_case(results, case_of(results, "without_va"), separate)


@pytest.mark.parametrize("curve", [QUOTED, {"file": "curve.csv"}], ids=["quotes", "no quotes"])
def test_each_regime_is_a_separate_close_at_a_date_of_the_other(close, curve):
    """Nothing in this book depends on the date, and both methods give the quoted rate at 5 years."""
    changes = {
        "other_provisions": {"claims": CLAIMS | {"duration": 5}},
        "other_liabilities": {"loan": DEBT | {"duration": 5}},
        "solvency": TAX | {"equity_index": {"now": 1.4, "average": 1}},
        "curve": curve,
        "flags": {"compare_regimes": True},
    }
    old, new = (
        close(LIVES, **inputs() | changes, valuation_date=day) for day in ("2027-01-29", "2027-01-30")
    )
    assert [results.summary["scr"]["market"]["equity"] for results in (old, new)] == approx([73_500, 78_000])
    assert_case(old, case_of(old, "regime"), new)
    assert_case(new, case_of(new, "regime"), old)
    assert (old.summary["best_estimate"] == approx(new.summary["best_estimate"], 1e-9)) == (curve != QUOTED)


# Bad input and defaults


def provision(**keys):
    return {"other_provisions": {"x": {"kind": "outstanding_claims", "amount": 100, "duration": 1} | keys}}


def product(**keys):
    return {"products": {"annuity": PRODUCTS["annuity"] | keys}}


@pytest.mark.parametrize(
    ("changes", "named"),
    [
        ({"solvency": {"tax_rate": 25}}, "solvency.tax_rate"),
        ({"solvency": {"taxrate": 0.25}}, "taxrate"),
        ({"solvency": {"symmetric_adjustment": 4}}, "solvency.symmetric_adjustment"),
        ({"solvency": {"symmetric_adjustment": 0.12}}, "solvency.symmetric_adjustment"),
        ({"solvency": {"symmetric_adjustment": 0, "equity_index": {"now": 1, "average": 1}}}, "equity_index"),
        ({"solvency": {"equity_index": {"now": 1, "average": 0}}}, "equity_index.average"),
        ({"solvency": {"lapse_shocks": "by_year"}}, "solvency.lapse_shocks"),
        ({"solvency": {"risk_margin": "duration"}}, "solvency.risk_margin"),
        *(
            ({"solvency": {key: -1}}, f"solvency.{key}")
            for key in (
                "premiums_earned",
                "health_catastrophe",
                "capital_add_on",
                "future_profits",
                "foreseeable_dividends",
                "ancillary_funds",
                "absolute_minimum",
            )
        ),
        ({"currencies": {"USD": {"rate": 0}}}, "currencies.USD.rate"),
        ({"currencies": {"EUR": {"rate": 2}}}, "currencies.EUR"),
        (product(currency="USD"), "USD"),
        (product(currency="USD") | {"currencies": {"USD": {"rate": 0.8}}}, "curve"),
        (product(line_of_business="with_profit"), "line_of_business"),
        (product(line_of_business="health", group_pension=True), "group_pension"),
        (product(payments={"x": benefit(medical=True)}), "medical"),
        (product(contract_boundary={"at": 1, "states": ["active"]}), "active"),
        (product(contract_boundary={"states": ["alive"]}), "contract_boundary"),
        (product(contract_boundary={"at": "renewal"}), "renewal"),
        (provision(kind="adjustment"), "reason"),
        (provision(amount=-100), "other_provisions.x.amount"),
        (provision(duration=-1), "other_provisions.x.duration"),
        (provision(currency="USD"), "USD"),
        (provision(future_discretionary_benefits=50), "future_discretionary_benefits"),
        (
            provision(line_of_business="with_profit", future_discretionary_benefits=150),
            "future_discretionary_benefits",
        ),
        (provision(shocks={"lapse": 5}), "lapse"),
        (provision(shocks={"longevity": {"gross": 5, "net": 1}}), "future_discretionary_benefits"),
        (provision(shocks={"medical_up": 5}), "medical_up"),
        (provision(line_of_business="health", shocks={"catastrophe": 5}), "catastrophe"),
        ({"other_liabilities": {"x": DEBT | {"tier": 2}}}, "tier"),
        ({"other_liabilities": {"x": DEBT | {"kind": "subordinated", "tier": 4}}}, "tier"),
        ({"other_liabilities": {"x": DEBT | {"amount": -1}}}, "other_liabilities.x.amount"),
        ({"reinsurance": {"x": {"quota": 0.5, "credit_quality_step": 7}}}, "credit_quality_step"),
        ({"reinsurance": {"x": {"quota": 0.5, "collateral": -1}}}, "collateral"),
        ({"what_if": {"x": {"rates": {"mortalty": 1.1}}}}, "mortalty"),
        ({"what_if": {"x": {"rates": {"mortality": -1}}}}, "what_if.x.rates"),
        ({"what_if": {"x": {"equity": -25}}}, "what_if.x.equity"),
        ({"what_if": {"x": {"curve": 50}}}, "what_if.x.curve"),
        ({"what_if": {"x": {"equity": -0.25}}, "assets": None}, "assets"),
    ],
    ids=lambda entry: entry if isinstance(entry, str) else "",
)
def test_bad_input_is_refused_by_name(tmp_path, refusal_of, changes, named):
    assert named in refusal_of(write(tmp_path, ANNUITIES, **changes)).replace(str(tmp_path), "")


def test_each_default_amount_is_noted_and_no_given_one(close, whole):
    keys = [
        "symmetric_adjustment",
        "premiums_earned",
        "tax_rate",
        "deferred_tax",
        "foreseeable_dividends",
        "duration",
        "credit_quality_step",
    ]
    changes = {
        "other_provisions": {"x": {"kind": "outstanding_claims", "amount": 100}},
        "reinsurance": {"x": {"quota": 0.5}},
    }
    summary = close(LIVES[2:], **changes).summary
    assert [key for key in keys if key not in " ".join(summary["notes"])] == []
    assert [key for key in keys[:-1] if key in " ".join(whole.summary["notes"])] == []

    def coming_year(kind, t):
        return np.array([kind == "premium" and t < 1 - 1e-9])

    premiums = -sum(row["count"] * reference(row).expected(coming_year)[0, 0] for row in LIVES[2:])
    assert summary["premiums_earned"] == approx(premiums, 1e-5)
    assert summary["scr"]["operational"] == approx(0.04 * premiums, 1e-5)


def given(amount, **keys):
    return {"kind": "unmodelled", "reason": "Valued elsewhere", "amount": amount, "duration": 4} | keys


def test_a_matched_unit_fund_bears_no_market_risk_and_an_unmatched_one_is_refused(close):
    assets, fund = [CASH, bond(400_000, 20)], {"type": "unit_linked", "market_value": 1e7}
    linked = given(1e7, line_of_business="unit_linked")
    alone, both = (
        close(ANNUITIES, assets),
        close(ANNUITIES, [*assets, fund], other_provisions={"fund": linked}),
    )
    assert both.summary["scr"]["market"] == approx(alone.summary["scr"]["market"])
    for provisions, words in [
        (None, "unit-linked assets, but no such provisions"),
        ({"fund": linked | {"shocks": {"equity": -3e6}}}, "only the loss of charges"),
    ]:
        with pytest.raises(thiele.BadInput, match=words):
            close(ANNUITIES, [*assets, fund], other_provisions=provisions)


def test_what_a_given_provision_does_to_the_charges(close):
    """Its gain offsets no policy's loss, and its absorption reaches each type of equity."""
    shocks = {"mortality": -1e6, "equity": {"gross": 0, "net": -1e5}}
    provisions = {
        "fund": given(1e6, line_of_business="with_profit", future_discretionary_benefits=5e5, shocks=shocks),
    }
    shares = [CASH, {"type": "equity_type2", "market_value": 2e6}]
    scr = close(LIVES, shares, other_provisions=provisions).summary["scr"]
    assert scr["life"]["mortality"] == approx(losses_of(LIVES)["mortality"], 1e-3)
    assert (scr["market"]["equity"], scr["net"]["market"]["equity"]) == approx((980_000, 880_000))


def test_each_treaty_has_the_duration_of_its_own_payments(close):
    payments = {"sum": benefit("size", at="years")}
    products = {name: life(payments, term="years") for name in ("late", "soon")}
    book = [{"product": "late", "years": 29, "size": 1e5}, {"product": "soon", "years": 1, "size": 1e6}]
    treaties = {name: {"quota": 0.5, "products": [name], "credit_quality_step": 4} for name in products}
    results = close(book, products=products, reinsurance=treaties)
    expected = 0.5 * 0.012 / 0.988 * (results.policies["recoverable"] @ [29, 1])
    assert results.summary["reinsurance"]["default_adjustment"] == approx(expected)


def test_a_health_catastrophes_risk_margin_is_in_the_health_line(tmp_path):
    claims = {"claims": {"kind": "outstanding_claims", "amount": 1, "line_of_business": "health"}}
    path = write(tmp_path, ANNUITIES, other_provisions=claims, solvency={"health_catastrophe": 1e9})
    margin = thiele.close(path, tmp_path / "out").summary["risk_margin"]
    sheet = pd.read_csv(tmp_path / "out" / "qrt" / "S.02.01.csv", index_col="row")["value"]
    assert sheet["R0640"] == approx(margin, 1e-3)
