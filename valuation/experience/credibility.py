"""Rates and group factors by maximum likelihood: O_i is Poisson with mean Theta_g E_i exp(x_i beta).

Reference: Furrer, "Multi-state modeling in the mathematics of life insurance", section 6.3; Varadhan and
Roland (2008), "Simple and globally convergent methods for accelerating the convergence of any EM algorithm".
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np

from thiele.valuation.experience.poisson import check_identified, orthogonal, regress
from thiele.valuation.experience.priors import Gamma, PhaseType, Posterior
from thiele.valuation.refusal import NoAnswer
from thiele.valuation.units import FloatArray, IntArray

Prior: TypeAlias = Gamma | PhaseType

MOST_ROUNDS = 2000
_SETTLED = {Gamma: 1e-10, PhaseType: 1e-6}  # what a round may still change of a log rate or a factor


class Guess(NamedTuple):
    beta: FloatArray
    prior: Prior


@dataclass(frozen=True, eq=False)
class Cells:
    """`design` has the distinct covariates, and `row` says which are a cell's. Groups are numbered from 0."""

    design: FloatArray
    row: IntArray
    group: IntArray
    occurrences: FloatArray
    exposures: FloatArray

    def by_row(self, values: FloatArray) -> FloatArray:
        return np.bincount(self.row, values, len(self.design)).astype(float)

    @cached_property
    def moves(self) -> FloatArray:
        """N, for each group."""
        return np.bincount(self.group, self.occurrences).astype(float)

    def means(self, beta: FloatArray) -> FloatArray:
        """Of each cell, before its group's factor."""
        return np.asarray(self.exposures * np.exp(self.design @ beta)[self.row])

    def expected(self, beta: FloatArray) -> FloatArray:
        """e, for each group."""
        return np.bincount(self.group, self.means(beta)).astype(float)

    def posterior(self, beta: FloatArray, prior: Prior | None) -> Posterior:
        """Without a prior every factor is 1."""
        expected = self.expected(beta)
        if prior is None:
            return Posterior(np.ones(len(expected)), np.zeros(len(expected)), -expected)
        return prior.posterior(self.moves, expected)

    def log_likelihood(self, beta: FloatArray, prior: Prior | None) -> float:
        """sum over cells of O log mu, plus sum over groups of log E[Theta^N exp(-Theta e)]."""
        of_rates = self.by_row(self.occurrences) @ (self.design @ beta)
        return float(of_rates + self.posterior(beta, prior).log_marginal.sum())

    def em_step(self, guess: Guess) -> Guess:
        """A Poisson regression with the posterior means in its offset, and the prior's own step."""
        exposures = self.exposures * self.posterior(*guess).mean[self.group]
        beta = regress(self.design, self.by_row(self.occurrences), self.by_row(exposures), guess.beta)
        return Guess(beta, guess.prior.improved(self.moves, self.expected(guess.beta)))

    def information(self, beta: FloatArray, posterior: Posterior) -> FloatArray:
        """Minus the second derivative of the log-likelihood in beta, with the prior held (Louis, 1982)."""
        means = self.means(beta)
        slopes = np.array([np.bincount(self.group, means * column[self.row]) for column in self.design.T])
        complete = self.design.T @ (self.by_row(means * posterior.mean[self.group])[:, None] * self.design)
        return np.asarray(complete - (slopes * posterior.variance) @ slopes.T)


@dataclass(frozen=True, eq=False)
class Estimate:
    """`prior` has mean 1. It is None if none was asked for, or if the groups differ only by chance."""

    beta: FloatArray
    std_errors: FloatArray
    prior: Prior | None
    posterior: Posterior
    log_likelihood: float
    rounds: int


def _accelerated(cells: Cells, guess: Guess, longest: float) -> tuple[Guess, float]:
    """Two steps of EM, a leap along them and a third step; or the two alone, if they are the better.

    Also gives the bound on the next leap's length, which grows while leaps succeed.
    """
    first = cells.em_step(guess)
    second = cells.em_step(first)
    here, there, beyond = (np.concatenate([g.beta, g.prior.logs]) for g in (guess, first, second))
    step, bend = there - here, beyond - 2 * there + here
    length = float(np.clip(np.linalg.norm(step) / max(float(np.linalg.norm(bend)), 1e-300), 1, longest))
    beta, logs = np.split(here + 2 * length * step + length**2 * bend, [len(guess.beta)])
    floor = cells.log_likelihood(*second)
    try:
        with np.errstate(over="raise", invalid="raise", divide="raise"):
            leap = cells.em_step(Guess(beta, guess.prior.with_logs(logs)))
            if cells.log_likelihood(*leap) >= floor - 1e-13 * abs(floor):
                return leap, longest * (4 if length == longest else 1)
    except (NoAnswer, ArithmeticError, ValueError):
        pass  # the leap went too far
    return second, max(length / 4, 1)


def _maximise(cells: Cells, guess: Guess) -> tuple[Guess, int]:
    def results(guess: Guess) -> FloatArray:
        """What does not depend on how the prior is written."""
        mean = guess.prior.mean
        parts = (cells.design @ guess.beta + np.log(mean), cells.posterior(*guess).mean / mean)
        return np.concatenate([*parts, [guess.prior.variance / mean**2]])

    before, longest, quiet = results(guess), 1.0, 0
    for rounds in range(1, MOST_ROUNDS + 1):
        guess, longest = _accelerated(cells, guess, longest)
        after = results(guess)
        quiet = quiet + 1 if np.abs(after - before).max() < _SETTLED[type(guess.prior)] else 0
        if quiet == 3:
            return guess, rounds
        before = after
    fix = "Use fewer phases, or a gamma prior." if isinstance(guess.prior, PhaseType) else "Use fewer terms."
    raise NoAnswer(f"EM has not converged in {MOST_ROUNDS:,} rounds", fix)


def estimate(cells: Cells, names: Sequence[str], prior: Prior | None = None) -> Estimate:
    """The design's first column is 1, and `names` are those of its columns. EM starts from `prior`.

    The likelihood's slope in the prior's variance, at 0, is half the sum of (N - e)^2 - N. Unless that is
    positive, the estimate of the variance is 0, which EM would only creep towards.
    """
    occurrences, exposures = cells.by_row(cells.occurrences), cells.by_row(cells.exposures)
    check_identified(cells.design, occurrences, exposures, names)
    if prior and len(cells.moves) <= (needed := max(len(prior.logs) - 1, 1)):
        found = f"the prior is not identified: it needs more groups than {needed}, and has {len(cells.moves)}"
        raise NoAnswer(found, "Use a factor in place of credibility, or fewer phases.")
    basis = orthogonal(cells.design) * np.sqrt(len(cells.design))
    cells, rounds = replace(cells, design=cells.design @ basis), 0
    beta = regress(cells.design, occurrences, exposures)
    if np.sum((cells.moves - cells.expected(beta)) ** 2 - cells.moves) <= 0:
        prior = None
    if prior:
        (beta, prior), rounds = _maximise(cells, Guess(beta, prior))
    if isinstance(prior, PhaseType):
        beta[0] += np.log(prior.mean) / cells.design[0, 0]
        prior = prior.normalised()
    posterior = cells.posterior(beta, prior)
    information = cells.information(beta, posterior)
    if not np.linalg.eigvalsh(information).min() > 0:
        raise NoAnswer(
            "the likelihood has no strict maximum where the fit ended", "Use fewer terms or phases."
        )
    std_errors = np.sqrt(np.diag(basis @ np.linalg.solve(information, basis.T)))
    return Estimate(basis @ beta, std_errors, prior, posterior, cells.log_likelihood(beta, prior), rounds)
