"""The distribution of a group's hidden factor Theta, and what N moves where e were expected say of it.

Reference: Furrer, "Multi-state modeling in the mathematics of life insurance", section 6.3, for the model;
Asmussen, Nerman and Olsson (1996), "Fitting phase-type distributions via the EM algorithm".
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from thiele.valuation.units import FloatArray


class Posterior(NamedTuple):
    """For each group."""

    mean: FloatArray
    variance: FloatArray
    log_marginal: FloatArray  # log E[Theta^N exp(-Theta e)]; P(N) is this times e^N / N!


@dataclass(frozen=True)
class Gamma:
    """With mean 1 and variance 1 / `shape`."""

    shape: float
    mean = 1.0

    @property
    def variance(self) -> float:
        return 1 / self.shape

    @property
    def logs(self) -> FloatArray:
        """Of the parameters, all of which are positive."""
        return np.log([self.shape])

    def with_logs(self, logs: FloatArray) -> "Gamma":
        return Gamma(float(np.exp(logs[0])))

    def posterior(self, moves: FloatArray, expected: FloatArray) -> Posterior:
        """Gamma with shape a + N and rate a + e. Its mean is z N / e + 1 - z, with z = e / (e + a)."""
        from scipy.special import betaln, gammaln

        a, some = self.shape, np.maximum(moves, 1)
        rising = np.where(moves > 0, gammaln(some) - betaln(a, some), 0.0)  # log Gamma(a + N) / Gamma(a)
        log_marginal = rising - a * np.log1p(expected / a) - moves * np.log(a + expected)
        return Posterior((a + moves) / (a + expected), (a + moves) / (a + expected) ** 2, log_marginal)

    def improved(self, moves: FloatArray, expected: FloatArray) -> "Gamma":
        """One step of EM: the a for which log a - digamma(a) is the mean of E[Theta - log Theta] - 1."""
        from scipy.optimize import brentq
        from scipy.special import digamma

        def gap(a: FloatArray | float) -> FloatArray:
            """log a - digamma(a), by its series where the two would cancel."""
            series = 1 / (2 * a) + 1 / (12 * a**2) - 1 / (120 * a**4) + 1 / (252 * a**6)
            return np.where(a > 100, series, np.log(a) - digamma(a))

        excess = (moves - expected) / (self.shape + expected)
        target = float(np.mean(gap(self.shape + moves) + excess - np.log1p(excess)))
        return Gamma(brentq(lambda a: gap(a) - target, 0.4 / target, 1.1 / target, xtol=1e-300, rtol=1e-15))


@dataclass(frozen=True, eq=False)
class PhaseType:
    """The time that a Markov chain takes to leave its phases. The density is alpha exp(S x) s.

    `jumps` has the forces between phases, with 0 on the diagonal, and `exits` is s.
    """

    initial: FloatArray
    jumps: FloatArray
    exits: FloatArray

    @classmethod
    def in_series(cls, phases: int) -> Self:
        """Phases in a row, with mean 1, of which any may be the first: a form that every chain without
        cycles can be given (Cumani, 1982)."""
        initial, forces = 0.25 ** np.arange(phases), 1 + np.arange(phases) / phases
        exits = np.where(np.arange(phases) == phases - 1, forces, 0.0)
        return cls(initial / initial.sum(), np.diag(forces[:-1], 1), exits).normalised()

    def normalised(self) -> Self:
        """That of Theta over its mean."""
        return type(self)(self.initial, self.jumps * self.mean, self.exits * self.mean)

    @property
    def generator(self) -> FloatArray:
        return np.asarray(self.jumps - np.diag(self.jumps.sum(axis=1) + self.exits))

    @property
    def mean(self) -> float:
        return float(self.initial @ np.linalg.inv(-self.generator).sum(axis=1))

    @property
    def variance(self) -> float:
        times = np.linalg.inv(-self.generator)
        return float(2 * self.initial @ times @ times.sum(axis=1)) - self.mean**2

    @property
    def _parameters(self) -> FloatArray:
        return np.concatenate([self.initial, self.jumps.ravel(), self.exits])

    @property
    def logs(self) -> FloatArray:
        """Of the parameters that are not 0. EM keeps the others at 0."""
        return np.log(self._parameters[self._parameters > 0])

    def with_logs(self, logs: FloatArray) -> "PhaseType":
        values, phases = self._parameters, len(self.initial)
        values[values > 0] = np.exp(logs.clip(-200, 200))
        initial, jumps, exits = np.split(values, [phases, -phases])
        return PhaseType(initial / initial.sum(), jumps.reshape(phases, phases), exits)

    def _resolvents(self, expected: FloatArray) -> FloatArray:
        """R = (e I - S)^-1 for each group."""
        matrices = expected[:, None, None] * np.eye(len(self.initial)) - self.generator
        return np.asarray(np.linalg.inv(matrices).clip(0))

    def posterior(self, moves: FloatArray, expected: FloatArray) -> Posterior:
        """E[Theta^n exp(-Theta e)] = n! alpha R^(n + 1) s, for n = N, N + 1 and N + 2."""
        from scipy.special import gammaln

        resolvents = self._resolvents(expected)
        power, log_scale = _powers(resolvents, moves + 1)
        left, once = self.initial @ power, resolvents @ self.exits
        value, twice = left @ self.exits, np.einsum("gij,gj->gi", resolvents, once)
        mean = (moves + 1) * (left * once).sum(axis=1) / value
        square = (moves + 1) * (moves + 2) * (left * twice).sum(axis=1) / value
        return Posterior(mean, square - mean**2, gammaln(moves + 1) + np.log(value) + log_scale)

    def improved(self, moves: FloatArray, expected: FloatArray) -> "PhaseType":
        """One step of EM, from the expected starts, jumps, exits and time in each phase.

        The sum over k of R^(N - k + 1) s alpha R^(k + 1) is a corner of a block matrix's power N + 1.
        """
        r, phases = self._resolvents(expected), len(self.initial)
        blocks = np.block([[r, r @ np.outer(self.exits, self.initial) @ r], [0 * r, r]])
        powers = _powers(blocks, moves + 1)[0]
        powers /= (self.initial @ powers[:, :phases, :phases] @ self.exits)[:, None, None]
        power, between = powers[:, :phases, :phases].mean(axis=0), powers[:, :phases, phases:].mean(axis=0).T
        time = np.diag(between)
        found = np.concatenate(
            [
                self.initial * (power @ self.exits),
                (self.jumps * between / time[:, None]).ravel(),
                (self.initial @ power) * self.exits / time,
            ]
        )
        return self.with_logs(np.log(np.maximum(found[self._parameters > 0], 1e-300)))


def _powers(matrices: FloatArray, exponents: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Each matrix to its whole power, over a scale that keeps it in range, and that scale's logarithm."""
    whole = np.rint(exponents).astype(np.int64)
    power, log_scale = np.broadcast_to(np.eye(matrices.shape[1]), matrices.shape), np.zeros(len(matrices))
    for bit in reversed(range(int(whole.max()).bit_length())):
        power = power @ power
        power = np.where((whole >> bit & 1)[:, None, None] == 1, power @ matrices, power)
        scale = power.max(axis=(1, 2))
        power, log_scale = power / scale[:, None, None], 2 * log_scale + np.log(scale)
    return power, log_scale
