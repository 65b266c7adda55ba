"""The profit test and the matching of with-profit and unit-linked products, against plain Python."""

import math

import numpy as np
import pandas as pd
import pytest
from helpers import benefit, company, life, read_close_file
from scipy.special import ndtr

import thiele
from thiele.valuation.market.key_rates import KeyRates
from thiele.valuation.profit.profits import SOURCES

DEATH, LAPSE, KEYS = "alive -> dead", "alive -> lapsed", (2, 5)
Q, W, SIGMA, EARNED, FLAT = 0.02, 0.05, 0.1, 0.04, 0.03
MU = -math.log(1 - Q)
PRODUCTS = {
    "saver": {
        "clock": "annual",
        "states": ["alive", "dead", "lapsed"],
        "term": 5,
        "currency": "USD",
        "fund": {
            "value": 0,
            "charge": 0.01,
            "premiums": {"premium": 0.95},
            "withdrawals": ["income"],
            "fee": {"amount": 8},
        },
        "transitions": {DEATH: "mortality", LAPSE: "lapse"},
        "payments": {
            "premium": {"state": "alive", "amount": 1000, "kind": "premium", "frequency": 1},
            "income": benefit(100, at=3),
            "death": benefit("max(fund, 3000)", transition=DEATH),
            "maturity": benefit("max(fund, 5400)", at=5),
            "surrender": {"transition": LAPSE, "amount": "0.9 * fund", "kind": "surrender"},
            "commission": {"state": "alive", "amount": 150, "kind": "expense", "at": 0},
            "upkeep": {"state": "alive", "amount": 12, "kind": "expense", "frequency": 1},
        },
    },
    "linked": life(
        {"death": benefit("fund", transition=DEATH), "maturity": benefit("max(fund, 1100)", at=6)},
        term=6,
        fund={"value": 1000, "charge": 0.015},
    ),
    "sharing": life(
        {"maturity": benefit(2000, at=6)},
        term=6,
        currency="CHF",
        bonus={"legal_quote": 0.9, "buys": ["maturity"], "investment": {"equity": 1}},
    ),
}
EXCHANGE = {"USD": 0.9, "CHF": 1.1}
POLICIES = "policy_id,product,policy_time,count\n1,saver,0,1\n2,linked,1,3\n3,sharing,1,1\n4,sharing,1,1\n"


def close_file(folder, **test):
    return company(
        folder,
        POLICIES,
        curve={"flat": FLAT},
        currencies={name: {"rate": x, "curve": {"flat": FLAT}} for name, x in EXCHANGE.items()},
        bases__best_estimate__rates={
            "mortality": {"annual": Q, "risk": "mortality"},
            "lapse": {"annual": W, "risk": "lapse"},
        },
        bases__technical={"interest": 0.01, "rates": {"mortality": {"annual": 0.01}}},
        products=PRODUCTS,
        cohorts=["product"],
        market={"equity": {"volatility": SIGMA}, "scenarios": {"count": 512}},
        analyses={
            "matching": {"key_rates": list(KEYS)},
            "profit_test": {"risk_discount_rate": 0.08, "tax": 0.25, "net_assets": 500, "capital": {"scr": 0}}
            | test,
        },
        numerics__partition_rows=3,
    )


@pytest.fixture(scope="module")
def close(tmp_path_factory):
    folder = tmp_path_factory.mktemp("market")
    path = close_file(folder, earned_rate=EARNED)
    return thiele.close(path, folder / "out"), read_close_file(path).model, folder / "out"


def saver(i):
    """Year by year. Who leaves is paid by the fund at the start of the year."""
    rows, alive, fund = [{"strain": -150, "profit": -150}], 1.0, 0.0
    for t in range(5):
        income, staying = 100 * (t == 3), 1 - Q - W
        invested = fund - income + 950
        grown = invested * (1 + i) * math.exp(-0.01)
        death, surrender = max(invested, 3000), 0.9 * invested
        maturity, later = (max(grown, 5400), 0) if t == 4 else (0, grown - 8)
        each = {
            "charges": 50 * (1 + i) + invested * (1 + i) - grown + staying * 8,
            "guarantees": Q * (grown - death) + staying * (grown - 8 - later - maturity),
            "lapse": W * (grown - surrender),
            "expenses": -12 * (1 + i),
            "profit": (fund + 988 - income) * (1 + i)
            - Q * death
            - W * surrender
            - staying * (later + maturity),
            "reserve": staying * later,
        }
        rows.append({name: alive * amount for name, amount in each.items()})
        alive, fund = alive * staying, later
    return EXCHANGE["USD"] * pd.DataFrame(rows)


def linked(i):
    t = np.arange(6)
    held = 3000 * np.exp(-(MU + 0.015) * t)  # discounted
    charges = -np.diff(held, prepend=3000) * 0.015 / (MU + 0.015) * (1 + i) ** t
    guarantees = -3 * (t == 5) * (1 - Q) ** 5 * max(1100 - 1000 * math.exp(-0.075) * (1 + i) ** 5, 0)
    columns = {"charges": charges, "guarantees": guarantees, "profit": charges + guarantees}
    return pd.DataFrame(columns | {"reserve": held * (1 + i) ** t * (t < 5)})


def sharing(i):
    """The sum assured grows by what is credited above the technical rate."""
    t, growth = np.arange(6), (1.01 + 0.9 * (i - 0.01)) / 1.01
    guaranteed = EXCHANGE["CHF"] * 4000 * (1 - Q) ** t * (0.99 / 1.01) ** (5 - t)
    whole = guaranteed * growth**t
    profit, bonus = (np.append(0, (1 + i) * x[:-1] - x[1:]) for x in (whole, whole - guaranteed))
    return pd.DataFrame({"profit": profit, "bonus": bonus, "reserve": whole})


def put(forward, strike, deviation):
    d = math.log(forward / strike) / deviation
    return strike * ndtr(deviation / 2 - d) - forward * ndtr(-d - deviation / 2)


def linked_beyond_its_fund(curve, sigma=SIGMA):
    price = float(curve.discount(5))
    guarantee = (1 - Q) ** 5 * price * put(1000 * math.exp(-0.075) / price, 1100, sigma * 5**0.5)
    return 3 * (guarantee + 1000 * 0.015 / (MU + 0.015) * math.expm1(-5 * (MU + 0.015)))


def shared_benefit(curve):
    """The years' returns are independent, so each multiplies the mean benefit by 1 and a call."""
    prices = curve.discount(np.arange(6.0))
    calls = [f - 1.01 + put(f, 1.01, SIGMA) for f in prices[:-1] / prices[1:]]
    return EXCHANGE["CHF"] * 4000 * (1 - Q) ** 5 * prices[5] * np.prod(1 + 0.9 * np.array(calls) / 1.01)


@pytest.mark.parametrize(("projected", "tolerance"), [(saver, 1e-6), (linked, 1e-4), (sharing, 0.01)])
def test_the_signature_year_by_year(close, projected, tolerance):
    expected = projected(EARNED).fillna(0.0)
    found = close[0].profit_signature.query("cohort == @projected.__name__").set_index("t")
    assert found.loc[expected.index, expected.columns].to_numpy() == pytest.approx(
        expected.to_numpy(), abs=tolerance
    )
    assert found["profit"].drop(expected.index).abs().sum() < tolerance
    assert found[list(SOURCES)].sum(axis=1).to_list() == pytest.approx(found["profit"].to_list())


def test_the_time_value_comes_off_the_embedded_value(close):
    results, model, out = close
    values, figures = results.profit_test.groupby("cohort").sum(), results.summary["profit_test"]
    best_estimates = results.provisions.groupby("cohort")["best_estimate"].sum()
    expected = {
        "saver": best_estimates["saver"] + saver(FLAT)["profit"] @ (1 + FLAT) ** -np.arange(6),
        "linked": linked_beyond_its_fund(model.curve) - linked_beyond_its_fund(model.curve, 1e-9),
        "sharing": results.summary["bonus"]["time_value_of_guarantees"],
    }
    assert min(expected.values()) > 10
    assert values["time_value"][list(expected)].to_dict() == pytest.approx(expected, abs=1e-4)
    pvfp = sum(table(EARNED)["profit"] @ 1.08 ** -np.arange(6) for table in (saver, linked, sharing))
    assert figures["embedded_value"] == pytest.approx(500 + 0.75 * (pvfp - sum(expected.values())), abs=0.02)
    assert "Options and guarantees" in (out / "report.html").read_text()


@pytest.mark.parametrize(
    ("currency", "value", "tolerance"), [("EUR", linked_beyond_its_fund, 1e-6), ("CHF", shared_benefit, 0.02)]
)
def test_key_rates_and_shocks_are_those_of_the_revalued_options(close, currency, value, tolerance):
    results, model, _ = close
    curves, key_rates = model.risk_free[currency].liabilities, KeyRates(KEYS)
    expected = key_rates.changes(np.array([value(curve) for curve in key_rates.curves(curves["base"])]))
    found = results.key_rates.query("currency == @currency")["liabilities"].to_numpy()
    assert found == pytest.approx(expected, abs=tolerance * np.abs(expected).max())
    figures = results.summary["matching"][currency]
    assert figures["liabilities"] == pytest.approx(value(curves["base"]), rel=tolerance)
    for way in "up", "down":
        rise = value(curves[way]) - value(curves["base"])
        assert figures["before_trades"][f"interest_{way}"] == pytest.approx(-rise, rel=tolerance)
        assert abs(figures["after_trades"][f"interest_{way}"]) < 0.25 * abs(rise)
    items = results.durations.query("currency == @currency")
    assert items["value"] @ items["duration"] == pytest.approx(-1e4 * found.sum(), rel=1e-6)


def test_the_cash_flows_hold_the_bonus_and_not_the_funds(close):
    results, model, _ = close
    gaps = results.cash_flow_gaps.set_index(["currency", "year"])
    net = math.log1p(FLAT) - MU - 0.015
    charges = 3000 * 0.015 * np.diff(np.exp(net * np.arange(6))) / net
    guarantee = 3 * (1 - Q) ** 5 * put(1000 * math.exp(-0.075) * (1 + FLAT) ** 5, 1100, SIGMA * 5**0.5)
    assert gaps["unit_linked"]["EUR"].to_list() == pytest.approx([*-charges, guarantee], abs=1e-3)
    assert gaps["benefits"]["CHF"][6] == pytest.approx(EXCHANGE["CHF"] * 4000 * (1 - Q) ** 5)
    bonus = gaps["bonus"]["CHF"][6] * model.curve.discount(5)
    assert bonus == pytest.approx(results.summary["bonus"]["future_discretionary_benefits"])
    beyond = gaps["unit_linked"]["USD"].to_numpy() @ (1 + FLAT) ** -np.arange(6)
    assert beyond == pytest.approx(results.summary["matching"]["USD"]["liabilities"], abs=3)


def test_capital_on_a_death_benefit_that_grows_is_refused(tmp_path):
    problems = read_close_file(close_file(tmp_path, capital={"death_benefit": 0.01})).problems
    assert "does not apply to 'sharing'" in "".join(map(str, problems))


def test_on_the_curve_the_profits_less_the_time_value_are_the_reserve_less_the_best_estimate(tmp_path):
    summary = thiele.close(close_file(tmp_path, risk_discount_rate=FLAT), tmp_path / "out").summary
    figures = summary["profit_test"]
    assert figures["reserve"] == pytest.approx(summary["technical_reserve"])
    assert figures["pvfp"] - figures["time_value"] == pytest.approx(
        figures["reserve"] - summary["best_estimate"]
    )
