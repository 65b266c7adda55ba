"""Poisson regression and group factors, against worked values, quadrature and a general optimiser."""

import math

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import integrate, linalg, optimize, stats

from thiele.valuation.experience import credibility
from thiele.valuation.experience.comparison import compared
from thiele.valuation.experience.credibility import Cells, Guess, estimate
from thiele.valuation.experience.poisson import log_constant
from thiele.valuation.experience.priors import Gamma, PhaseType
from thiele.valuation.refusal import NoAnswer

EXPOSURES = np.array([100, 50, 400, 300, 1000, 500, 200, 400, 800, 900.0])
OCCURRENCES = np.array([0, 1, 9, 14, 5, 6, 4, 19, 7, 15.0])
FIVE = Cells(np.array([[1.0, 0], [1, 1]]), np.tile([0, 1], 5), np.repeat(range(5), 2), OCCURRENCES, EXPOSURES)
CONSTANT = log_constant(OCCURRENCES, EXPOSURES)
POOLED = np.diff(np.log([25 / 2500, 55 / 2150]), prepend=0)
H = PhaseType(np.array([0.8, 0.2]), np.array([[0, 1.0], [0, 0]]), np.array([3, 0.5]))
NAMES = ["(intercept)", "x"]


def posterior(prior, moves, expected):
    found = prior.posterior(np.array([moves], float), np.array([expected], float))
    return [float(values[0]) for values in found]


def simulated(seed, factors, size):
    random, groups = np.random.default_rng(seed), len(factors)
    row, group = np.tile(range(4), groups), np.repeat(range(groups), 4)
    exposures = random.uniform(0, size, 4 * groups)
    occurrences = random.poisson(exposures * np.exp(0.2 * row - 1) * factors[group]).astype(float)
    return Cells(np.column_stack([np.ones(4), range(4)]), row, group, occurrences, exposures)


@pytest.mark.parametrize(
    ("prior", "factor", "probability"), [(Gamma(4), 1.44444444, 0.04327530), (H, 1.76733296, 0.01780363)]
)
def test_nine_moves_where_five_were_expected(prior, factor, probability):
    mean, _, log_marginal = posterior(prior, 9, 5)
    assert (mean, math.exp(log_marginal) * 5**9 / math.factorial(9)) == approx((factor, probability))
    assert posterior(prior, 0, 0) == approx([1, prior.variance, 0])


def test_survival_with_the_factor_plugged_in_and_exactly():
    before, after = posterior(Gamma(4), 9, 5), posterior(Gamma(4), 9, 5.2)
    assert math.exp(-0.2 * before[0]) == approx(0.74909543)
    assert math.exp(after[2] - before[2]) == approx(0.75146865)


def test_one_step_of_em():
    start = Guess(POOLED, Gamma(1))
    step = FIVE.em_step(start)
    assert [FIVE.log_likelihood(*g) + CONSTANT for g in (start, step)] == approx([-25.564314, -24.477098])
    assert np.exp(step.beta.cumsum()) == approx([0.01106123, 0.02474515])
    assert step.prior.variance == approx(0.44455326)
    start = Guess(POOLED, H)
    found = [FIVE.log_likelihood(*g) + CONSTANT for g in (start, FIVE.em_step(start))]
    assert found == approx([-27.484153, -25.797224])


def test_the_maximum_with_a_gamma_prior():
    found = estimate(FIVE, NAMES, Gamma(1))
    assert found.log_likelihood + CONSTANT == approx(-24.281127)
    assert [*np.exp(found.beta.cumsum()), found.prior.variance] == approx(
        [0.01233678, 0.0279794, 0.295404], 1e-5
    )
    assert found.posterior.mean == approx([0.728699, 1.578654, 0.484160, 1.548035, 0.660452], 1e-5)
    own = FIVE.moves / FIVE.expected(found.beta)
    assert ((found.posterior.mean - 1) * (own - found.posterior.mean) > 0).all()


@pytest.mark.parametrize("prior", [Gamma(30), H, PhaseType.in_series(4)])
def test_em_never_lowers_the_likelihood(prior):
    cells, guess, values = (
        simulated(1, np.random.default_rng(1).lognormal(0, 0.7, 30), 20),
        Guess(np.zeros(2), prior),
        [],
    )
    for _ in range(25):
        values.append(cells.log_likelihood(*guess))
        guess = cells.em_step(guess)
    assert (np.diff(values) > 0).all()


@pytest.mark.parametrize(("moves", "expected"), [(0, 3), (9, 5), (40, 0.01), (250_000, 200_000)])
def test_an_erlang_prior_is_a_gamma_prior(moves, expected):
    erlang = PhaseType(np.eye(4)[0], np.diag([4.0] * 3, 1), 4 * np.eye(4)[3])
    assert posterior(erlang, moves, expected) == approx(posterior(Gamma(4), moves, expected))


def test_a_phase_type_posterior_by_quadrature():
    def moment(n):
        def weighted(x):
            return x**n * math.exp(-3 * x) * (H.initial @ linalg.expm(H.generator * x) @ H.exits)

        return integrate.quad(weighted, 0, 30)[0]

    total, first, second = moment(4), moment(5), moment(6)
    assert posterior(H, 4, 3) == approx(
        [first / total, second / total - (first / total) ** 2, math.log(total)]
    )


def test_no_optimiser_improves_on_a_phase_type_fit():
    random = np.random.default_rng(2)
    cells = simulated(2, random.gamma(5, np.where(random.random(150) < 0.8, 0.1, 0.6)), 100)
    found = estimate(cells, NAMES, PhaseType.in_series(3))
    assert found.prior.mean == approx(1)

    def loss(x):
        return -cells.log_likelihood(x[:2], found.prior.with_logs(x[2:]))

    best = optimize.minimize(loss, np.concatenate([found.beta, found.prior.logs]) + 0.05)
    assert found.log_likelihood == approx(-best.fun, abs=2e-3)
    assert found.log_likelihood > estimate(cells, NAMES, Gamma(1)).log_likelihood + 1


@pytest.mark.parametrize("prior", [None, Gamma(1), PhaseType.in_series(2)])
def test_standard_errors_are_the_likelihoods_curvature(prior):
    cells = simulated(3, np.random.default_rng(3).gamma(1.5, 1 / 1.5, 40), 30)
    found, steps = estimate(cells, NAMES, prior), 1e-3 * np.eye(2)

    def at(shift):
        return cells.log_likelihood(found.beta + shift, found.prior)

    assert [at(a) - at(-a) for a in steps / 100] == approx([0, 0], abs=1e-7)
    curvature = [[(at(a + b) - at(a - b) - at(b - a) + at(-a - b)) / 4e-6 for a in steps] for b in steps]
    assert found.std_errors == approx(np.sqrt(np.diag(np.linalg.inv(curvature)) * -1), 1e-4)


@pytest.mark.parametrize("seed", range(8))
def test_a_variance_near_or_at_zero(seed):
    cells = simulated(seed, np.ones(60), 100)
    found = estimate(cells, NAMES, Gamma(1))

    def loss(x):
        return -cells.log_likelihood(x[:2], Gamma(1 / x[2] ** 2))

    best = optimize.minimize(
        loss, [-1, 0.2, 0.1], method="Nelder-Mead", options={"xatol": 1e-6, "fatol": 1e-9}
    )
    assert (found.prior.variance if found.prior else 0) == approx(best.x[2] ** 2, abs=1e-5)


def test_em_that_does_not_converge(monkeypatch):
    monkeypatch.setattr(credibility, "MOST_ROUNDS", 3)
    with pytest.raises(NoAnswer, match="EM has not converged"):
        estimate(FIVE, NAMES, Gamma(1))


def test_an_interval_leaves_its_probability_in_each_tail():
    sums = pd.DataFrame({"occurrences": [0, 1, 17, 5000], "exposure": 10.0, "expected": [2, 0, 4, np.inf]})
    found = compared(sums, 0.9)
    assert stats.poisson.cdf(sums["occurrences"], 10 * found["force_upper"]) == approx(0.05)
    assert stats.poisson.sf(sums["occurrences"] - 1, 10 * found["force_lower"]) == approx(
        [1, 0.05, 0.05, 0.05]
    )
    assert found["ratio"].to_list() == approx([0, np.nan, 4.25, np.nan], nan_ok=True)
