"""The portfolio's moments under random interest. The worked examples are Koller's, sections 6.5 and 9."""

import itertools

import numpy as np
import pandas as pd
import pytest
from economies import HULL_WHITE, VASICEK, chain, cycle, walk
from helpers import KOLLER_MORTALITY, benefit, company, life, read_close_file, value
from scipy.integrate import quad

from thiele.tasks.ingest.document import Document
from thiele.tasks.ingest.economy import read_unfitted
from thiele.tasks.ingest.inputs import Inputs
from thiele.valuation.economy.gaussian import GaussianRate
from thiele.valuation.market.hedging import HullWhite

ASKED = {"interest_moments": True}
ENDOWMENT = {"death": benefit(200000, transition="alive -> dead"), "maturity": benefit(100000, at=35)}


def test_an_endowment_under_vasicek():
    results = value(
        life(ENDOWMENT, term=35, clock="annual"),
        [{"age": 30, "count": 1}, {"age": 30, "count": 100}],
        {"mortality": {"annual": KOLLER_MORTALITY}},
        "market",
        market={"short_rate": VASICEK},
        analyses=ASKED,
        cohorts=["count"],
        numerics={"refinement": 3},
    )
    table = results.interest_moments.set_index("cohort")
    each = table.div([1, 100, 101], axis=0)
    np.testing.assert_allclose(each["mean"], 34663.21, atol=0.01)
    np.testing.assert_allclose(each["std_dev"][:2], [30724.30, 13450.12], atol=0.01, rtol=0)
    np.testing.assert_allclose(each["undiversifiable"], 13160.47, atol=0.01, rtol=0)
    np.testing.assert_allclose(table["limiting_skewness"], 1.38808, atol=1e-5, rtol=0)
    assert results.summary["best_estimate"] / 101 == pytest.approx(34663.21, abs=0.01)
    assert results.summary["interest_moments"] == table.loc["(portfolio)"].to_dict()


def test_the_endowment_in_continuous_time():
    """The deviation is held against a quadrature over the time of death."""
    rates = {"mortality": {"intensity": KOLLER_MORTALITY}}
    settings = {"market": {"short_rate": VASICEK}, "analyses": ASKED, "numerics": {"refinement": 3}}
    summary = value(life(ENDOWMENT, term=35), {"age": 30}, rates, "market", **settings).summary
    assert summary["best_estimate"] == pytest.approx(35404.50, abs=0.01)
    assert summary["interest_moments"]["mean"] == pytest.approx(35404.50, abs=0.01)

    def force(t):
        return np.exp(-9.13275 + 0.0809438 * (30 + t) - 0.000011018 * (30 + t) ** 2)

    def squared(t):
        h = (1 - np.exp(-0.1 * t)) / 0.1
        return np.exp(-2 * (0.05 * t - 0.02 * h) + 0.02 * (t - h - 0.05 * h * h) - quad(force, 0, t)[0])

    second = 4e10 * quad(lambda t: force(t) * squared(t), 0, 35)[0] + 1e10 * squared(35)
    assert summary["interest_moments"]["std_dev"] == pytest.approx(np.sqrt(second - 35404.50**2), 1e-6)


def late_mortality(age):
    x = np.where(age >= 34, age - 4, 0)
    return np.exp(-9.13275 + 0.0809438 * x - 0.000011018 * x**2)


def test_an_endowment_and_its_premiums_under_a_chain():
    """The book discounts the year of death at 5% in every state."""
    payments = {
        "death": benefit(200000 / 1.05, transition="alive -> dead", timing="advance"),
        "maturity": benefit(100000, at=35),
        "premium": {"state": "alive", "amount": 1, "kind": "premium", "frequency": 1},
    }
    rates = {"mortality": {"annual": KOLLER_MORTALITY.replace("age", "((age >= 34) * (age - 4))")}}
    product = life(payments, term=35, clock="annual")
    summary = value(product, {"age": 30}, rates, "market", market={"short_rate": walk(4)}).summary
    assert summary["pv_benefit"] == pytest.approx(24936, abs=1)
    assert summary["pv_premium"] == pytest.approx(-16.81204, abs=1e-5)


@pytest.mark.parametrize(
    ("interest", "benefits", "annuity"),
    [
        (chain([0.05], [[1]], 1), 24755, 16.77946),
        (walk(1), 27171, None),
        (walk(7), 22822, None),
        (cycle(1), 24558, 16.65234),
        (cycle(3), 24630, None),
        (cycle(7), 24914, None),
    ],
)
def test_the_other_chains_of_that_example(interest, benefits, annuity):
    law = read_unfitted(Inputs(Document("", {"market": {"short_rate": interest}}), {}))
    q = late_mortality(np.arange(30, 65))
    alive = np.append(1, np.cumprod(1 - q))
    payments = np.array(
        [np.append(alive[:-1] * q * 200000 / 1.05, 100000 * alive[-1]), np.append(alive[:-1], 0)]
    )
    values = payments @ np.exp(law.log_prices(np.arange(36.0)))
    np.testing.assert_allclose(law.moments(np.arange(36.0), payments)[0], values, rtol=1e-13)
    assert values[0] == pytest.approx(benefits, abs=1)
    assert annuity is None or values[1] == pytest.approx(annuity, abs=1e-5)


def test_a_chain_and_random_mortality_against_every_outcome():
    """Half-yearly premiums, and a sum on death. Given the paths, the lives' variances add up."""
    rates, moves = np.array([0.0, 0.04, 0.1]), np.array([[0.6, 0.4, 0], [0.3, 0.2, 0.5], [0.1, 0.1, 0.8]])
    payments = {
        "premium": {"state": "alive", "amount": "premium", "kind": "premium", "frequency": 2},
        "death": benefit(10, transition="alive -> dead"),
        "maturity": benefit(4, at=4),
    }
    policies = pd.DataFrame({"premium": [1.0, 2.5], "count": [30, 7]})
    results = value(
        life(payments, term=4, clock="annual"),
        policies,
        {"mortality": {"intensity": 0.1}},
        basis={"scenarios": [{"weight": 0.75}, {"weight": 0.25, "factors": {"mortality": 2}}]},
        market={"short_rate": chain(rates, moves, 2)},
        analyses=ASKED,
    )
    outcomes = []
    for (weight, force), *later in itertools.product([(0.75, 0.1), (0.25, 0.2)], *[range(3)] * 3):
        states = [1, *later]
        discount = np.append(1, np.cumprod((1 + rates[states].repeat(2)) ** -0.5))
        chances = -np.diff(np.exp(-force * np.arange(5)), append=0)
        paid = np.append(discount[:8].cumsum()[1::2], discount[:8].sum()) / 2
        z = np.append(10 * discount[2::2], 4 * discount[8]) - np.outer(policies["premium"], paid)
        means = z @ chances
        chance = weight * moves[states[:-1], states[1:]].prod()
        outcomes.append((chance, policies["count"] @ means, policies["count"] @ (z**2 @ chances - means**2)))
    chance, mean, variance = np.array(outcomes).T
    common, third = (chance @ (mean - chance @ mean) ** n for n in (2, 3))
    within = chance @ variance
    expected = [chance @ mean, (within + common) ** 0.5, within**0.5, common**0.5, third / common**1.5]
    np.testing.assert_allclose(list(results.summary["interest_moments"].values()), expected, rtol=1e-5)


def test_without_volatility_they_are_the_moments_on_the_curve():
    payments = {"pension": benefit(frequency=12), "death": benefit(3, transition="alive -> dead")}
    summary = value(
        life(payments, term=15),
        {"count": 5, "policy_time": 0.3},
        {"mortality": {"intensity": 0.04}},
        market={"short_rate": HULL_WHITE | {"volatility": 0}},
        analyses=ASKED | {"moments": True},
    ).summary
    deviation = summary["std_dev"]["total"]
    expected = [summary["best_estimate"], deviation, deviation, 0]
    *found, skewness = summary["interest_moments"].values()
    assert found == pytest.approx(expected, 1e-9)
    assert skewness is None


@pytest.mark.parametrize("kappa", [0, 0.02, 1.5])
def test_gaussian_moments_against_sums_of_lognormals(kappa):
    times, payments = np.array([0, 0.5, 7, 30]), np.array([1, -3, -2, 6.0])

    def loading(s):
        return -np.expm1(-kappa * s) / kappa if kappa else s

    def covariance(s, u):
        return 1e-4 * quad(lambda x: loading(s - x) * loading(u - x), 0, min(s, u))[0]

    g = np.exp([[covariance(s, u) for s in times] for u in times])
    first, second = payments.sum(), payments @ g @ payments
    third = np.einsum("i,j,k,ij,ik,jk", payments, payments, payments, g, g, g)
    found = GaussianRate(HullWhite(kappa, 0.01)).moments(times, payments[None])[:, 0]
    expected = [first, second - first**2, third - 3 * first * second + 2 * first**3]
    np.testing.assert_allclose(found, expected, rtol=1e-6)


DRIVER = {"frailty": {"model": "cir", "start": 1, "mean": 1, "speed": 0.2, "volatility": 0.3}}


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"market": None}, "interest is not random"),
        ({"market": {"scenarios": {"file": "none.csv"}}}, "in place of a scenario file"),
        (
            {"products__term__currency": "USD", "currencies": {"USD": {"rate": 1, "curve": {"flat": 0.04}}}},
            "own currency, so it does not apply to 'term'",
        ),
        (
            {
                "bases__best_estimate__drivers": DRIVER,
                "bases__best_estimate__rates__mortality": {"intensity": "0.01 * frailty"},
                "numerics__paths": 64,
            },
            "drivers that are simulated",
        ),
    ],
)
def test_where_they_do_not_apply(tmp_path, changes, words):
    path = company(tmp_path, **{"market": {"short_rate": HULL_WHITE}, "analyses": ASKED} | changes)
    assert [p.key for p in read_close_file(path).problems if words in p.found] == [
        "analyses.interest_moments"
    ]
