"""The back-test of the hedges: its means, its variances, its holdings and its command."""

import json
import math
import pickle
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import benefit, company, contents, life, read_close_file
from scipy.integrate import quad
from test_hedges import MARKET, loading, sure, variance, vasicek_curve

import thiele
from thiele.flows.command import main
from thiele.tasks.backtest.backtest import backtest
from thiele.tasks.backtest.request import Request, trial_of
from thiele.valuation.backtest.instruments import Put
from thiele.valuation.backtest.least_squares import holdings
from thiele.valuation.backtest.market import Paths
from thiele.valuation.backtest.strategies import risk_minimising
from thiele.valuation.backtest.tally import Tally
from thiele.valuation.market.hedging import Hedging

TAX, EXPENSE = 0.3, 0.005
HEDGING = {"tax": TAX, "expense": EXPENSE, "bonds": [1.5, 4]}


def close_of(folder, product, rows="P,p,1", columns="count", rates=None, **changes):
    settings = {"products": {"p": product}, "market": MARKET, "hedging": HEDGING, "tables": None}
    settings |= {"bases__best_estimate__rates": rates or {"mortality": {"intensity": 0.05}}}
    return company(folder, f"policy_id,product,{columns}\n{rows}\n", **(settings | changes))


def trial(path, scenarios=64, rebalancings=12):
    return trial_of(read_close_file(path), Request(rebalancings=rebalancings, scenarios=scenarios))[0]


def tally(path, *arguments):
    found = trial(path, *arguments)
    return Tally(found, map(found.block, range(found.model.economy.blocks)))


@pytest.fixture(scope="module")
def endowments(tmp_path_factory):
    """So many that interest and lives both matter."""
    market = {"short_rate": MARKET["short_rate"] | {"volatility": 0.02}}
    settings = {"curve": {"flat": 0.03}, "market": market, "hedging": HEDGING | {"bonds": [8]}}
    path = close_of(
        tmp_path_factory.mktemp("e"), life({"sum": benefit(at=4)}, term=4), "P,p,30000", **settings
    )
    return tally(path, 1024)


def endowment_weight(tax):
    return 1.03 ** (-4 * (1 - tax)) * math.exp(4 * EXPENSE - tax * (1 - tax) * 4 * variance(4) / 2)


def test_the_cost_after_0_has_mean_0_unless_tax_was_ignored(endowments):
    found = endowments.strategies().set_index("strategy")
    value, untaxed = (30000 * math.exp(-0.2) * endowment_weight(tax) for tax in (TAX, 0))
    np.testing.assert_allclose(found["initial"], [value, value, untaxed], 1e-9)
    assert (abs(found["mean"] - [0, 0, value - untaxed]) < 3.5 * found["standard_error"]).all()
    assert found["standard_error"]["risk_minimising"] < 2e-4 * value
    assert found["std_dev"].idxmin() == "risk_minimising"


def test_the_value_pays_for_the_benefits_the_tax_and_the_expenses(endowments):
    found = endowments.strategies().set_index("strategy").loc["risk_minimising"]
    assert found["payments"] == pytest.approx(30000 * math.exp(-0.2) / 1.03**4, 1e-3)
    assert found[["payments", "tax", "expenses"]].sum() == pytest.approx(found["initial"], 3e-4)


def test_the_variance_tends_to_the_theorys(endowments):
    """A death at t releases V(t), and D~(0, t) F(t, 4) is a lognormal martingale."""

    def density(t):
        growth = (1 - TAX) ** 2 * quad(lambda u: (0.02 * loading(4 - u)) ** 2, 0, t)[0]
        return 0.05 * math.exp(-0.05 * t - 0.1 * (4 - t) + growth) * endowment_weight(TAX) ** 2

    theory, refined = math.sqrt(30000 * quad(density, 0, 4)[0]), endowments.refinement()
    assert endowments.theory()["std_dev"] == pytest.approx(theory, 1e-3)
    assert refined["rebalancings"].tolist() == [1, 4, 12]
    errors = refined["hedging_error"].to_numpy()
    assert (errors[:-1] > 1.7 * errors[1:]).all()
    assert refined["std_dev"][0] > 1.3 * theory
    assert abs(refined["std_dev"] - np.hypot(theory, errors)).lt(3 * refined["std_dev_error"]).all()
    assert refined["std_dev"][2] < 1.2 * theory


def test_the_cost_is_that_of_an_account_that_pays_tax_and_expenses(tmp_path):
    found = trial(close_of(tmp_path, sure(2), hedging=HEDGING | {"bonds": [4]}), 64, 50)
    course = found.course(0)
    paths, value, strategy = course.paths, course.value[0], risk_minimising(course, 1)
    prices, cost = paths.market.weight(200), 0
    for k in range(100):
        units = course.bonds[0, 0, k] / prices[k]
        interest = (value[k] - units * prices[k]) * (paths.discount[k] / paths.discount[k + 1] - 1)
        account = value[k] * (1 - EXPENSE / 50) + (1 - TAX) * (interest + units * (prices[k + 1] - prices[k]))
        cost += paths.modified[k + 1] * (value[k + 1] - account)
    np.testing.assert_allclose(strategy.costs(course)[-1], cost, atol=1e-5)


def test_the_longest_bond_is_issued_again(tmp_path):
    found = tally(close_of(tmp_path, sure(2), hedging=HEDGING | {"bonds": [0.25, 0.75]})).strategies()
    assert found["std_dev"][1] < found["std_dev"][0] / 3


def test_a_sure_payments_error_falls_with_the_root_of_the_step(tmp_path):
    """The errors are in money of the payment's date."""
    path = close_of(
        tmp_path, sure(10) | {"term": 10}, hedging={"tax": 0.153, "expense": 0.005, "bonds": [20]}
    )
    vasicek_curve().to_csv(tmp_path / "curve.csv", index=False)
    coarse, fine = trial(path, 64, 25), trial(path, 64, 400).course(0)
    assert fine.value[0, 0, 0] == pytest.approx(0.86542905, abs=1e-8)
    assert risk_minimising(fine, 1).positions[0].units[0, 0] == pytest.approx(1.01782330, abs=1e-8)
    cases = [(map(coarse.course, range(4)), 1, 7e-4), ([fine], 4, 3e-4), ([fine], 1, 1.6e-4)]
    for courses, every, deviation in cases:
        errors = np.array([risk_minimising(c, every).costs(c)[-1] / c.paths.modified[-1] for c in courses])
        assert errors.std() == pytest.approx(deviation, 0.3)
        assert abs(errors.mean()) < 0.6 * deviation


SAVINGS = life(
    {
        "premium": {"state": "alive", "amount": "equivalence", "kind": "premium", "frequency": 4},
        "death": benefit(150, transition="alive -> dead"),
        "sum": benefit(100, at=5),
        "upkeep": {"state": "alive", "amount": 1, "kind": "expense"},
    },
    term=5,
    options={
        "surrender": {"state": "alive", "rate": "lapse", "value": "0.9 * technical_reserve"},
        "free_policy": {"state": "alive", "rate": "lapse"},
    },
)
DISABILITY = {
    "states": ["alive", "ill", "dead"],
    "clock": "annual",
    "term": 5,
    "transitions": {"alive -> ill": "lapse", "ill -> alive": "lapse", "ill -> dead": "mortality"},
    "payments": {
        "annuity": benefit(9, state="ill", frequency=12),
        "death": benefit(20, transition="ill -> dead"),
    },
}


@pytest.mark.parametrize("product", [SAVINGS, DISABILITY], ids=["options", "clock"])
def test_holdings_and_risk_are_those_of_the_close(tmp_path, product):
    """With reinsurance, the basis's scenarios, dates off the grid, and a policy that starts later."""
    path = close_of(
        tmp_path,
        product,
        "A,p,1,0.37\nB,p,1,2\nC,p,1,-0.6",
        "count,policy_time",
        {"mortality": {"intensity": "0.03 + 0.01 * t"}, "lapse": {"annual": 0.2, "risk": "lapse"}},
        market=None,
        bases__best_estimate__scenarios=[{"weight": 0.7}, {"weight": 0.3, "factors": {"mortality": 3}}],
        bases__technical={"interest": 0.01, "rates": {"mortality": {"intensity": 0.04}}},
        reinsurance={"half": {"quota": 0.5, "payments": ["death"]}},
    )
    close, found = thiele.close(path, tmp_path / "close"), tally(path, 384)
    held = found.tables()["holdings"].query("strategy == 'risk_minimising'")
    for column in ("maturity", "units", "market_value"):
        np.testing.assert_allclose(held[column], close.hedges[column], atol=2e-4)
    risk, figures = close.summary["hedging"]["unhedged_risk"]["total"], found.strategies().iloc[1]
    assert found.theory()["std_dev"] == pytest.approx(risk, 0.025)
    assert abs(figures["std_dev"] - risk) < 3.5 * figures["std_dev_error"]
    assert abs(figures["mean"]) < 4 * risk / found.scenarios**0.5
    assert found.refinement()["hedging_error"].max() < 1e-9


UNIT_LINKED = life(
    {
        "death": benefit("max(fund, 100)", transition="alive -> dead"),
        "sum": benefit("max(fund, 100 * 1.01^floor(policy_time))", at=2),
        "upkeep": {"state": "alive", "amount": 1, "kind": "expense"},
    },
    term=2,
    fund={"value": 100, "charge": 0.01},
)


@pytest.fixture(scope="module")
def guarantees(tmp_path_factory):
    """The close, and the back-test's tables. There are so many lives that only the market matters."""
    folder, market = (
        tmp_path_factory.mktemp("g"),
        MARKET | {"equity": {"volatility": 0.2, "correlation": 0.4}},
    )
    path = close_of(folder, UNIT_LINKED, "P,p,1000000,0.13", "count,policy_time", market=market)
    out = backtest(str(path), str(folder / "out"), Request(scenarios=384))[1]
    tables = {file.stem: pd.read_csv(file, index_col=0) for file in out.glob("*.csv")}
    return thiele.close(path, folder / "close"), tables


def test_a_guarantees_holdings_are_those_of_the_close(guarantees):
    """But for the equity of the deaths in half a month, which the back-test pays at t = 0."""
    close, tables = guarantees
    held = tables["holdings"].loc["risk_minimising"]
    assert held["instrument"].tolist() == close.hedges["instrument"].tolist()
    assert held["market_value"].sum() == pytest.approx(close.summary["hedging"]["value"], 3e-5)
    np.testing.assert_allclose(held["market_value"], close.hedges["market_value"], atol=1e8 * 0.05 / 24)


def test_options_take_the_risk_that_a_delta_hedge_leaves(guarantees):
    found, moved = guarantees[1]["strategies"], guarantees[1]["moved_markets"]
    assert (abs(found["mean"] - found["expected"]) < found["tolerance"]).all()
    deviations, crash = found["std_dev"], moved.query("equity == -0.4")["loss"]
    assert deviations["delta"] == pytest.approx(deviations["risk_minimising"], 0.05)
    assert 2 * deviations["delta_gamma"] < deviations["delta"] < deviations["no_hedge"] / 4
    assert 5 * abs(crash["tail"]) < crash["delta"] < crash["no_hedge"]


def test_a_put_is_worth_its_discounted_payoff(tmp_path):
    product = sure(10) | {"term": 10}
    flat = {"curve": {"flat": math.expm1(0.03)}, "market": {"equity": {"volatility": 0.2}}}
    put, found = Put(120, np.ones(1)), trial(close_of(tmp_path, product, **flat))
    assert put.price(Paths(found.grid, Hedging(), 0, 1).market.at(0)) == pytest.approx(0.10927588, abs=1e-8)
    market = {"short_rate": MARKET["short_rate"] | {"volatility": 0.04}}
    market["equity"] = {"volatility": 0.1, "correlation": 0.7}
    grid = trial(close_of(tmp_path, product, market=market)).grid
    blocks = [Paths(grid, Hedging(), number, 120) for number in range(24)]
    means = [[(p.discount[k] * put.price(p.market.at(k))).mean() for k in (0, 60, 120)] for p in blocks]
    assert (abs(np.mean(means, axis=0) - means[0][0]) <= 4 * np.std(means, axis=0) / 24**0.5 + 1e-12).all()


def test_the_holdings_in_a_tree():
    prices = np.array([[1, 11, 9], [1, 11, 10], [1, 8, 11]], dtype=float)
    units = holdings(np.array([7 / 5, 5 / 4, 1]), prices, np.ones(3))
    np.testing.assert_allclose([*units, units @ [1, 10, 10]], np.array([143, 2, -9, 73]) / 60, atol=1e-11)


def test_the_number_of_futures():
    moves = np.array([-0.01, 0.01])
    assert holdings(-9925.5 * moves, 1841.1 * moves[:, None], np.ones(2)) == pytest.approx([-5.39], abs=0.005)


def test_least_squares_follows_the_weights():
    assert holdings(np.array([1.0, 5.0]), np.ones((2, 1)), np.array([3.0, 1.0])) == pytest.approx([2])


@pytest.fixture
def small(tmp_path):
    product = life({"death": benefit(100, transition="alive -> dead")}, term=1)
    rows = "A,p,2.5,<b>\nB,p,40,F\nC,p,7,F"
    return close_of(tmp_path / "in", product, rows, "count,sex", cohorts=["sex"])


def test_the_command_and_its_manual(small, tmp_path, capsys):
    out = tmp_path / "out"
    flags = ["--out", str(out), "--cohort", "<b>", "--policy", "C", "--scenarios", "1", "--rebalance", "4"]
    assert main(["backtest", str(small), *flags]) == 0
    said, summary = capsys.readouterr().out, json.loads((out / "backtest.json").read_text())
    assert "2 policy rows, 64 scenarios, 4 rebalancings" in said
    assert "not whole" in said
    assert "standard errors are unknown" in summary["warnings"][0]
    assert summary["strategies"]["no_hedge"]["standard_error"] is None
    assert summary["strategies"]["no_hedge"]["initial"] == pytest.approx(950 * -math.expm1(-0.05), 0.01)
    assert "<b>" not in (out / "backtest.html").read_text("utf-8")
    names = {*summary, *summary["strategies"], *summary["files"]}
    names |= {column for file in out.glob("*.csv") for column in pd.read_csv(file)}
    manual = set(
        re.findall(r"`([\w.]+)`", (Path(__file__).parents[1] / "docs/backtest.md").read_text("utf-8"))
    )
    assert names - manual == set()


def test_workers_give_the_same_bits_in_any_order(small, tmp_path):
    def backwards(work, parts):
        return ((part, pickle.loads(pickle.dumps(work))(part)) for part in reversed(parts))

    backtest(str(small), str(tmp_path / "here"), Request(scenarios=192))
    backtest(str(small), str(tmp_path / "there"), Request(scenarios=192), backwards)
    assert contents(tmp_path / "here") == contents(tmp_path / "there")


def test_a_mean_that_misses_is_flagged(tmp_path):
    product = life({"death": benefit(1e6, transition="alive -> dead")}, term=1)
    path = close_of(tmp_path / "in", product, rates={"mortality": {"intensity": 1e-7}})
    summary, _ = backtest(str(path), str(tmp_path / "out"), Request(scenarios=512))
    assert "Risk-minimising: the mean cost is further" in " ".join(summary["warnings"])


SIMULATED = UNIT_LINKED | {"fund": {"value": 1, "simulate": True}}
PURE = life({"sum": benefit(at=2)}, term=2)
WITH_PROFIT = {
    "products": {"p": PURE | {"bonus": {"second_order_rate": 0.03, "buys": ["sum"]}}},
    "bases__technical": {"interest": 0.01, "rates": {"mortality": {"intensity": 0.04}}},
}


def test_guaranteed_benefits_alone_are_named_as_such(tmp_path):
    path = close_of(tmp_path / "in", PURE, curve={"flat": 0.03}, hedging=None, **WITH_PROFIT)
    summary, out = backtest(str(path), str(tmp_path / "out"), Request(scenarios=64, without_bonus=True))
    assert summary["strategies"]["no_hedge"]["initial"] == pytest.approx(math.exp(-0.1) / 1.03**2)
    assert "leaves out the future bonus of 'p'" in summary["warnings"][0]
    assert "leaves out the future bonus" in (out / "backtest.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("changes", "flags", "message"),
    [
        ({}, ["--cohort", "P"], "no policy is in the cohort 'P'"),
        ({}, ["--policy", "Q"], "no row has the id 'Q'"),
        ({"rows": "P,p,1\nQ,p,x"}, ["--cohort", "p"], "row 3"),
        ({"rows": "P,p,0\nQ,p,x"}, ["--policy", "P"], "none of the chosen policies counts"),
        ({"products": {"p": SIMULATED}, "market": {"equity": {"volatility": 0.2}}}, [], "no closed form"),
        (WITH_PROFIT, [], "--without-bonus"),
        ({"hedging": {"bonds": [4.2]}}, [], "4.2 falls between"),
        (
            {"rates": {"lapse": {"annual": "0.1 * (duration < 1)"}, "mortality": {"annual": 0.1}}},
            [],
            "duration",
        ),
        ({"rates": {"lapse": {"annual": 0.1}, "mortality": {"annual": "0.4 * t"}}}, [], "row 2"),
    ],
)
def test_refusals(tmp_path, capsys, changes, flags, message):
    changes = {"rates": dict.fromkeys(["lapse", "mortality"], {"annual": 0.1})} | changes  # noqa: RUF024
    path = close_of(tmp_path, DISABILITY, **changes)
    assert main(["backtest", str(path), "--out", str(tmp_path / "out"), *flags]) == 2
    assert message in capsys.readouterr().err
    assert not list(tmp_path.glob("*out*"))
