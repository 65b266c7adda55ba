"""Economic scenarios: their laws, scenario files, and the martingale tests."""

import json
import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from economies import HULL_WHITE, VASICEK, chain, other_generator, walk
from helpers import CURVE, benefit, company, read_close_file, value
from scipy.special import ndtr

import thiele
from thiele.tasks.ingest.document import Document
from thiele.tasks.ingest.economy import read_economy
from thiele.tasks.ingest.inputs import Inputs
from thiele.tasks.problems import CloseFailed
from thiele.tasks.report.headline import warnings
from thiele.tasks.scenarios import ScenarioTests, share_scenarios
from thiele.valuation.close.sums import Sums
from thiele.valuation.economy.given import block_size
from thiele.valuation.economy.implied_curve import implied_curve
from thiele.valuation.economy.martingales import Martingales
from thiele.valuation.market.curve import Curve
from thiele.valuation.refusal import NoAnswer

FLAT, BENT = Curve.flat(np.expm1(0.03)), Curve(*CURVE.to_numpy().T)
EQUITY = {"volatility": 0.2, "correlation": 0.3}


def economy_of(short_rate=None, curve=None, file=None, **market):
    """On its own curve, unless another is given."""
    market |= {"short_rate": short_rate} if file is None else {"scenarios": {"file": "file"}}
    inputs = Inputs(Document("", {"market": market}), {"file": file})
    economy = read_economy(inputs, curve or BENT)
    assert inputs.problems + inputs.document.problems == []
    return (
        replace(economy, own_curve=implied_curve(economy.unfitted, 1))
        if economy.unfitted and not curve
        else economy
    )


def drawn(economy, figures, years, a_year=1, blocks=40):
    """Figures by blocks by scenarios."""
    made = (economy.block(number, economy.own_curve, years, a_year) for number in range(blocks))
    return np.array([figures(block) for block in made]).swapaxes(0, 1)


def assert_means(figures, expected):
    means = figures.mean(axis=2)
    errors = means.std(axis=1, ddof=1) / means.shape[1] ** 0.5
    np.testing.assert_array_less(np.abs(means.mean(axis=1) - expected), 4 * errors + 1e-6)


def outcomes(economy, years):
    tests = Martingales(economy, years)
    return tests.table(tests.sums(range(economy.blocks)))


def test_vasiceks_law():
    economy = economy_of(VASICEK)
    rate, integral = drawn(economy, lambda b: [b.short_rate[:, 40], -np.log(b.discount[:, 40])], 20, 2)
    assert (rate.mean(), integral.mean()) == pytest.approx((0.047293, 0.827067), abs=1e-6)
    assert_means(np.array([rate - rate.mean(), integral - integral.mean()]) ** 2, [0.022155**2, 0.076151])
    law = economy.unfitted
    assert np.log1p(law.covariances(np.array([20.0]))) == pytest.approx(0.076151, abs=1e-6)
    assert economy.own_curve.discount([10, 20]) == pytest.approx([0.694078, 0.454303], abs=1e-6)
    priced = economy_of(VASICEK | {"market_price_of_risk": -0.2})
    assert priced.own_curve.discount(10) == pytest.approx(0.644844, abs=1e-6)
    assert_means(drawn(priced, lambda b: [b.discount[:, 10]], 10), 0.644844)


def test_hedges_under_vasicek():
    """Furrer's section 7.4."""
    sure = {
        "states": ["alive"],
        "term": 20,
        "payments": {f"at {t}": benefit(f"term == {t}", at=t) for t in (10, 20)},
    }
    market = {"short_rate": VASICEK | {"start": 0.02, "mean": 0.03}}
    settings = {"market": market, "hedging": {"tax": 0.153, "bonds": [20]}, "cohorts": ["term"]}
    results = value(sure, [{"term": 10}, {"term": 20}], curve="market", **settings)
    held = results.hedges.groupby("cohort")["market_value"]
    np.testing.assert_allclose(results.policies["best_estimate"], [0.79581910, 0.62160037], atol=1e-8, rtol=0)
    np.testing.assert_allclose(held.sum(), [0.82322158, 0.66521360], atol=1e-8, rtol=0)
    np.testing.assert_allclose(held.last() / held.sum(), [6.32120559 / 8.64664717, 1], atol=1e-8, rtol=0)
    rate, times = economy_of(**market).short_rate, np.array([10.0, 20])
    np.testing.assert_allclose(rate.loadings(times), [6.32120559, 8.64664717], atol=1e-8, rtol=0)
    np.testing.assert_allclose(rate.variances(times), [0.01680912, 0.07615127], atol=1e-8, rtol=0)
    assert "scenarios" not in results.summary


def test_a_put_and_a_bond_are_unbiased_and_gain_from_variance_reduction():
    """The put by Black's formula, with the variance of the forward price."""
    economy = economy_of(HULL_WHITE, equity=EQUITY)

    def figures(block):
        return [block.discount[:, 10] * (1 - block.equity[:, 10]).clip(0), block.discount[:, 40]]

    values, price, h = drawn(economy, figures, 40, blocks=200), BENT.discount(10), 10 * (1 - np.exp(-1))
    spread = np.sqrt(0.4 + 0.01 * (10 - h - 0.05 * h * h) + 2 * 0.3 * 0.2 * 0.01 * (10 - h) / 0.1)
    d = np.log(price) / spread + spread / 2
    assert_means(values, [price * ndtr(d) - ndtr(d - spread), BENT.discount(40)])
    np.testing.assert_array_less([4.5, 35], values.var(axis=(1, 2)) / 64 / values.mean(axis=2).var(axis=1))


@pytest.mark.parametrize("kappa", [0, 3])
def test_the_law_within_a_year(kappa):
    economy = economy_of(HULL_WHITE | {"mean_reversion": kappa}, FLAT, equity=EQUITY)

    def figures(block):
        rate, integral = (
            100 * (x - x.mean()) for x in (block.short_rate[:, 5], np.log(block.discount[:, 5]))
        )
        motion = np.diff(np.log(block.discount * block.equity)) / 0.2 + 0.1 / 4
        return [rate**2, integral**2, rate * motion[:, 4], motion[:, 5] ** 2, motion[:, 4] * motion[:, 5]]

    unit, fast = (
        replace(economy.short_rate, volatility=1),
        replace(economy.short_rate, mean_reversion=2 * kappa),
    )
    expected = [fast.loading(1.25), unit.variance(1.25), 0.3 * unit.loading(0.25), 0.25, 0]
    assert_means(drawn(economy, figures, 2, 4, 100), expected)


SOURCES = {
    "hull_white": lambda: economy_of(HULL_WHITE, equity=EQUITY),
    "vasicek": lambda: economy_of(VASICEK, equity=EQUITY),
    "chain": lambda: economy_of(walk(2), equity={"volatility": 0.2}),
    "file": lambda: economy_of(curve=FLAT, file=other_generator(count=2000)),
}


@pytest.fixture(params=SOURCES, scope="module")
def economy(request):
    return SOURCES[request.param]()


def test_deflated_prices_are_martingales_between_whole_years_too(economy):
    def figures(block):
        held = [np.ones(economy.size), *block.bonds(29, np.array([0, 0.5, 10])).T, block.equity[:, 29]]
        return block.discount[:, 29] * np.array(held)

    assert_means(drawn(economy, figures, 8, 4), [*economy.own_curve.discount([7.25, 7.25, 7.75, 17.25]), 1])
    assert outcomes(economy, 12)["passed"].all()


def test_a_path_depends_on_neither_the_horizon_nor_the_steps(economy):
    years = 12 if economy.given else 100
    long, short, yearly = (economy.block(3, BENT, *grid) for grid in [(years, 4), (5, 4), (5, 1)])
    again = pickle.loads(pickle.dumps(economy)).block(3, BENT, 5, 4)
    for name in ("short_rate", "discount", "equity"):
        np.testing.assert_array_equal(getattr(long, name)[:, :21], getattr(short, name))
        np.testing.assert_array_equal(getattr(again, name), getattr(short, name))
    np.testing.assert_allclose(short.discount[:, ::4], yearly.discount, rtol=1e-12)
    np.testing.assert_allclose(short.equity[:, ::4], yearly.equity, rtol=1e-12)
    assert not np.allclose(economy.block(4, BENT, 5, 1).discount, yearly.discount)


def test_a_shocked_curve_shifts_the_scenarios(economy):
    own, terms = economy.own_curve, np.array([0.5, 7])
    higher = Curve(own.maturities, (1 + own.spots) * np.exp(0.01) - 1)
    base, shocked = (economy.block(0, curve, 3, 4) for curve in (own, higher))
    np.testing.assert_allclose(shocked.short_rate, base.short_rate + 0.01, atol=1e-12)
    np.testing.assert_allclose(shocked.discount, base.discount * np.exp(-0.01 * base.times), rtol=1e-12)
    np.testing.assert_allclose(shocked.equity, base.equity * np.exp(0.01 * base.times), rtol=1e-12)
    np.testing.assert_allclose(
        shocked.bonds(5, terms), base.bonds(5, terms) * np.exp(-0.01 * terms), rtol=1e-12
    )


def test_a_chain_moves_by_its_probabilities():
    economy = economy_of(chain([0.05, 0.01, 0.03], [[0, 0.3, 0.7], [1, 0, 0], [0.1, 0.1, 0.8]], 1))
    states = drawn(
        economy, lambda b: np.isclose(np.expm1(b.short_rate[:, 5]), [[0.05], [0.01], [0.03]]), 3, 2
    )
    assert_means(states, [0.37, 0.07, 0.56])
    assert economy.gaussian_rate is None


def test_the_tests_find_a_wrong_curve_and_a_risk_premium():
    implied = economy_of(VASICEK).own_curve
    failed = outcomes(economy_of(VASICEK, Curve(implied.maturities, implied.spots + 0.0003)), 10).query(
        "not passed"
    )
    assert set(failed.query("asset == 'discount'")["t"]) == set(range(1, 11))
    failed = outcomes(economy_of(curve=FLAT, file=other_generator(count=1000, premium=0.04)), 12).query(
        "not passed"
    )
    assert set(failed["asset"]) == {"equity"}
    few = economy_of(VASICEK, Curve.flat(0.03), scenarios={"count": 128})
    assert not outcomes(few, 20)["passed"].all()


def test_false_alarms_are_rare():
    """A hundred closes that draw on one pool of blocks."""
    tests, random = Martingales(SOURCES["hull_white"](), 5), np.random.default_rng(0)
    pool = [tests.sums(range(n, n + 2)) for n in range(0, 400, 2)]
    sums = np.array(pool)
    closes = (sums[random.choice(len(sums), 8, replace=False)].sum(axis=0) for _ in range(100))
    assert sum(not tests.table(pd.DataFrame(s, columns=pool[0].columns))["passed"].all() for s in closes) <= 2


def test_a_file_is_given_as_it_is_and_refuses_what_it_lacks():
    file = other_generator(count=1000, years=3)
    economy = economy_of(curve=FLAT, file=file.sort_values("t", kind="stable"))
    block, rows = economy.block(1, FLAT, 3, 1), file.query("50 < scenario <= 100")
    assert (economy.blocks, economy.size, economy.equity_volatility) == (20, 50, pytest.approx(0.2, 0.05))
    for name, unit in {"short_rate": 1, "discount": 1, "equity": 100}.items():
        np.testing.assert_allclose(unit * getattr(block, name).ravel(), rows[name], rtol=1e-12)
    one, ten = (rows.query("t == 3")[name] for name in ("bond_1", "bond_10"))
    expected = np.column_stack([one, one ** (2 / 3) * ten ** (1 / 3), ten, ten**2 / one])
    np.testing.assert_allclose(block.bonds(3, np.array([1, 4, 10, 19.0])), expected, rtol=1e-12)
    with pytest.raises(NoAnswer, match="end at t = 3, and 4 years"):
        economy.block(0, FLAT, 4)
    bare = economy_of(curve=FLAT, file=file.iloc[:, :4])
    with pytest.raises(NoAnswer, match="prices of bonds"):
        bare.block(0, FLAT, 3).bonds(0, np.ones(1))
    assert outcomes(bare, 30)["passed"].tolist() == [True] * 6
    assert all(n % block_size(n) == 0 and block_size(n) % 2 == n % 2 for n in range(1, 3000))


def test_workers_read_a_files_scenarios_from_shared_storage(tmp_path):
    other_generator().to_parquet(tmp_path / "scenarios.parquet")
    model = read_close_file(company(tmp_path, market={"scenarios": {"file": "scenarios.parquet"}})).model
    share_scenarios(model, tmp_path)
    sent = pickle.dumps(model.economy)
    assert len(sent) < 3000
    far, near = (economy.block(7, FLAT, 12).equity for economy in (pickle.loads(sent), model.economy))
    np.testing.assert_array_equal(far, near)
    (tmp_path / "000000-scenarios.bin").write_bytes(b"")
    with pytest.raises(CloseFailed, match="missing or damaged"):
        pickle.loads(sent).block(7, FLAT, 12)


def test_the_split_over_workers_changes_nothing(tmp_path):
    model = read_close_file(
        company(tmp_path, market={"short_rate": HULL_WHITE, "scenarios": {"count": 8200}})
    ).model
    sums, sent = Sums({"cash_flows": pd.DataFrame({"t": [1]})}), []

    def backwards(work, parts):
        sent.extend(parts)
        yield from ((part, pickle.loads(pickle.dumps(work))(part)) for part in parts[::-1])

    assert ScenarioTests(model, sums, backwards).figures == ScenarioTests(model, sums).figures
    assert len(sent) == 2
    alone = replace(model, economy=replace(model.economy, scenarios=64))
    summary = {"policies": {"read": 1, "rejected": 0}, "controls": []} | ScenarioTests(alone, sums).figures
    assert (
        "untested. Raise market.scenarios.count"
        in warnings(json.loads(json.dumps(summary, allow_nan=False)))[0]
    )


def test_a_close_flags_a_file_that_misses_its_curve(tmp_path):
    other_generator(years=30).to_csv(tmp_path / "scenarios.csv", index=False, sep=";", decimal=",")
    market = {"scenarios": {"file": "scenarios.csv"}}
    results = thiele.close(company(tmp_path, market=market), tmp_path / "out")
    tests, (warning,) = results.martingale_tests, warnings(results.summary)
    assert results.summary["scenarios"]["martingale_tests"]["failed"] == (~tests["passed"]).sum() > 0
    worst = results.summary["scenarios"]["martingale_tests"]["worst"]
    assert abs(worst["ratio"] - 1) == (tests.query("not passed")["ratio"] - 1).abs().max()
    assert tests["ratio"][0] == pytest.approx(np.exp(-0.03) / BENT.discount(1))
    assert (tmp_path / "out" / "report.html").read_text("utf-8").count(warning[:40]) == 2
    model = read_close_file(company(tmp_path, market=market, curve={"implied_by": "market"})).model
    assert model.curve.discount(30) == pytest.approx(
        other_generator(years=30).query("t == 30")["discount"].mean()
    )
    tests = outcomes(model.economy, 30)
    assert tests["passed"].all() and "discount" not in set(tests["asset"])


@pytest.mark.parametrize(
    ("spoil", "row", "column", "words"),
    [
        (lambda f: f.drop(columns="discount"), 1, "discount", "missing"),
        (lambda f: f.rename(columns={"bond_10": "bond_10y"}), 1, "bond_10y", "no new term"),
        (lambda f: f.drop(index=4), 3, "t", "scenario '2' has no row for t = 1"),
        (lambda f: pd.concat([f, f.iloc[[1]]]), 8, "scenario, t", "row 3 has the same key"),
        (lambda f: f.query("t > 0"), None, "t", "from 1 to 2"),
        (lambda f: f.assign(discount=100 * f["discount"]), 2, "discount", "not 1 at t = 0"),
        (lambda f: f.assign(short_rate=100 * f["short_rate"]), 2, "short_rate", "beyond 200%"),
        (lambda f: f.assign(bond_10=0.03), 2, "bond_10", "means a yield"),
        (lambda f: f.assign(equity=f["equity"].mask(f.index == 2)), 4, "equity", "not a number"),
        (lambda f: f.assign(equity=0), 2, "equity", "not above 0"),
        (lambda f: f.iloc[:0], None, None, "no rows"),
    ],
)
def test_a_bad_file(tmp_path, spoil, row, column, words):
    spoil(other_generator(count=2, years=2)).to_csv(tmp_path / "s.csv", index=False)
    inputs = Inputs(Document("", {"market": {"scenarios": {"file": "s.csv"}}}), {"s.csv": tmp_path / "s.csv"})
    read_economy(inputs, FLAT)
    problem = inputs.problems[0]
    assert (problem.file, problem.row, problem.column) == ("s.csv", row, column)
    assert words in problem.found


@pytest.mark.parametrize(
    ("market", "key"),
    [
        ({"short_rate": HULL_WHITE}, "curve.implied_by"),
        ({"short_rate": VASICEK | {"state": 1}}, "market.short_rate.state"),
        ({"short_rate": HULL_WHITE | {"model": "vasicek", "start": 0}}, "market.short_rate.mean"),
        ({"short_rate": VASICEK | {"mean_reversion": 0}}, "market.short_rate.mean_reversion"),
        ({"short_rate": VASICEK | {"volatility": 0.15}}, "market.short_rate"),
        ({"short_rate": walk(8)}, "market.short_rate.state"),
        ({"short_rate": chain([0.01, 0.02], [[0.5, 0.5], [0.5, 0.4]], 1)}, "market.short_rate.transitions.2"),
        ({"short_rate": chain([0.01, 0.02], [[0.5, 0.5]], 1)}, "market.short_rate.transitions"),
        ({"short_rate": walk(1), "equity": EQUITY}, "market.equity.correlation"),
        ({"short_rate": VASICEK, "scenarios": {"sheet": "a"}}, "market.scenarios.sheet"),
        ({"scenarios": {"file": "s.csv", "count": 5}}, "market.scenarios.count"),
    ],
)
def test_a_bad_market(tmp_path, market, key):
    path = company(tmp_path, market=market, curve={"implied_by": "market"})
    assert [problem.key for problem in read_close_file(path).problems] == [key]


def test_a_file_with_a_slip_implies_no_curve(tmp_path):
    file = other_generator(count=2, years=2)
    file.assign(discount=file["discount"] * (1 + 99 * (file["t"] == 2))).to_csv(
        tmp_path / "s.csv", index=False
    )
    path = company(tmp_path, market={"scenarios": {"file": "s.csv"}}, curve={"implied_by": "market"})
    assert [problem.key for problem in read_close_file(path).problems] == ["curve.implied_by"]
