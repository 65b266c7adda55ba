"""Risk-minimising hedges with tax and expenses, and the risk that they leave."""

import math

import numpy as np
import pandas as pd
import pytest
from helpers import KOLLER_MORTALITY, benefit, life, value
from random_models import both_ways, random_model
from scipy.integrate import quad, solve_ivp

from thiele.valuation.market.curve import Curve
from thiele.valuation.market.hedging import Hedging, HullWhite

MARKET = {"short_rate": {"model": "hull_white", "mean_reversion": 0.1, "volatility": 0.01}}
RATES = {name: {"intensity": mu} for name, mu in {"01": 0.02, "02": 0.01, "10": 0.1, "12": 0.05}.items()}
COVER = {
    "states": ["s0", "s1", "s2"],
    "term": 20,
    "transitions": {f"s{name[0]} -> s{name[1]}": name for name in RATES},
    "payments": {
        "annuity": benefit(state="s1"),
        "a": benefit(2, transition="s0 -> s2"),
        "b": benefit(2, transition="s1 -> s2"),
    },
}


def loading(s, kappa=0.1):
    return -math.expm1(-kappa * s) / kappa if kappa else s


def variance(s, kappa=0.1):
    return quad(lambda u: (0.01 * loading(u, kappa)) ** 2, 0, s)[0]


def vasicek_curve():
    """kappa 0.1, theta 0.03, sigma 0.01, r(0) 0.02, at maturities too close for interpolation to show."""
    maturity = np.arange(1, 961) / 48
    log_price = np.array([-0.03 * s + 0.01 * loading(s) + variance(s) / 2 for s in maturity])
    return pd.DataFrame({"maturity": maturity, "spot": np.expm1(-log_price / maturity)})


def sure(*dates):
    return {"states": ["alive"], "term": 60, "payments": {str(date): benefit(at=date) for date in dates}}


def disability_cover(curve, tax, by_state=False, **settings):
    """Expenses of 0.5% when active and 1% when disabled weigh a payment as 1% with an exit of 0.5% does."""
    cover = COVER | {"states": [*COVER["states"], "gone"]}
    cover["transitions"] = COVER["transitions"] | {"s0 -> gone": "exit"}
    rates = RATES | {"exit": {"intensity": 0.005 * by_state}}
    settings = {"hedging": {"tax": tax, "expense": 0.01 * by_state, "bonds": [20]}} | settings
    return value(cover, [{"state": "s0"}, {"state": "s1"}], rates, curve, cohorts=["state"], **settings)


@pytest.mark.parametrize(
    ("s", "figures"),
    [
        (10, [6.32120559, 0.01680912, 0.79581910, 0.82322158]),
        (20, [8.64664717, 0.07615127, 0.62160037, 0.6652136]),
    ],
)
def test_the_weights_under_vasicek(s, figures):
    rate, curve = HullWhite(0.1, 0.01), Curve(*vasicek_curve().to_numpy().T)
    weight = math.exp(Hedging(rate, tax=0.153).log_weight(s, float(curve.log_discount(s))))
    assert [rate.loading(s), rate.variance(s), curve.discount(s), weight] == pytest.approx(figures, abs=1e-8)


@pytest.mark.parametrize(
    ("tax", "expenses", "values", "units"),
    [
        (0, False, [1.55227205, 6.81009575], [1.73889245, 4.80218126]),
        (0.153, False, [1.60917399, 6.94492682], [1.81367063, 4.95007223]),
        (0, True, [1.66665653, 7.20547884], [1.88872216, 5.22928167]),
        (0.153, True, [1.72882903, 7.35391725], [1.97089587, 5.39458216]),
    ],
)
def test_a_disability_cover_under_vasicek(tax, expenses, values, units):
    hedges = disability_cover(vasicek_curve(), tax, expenses, market=MARKET).hedges
    np.testing.assert_allclose(hedges.groupby("cohort")["market_value"].sum(), values, rtol=1e-6)
    np.testing.assert_allclose(hedges.query("instrument == 'bond'")["units"], units, rtol=1e-6)


def test_a_disability_cover_on_a_flat_curve():
    active = disability_cover(math.expm1(0.02), 0.153, True, market=MARKET).hedges.query("cohort == 's0'")
    assert [active["market_value"].sum(), active["units"][1]] == pytest.approx([1.77994621, 1.89280094], 1e-6)
    hedges = disability_cover(math.expm1(0.02), 0.153, True).hedges
    np.testing.assert_allclose(hedges.groupby("cohort")["market_value"].sum(), [1.78306376, 7.46298367], 1e-6)


def test_the_remaining_risk_at_constant_interest():
    def remaining(expenses):
        """Thiele's equation for V, and the one for R, in the states s0 and s1."""
        rate, switch, death = 0.847 * 0.02 - np.array(expenses), np.array([0.02, 0.1]), np.array([0.01, 0.05])

        def slopes(_, y):
            v, r = y.reshape(2, 2)
            risk = switch * ((v[::-1] - v) ** 2 + r[::-1] - r) + death * ((2 - v) ** 2 - r)
            return [*(rate * v - [0, 1] - switch * (v[::-1] - v) - death * (2 - v)), *(2 * rate * r - risk)]

        return solve_ivp(slopes, (20, 0), np.zeros(4), "DOP853", rtol=1e-12, atol=1e-12).y[2:, -1]

    assert remaining([0.005, 0.01]) == pytest.approx([9.43941755, 26.60222172], abs=1e-8)
    risk = disability_cover(math.expm1(0.02), 0.153, hedging={"tax": 0.153, "expense": 0.005}).unhedged_risk
    np.testing.assert_allclose(risk["total"] ** 2, remaining([0.005, 0.005]), 1e-5)


def test_a_sure_payment_with_tax_and_expenses():
    results = value(
        sure(10),
        {},
        curve=vasicek_curve(),
        market=MARKET,
        hedging={"tax": 0.153, "expense": 0.005, "bonds": [20]},
    )
    assert results.summary["hedging"]["value"] == pytest.approx(0.86542905, abs=1e-8)
    assert results.hedges["units"][1] == pytest.approx(1.01782330, abs=1e-8)
    assert results.summary["best_estimate"] == pytest.approx(0.79581910, abs=1e-8)
    assert results.summary["hedging"]["unhedged_risk"]["total"] == 0


@pytest.mark.parametrize("kappa", [0, 1e-9, 9e-5, 1.1e-4, 0.1, 3])
def test_hull_white_for_any_mean_reversion(kappa):
    model = HullWhite(kappa, 0.01)
    assert (model.loading(80.0), model.variance(80.0)) == pytest.approx(
        (loading(80, kappa), variance(80, kappa)), 1e-8
    )


def test_payments_at_the_bonds_maturities_are_matched_by_those_bonds():
    hedges = value(sure(0, 2.5, 30), {"count": 7}, market=MARKET, hedging={"bonds": [30, 2.5, 10]}).hedges
    assert hedges["maturity"].tolist() == [0, 2.5, 10, 30]
    np.testing.assert_allclose(hedges["units"], [7, 7, 0, 7], atol=1e-12)


def test_a_payment_between_two_bonds_uses_only_those_two():
    held = value(sure(7), {}, market=MARKET, hedging={"bonds": [2, 5, 10, 30]}).hedges["market_value"]
    share = (loading(7) - loading(5)) / (loading(10) - loading(5))
    np.testing.assert_allclose(held * 1.03**7, [0, 0, 1 - share, share, 0], atol=1e-13)


@pytest.mark.parametrize(("seed", "clock"), [(1, None), (2, None), (3, "monthly"), (4, "annual")])
def test_any_holding_has_the_liabilitys_value_and_exposure(seed, clock):
    results, references = both_ways(
        *random_model(seed, clock),
        market=MARKET,
        hedging={"tax": 0.3, "expense": 0.01, "bonds": [1.5, 4.2, 7]},
    )

    def weights(kind, s):
        price = references[0].discount(s) ** 0.7 * math.exp(0.01 * s - 0.3 * 0.7 * variance(s) / 2)
        return price * np.array([1, loading(s), -1 if kind == "premium" else 1])

    worth, exposure, gross = sum(r.policy["count"] * r.expected(weights)[r.state] for r in references)
    held = results.hedges["market_value"]
    assert held.sum() == pytest.approx(worth, abs=1e-6 * gross)
    assert held @ results.hedges["maturity"].map(loading) == pytest.approx(exposure, abs=1e-5 * gross)


@pytest.mark.parametrize(("clock", "deviation"), [({"clock": "annual"}, 27487.599), ({}, 28560.310)])
def test_without_tax_the_unhedged_risk_is_the_deviation_of_the_present_value(clock, deviation):
    payments = {"death": benefit(200000, transition="alive -> dead"), "maturity": benefit(100000, at=35)}
    rates = {"mortality": {"annual" if clock else "intensity": KOLLER_MORTALITY}}
    risk = value(life(payments, term=35, **clock), {"age": 30, "count": 9}, rates, 0.035).unhedged_risk
    assert risk["total"][0] == pytest.approx(3 * deviation, 1e-5)


def test_unhedged_risk_against_simulated_lives():
    payments = {"pension": benefit(frequency=12), "death": benefit(3, transition="alive -> dead")}
    basis = {"scenarios": [{"weight": 0.75}, {"weight": 0.25, "factors": {"mortality": 3}}]}
    settings = {"basis": basis, "hedging": {"tax": 0.4, "expense": 0.004}}
    results = value(life(payments, term=15), {"count": 5}, {"mortality": {"intensity": 0.04}}, **settings)

    rng, force = np.random.default_rng(4), 0.6 * math.log(1.03) - 0.004
    factors = rng.choice([1, 3], (400_000, 1), p=[0.75, 0.25])
    lifetimes = rng.exponential(25, (400_000, 5)) / factors
    pensions = np.cumsum(np.exp(-force * np.arange(180) / 12) / 12)[
        np.minimum(12 * lifetimes, 179).astype(int)
    ]
    costs = (pensions + 3 * (lifetimes < 15) * np.exp(-force * lifetimes)).sum(axis=1)
    means = np.array([costs[factors[:, 0] == factor].mean() for factor in (1, 3)])
    figures = results.summary["hedging"]
    assert figures["value"] == pytest.approx(costs.mean(), 1e-3)
    assert figures["unhedged_risk"]["total"] == pytest.approx(costs.std(), 4e-3)
    assert figures["unhedged_risk"]["systematic"] == pytest.approx(
        math.sqrt(3) / 4 * (means[0] - means[1]), 6e-3
    )
