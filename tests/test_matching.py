"""The matching, against Koller's example and quadrature, and the trades by making them."""

import io
import json
import shutil

import numpy as np
import openpyxl
import pandas as pd
import pytest
import yaml
from helpers import benefit, company, life, read_close_file, value
from scipy.optimize import brentq

import thiele
from thiele.tasks.in_memory import value_in_memory

KEYS, DOLLAR, DEATH, FORCE = [2, 5, 10], 0.9, "alive -> dead", 0.02
PRODUCT = life(
    {
        "premium": {"state": "alive", "amount": 300, "kind": "premium", "frequency": 1},
        "death": benefit(20_000, transition=DEATH),
        "upkeep": {"state": "alive", "amount": 40, "kind": "expense"},
    },
    term=15,
)
POLICIES = "policy_id,product,policy_time,count\n1,term,0.75,60\n2,dollars,0.75,10\n3,term,0.75,40\n"
ASSETS = """asset_id,type,market_value,nominal,coupon,maturity,currency
B,corporate_bond,90000,100000,0.01,7.25,EUR
C,cash,50000,,,,EUR
E,equity_type1,8000,,,,EUR
U,government_bond_exempt,,3000,0,4,USD
Y,cash,1000,,,,JPY
"""
DEBTS = {
    "loan": {"kind": "debt", "amount": 7000, "duration": 3.5},
    "note": {"kind": "subordinated", "amount": 9000, "duration": 8, "tier": 2},
}
SETTINGS = {
    "curve": {
        "zero_rates": "quotes.csv",
        "ufr": 0.033,
        "cra": 0,
        "before_2027": {"last_liquid_point": 10, "convergence": 50, "va": 0.002},
    },
    "bases__best_estimate__rates__mortality": {"intensity": FORCE, "risk": "mortality"},
    "bases__technical": {"interest": 0.01, "rates": {"mortality": {"intensity": 0.025}}},
    "products": {"term": PRODUCT, "dollars": PRODUCT | {"currency": "USD"}},
    "reinsurance__quota": {"products": ["term"], "quota": 0.25},
    "currencies": {"USD": {"rate": DOLLAR, "curve": {"flat": 0.04}}, "JPY": {"rate": 0.006}},
    "assets": "assets.csv",
    "other_provisions__claims": {"kind": "outstanding_claims", "amount": 5000, "duration": 1.5},
    "numerics__partition_rows": 2,
    "analyses": {"matching": {"key_rates": KEYS[::-1]}, "profit_test": {"risk_discount_rate": 0.07}},
}


@pytest.fixture(scope="module")
def close(tmp_path_factory):
    folder = tmp_path_factory.mktemp("matching")
    path = company(folder, POLICIES, other_liabilities=DEBTS, **SETTINGS)
    (folder / "quotes.csv").write_text("maturity,rate\n1,0.01\n3,0.018\n10,0.027\n")
    (folder / "assets.csv").write_text(ASSETS)
    return thiele.close(path, folder / "out"), read_close_file(path).model, folder / "out"


def policy_payments():
    """Times and amounts for one policy; those in continuous time are at Gauss points of each twentieth."""
    points, weights = np.polynomial.legendre.leggauss(3)
    t = ((np.arange(285)[:, None] + (points + 1) / 2) / 20).ravel()
    alive, dates = np.tile(weights / 40, 285) * np.exp(-FORCE * t), np.arange(0.25, 14)
    return {
        "benefits": (t, FORCE * 20_000 * alive),
        "expenses": (t, 40 * alive),
        "premiums": (dates, -300 * np.exp(-FORCE * dates)),
    }


def discounted_items(model, currency):
    """By item: times, amounts and discount factors."""
    rates, count = model.risk_free[currency], 100 if currency == "EUR" else 10 * DOLLAR
    adjusted, basic = rates.curve.discount, rates.basic["base"].discount
    items = {name: (t, count * x, adjusted(t)) for name, (t, x) in policy_payments().items()}
    if currency == "USD":
        return items | {"bonds": (np.array([4.0]), np.array([3000 * DOLLAR]), basic([4.0]))}
    ceded = [np.concatenate(parts) for parts in zip(items["benefits"], items["premiums"], strict=True)]
    t, paid = np.arange(0.25, 8), np.array([1000.0] * 7 + [101_000])
    spread = brentq(lambda s: paid @ (basic(t) * np.exp(-s * t)) - 90_000, -1, 1, xtol=1e-14)
    return items | {
        "bonds": (t, paid, basic(t) * np.exp(-spread * t)),
        "recoverables": (ceded[0], 0.25 * ceded[1], ceded[2]),
        "other_provisions": (np.array([1.5]), 5000 / adjusted([1.5]), adjusted([1.5])),
        "other_liabilities": (np.array([3.5]), 7000 / basic([3.5]), basic([3.5])),
    }


@pytest.mark.parametrize("currency", ["EUR", "USD"])
def test_payments_durations_and_key_rates_by_quadrature(close, currency):
    results, model, _ = close
    years, durations, keys = (
        table[table["currency"] == currency]
        for table in (results.cash_flow_gaps, results.durations.set_index("item"), results.key_rates)
    )
    assert model.risk_free["EUR"].has_va
    changes, gaps = {"assets": np.zeros(3), "liabilities": np.zeros(3)}, np.zeros(15)
    gaps[0] = 50_000 * (currency == "EUR")
    for item, (t, paid, discounts) in discounted_items(model, currency).items():
        by_year, worth = np.bincount(t.astype(int), paid, 15), paid * discounts
        assert years[item].to_numpy() == pytest.approx(by_year, rel=1e-6)
        assert durations.loc[item, ["value", "duration"]].to_list() == pytest.approx(
            [worth.sum(), t @ worth / worth.sum()], rel=1e-6
        )
        side, n = "assets" if item in ("bonds", "recoverables") else "liabilities", np.arange(17)
        gaps += by_year if side == "assets" else -by_year
        changes[side] -= [1e-4 * worth @ np.interp(t, n, n * np.interp(n, KEYS, key)) for key in np.eye(3)]
    for side, expected in changes.items():
        assert keys[side].to_numpy() == pytest.approx(expected, rel=1e-5, abs=1e-9)
    assert years["cumulative_gap"].to_numpy() == pytest.approx(gaps.cumsum(), abs=0.01)
    figures, short = results.summary["matching"][currency], np.flatnonzero(gaps.cumsum() < 0)
    assert figures["first_shortfall"] == (short[0] + 1 if len(short) else None)
    timed = (
        (durations["value"] * durations["duration"]).drop(["bonds", "recoverables"], errors="ignore").sum()
    )
    assert keys["liability_duration"].sum() == pytest.approx(timed / figures["liabilities"], rel=1e-5)


def test_it_ties_in_with_the_balance_sheet_and_the_interest_shock(close):
    summary = close[0].summary
    matching, market = summary["matching"], close[0].market_scenarios.set_index("scenario")
    assert matching["JPY"] == {"assets": 6.0, "liabilities": 0.0, "first_shortfall": None}
    totals = pd.DataFrame(matching).loc[["assets", "liabilities"]].sum(axis=1)
    assert totals["assets"] == pytest.approx(summary["assets"] + summary["reinsurance"]["recoverables"])
    assert totals["liabilities"] == pytest.approx(summary["best_estimate"] + 5000 + 7000)
    changes = market.eval("assets_after - assets - liabilities_gross + liabilities")
    for shock in "interest_up", "interest_down":
        assert sum(matching[c]["before_trades"][shock] for c in ("EUR", "USD")) == pytest.approx(
            changes[shock]
        )


def test_the_trades_close_the_gap_and_cost_nothing(close):
    """Bonds that are sold, and cash that is borrowed, become debts."""
    before, model, folder = close
    assets, debts = ASSETS, dict(DEBTS)
    for i, trade in enumerate(before.trades.itertuples()):
        worth = trade.market_value / model.exchange[trade.currency]
        if worth < 0:
            debts[f"t{i}"] = {
                "kind": "debt",
                "amount": -worth,
                "duration": trade.maturity,
                "currency": trade.currency,
            }
        elif trade.maturity:
            assets += f"t{i},government_bond_exempt,,{trade.units},0,{trade.maturity},{trade.currency}\n"
        else:
            assets += f"t{i},cash,{trade.units},,,,{trade.currency}\n"
    content = yaml.safe_load((folder.parent / "close.yaml").read_text("utf-8")) | {"other_liabilities": debts}
    del content["analyses"]["profit_test"], content["numerics"]
    frames = {path.name: pd.read_csv(path) for path in folder.parent.glob("*.csv")}
    after = value_in_memory(content, frames | {"assets.csv": pd.read_csv(io.StringIO(assets))})
    assert before.key_rates["gap"].abs().min() > 0.01 and after.key_rates["gap"].abs().max() < 1e-8
    assert after.summary["balance_sheet"]["excess"] == pytest.approx(
        before.summary["balance_sheet"]["excess"]
    )
    for currency in "EUR", "USD":
        foreseen, found = (results.summary["matching"][currency] for results in (before, after))
        assert found["before_trades"] == pytest.approx(foreseen["after_trades"])


def test_the_profit_test_in_two_currencies_and_the_report(close):
    results, model, folder = close
    summary, figures = results.summary, results.summary["profit_test"]
    years = results.profit_signature.query("cohort == '(portfolio)'")
    net = summary["reinsurance"]["best_estimate_net"]
    assert years["profit"] @ model.curve.discount(years["t"]) == pytest.approx(
        summary["technical_reserve"] - net
    )
    assert figures["net_assets"] == pytest.approx(summary["assets"] - summary["technical_reserve"] - 21_000)
    page = (folder / "report.html").read_text("utf-8")
    assert all(f"<h2>{title}</h2>" in page for title in ("Matching", "Profit test", "Embedded value"))
    sheet = openpyxl.load_workbook(folder / "report.xlsx")["Embedded value"]
    assert list(sheet.values)[-1] == ("Embedded value", pytest.approx(figures["embedded_value"]))


def test_kollers_term_cover():
    payments = {
        "premium": {"state": "alive", "amount": "equivalence", "kind": "premium", "frequency": 1},
        "death": benefit(100_000, transition=DEATH),
    }
    rates = {"mortality": {"annual": "0.01 + 0.001 * (age - 50)"}}
    settings = {
        "technical": {"interest": 0.02, "rates": rates},
        "analyses": {"matching": {"key_rates": [*range(1, 11)]}},
    }
    results = value(life(payments, term=10, clock="annual"), {"age": 50}, rates, 0.02, **settings)
    flows, benefits = (
        results.cash_flow_gaps["liabilities"],
        results.durations.set_index("item").loc["benefits"],
    )
    assert flows[[1, 5, 10]].to_list() == pytest.approx([-380.34, 24.09, 1673.52], abs=0.01)
    assert benefits["value"] == pytest.approx(12100.05, abs=0.01)
    assert benefits["duration"] == pytest.approx(5.796630, abs=1e-6)
    assert results.trades["units"].to_numpy() == pytest.approx(flows.to_numpy())  # the payments as bonds
    assert "analyses.matching has no assets to set against the liabilities." in results.summary["notes"]


@pytest.mark.parametrize("key_rates", [[], [0], [2.5], [5, 5], "5"])
def test_bad_key_rates(key_rates, tmp_path):
    (problem,) = read_close_file(company(tmp_path, analyses__matching={"key_rates": key_rates})).problems
    assert problem.key.startswith("analyses.matching.key_rates")


def test_results_from_before_a_table_existed_still_load(close, tmp_path):
    folder = shutil.copytree(close[2], tmp_path / "old")
    manifest = json.loads((folder / "manifest.json").read_text("utf-8"))
    del manifest["results"]["trades.parquet"]
    (folder / "manifest.json").write_text(json.dumps(manifest))
    (folder / "trades.parquet").unlink()
    assert thiele.load(folder).trades.empty and len(thiele.load(folder).key_rates)
