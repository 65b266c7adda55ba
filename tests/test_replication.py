"""The replicating portfolio, against liabilities whose replica is known, and out of sample."""

import math
import pickle

import numpy as np
import pytest
import yaml
from economies import other_generator
from helpers import benefit, company, figures, life, read_close_file, value
from manual import blocks
from scipy import stats

import thiele
from thiele.tasks.close import Close
from thiele.tasks.mapping import in_turn
from thiele.tasks.problems import BadInput
from thiele.tasks.report.headline import warnings
from thiele.tasks.results import load_results
from thiele.tasks.storage import locate
from thiele.valuation.economy.economy import Economy
from thiele.valuation.market.curve import Curve
from thiele.valuation.market.hedging import HullWhite
from thiele.valuation.replication.assets import INSTRUMENTS, Asset, AssetMarket
from thiele.valuation.replication.regression import fit
from thiele.valuation.replication.replica import roles

RANDOM = {"model": "hull_white", "mean_reversion": 0.1, "volatility": 0.01}
MARKET = {"short_rate": RANDOM, "equity": {"volatility": 0.2}, "scenarios": {"count": 512}}


def test_fixed_payments_give_exactly_their_bonds(tmp_path):
    """With interest that is random, certain or from a file without bonds. The last payment is at 3.25."""
    premium = {"state": "alive", "amount": 30, "kind": "premium", "frequency": 1, "until": 2}
    product = life({"premium": premium, "sum": benefit(100, at=3.25)}, term=3.25)
    last = 100 * math.exp(-0.02 * 3.25) / 1.03**3.25
    expected = [-30, -30 * math.exp(-0.02), 0.75 * last * 1.03**3, 0.25 * last * 1.03**4]
    file = {"scenarios": {"file": other_generator(years=4).iloc[:, :5]}}
    for market in (MARKET, {}, file):
        settings = {"market": market, "analyses": {"replication": True}}
        results = value(product, {"age": 40}, {"mortality": {"intensity": 0.02}}, **settings)
        held, found = (
            results.replicating_portfolio.query("product == '(portfolio)'"),
            results.summary["replication"],
        )
        assert list(held["instrument"]) == ["cash", "bond", "bond", "bond"]
        assert list(held["maturity"]) == [0, 1, 3, 4]
        assert list(held["units"]) == pytest.approx(expected, rel=1e-7)
        assert found["market_value"] == pytest.approx(results.summary["best_estimate"], rel=1e-9)
        assert found["variance_explained"] == (pytest.approx(1) if market else None)
        for rise in found["shocks"].values():
            assert rise["assets"] == pytest.approx(rise["liabilities"], rel=2e-3)


def test_another_currency_and_a_product_that_pays_nothing(tmp_path):
    certain = {"states": ["alive"], "term": 2, "payments": {"sum": benefit("amount", at=2)}}
    path = company(
        tmp_path,
        "policy_id,product,amount\n1,abroad,100\n2,idle,0\n",
        products={"abroad": certain | {"currency": "USD"}, "idle": certain},
        currencies={"USD": {"rate": 0.8, "curve": {"flat": 0.05}}},
        analyses={"replication": True},
    )
    held = thiele.close(path, tmp_path / "out").replicating_portfolio
    assert list(held["product"]) == ["abroad", "(portfolio)"] and set(held["currency"]) == {"USD"}
    assert list(held.loc[1, ["maturity", "units", "market_value"]]) == pytest.approx([2, 100, 80 / 1.05**2])


def test_a_maturity_guarantee_gives_exactly_its_fund_and_put(capsys):
    names = {}
    exec(blocks("docs/replication.md", "python")[0], names)
    assert capsys.readouterr().out.split() == blocks("docs/replication.md", "text")[0].split()
    held, found = names["held"], names["fit"]
    assert list(held["instrument"]) == ["bond", "equity", "put"] and held["strike"].iloc[2] == 1.2
    assert list(held["units"]) == pytest.approx([2000, 100_000, 100_000], rel=1e-9)
    assert found["market_value"] == pytest.approx(found["best_estimate"], rel=1e-8)
    for rise in found["shocks"].values():
        assert rise["assets"] == pytest.approx(rise["liabilities"], rel=1e-6)


def test_prices_are_the_means_of_the_payoffs():
    economy = Economy(HullWhite(0.1, 0.02), equity_volatility=0.2, correlation=-0.5)
    market = AssetMarket(economy, Curve(np.array([1.0, 9.0]), np.array([0.01, 0.03])), 60, 8, 0.9)
    for name in INSTRUMENTS:
        asset = Asset(name, 8, 0.03 if name == "floorlet" else 1.2)
        means = market.payoff(asset).reshape(60, -1).mean(axis=1)
        assert market.price(asset) == pytest.approx(means.mean(), abs=4 * stats.sem(means) + 1e-12)
        assert stats.sem(means) < 0.02 * means.mean()


def test_dependent_candidates_and_noise_get_no_large_holdings():
    random, (choosing, stopping, judging) = np.random.default_rng(3), roles(8, 64)
    x, noise = random.standard_normal((40, 512)), 0.1 * random.standard_normal(512)
    payoffs, target = np.vstack([x, x[0] + 1e-6 * random.standard_normal(512)]), 2 * x[0] - x[1] + noise
    found = fit(payoffs, target, choosing, stopping, 0.0, with_first=True)
    chosen = np.flatnonzero(found.units)
    assert list(chosen) == [0, 1] and list(np.flatnonzero(found.dependent)) == [40]
    exact = np.linalg.lstsq(payoffs[chosen][:, ~judging].T, target[~judging])[0]
    assert found.units[chosen] == pytest.approx(exact, rel=1e-12)
    spoilt = fit(payoffs, target + 100 * judging, choosing, stopping, 0.0, with_first=True)
    assert (spoilt.units == found.units).all()


def backwards(work, parts):
    for part in parts[::-1]:
        sent_work, sent = pickle.loads(pickle.dumps((work, part)))
        yield part, sent_work(sent) if hasattr(part, "share") or hasattr(part, "fixed") else work(part)


def test_a_with_profit_and_a_unit_linked_product_out_of_sample(tmp_path):
    deposit = {"states": ["alive"], "term": "years", "payments": {"sum": benefit(1000, at="years")}}
    deposit["bonus"] = {"legal_quote": 0.9, "buys": ["sum"], "investment": {"equity": 0.1}}
    linked = life({"death": benefit("fund", transition="alive -> dead"), "sum": benefit("fund", at="years")})
    linked |= {"term": "years", "fund": {"value": 300}, "clock": "monthly"}
    path = company(
        tmp_path,
        "policy_id,product,years\n1,deposit,8\n2,linked,5\n3,deposit,6\n4,linked,3\n",
        products={"deposit": deposit, "linked": linked},
        bases={
            "best_estimate": {"rates": {"mortality": {"intensity": 0.2}}},
            "technical": {"interest": 0.01, "rates": {"mortality": {"intensity": 0.2}}},
        },
        market=MARKET,
        analyses={"replication": True},
        numerics__partition_rows=2,
    )
    for name, mapper in (("a", in_turn), ("b", backwards)):
        with Close(path, tmp_path / name) as close:
            for stage in close.stages(mapper).values():
                stage()
    assert figures(tmp_path / "a") == figures(tmp_path / "b")
    results = load_results(locate(tmp_path / "a"))
    whole = results.summary["replication"]
    assert whole["best_estimate"] == pytest.approx(results.summary["best_estimate"])
    assert whole["scenarios"] == {"fitted": 384, "judged": 128}
    for name, found in [*whole["products"].items(), ("(portfolio)", whole)]:
        judged = results.replication_scenarios[results.replication_scenarios["product"] == name]
        explained = 1 - (judged["liabilities"] - judged["assets"]).var() / judged["liabilities"].var()
        assert 0.8 < explained < 1 and found["variance_explained"] == pytest.approx(explained)
        assert found["market_value"] == pytest.approx(found["best_estimate"], rel=5e-3)
        for rise in found["shocks"].values():
            assert rise["assets"] == pytest.approx(rise["liabilities"], abs=0.015 * found["gross_value"])
    assert whole["products"]["linked"]["shocks"]["equity"]["assets"] == pytest.approx(-0.39 * 600, rel=0.02)
    assert "Replicating portfolio" in (tmp_path / "a" / "report.html").read_text()


def test_a_fund_without_equity_among_the_candidates_is_flagged():
    product = {
        "states": ["alive"],
        "term": 2,
        "fund": {"value": 100},
        "payments": {"sum": benefit("fund", at=2)},
    }
    request = {"replication": {"equity": False, "puts": [], "bucket_years": 1}}
    summary = value(product, {"age": 40}, market=MARKET, analyses=request).summary
    assert {"variance", "equity"} <= {*summary["replication"]["flags"]}
    assert "explains only" in warnings(summary)[0] and "the equity shock" in warnings(summary)[0]


@pytest.mark.parametrize(
    ("scenarios", "entry", "found"),
    [
        ({"count": 128}, True, "need 4 blocks"),
        ({}, {"puts": [80]}, "a multiple of the index"),
        ({"file": "bare.csv"}, {"floorlets": [0.02]}, "need the prices of bonds"),
    ],
)
def test_what_is_refused(tmp_path, scenarios, entry, found):
    other_generator(count=16, years=2).iloc[:, :5].to_csv(tmp_path / "bare.csv", index=False)
    path = company(tmp_path, market={"scenarios": scenarios}, analyses={"replication": entry})
    with pytest.raises(BadInput, match=found):
        thiele.close(path, tmp_path / "out")


def test_the_keys_of_the_manual(tmp_path):
    read = read_close_file(company(tmp_path, **yaml.safe_load(blocks("docs/replication.md", "yaml")[0])))
    assert read.problems == [] and read.model.analyses.replication.expiries == (1, 5, 10, 20)
