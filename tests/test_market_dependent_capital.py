"""The SCR, the MCR and the templates of unit-linked and with-profit products, against closed forms."""

import math

import pandas as pd
import pytest
from helpers import benefit, company, life, value
from scipy.stats import norm

import thiele
from thiele.flows.command import main
from thiele.tasks.report.headline import warnings

HEAD = "asset_id,type,market_value\n"
SETTINGS = {"curve": {"flat": 0.03}, "assets": "assets.csv", "market": {"equity": {"volatility": 0.2}}}


def closed(folder, product, assets, rows="", **changes):
    path = company(
        folder,
        "policy_id,product,sex,age\n1,term,F,50\n" + rows,
        products__term=product,
        **SETTINGS | changes,
    )
    (folder / "assets.csv").write_text(HEAD + assets)
    return thiele.close(path, folder / "out")


def cell(folder, template, row, column):
    table = pd.read_csv(folder / "out" / "qrt" / f"{template}.csv").set_index(["row", "column"])
    return table.loc[(row, column), "value"]


def with_put(fund, rate=0.03):
    """The value of max(fund, 100 million) in ten years."""
    floor, deviation = 1e8 / (1 + rate) ** 10, 0.2 * math.sqrt(10)
    d = math.log(fund / floor) / deviation + deviation / 2
    return fund * norm.cdf(d) + floor * norm.cdf(deviation - d)


GUARANTEE = {
    "states": ["alive"],
    "term": 10,
    "fund": {"value": 1e8},
    "payments": {
        "maturity": benefit("max(fund, 1e8)", at=10),
        "upkeep": benefit(8e4, at=0.5, kind="expense"),
    },
}


def test_the_shocks_move_a_fund_and_its_guarantee_together(tmp_path):
    changes = {"solvency": {"symmetric_adjustment": 0.01}, "what_if": {"fall": {"equity": -0.25}}}
    results = closed(tmp_path, GUARANTEE, "u,unit_linked,1e8\nc,cash,6e7\n", **changes)
    summary, market = results.summary, results.summary["scr"]["market"]
    assert market["equity"] == pytest.approx(with_put(0.6e8) - with_put(1e8) + 0.4e8, rel=1e-6)
    on_expense = 8e4 * ((1 + 0.03 * (1 - 0.75)) ** -0.5 - 1.03**-0.5)
    on_guarantee = with_put(1e8, 0.03 * (1 - 0.31)) - with_put(1e8)
    assert market["interest_down"] == pytest.approx(on_guarantee + on_expense, rel=1e-6)
    assert market["interest_up"] == 0
    assert summary["minimum"]["unit_linked"] == pytest.approx(summary["best_estimate"])
    assert summary["scr"]["operational"] == pytest.approx(0.25 * 8e4)
    before, after = results.cases.to_dict("records")
    assert after["assets"] == pytest.approx(1.35e8)
    assert after["best_estimate"] - before["best_estimate"] == pytest.approx(with_put(0.75e8) - with_put(1e8))
    assert cell(tmp_path, "S.12.01", "R0030", "C0050") == pytest.approx(summary["best_estimate"])
    assert cell(tmp_path, "S.02.01", "R0710", "C0010") == pytest.approx(summary["best_estimate"])


def test_a_bare_fund_bears_market_risk_on_its_charges_alone(tmp_path):
    product = GUARANTEE | {
        "fund": {"value": 1e8, "charge": 0.01},
        "payments": {"maturity": benefit("fund", at=10)},
    }
    summary = closed(tmp_path, product, "u,unit_linked,1e8\nc,cash,6e7\n").summary
    assert summary["scr"]["market"]["equity"] == pytest.approx(0.39e8 * -math.expm1(-0.1))
    assert summary["scr"]["market"]["interest"] == pytest.approx(0, abs=1e-3)
    assert cell(tmp_path, "S.12.01", "R0030", "C0040") == pytest.approx(1e8 * math.exp(-0.1))
    with pytest.raises(thiele.BadInput, match="no unit-linked assets"):
        closed(tmp_path / "none", product, "c,cash,2e8\n")


def test_a_fund_is_not_lost_behind_a_contract_boundary():
    product = GUARANTEE | {"contract_boundary": {"at": 2, "value": "fund"}}
    with pytest.raises(thiele.BadInput, match="owed to nobody"):
        value(product, [{"policy_time": 3}], market=SETTINGS["market"])


def test_a_bonus_that_follows_the_market_absorbs_the_interest_shock(tmp_path):
    """Crediting the short rate on a pure endowment makes it worth its technical reserve on any curve."""
    product = {
        "states": ["alive"],
        "term": 10,
        "payments": {"maturity": benefit(1e8, at=10)},
        "bonus": {"second_order_rate": "short_rate", "buys": ["maturity"]},
    }
    results = closed(tmp_path, product, "c,cash,1.2e8\n", bases__technical={"interest": 0.01}, market=None)
    summary, scr = results.summary, results.summary["scr"]
    guaranteed, reserve, shocked = (1e8 / (1 + rate) ** 10 for rate in (0.03, 0.01, 0.03 * (1 - 0.31)))
    assert summary["future_discretionary_benefits"] == pytest.approx(reserve - guaranteed, rel=1e-5)
    assert summary["balance_sheet"]["technical_provisions"] == pytest.approx(summary["technical_provisions"])
    assert results.cases["best_estimate"][0] == pytest.approx(reserve, rel=1e-5)
    assert scr["market"]["interest_down"] == pytest.approx(shocked - guaranteed, rel=1e-6)
    assert scr["net"]["market"]["interest_down"] == pytest.approx(0, abs=1e-5 * reserve)
    assert scr["adjustment_provisions"] == pytest.approx(scr["net_basic"] - scr["basic"])
    volumes = [summary["minimum"][f"with_profit_{part}"] for part in ("guaranteed", "discretionary")]
    assert volumes == pytest.approx([guaranteed, reserve - guaranteed], rel=1e-5)
    assert cell(tmp_path, "S.12.01", "R0250", "C0020") == pytest.approx(reserve - guaranteed, rel=1e-5)
    paid = cell(tmp_path, "S.13.01", "R0110", "C0015") + cell(tmp_path, "S.13.01", "R0100", "C0015")
    assert paid == pytest.approx((reserve - guaranteed) * 1.03**10, rel=1e-4)


def test_the_net_life_shock_is_that_of_the_whole_best_estimate(tmp_path):
    product = {
        "states": ["alive", "dead"],
        "term": 15,
        "transitions": {"alive -> dead": "mortality"},
        "payments": {"pension": benefit(1e6)},
        "bonus": {"second_order_rate": "0.03 + 2e-8 * (assets - technical_reserve)", "buys": ["pension"]},
    }
    rates = {"mortality": {"intensity": 0.05, "risk": "mortality"}}
    changes = {"bases": {"best_estimate": {"rates": rates}, "technical": {"interest": 0.01, "rates": rates}}}
    changes |= {"what_if": {"longer": {"rates": {"mortality": 0.8}}}, "market": None}
    results = closed(tmp_path, product, "c,cash,2e7\n", **changes)
    scr, whole = results.summary["scr"], results.cases["best_estimate"].diff()[1]

    def annuity(force):
        return 1e6 * -math.expm1(-15 * (force + math.log(1.03))) / (force + math.log(1.03))

    assert scr["life"]["longevity"] == pytest.approx(annuity(0.04) - annuity(0.05), rel=1e-5)
    assert scr["net"]["life"]["longevity"] == pytest.approx(whole, abs=2e-3 * scr["life"]["longevity"])
    assert whole < 0.7 * scr["life"]["longevity"] and (results.scr_runoff["adjustment"][:5] < 0).all()


def test_a_foreign_fund_bears_currency_risk_on_what_the_insurer_adds(tmp_path):
    dollars = {"USD": {"rate": 1, "curve": {"flat": 0.03}}}
    product = GUARANTEE | {"currency": "USD"}
    summary = closed(tmp_path, product, "u,unit_linked,1e7\nc,cash,2e8\n", currencies=dollars).summary
    assert summary["scr"]["market"]["currency"] == pytest.approx(0.25 * (summary["best_estimate"] - 1e8))
    assert "counts the gap as a gain" in " ".join(warnings(summary))


def test_a_fund_on_a_clock_is_hedged_as_its_simulation_is():
    """It is read at a tick and paid at the next, so part of it is a bond."""
    product = life({"death": benefit("fund", transition="alive -> dead")}, term=10, clock="annual")
    settings = {"market": SETTINGS["market"], "hedging": {"bonds": [10]}}
    bonds = [
        value(
            product | {"fund": {"value": 1e5} | way},
            [{"age": 50}],
            {"mortality": {"annual": 0.05}},
            **settings,
        )
        .hedges.query("instrument == 'bond'")["market_value"]
        .sum()
        for way in ({}, {"simulate": True})
    ]
    assert bonds[0] == pytest.approx(bonds[1], rel=0.02) and bonds[0] > 1000


def test_a_bonus_absorbs_no_other_products_lapse_and_may_be_negative(tmp_path):
    lapsing = {"states": ["alive", "gone"], "term": 10, "transitions": {"alive -> gone": "lapse"}}
    rates = {"lapse": {"annual": 0.05, "risk": "lapse"}}
    others = {
        "products__paying": lapsing | {"payments": {"fee": benefit(1e5, kind="premium")}},
        "bases": {"best_estimate": {"rates": rates}, "technical": {"interest": 0.01}},
    }
    mass = {}
    for rate in (0.04, 0.0):
        product = lapsing | {"payments": {"maturity": benefit(1e7, at=10)}}
        product["payments"]["cash"] = benefit(
            "technical_reserve", transition="alive -> gone", kind="surrender"
        )
        product["bonus"] = {"second_order_rate": rate, "buys": ["maturity"]}
        folder, rows = tmp_path / str(rate), "2,paying,F,50\n"
        summary = closed(folder, product, "c,cash,2e7\n", rows, market=None, **others).summary
        assert (summary["future_discretionary_benefits"] > 0) == (rate > 0.01)
        mass[rate] = summary["scr"]["net"]["life"]["lapse_mass"]
    force = math.log(1.03) - math.log(0.95)
    assert mass[0.04] == pytest.approx(0.4 * 1e5 * -math.expm1(-10 * force) / force, rel=1e-6)


def test_the_change_of_a_fund_whose_ids_are_text(tmp_path):
    for name in ("old", "new"):
        path = company(
            tmp_path / name,
            "policy_id,product\nP1,term\n",
            products__term=GUARANTEE,
            market=SETTINGS["market"],
        )
        path.write_text(path.read_text().replace("0.2", "0.2" if name == "old" else "0.25"))
        thiele.close(path, tmp_path / name / "out")
    folders = [str(tmp_path / name / "out") for name in ("old", "new")]
    assert main(["change", *folders, "--out", str(tmp_path / "moved")]) == 0
