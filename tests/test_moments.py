"""The standard deviation, skewness and kurtosis of the present value."""

import math

import numpy as np
import pytest
from helpers import benefit, life, value
from numpy.testing import assert_allclose
from scipy import stats
from scipy.integrate import simpson, solve_ivp
from textbook import aged, koller_disability, koller_endowment, rates

MOMENTS = {"analyses": {"moments": True}}
FIGURES = ["best_estimate", "std_dev", "skewness", "excess_kurtosis"]


@pytest.mark.parametrize(
    ("clock", "paying", "expected"),
    [
        ("annual", 0, [42044.482, 27487.599, 2.608614]),
        ("annual", 1, [0, 32873.567, 2.843705]),
        (None, 0, [42775.913, 28560.310, 2.537141]),
    ],
)
def test_kollers_endowment(clock, paying, expected):
    found = koller_endowment([{"age": 30, "paying": paying}], clock, **MOMENTS).policies.iloc[0]
    assert_allclose(found[FIGURES[:2]].to_list(), expected[:2], atol=1e-3, rtol=0 if clock else 1e-6)
    assert found["skewness"] == pytest.approx(expected[2], abs=1e-6 if clock else 1e-5)


def test_hattendorffs_variance_of_a_disability_pension_and_where_it_arises():
    times = np.linspace(0, 35, 701)
    results = koller_disability(aged(times, 30, recovery=0.05), **MOMENTS)
    assert results.policies["std_dev"][0] ** 2 == pytest.approx(1.716215, 1e-5)

    def forces(t):
        return 0.0004 + 10 ** (0.06 * (30 + t) - 5.46), 0.0005 + 10 ** (0.038 * (30 + t) - 4.12)

    def kolmogorov(t, p):
        inception, death = forces(t)
        return (inception * p[0] - 0.05 * p[1]) * np.array([-1, 1]) - death * p

    p = solve_ivp(kolmogorov, (0, 35), [1, 0], t_eval=times, rtol=1e-10, atol=1e-12).y
    active, disabled, _ = results.reserves["reserve"].to_numpy().reshape(-1, 3).T
    inception, death = forces(times)
    squares = np.array([inception, 0.05 + 0 * times]) * (disabled - active) ** 2
    squares += death * np.array([active, disabled]) ** 2
    assert_allclose(simpson(1.04 ** (-2 * times) * p * squares, x=times), [1.349149, 0.367066], rtol=3e-6)


@pytest.mark.parametrize("clock", [{}, {"clock": "monthly"}])
def test_a_row_of_pure_endowments_is_binomial(clock):
    product = life({"maturity": benefit(1000, at=10)}, term=10, **clock)
    results = value(product, [{"count": 1}, {"count": 40}], rates("intensity", mortality=0.03), **MOMENTS)
    unit, p = 1000 / 1.03**10, math.exp(-0.3)
    for (_, found), count in zip(results.policies.iterrows(), [1, 40], strict=True):
        mean, variance, skewness, kurtosis = stats.binom(count, p).stats("mvsk")
        assert_allclose(
            found[FIGURES].to_list(), [unit * mean, unit * variance**0.5, skewness, kurtosis], rtol=1e-4
        )
    deviation = unit * stats.binom(41, p).std()
    assert results.summary["std_dev"] == pytest.approx(
        {"unsystematic": deviation, "systematic": 0, "total": deviation}, 1e-5
    )


def test_scenarios_mix_the_laws_and_do_not_diversify():
    weights, factors = np.array([0.7, 0.3]), np.array([0.5, 2])
    scenarios = [
        {"weight": w, "factors": {"mortality": f}}
        for w, f in zip(weights.tolist(), factors.tolist(), strict=True)
    ]
    product = life({"maturity": benefit(at=10)}, term=10)
    basis = {"rates": rates("intensity", mortality=0.03), "scenarios": scenarios}
    results = value(product, [{"count": 25}, {"count": 75}], None, 0.0, basis, **MOMENTS)
    p = np.exp(-0.3 * factors)

    def survivors(count):
        k = np.arange(count + 1)
        return stats.rv_discrete(values=(k, stats.binom.pmf(k[:, None], count, p) @ weights))

    mean, variance, skewness, kurtosis = survivors(25).stats(moments="mvsk")
    assert_allclose(results.policies[FIGURES].iloc[0], [mean, variance**0.5, skewness, kurtosis], rtol=1e-4)
    within = 100 * weights @ (p * (1 - p))
    variances = {
        "unsystematic": within,
        "systematic": survivors(100).var() - within,
        "total": survivors(100).var(),
    }
    assert results.summary["std_dev"] == pytest.approx({k: v**0.5 for k, v in variances.items()}, 1e-5)


def test_a_free_policy_carries_the_power_of_its_factor():
    """The technical basis has neither interest nor mortality, so the factor is t / n."""
    n, force, cost = 10, 0.15, 0.4
    payments = {
        "premium": {"state": "alive", "amount": 1, "kind": "premium"},
        "maturity": benefit(n, at=n),
        "closing": {"state": "alive", "amount": cost, "kind": "expense", "at": n},
    }
    product = life(payments, term=n, options={"free_policy": {"state": "alive", "rate": "paid_up"}})
    technical = {"interest": 0, "rates": rates("intensity", mortality=0)}
    basis = rates("intensity", mortality=0.02, paid_up=force)
    found = value(product, {"age": 40}, basis, 0.0, technical=technical, **MOMENTS).policies

    # Who stops paying at s has paid s. Who then survives gets s back and causes the cost.
    s = np.linspace(0, n, 2001)
    paying, survival = np.exp(-(force + 0.02) * s), np.exp(-0.02 * (n - s))
    kept = paying[-1] + simpson(paying * force * survival, x=s)
    lost = paying * (0.02 + force * (1 - survival))
    mean = kept * cost - simpson(lost * s, x=s)
    m2, m3, m4 = (kept * (cost - mean) ** k + simpson(lost * (-s - mean) ** k, x=s) for k in (2, 3, 4))
    assert_allclose(found[FIGURES].iloc[0], [mean, m2**0.5, m3 / m2**1.5, m4 / m2**2 - 3], rtol=1e-4)


def test_a_certain_value_has_no_deviation_and_no_shape():
    found = value(
        life({"pension": benefit()}, term=5), {}, rates("intensity", mortality=0), **MOMENTS
    ).policies
    assert found["std_dev"][0] == 0
    assert found[FIGURES[2:]].isna().all(axis=None)
