"""Sensitivities, against worked figures, identities and central differences."""

import functools
import math

import numpy as np
import pandas as pd
import pytest
from helpers import benefit, life, value
from risk_cases import (
    AWKWARD,
    AWKWARD_POLICIES,
    DEATH,
    DISABILITY,
    DISABILITY_RATES,
    PAIR,
    PREMIUMS,
    awkward,
    disability,
    makeham,
    used_by,
    yearly,
    yearly_value,
)
from scipy.interpolate import make_interp_spline

ASKED = {"sensitivities": True}


def by_year(results, cohort=None, column="value"):
    table = results.sensitivities
    table = table if cohort is None else table[table["cohort"] == cohort]
    return table.pivot_table(column, "year", "driver", "sum")


@functools.cache
def case_d():
    """The premium is needed to more digits than are printed."""
    rounded = disability(5, {}).summary
    premium = PREMIUMS[5] * rounded["pv_benefit"] / -rounded["pv_premium"]
    assert premium == pytest.approx(PREMIUMS[5], abs=2e-8)
    later = [{"age": 30 + t, "policy_time": t, "premium": premium} for t in (0, 10, 25)]
    return disability(5, ASKED, later, numerics={"refinement": 2})


def test_the_derivatives_of_reserve_and_premium():
    drivers = ["interest", "ai", "ia", "ad", "id"]
    reserve = [-9.7447422, 0.4529339, -0.1202604, 0.5067344, 0.0058151]
    premium = [-0.4860901, 0.0225934, -0.0059989, 0.0252771, 0.0002901]
    assert by_year(case_d(), "0").sum()[drivers].to_list() == pytest.approx(reserve, abs=1e-6)
    relative = by_year(case_d(), "0", "premium").sum()[drivers]
    assert (PREMIUMS[5] * relative).to_list() == pytest.approx(premium, abs=1e-6)
    assert -disability(5, {}).summary["pv_premium"] / PREMIUMS[5] == pytest.approx(20.0471941, abs=1e-6)
    assert case_d().summary["sensitivities"] == pytest.approx(by_year(case_d()).sum().to_dict())


AT_INSTANTS = """0 11.5875708 1 0 0 11.5875708 0 5 0
0.3671327 10.7440390 0.9715924 0.0068241 -0.3185681 7.4690205 -0.0524597 3.3346144 -0.0290386
0.5957609 7.1760151 0.8610719 0.0355268 -0.3627462 2.6764630 -0.1104276 1.7913872 -0.0365171"""


@pytest.mark.parametrize(("row", "t"), [(0, 0), (1, 10), (2, 25)])
def test_the_gradient_at_an_instant(row, t):
    """It is the slope of the yearly figures' running sum."""
    years = by_year(case_d(), "0")[["interest", "ai", "ia", "ad", "id"]].loc[:35]
    running = np.vstack([np.zeros(5), years.cumsum()])
    forces = [1, 0.0004 + 10 ** (0.06 * (30 + t) - 5.46), 0.05, makeham(30 + t), 2 * makeham(30 + t)]
    gradient = make_interp_spline(np.arange(36), running, k=7)(t, 1) / forces
    reserves = case_d().reserves["reserve"].to_numpy()[3 * row : 3 * row + 2]
    probabilities = gradient[3:] * math.exp(0.03 * t) / (5 - reserves)
    expected = list(map(float, AT_INSTANTS.splitlines()[row].split()))
    assert [*reserves, *probabilities, *gradient] == pytest.approx(expected, abs=1e-6)


def test_the_first_order_estimate_against_the_exact_change():
    scenario = {"scenarios": [{"weight": 1, "factors": {"ad": 1.15, "id": 1.15}}]}
    policy = [{"age": 30, "premium": PREMIUMS[5], "death_sum": 5}]
    shocked = value(DISABILITY, policy, DISABILITY_RATES, math.expm1(0.03), scenario)
    assert shocked.summary["best_estimate"] == pytest.approx(0.0756324, abs=1e-6)
    assert 0.15 * by_year(case_d(), "0")[["ad", "id"]].sum().sum() == pytest.approx(0.0768824, abs=1e-6)


def test_a_random_walk_on_the_yearly_factors_of_a_pair():
    results = yearly([row | {"case": str(i)} for i, row in enumerate(PAIR)], ASKED)
    assert results.policies["best_estimate"].to_list() == pytest.approx([12.7698791, 9.1282338], abs=1e-6)
    gradients = [by_year(results, cohort)["mortality"] for cohort in ("0", "1", None)]
    deviations = [0.08 * np.linalg.norm(gradient[::-1].cumsum()) for gradient in gradients]
    assert deviations == pytest.approx([1.0894598, 1.9951289, 0.9275411], abs=1e-6)
    bump = 1e-5 * (np.arange(70) == 12)
    exact = (yearly_value(1 + bump, PAIR[1]) - yearly_value(1 - bump, PAIR[1])) / 2e-5
    assert gradients[1][13] == pytest.approx(exact, rel=1e-6)
    assert results.sensitivities["premium"].isna().all()


def test_without_death_benefits_mortality_acts_as_interest_does():
    product = life({"annuity": benefit(frequency=4, timing="arrears")}, term=9.6)
    table = by_year(
        value(product, [{"policy_time": 0.3}], {"mortality": {"intensity": 0.04}}, analyses=ASKED)
    )
    assert (table["mortality"] / 0.04).to_list() == pytest.approx(table["interest"].to_list(), rel=1e-7)
    assert (table["interest"] < 0).all() and table.index.to_list() == list(range(1, 11))


@pytest.mark.parametrize("name", AWKWARD)
def test_against_central_differences(name):
    """A policy column chooses the rate and the year that are moved, so one run makes all differences."""
    rates, years = used_by(AWKWARD[name]), [1, 4, 9]
    bumps = pd.MultiIndex.from_product(
        [range(len(rates)), years, [1e-3, -1e-3]], names=["rate", "when", "by"]
    )
    policies = bumps.to_frame(index=False).merge(AWKWARD_POLICIES, how="cross")
    factors = {r: f"1 + by * (rate == {i}) * (t >= when - 1) * (t < when)" for i, r in enumerate(rates)}
    values = awkward(name, None, factors, policies).policies["best_estimate"].to_numpy()
    up, down = values.reshape(len(rates), len(years), 2, -1).sum(axis=-1).T
    found = by_year(awkward(name, ASKED)).loc[years, rates].to_numpy()
    assert found == pytest.approx((up - down) / 2e-3, rel=1e-3 if "clock" not in AWKWARD[name] else 1e-6)


def test_interest_on_a_clock_against_a_moved_curve():
    maturities, name = np.arange(1.0, 16), "given decrements"

    def moved(force):
        log_growth = math.log(1.02) * maturities + force * (maturities >= 4)
        curve = pd.DataFrame({"maturity": maturities, "spot": np.expm1(log_growth / maturities)})
        return awkward(name, curve=curve).summary["best_estimate"]

    found = by_year(awkward(name, ASKED))["interest"][4]
    assert found == pytest.approx((moved(1e-4) - moved(-1e-4)) / 2e-4, rel=1e-7)


def test_a_driver_is_scaled_with_its_rate():
    """For f times a CIR force, survival is the price of a bond. Scaling the forward rate is 10% off."""
    driver = {"model": "cir", "start": 1, "mean": 1.2, "speed": 0.12, "volatility": 0.39}

    def survival(f):
        k, b, n = driver["speed"], 0.03 * f, 20
        h = math.sqrt(k**2 + 2 * b * driver["volatility"] ** 2)
        below = 2 * h + (k + h) * math.expm1(h * n)
        level = (2 * h * math.exp((k + h) * n / 2) / below) ** (
            2 * k * driver["mean"] / driver["volatility"] ** 2
        )
        return level * math.exp(-2 * b * math.expm1(h * n) / below)

    product, rates = life({"maturity": benefit(at=20)}, term=20), {"mortality": {"intensity": "0.03 * x"}}
    analyses = ASKED | {"worst_case": {"bands": {"mortality": [0.7, 1.1]}}}
    results = value(product, [{"count": 1}], rates, 0, {"drivers": {"x": driver}}, analyses=analyses)
    summary = results.summary
    assert results.forward_rate_errors["error"].to_list() == pytest.approx([0, 0, 0], abs=1e-6)
    slope = (survival(1.001) - survival(0.999)) / 0.002
    assert summary["sensitivities"]["mortality"] == pytest.approx(slope, rel=1e-3)
    assert summary["worst_case"]["worst_case"] == pytest.approx(survival(0.7), rel=2e-4)


def test_scenarios_and_future_business():
    """For a sum at death and constant forces, V = mu / (mu + r) (1 - exp(-(mu + r) n))."""
    product, rates = life({"death": benefit(transition=DEATH)}, term=10), {"mortality": {"intensity": 0.02}}
    basis = {"scenarios": [{"weight": 0.7}, {"weight": 0.3, "factors": {"mortality": 3}}]}
    policies = [{"policy_time": 0, "count": 5}, {"policy_time": -2, "count": 9}]
    results = value(product, policies, rates, 0, basis, analyses=ASKED, solvency={"future_business": False})
    exact = 5 * sum(weight * 10 * mu * math.exp(-10 * mu) for weight, mu in ((0.7, 0.02), (0.3, 0.06)))
    assert results.summary["sensitivities"]["mortality"] == pytest.approx(exact, rel=1e-6)
