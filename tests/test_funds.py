"""Unit-linked policies and variable annuities, against closed forms, quadrature and a plain simulation."""

import copy
import dataclasses
import math

import numpy as np
import pandas as pd
import pytest
import yaml
from change_helpers import Change, close
from helpers import KOLLER_MORTALITY, benefit, company, life, read_close_file, value
from manual import blocks, text
from scipy import integrate, stats

import thiele
from thiele.tasks.explain.explanation import explain
from thiele.tasks.ingest.policies import PolicyReader
from thiele.tasks.problems import BadInput
from thiele.tasks.report.headline import warnings
from thiele.valuation.close.portfolio import value_policies
from thiele.valuation.fund import sums, totals
from thiele.valuation.fund.revaluation import FundRevaluer
from thiele.valuation.kernel.elementary import normal
from thiele.valuation.market.curve import Curve
from thiele.valuation.model.formula import evaluate
from thiele.valuation.model.parser import parse
from thiele.valuation.solver.batch import Batch
from thiele.valuation.solver.black import Lognormal, expectation
from thiele.valuation.solver.engine import solve
from thiele.valuation.solver.sweeps import Scope

FORCE, EQUITY = 0.03, {"equity": {"volatility": 0.2}}
RANDOM = {"model": "hull_white", "mean_reversion": 0.1, "volatility": 0.015}
RATES = {
    "mortality": {"intensity": KOLLER_MORTALITY, "risk": "mortality"},
    "lapse": {"intensity": "nu", "risk": "lapse"},
}
LINKED = {
    "states": ["alive", "dead", "lapsed"],
    "term": "years",
    "fund": {"value": "units"},
    "transitions": {"alive -> dead": "mortality", "alive -> lapsed": "lapse"},
    "payments": {
        "premium": {"state": "alive", "amount": "premium", "kind": "premium"},
        "death": benefit("on_death * max(fund, 100)", transition="alive -> dead"),
        "maturity": benefit("at_term * max(fund, 100) + rider * max(0, 100 - fund)", at="years"),
    },
}
ROW = {"age": 40, "years": 10, "units": 100, "premium": 0, "on_death": 0, "at_term": 0, "rider": 0, "nu": 0}


def put(spot, strike, years, force=FORCE, sigma=0.2):
    d = (math.log(spot / strike) + (force + sigma**2 / 2) * years) / (sigma * years**0.5)
    return strike * math.exp(-force * years) * stats.norm.cdf(sigma * years**0.5 - d) - spot * stats.norm.cdf(
        -d
    )


def batch_of(folder, product, rows, rates=RATES, force=FORCE, **changes):
    frame = pd.DataFrame(rows).assign(product="term", policy_id=range(len(rows)))
    settings = {"products__term": product, "bases__best_estimate__rates": rates, "market": EQUITY}
    settings["curve"] = {"flat": math.expm1(force)}
    read = read_close_file(company(folder, frame.to_csv(index=False), **settings | changes))
    assert read.problems == []
    (chunk,) = PolicyReader(read, read.policies).chunks()
    return Batch(read.model, read.model.products["term"], chunk.policies)


def solved(batch, scope=Scope.BEST_ESTIMATE):
    solution = solve(batch.model, batch.product, batch.policies, scope)
    assert solution.findings == []
    return solution


def standard_errors(solution):
    return np.sqrt((solution.errors**2).sum(axis=0))


def simulated(product):
    return product | {"fund": product["fund"] | {"simulate": True}}


def test_the_normal_distribution_function():
    x = np.linspace(-12, 12, 2001)
    assert [normal(float(point)) for point in x] == pytest.approx(stats.norm.cdf(x), abs=1e-12)
    assert (normal(-math.inf), normal(math.inf)) == (0, 1)


@pytest.mark.parametrize(
    ("written", "amount"),
    [
        ("min(max(fund, 90), 150)", lambda f: min(max(f, 90), 150)),
        ("abs(fund - 100) / 2 + max(0, 80 - 2 * fund)", lambda f: abs(f - 100) / 2 + max(0, 80 - 2 * f)),
        ("(fund < 90) * 7 + (fund >= 150) * fund", lambda f: (f < 90) * 7 + (f >= 150) * f),
        ("(max(fund, 90) > 90) + 2 * (min(fund, 150) >= 150)", lambda f: (f > 90) + 2 * (f >= 150)),
        ("max(1.01 * fund, fund + 1.5, 0)", lambda f: max(1.01 * f, f + 1.5)),
    ],
)
def test_piecewise_linear_amounts_against_quadrature(written, amount):
    def density(f):
        return amount(f) * math.exp(-((math.log(f / 110) + 0.125) ** 2) / 0.5) / (f * 0.5 * math.tau**0.5)

    exact = integrate.quad(density, 0, 6000, points=[40, 90, 100, 150, 600])[0]
    found = expectation(
        parse(written, {}, 0),
        lambda part: float(evaluate(part, pd.DataFrame(index=[0]))[0]),
        Lognormal(110.0, 0.5),
    )
    assert found == pytest.approx(exact, rel=1e-8)


@pytest.fixture(scope="module")
def koller():
    """Chapter 8 of Stochastic Models in Life Insurance, on its mortality."""
    rows = {
        "endowment": {"at_term": 1},
        "cover": {"on_death": 1},
        "priced": {"at_term": 1, "on_death": 1, "premium": 13.053278},
        "later": {"at_term": 1, "on_death": 1, "age": 43, "years": 7, "units": 90},
        "rider": {"rider": 1},
        "lapsing": {"rider": 1, "nu": 0.04},
        "survival": {"rider": 1, "units": 0},
    }
    policies = [ROW | row | {"plan": name} for name, row in rows.items()]
    settings = {"market": EQUITY, "cohorts": ["plan"], "analyses": {"sensitivities": True, "moments": True}}
    return value(LINKED, policies, RATES, math.expm1(FORCE), **settings)


def test_the_worked_values(koller):
    greeks = koller.greeks.set_index("cohort")
    found = greeks["best_estimate"]
    expected = {"endowment": 106.425116, "cover": 4.457698, "later": 103.692852}
    expected |= {"rider": 10.484045, "lapsing": 7.027665}
    assert found[list(expected)].to_dict() == pytest.approx(expected, rel=1e-6)
    assert found["priced"] == pytest.approx(0, abs=2e-5)
    survival = found["survival"] / (100 * math.exp(-10 * FORCE))
    assert (survival, found["rider"] / survival) == pytest.approx((0.959411, 10.927588), abs=1e-6)
    assert list(greeks["delta"][["endowment", "cover"]] / 100) == pytest.approx(
        [0.753523, 0.028880], abs=5e-6
    )


def test_the_greeks_and_the_hedge_of_a_put(koller):
    d, alive = (FORCE + 0.02) * 10 / (0.2 * 10**0.5), 0.959411
    delta, bonds = -100 * stats.norm.cdf(-d), 100 * math.exp(-0.3) * stats.norm.cdf(0.2 * 10**0.5 - d)
    density = 100 * stats.norm.pdf(d)
    exact = [delta, density / (0.2 * 10**0.5), density * 10**0.5 / 100, -bonds * 10 / 100]
    found = koller.greeks.set_index("cohort").loc["rider", ["delta", "gamma", "vega", "rho"]]
    assert list(found) == pytest.approx(alive * np.array(exact), rel=1e-4)
    held = koller.hedges.query("cohort == 'rider' and abs(market_value) > 1e-6")
    assert list(held["instrument"]) == ["bond", "equity"] and held["maturity"].iloc[0] == 10
    assert list(held["market_value"]) == pytest.approx([alive * bonds, alive * delta], rel=1e-4)
    assert koller.hedges["market_value"].sum() == pytest.approx(koller.summary["best_estimate"])
    interest = koller.sensitivities.query("cohort == 'rider' and driver == 'interest'")
    assert interest["value"].sum() == pytest.approx(-10 * alive * bonds, rel=1e-4)
    assert koller.policies["std_dev"].isna().all() and warnings(koller.summary) == []


def test_the_maturity_put_of_the_doubler(tmp_path):
    """Twice the fund of 100,000 after 25 years, for the 86,622.9 in 100,000 who survive."""
    product = life({"put": benefit("max(0, 200000 - fund)", at=25)}, term=25, fund={"value": 100_000})
    rates, market = {"mortality": {"intensity": -math.log(0.866229) / 25}}, {"equity": {"volatility": 0.18}}
    batch = batch_of(tmp_path, product, [{"age": 35}], rates, math.log(1.025), market=market)
    assert solved(batch).best_estimates == pytest.approx(34783.9, abs=0.05)


def test_random_interest_tax_and_moved_markets_both_ways(tmp_path):
    """The closed form and the simulation share neither the law of the fund nor the way to the bonds."""
    market = {"short_rate": RANDOM, "equity": {"volatility": 0.15, "correlation": 0.4}}
    rows = [ROW | {"at_term": 1, "on_death": 1, "premium": 2, "nu": 0.02, "age": 70, "years": 7.3}]
    product = LINKED | {"fund": {"value": "units", "charge": 0.01}}
    settings = {"market": market, "curve": {"file": "curve.csv"}, "hedging": {"tax": 0.2, "bonds": [4, 10]}}
    exact, drawn = (
        value_policies(batch.model, batch.policies)[0]
        for name, written in (("exact", product), ("drawn", simulated(product)))
        for batch in [batch_of(tmp_path / name, written, rows, **settings)]
    )
    error = np.sqrt((drawn.sums.tables["fund_errors"]["best_estimate"] ** 2).sum())
    assert 0.02 < error < 0.3
    assert all(
        check.passed for found in (exact, drawn) for checks in found.checks.values() for check in checks
    )

    def agree(table, columns, **tolerance):
        a, b = (found.sums.tables[table][columns].to_numpy() for found in (exact, drawn))
        assert b == pytest.approx(a, **tolerance)

    agree("greeks", ["best_estimate"], abs=3.5 * error)
    greeks = totals.greeks(drawn.sums.tables).iloc[0]
    for name in totals.GREEKS:
        assert greeks[f"{name}_error"] < 0.2 * abs(greeks[name])
        agree("greeks", [name], abs=3.5 * greeks[f"{name}_error"])
    agree("funds", list(sums.SHOCKS), rel=0.05)
    agree("equity_hedge", ["equity"], rel=0.03)
    agree("payments", ["benefit"], rel=0.02)
    agree("cohort_losses", ["mortality", "lapse_down"], rel=0.03)
    hedging = batch_of(tmp_path / "again", product, rows, **settings).model.hedging
    a, b = (
        hedging.holdings(
            *found.sums.tables["hedge"]
            .set_index("bond")
            .reindex(range(3), fill_value=0.0)[["value", "exposure"]]
            .to_numpy()
            .T[:, None]
        )
        for found in (exact, drawn)
    )
    assert b == pytest.approx(a, abs=2)


def test_a_moved_market_is_the_close_of_that_market(tmp_path):
    rows = [ROW | {"at_term": 1, "on_death": 1, "premium": 3}]
    market = {"short_rate": RANDOM, "equity": {"volatility": 0.2, "correlation": -0.3}}
    revaluer = FundRevaluer(batch_of(tmp_path / "a", LINKED, rows, market=market))
    moved = revaluer.market.moved(equity=0.7, volatility=0.05, curve=Curve.flat(math.expm1(0.01)))
    market["equity"]["volatility"] = 0.25
    other = batch_of(tmp_path / "b", LINKED, [rows[0] | {"units": 70}], force=0.01, market=market)
    direct = solved(other)
    assert revaluer(moved).best_estimates == pytest.approx(direct.best_estimates, rel=1e-6)

    def variance(s):
        bond = 0.015 * -math.expm1(-0.1 * s) / 0.1
        return 0.25**2 - 2 * 0.3 * 0.25 * bond + bond**2

    sigma = (integrate.quad(variance, 0, 10)[0] / 10) ** 0.5
    assert direct.figures["pv maturity"] == pytest.approx(
        0.959411 * (70 + put(70, 100, 10, 0.01, sigma)), rel=1e-6
    )
    by_block = np.array([block.sum(axis=1).mean() for block in revaluer.payments(moved)])
    assert by_block.mean() == pytest.approx(direct.best_estimates[0], abs=4 * stats.sem(by_block))


def test_the_withdrawal_guarantee_without_volatility(tmp_path):
    dates = {"frequency": 1, "timing": "arrears"}
    payments = {"drawn": benefit(7, **dates), "guarantee": benefit("max(0, 7 - fund)", **dates)}
    product = life(payments, term=49, clock="annual", fund={"value": 100, "withdrawals": ["drawn"]})
    rates, still = {"mortality": {"annual": KOLLER_MORTALITY}}, {"equity": {"volatility": 0}}
    solution = solved(batch_of(tmp_path, product, [{"age": 65}], rates, math.log(1.02), market=still))
    assert solution.figures["pv guarantee"] == pytest.approx(15.613966, abs=1e-6)
    assert standard_errors(solution) == 0


ANNUITY = {
    "states": ["alive", "dead", "lapsed"],
    "term": 12,
    "clock": "annual",
    "decrements": "ordered",
    "fund": {
        "value": "units",
        "charge": 0.01,
        "premiums": {"premium": 0.95},
        "withdrawals": ["income"],
        "fee": {"amount": "0.01 * fund_base"},
        "base": {"value": 110, "ratchet_every": 1},
        "take_up": {"value": "drawing", "moves": {"0 -> 1": 0.2, "0 -> 0.5": 0.1, "1 -> 0": 0.05}},
    },
    "transitions": {"alive -> dead": "mortality", "alive -> lapsed": "lapse"},
    "payments": {
        "premium": {"state": "alive", "amount": 10, "kind": "premium", "frequency": 1, "until": 3},
        "income": benefit("0.12 * fund_base * fund_take_up", frequency=1),
        "death": benefit("max(fund, fund_base)", transition="alive -> dead"),
        "surrender": {"transition": "alive -> lapsed", "amount": "fund", "kind": "surrender"},
        "maturity": benefit("fund", at=12),
    },
}
BEHAVIOUR = {
    "mortality": {"annual": 0.02, "risk": "mortality"},
    "lapse": {"annual": "1 / (1 + exp(2 + 3 * (1 - fund / fund_base)))", "risk": "lapse"},
}


def plain_annuity(paths=200_000):
    rng = np.random.default_rng(5)
    fund, base, level, alive, worth = (np.full(paths, x) for x in (100.0, 110.0, 0.0, 1.0, 0.0))
    for t in range(12):
        if t:
            base, draw = np.maximum(base, fund), rng.random(paths)
            started = np.select([draw < 0.2, draw < 0.3], [1, 0.5])
            level = np.where(level == 0, started, np.where((level == 1) & (draw < 0.05), 0, level))
        income, premium = 0.12 * base * level, 10 * (t < 3)
        fund, base = np.maximum(fund - income - 0.01 * base * (t > 0), 0) + 0.95 * premium, base + premium
        lapse = 0.98 / (1 + np.exp(2 + 3 * (1 - fund / base)))
        on_exit = (0.02 * np.maximum(fund, base) + lapse * fund) * math.exp(-FORCE)
        worth += alive * (income - premium + on_exit) * math.exp(-FORCE * t)
        alive *= 0.98 - lapse
        fund *= np.exp(FORCE - 0.01 - 0.02 + 0.2 * rng.standard_normal(paths))
    return worth + alive * fund * math.exp(-12 * FORCE)


def test_a_variable_annuity_against_a_plain_simulation(tmp_path):
    rows = [{"units": 100, "drawing": 0}] * 3
    batch = batch_of(tmp_path, ANNUITY, rows, BEHAVIOUR, market=EQUITY | {"scenarios": {"count": 4096}})
    solution, plain = solved(batch), plain_annuity()
    errors = np.hypot(standard_errors(solution), stats.sem(plain))
    assert (abs(solution.best_estimates - plain.mean()) < 3.5 * errors).all() and errors.max() < 0.4
    assert solved(batch[np.array([1])]).best_estimates == pytest.approx(solution.best_estimates[1], rel=1e-12)
    unknown = dataclasses.replace(batch, policies=batch.policies.assign(drawing=[0, 0.7, 1]))
    (finding,) = solve(
        batch.model, batch.product, unknown.policies, Scope.BEST_ESTIMATE, paths=range(1)
    ).findings
    assert finding.position == 1 and "fund.take_up.value" in finding.found


def test_a_chain_fitted_to_an_observed_take_up(tmp_path):
    """From 0.25 to 0.3354 in a year, if 5% stop: 0.8695 of those who do not draw still do not."""
    moves = {"0 -> 1": "1 - (1 - 0.3354 - 0.05 * 0.25) / (1 - 0.25)", "1 -> 0": 0.05}
    product = life({"drawn": benefit("fund_take_up", at=1)}, term=1, clock="annual")
    product["fund"] = {"value": 0, "take_up": {"value": "drawing", "moves": moves}}
    rows = [{"drawing": 0}] * 30 + [{"drawing": 1}] * 10
    found = solved(batch_of(tmp_path, product, rows, {"mortality": {"annual": 0}}, force=0)).best_estimates
    assert (1 - found[:30].mean(), found.mean()) == pytest.approx((0.8695, 0.3354), abs=1e-3)


def test_regular_premiums_come_back_and_a_mass_lapse_costs_nothing(tmp_path):
    """Without charge or guarantee the best estimate is the fund, whatever the market and the lapses do."""
    payments = {
        "premium": {"state": "alive", "amount": 24, "kind": "premium", "frequency": 12},
        "death": benefit("fund", transition="alive -> dead"),
        "maturity": benefit("fund", at=4),
    }
    product = life(payments, term=4, fund={"value": 50, "premiums": {"premium": 1}})
    rates = {"mortality": {"intensity": "0.05 + 0.2 * (fund > 80)", "risk": "lapse"}}
    market = EQUITY | {"short_rate": RANDOM}
    batch = batch_of(tmp_path, product, [{"policy_time": t} for t in (0, 0.3, -0.5)], rates, market=market)
    solution = solved(batch, Scope.CAPITAL)
    assert solution.best_estimates == pytest.approx(50, abs=1e-5)
    assert abs(solution.books["other_shocks"][0, 0, 0]) < 1e-4


def test_the_standard_error_is_the_spread_between_seeds(tmp_path):
    """The date lies between two months."""
    product = simulated(
        life({"rider": benefit("max(0, 100 - fund)", at=0.12)}, term=0.12, fund={"value": 100})
    )
    revaluer = FundRevaluer(batch_of(tmp_path, product, [{"age": 1}], {"mortality": {"intensity": 0}}))
    market = revaluer.market
    found = [
        revaluer(dataclasses.replace(market, economy=dataclasses.replace(market.economy, seed=seed)))
        for seed in range(30)
    ]
    values, errors = np.ravel([s.best_estimates for s in found]), np.ravel(list(map(standard_errors, found)))
    assert values.std(ddof=1) == pytest.approx(np.sqrt(np.mean(errors**2)), rel=0.4)
    assert values.mean() == pytest.approx(put(100, 100, 0.12), rel=0.03)


def test_a_close_flags_too_few_scenarios_and_reports(tmp_path):
    policies = "policy_id,product,units,drawing\n1,term,100,0\n2,term,60,1\n"
    settings = {"products__term": ANNUITY, "bases__best_estimate__rates": BEHAVIOUR}
    path = company(
        tmp_path, policies, market=EQUITY | {"scenarios": {"count": 128, "accuracy": 1e-5}}, **settings
    )
    results = thiele.close(path, tmp_path / "out")
    (warning,) = warnings(results.summary)
    assert "market.scenarios.count" in warning
    assert "is simulated, because money enters" in (tmp_path / "out" / "report.html").read_text()
    assert results.hedges["market_value"].sum() == pytest.approx(results.summary["best_estimate"])
    page = explain(path, "2", tmp_path / "explained").page.read_text()
    assert "Vega" in page and "market.scenarios.count" in page and "Best estimate by state" not in page
    results.summary["unit_linked"]["simulated"]["term"]["standard_error"] = None
    assert "too few scenarios" in warnings(results.summary)[0]


@pytest.mark.parametrize(
    ("changes", "found"),
    [
        ({"products__term__fund": None}, "uses fund, but the product has no fund"),
        ({"products__term__fund__base": None}, "has no fund.base"),
        ({"market": None}, "without the volatility of equity"),
        ({"products__term__term": "fund"}, "fund has no value here"),
        ({"products__term__fund__withdrawals": ["death"]}, "has no dates"),
        ({"products__term__fund__withdrawals": ["premium"]}, "of the kind premium"),
        ({"products__term__fund__premiums": {"premiums": 1}}, "is not a payment"),
        ({"products__term__fund__take_up__moves": {"off -> on": 1}}, "not a move between two levels"),
        ({"products__term__transitions__lapsed -> alive": "lapse"}, "time spent in alive"),
        ({"products__term__contract_boundary": {"at": 5}}, "would be lost at the boundary"),
        ({"analyses": {"sensitivities": True}}, "which is simulated"),
    ],
)
def test_what_is_refused(tmp_path, changes, found):
    settings = {"products__term": copy.deepcopy(ANNUITY), "bases__best_estimate__rates": BEHAVIOUR}
    problems = read_close_file(company(tmp_path, **settings | {"market": EQUITY} | changes)).problems
    assert any(found in problem.found for problem in problems), problems


def test_the_change_of_a_fund_and_of_its_volatility(tmp_path):
    product = {"states": ["alive"], "term": 10, "fund": {"value": "units"}}
    product["payments"] = {"maturity": benefit("max(fund, 100)", at=10)}
    settings = {"header": "policy_id,product,policy_time,units\n", "products": {"linked": product}}
    old = close(tmp_path / "old", "1,linked,0,100\n", market=EQUITY, **settings)
    market = {"equity": {"volatility": 0.25}}
    new = close(tmp_path / "new", "1,linked,1,80\n", day="2027-09-30", market=market, **settings)
    steps, force = Change(old, new, tmp_path / "change").steps, math.log(1.03)
    expected = {"funds": 80 + put(80, 100, 9, force) - 1.03 * (100 + put(100, 100, 10, force))}
    expected |= {"volatilities": put(80, 100, 9, force, 0.25) - put(80, 100, 9, force), "unexplained": 0}
    assert {key: steps[key] for key in expected} == pytest.approx(expected, abs=1e-6)


def test_the_manual_and_the_template(tmp_path):
    page = "docs/unit-linked.md"
    for example in (blocks(page, "yaml")[0], text("data/templates/unit_linked.yaml")):
        assert (
            read_close_file(company(tmp_path, **{"market": EQUITY} | yaml.safe_load(example))).problems == []
        )


def test_a_negative_fund_is_a_bad_row():
    with pytest.raises(BadInput, match=r"fund\.value is below 0"):
        value(LINKED, [ROW | {"units": -1}], RATES, market=EQUITY)
