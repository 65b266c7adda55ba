"""The Lee-Carter fit, its projection and its band, against independent calculations."""

from statistics import NormalDist

import numpy as np
import populations
import pytest
from scipy import integrate, optimize, stats

from thiele.valuation.mortality.band import coverage, half_width
from thiele.valuation.mortality.lee_carter import LeeCarter, NoFit, deviance, fit
from thiele.valuation.mortality.observed import Counts, Rates
from thiele.valuation.mortality.projection import Projection, closed, life_expectancy
from thiele.valuation.mortality.walk import RandomWalk

VOLATILITY = 1.226763**0.5  # Christiansen and Denuit's estimate


def flat(years):
    return np.full(years, 1 / 86)


def small_population(seed, size=300):
    """Twelve ages and years, with cells without deaths, without exposure and without a value."""
    rng = np.random.default_rng(seed)
    exposures = populations.exposures(size)[:12, -24::2]
    deaths = rng.poisson(exposures * populations.rates("male")[:12, -24::2]).astype(float)
    deaths[0, -1], deaths[5, 5], exposures[7, 2] = 0, np.nan, 0
    return deaths, exposures


def by_optimiser(loss, ages, years):
    """BFGS on the free parameters, from a start that knows nothing of the data."""

    def log_rates(free):
        alpha, beta, kappa = np.split(free, [ages, 2 * ages - 1])
        return alpha[:, None] + np.outer(np.append(beta, 1 - beta.sum()), np.append(kappa, -kappa.sum()))

    start = np.concatenate([np.full(ages, -3), np.full(ages - 1, 1 / ages), np.linspace(2, -2, years)[:-1]])
    return log_rates(optimize.minimize(lambda free: loss(log_rates(free)), start, jac="3-point").x)


@pytest.mark.parametrize("seed", [0, 1])
def test_poisson_likelihood_against_a_general_optimiser(seed):
    deaths, exposures = small_population(seed, 1000)
    used = np.isfinite(deaths) & (exposures > 0)
    best = by_optimiser(lambda logs: np.sum((exposures * np.exp(logs) - deaths * logs)[used]), 12, 12)
    model = fit(Counts(deaths, exposures))
    assert model.log_rates == pytest.approx(best, abs=2e-5)
    saturated, fitted = (
        stats.poisson.logpmf(deaths[used], means[used]).sum() for means in (deaths, exposures * np.exp(best))
    )
    assert deviance(Counts(deaths, exposures), model) == pytest.approx(2 * (saturated - fitted))


def test_least_squares_with_gaps_against_a_general_optimiser():
    rates = Counts(*small_population(2, 1000)).rates
    used = rates > 0
    best = by_optimiser(lambda logs: np.sum((logs[used] - np.log(rates[used])) ** 2), 12, 12)
    assert fit(Rates(rates)).log_rates == pytest.approx(best, abs=2e-4)


@pytest.mark.parametrize("seed", range(5))
def test_least_squares_without_gaps_is_the_singular_value_decomposition(seed):
    rng = np.random.default_rng(seed)
    logs = np.log(populations.rates("female")) + rng.normal(0, 0.1 * (1 + seed), (21, 30))
    means = logs.mean(axis=1, keepdims=True)
    left, values, right = np.linalg.svd(logs - means)
    best = means + values[0] * np.outer(left[:, 0], right[0])
    assert fit(Rates(np.exp(logs))).log_rates == pytest.approx(best, abs=1e-9)


@pytest.mark.parametrize("seed", range(10))
def test_a_poisson_fit_recovers_the_parameters_and_the_deaths_of_each_age(seed):
    exposures = populations.exposures(1e6)
    deaths = np.random.default_rng(seed).poisson(exposures * populations.rates("male")).astype(float)
    model = fit(Counts(deaths, exposures))
    alpha, beta, kappa = populations.parameters("male")
    assert model.alpha == pytest.approx(alpha, abs=0.005)
    assert model.beta == pytest.approx(beta, abs=0.0015)
    assert model.kappa == pytest.approx(kappa, abs=0.12)
    assert (model.beta.sum(), model.kappa.sum()) == pytest.approx((1, 0), abs=1e-12)
    assert (exposures * np.exp(model.log_rates)).sum(axis=1) == pytest.approx(deaths.sum(axis=1), rel=1e-10)
    freedom = deaths.size - (2 * 21 + 30 - 2)
    assert 1e-4 < stats.chi2.cdf(deviance(Counts(deaths, exposures), model), freedom) < 1 - 1e-4


def test_a_likelihood_without_a_maximum_is_no_fit():
    exposures = populations.exposures(1e5)
    deaths = exposures * populations.rates("male")
    deaths[3, 1:] = 0  # the likelihood rises for ever with that age's beta
    with pytest.raises(NoFit):
        fit(Counts(deaths, exposures))


def test_rates_that_cannot_tell_the_parameters_are_no_fit():
    with pytest.raises(NoFit, match="the same in every year"):
        fit(Rates(np.full((12, 12), 0.01)))
    with pytest.raises(NoFit, match="adds up to 0"):
        fit(Rates(np.exp(-4 + np.outer(np.linspace(-1, 1, 12), np.linspace(-1, 1, 12)))))
    apart = populations.rates("male")
    apart[:10, :15] = apart[10:, 15:] = np.nan  # two blocks that share no age and no year
    with pytest.raises(NoFit):
        fit(Rates(apart))


def test_the_closing_continues_kannistos_law_and_lets_the_trend_die_out():
    alpha, beta, kappa = populations.parameters("female")
    model = closed(LeeCarter(alpha, beta, kappa), 90)
    assert np.exp(model.log_rates[:, -1]) == pytest.approx(populations.kannisto("female", np.arange(70, 131)))
    assert model.beta[20:] == pytest.approx(np.interp(np.arange(90, 131), [90, 120], [beta[-1], 0]))
    noise = 0.01 * np.append(np.zeros(18), [1, -2, 1])  # which moves no line of least squares
    assert closed(LeeCarter(alpha, beta + noise, kappa), 90).beta[21:] == pytest.approx(model.beta[21:])
    for wrong, words in ((alpha + 3, "1 or more"), (alpha[::-1], "do not rise")):
        with pytest.raises(NoFit, match=words):
            closed(LeeCarter(wrong, beta, kappa), 90)


def test_life_expectancy_is_the_integral_of_survival():
    forces = np.array([0.02, 0.0, 0.3, 1.5])
    survival = lambda t: np.exp(-np.interp(t, range(5), np.append(0, forces.cumsum())))  # noqa: E731
    assert life_expectancy(forces) == pytest.approx(integrate.quad(survival, 0, 4, points=[1, 2, 3])[0])


def test_the_paths_have_the_drift_and_the_covariance_of_the_fitted_steps():
    walk = RandomWalk.through(np.array([[0, -1, -4, -6.0], [3, 3, -1, -6]]))
    assert walk.drift == pytest.approx([-2, -3])
    assert walk.covariance == pytest.approx(np.array([[1, 2], [2, 7]]))
    paths = walk.paths(40_000, 9, seed=3)
    assert (paths[:, :, 0] == -6).all()
    assert paths[:, :, 9].mean(axis=0) == pytest.approx([-24, -33], abs=0.12)
    assert np.cov(paths[:, :, 9].T) == pytest.approx(9 * walk.covariance, rel=0.03)
    assert (walk.paths(5, 9, seed=3) == paths[:5]).all()


@pytest.mark.parametrize(("years", "expected"), [(1, 0.033174), (35, 0.207166), (85, 0.326303)])
def test_the_reference_bands(years, expected):
    assert half_width(flat(years), VOLATILITY, 0.99) == pytest.approx(expected, abs=1e-5)
    walks = np.random.default_rng(years).standard_normal((100_000, years), np.float32).cumsum(axis=1)
    assert np.quantile(np.abs(walks).max(axis=1), 0.99) * VOLATILITY / 86 == pytest.approx(expected, rel=0.01)


def test_the_reference_factors():
    width = half_width(flat(85), VOLATILITY, 0.99)
    assert np.exp([-width, width]) == pytest.approx([0.721587, 1.385835], abs=1e-5)


def test_the_band_that_christiansen_and_denuit_print_is_far_too_narrow():
    width = np.log(1.064595)
    assert coverage(width, flat(85), VOLATILITY) == pytest.approx(0.037, abs=5e-4)
    largest = width / (NormalDist().inv_cdf(0.995) * VOLATILITY * np.sqrt(np.arange(1, 86)))
    assert largest.sum() == pytest.approx(0.374, abs=5e-4)
    assert half_width(largest, VOLATILITY, 0.99) > width


def test_the_coverage_of_two_years_against_quadrature():
    def inside(first):
        return stats.norm.pdf(first) * (stats.norm.cdf(0.75 - first) - stats.norm.cdf(-0.75 - first))

    exact = integrate.quad(inside, -1.5, 1.5)[0]
    assert coverage(0.3, np.array([0.1, -0.2]), 2.0) == pytest.approx(exact, abs=1e-7)


@pytest.mark.parametrize("seed", range(6))
def test_a_band_is_wider_than_any_one_years_and_holds_its_share_of_paths(seed):
    rng = np.random.default_rng(seed)
    years, confidence = rng.integers(2, 40), rng.choice([0.5, 0.9, 0.99])
    betas = rng.normal(0.01, 0.01, years) * (rng.random(years) > 0.2)
    width = half_width(betas, 1.7, confidence)
    deviations = 1.7 * np.abs(betas) * np.sqrt(np.arange(1, years + 1))
    assert width >= NormalDist().inv_cdf((1 + confidence) / 2) * deviations.max() * (1 - 1e-6)
    held = (np.abs(betas * rng.normal(0, 1.7, (50_000, years)).cumsum(axis=1)) <= width).all(axis=1)
    assert held.mean() == pytest.approx(confidence, abs=4 * np.sqrt(confidence * (1 - confidence) / 50_000))


@pytest.mark.parametrize("confidence", [0.5, 0.99, 0.9999])
@pytest.mark.parametrize("betas", [[0.02], [0, 0, 0, -0.01, 0]])
def test_a_band_for_one_year_is_the_normal_quantile(betas, confidence):
    exact = NormalDist(0, 0.02 * 1.5).inv_cdf((1 + confidence) / 2)
    assert half_width(np.array(betas), 1.5, confidence) == pytest.approx(exact, rel=1e-5)


def test_without_noise_the_band_has_no_width():
    assert half_width(flat(5), 0.0, 0.99) == half_width(np.zeros(5), 1.0, 0.99) == 0


@pytest.mark.parametrize(("born", "years"), [(1955, 10), (1970, 25), (1946, 1)])
def test_a_cohort_meets_each_beta_in_the_year_in_which_it_has_that_age(born, years):
    beta = 0.03 * (np.arange(60, 131) == 75)
    projection = Projection(LeeCarter(beta, beta, np.zeros(100)), 60, 2000, 2020, volatility=2.0)
    exact = NormalDist(0, 0.06 * years**0.5).inv_cdf(0.975)
    assert projection.half_width(born, 0.95) == pytest.approx(exact, rel=1e-5)
