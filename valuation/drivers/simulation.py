"""Draws the paths of diffusions, in independent replicates whose spread gives the standard error.

A path is drawn at the `nodes`, and its value at one stands for all times that are nearest to it. An integral
over time is then the trapezoidal rule, whatever function of the drivers a rate is.
"""

import itertools
import statistics
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from thiele.valuation.drivers.matching import matched
from thiele.valuation.drivers.transitions import drawn, moments, step_correlation
from thiele.valuation.model.process import Diffusion, Process
from thiele.valuation.model.table import NumberKey
from thiele.valuation.units import HORIZON, FloatArray

REPLICATES = 4
"""Each is a run of consecutive paths."""

PATHS, SEED = 1024, 1

_STEPS_A_YEAR = (1, 2, 4, 6, 12)
_SHARE = 0.1
"""The most that a step may be of the time so far, of 1 / speed and of CIR's level / volatility^2, as long as
it can be shortened."""

_FAR = 100  # years, from which steps are annual
_FADING = (0.0, 0.12)  # forces at which the past loses weight: for a level rate, and one that rises with age
_SQUEEZE = 0.6
_PATHS_A_CONDITION = 5


def nodes(laws: Mapping[str, Diffusion]) -> FloatArray:
    """From 0 to beyond the horizon, with every whole year."""
    paces = [law.speed for law in laws.values()]
    for law in (law for law in laws.values() if not law.gaussian):
        paces.append(law.volatility**2 / max(law.start, law.mean, 1e-100))
        paces.append(4 * _SHARE * bool(law.correlations))  # joining moves by normal variables is of order 1
    times = []
    for year in range(HORIZON + 2):
        wanted = max(max(paces) * (year < _FAR), 1 / max(year, 0.1)) / _SHARE
        steps = next((n for n in _STEPS_A_YEAR if n >= wanted - 1e-9), _STEPS_A_YEAR[-1])
        times += [year + k / steps for k in range(steps)]
    return np.array(times)


def correlations(laws: Mapping[str, Diffusion]) -> FloatArray:
    """The matrix of the Brownian motions' correlations."""
    return np.array(
        [[1.0 if a == b else law.correlations.get(b, 0.0) for b in laws] for a, law in laws.items()]
    )


def simulate(laws: Mapping[str, Diffusion], paths: int, seed: int) -> dict[str, Process]:
    """`paths` is a multiple of `REPLICATES`. The order of `laws` has no effect."""
    laws = dict(sorted(laws.items()))
    times, walk = nodes(laws), _Walk(laws, paths // REPLICATES, seed)
    levels = np.stack([walk.levels, *(walk.step(years) for years in np.diff(times))], axis=-1)
    return {
        name: _process(name, law, times, own.reshape(paths, -1))
        for (name, law), own in zip(laws.items(), levels, strict=True)
    }


def _process(name: str, law: Diffusion, times: FloatArray, levels: FloatArray) -> Process:
    """Around its node a path follows the drift of the mean. Its distance from the mean grows with the
    standard deviation or, for CIR, with the mean, which keeps it from 0. Before t = 0 it is at the start.
    """
    mean, variance = np.array([moments(law, np.array(law.start), t) for t in times]).T
    drift = law.speed * (law.mean - mean)
    rise, size = (law.volatility**2 / 2 - law.speed * variance, variance) if law.gaussian else (drift, mean)
    slopes = drift + (levels - mean) * np.divide(rise, size, out=np.zeros(len(times)), where=size > 1e-100)
    edges = np.append(0.0, (times[:-1] + times[1:]) / 2)
    values = levels + slopes * (edges - times)
    return Process(
        name,
        NumberKey("t", np.append(-HORIZON - 1.0, edges)),
        np.pad(values, ((0, 0), (1, 0)), constant_values=law.start),
        np.pad(slopes, ((0, 0), (1, 0))),
        law,
    )


def _standardised(values: FloatArray) -> FloatArray:
    """Over the paths of each replicate; 0 where they are all alike."""
    centred = values - values.mean(axis=-1, keepdims=True)
    spread = centred.std(axis=-1, keepdims=True)
    varies = spread > 1e-9 * np.abs(values).max(axis=-1, keepdims=True)
    return np.asarray(np.divide(centred, spread, out=np.zeros_like(centred), where=varies))


class _Walk:
    """`levels` are drivers by replicates by paths."""

    def __init__(self, laws: Mapping[str, Diffusion], paths: int, seed: int) -> None:
        self._laws = list(laws.values())
        self._correlations = correlations(laws)
        self._random = np.random.default_rng(seed)
        strata = [statistics.NormalDist().inv_cdf((i + 0.5) / paths) for i in range(paths)]
        self._strata = np.tile(strata, (REPLICATES, 1))
        self._most = paths // _PATHS_A_CONDITION
        self.levels = np.array([np.full((REPLICATES, paths), float(law.start)) for law in self._laws])
        self._pasts = np.zeros((len(_FADING), *self.levels.shape))

    def step(self, years: float) -> FloatArray:
        """Each driver's move is matched in its turn, given the moves of those before it."""
        within = [[step_correlation(a, b, years) for b in self._laws] for a in self._laws]
        joint = self._correlations * within
        mixing = np.linalg.cholesky(joint + 1e-10 * np.eye(len(joint)))
        states = _standardised(np.concatenate([self.levels[None], self._pasts]))
        bounded = _standardised(np.tanh(_SQUEEZE * states))
        ahead = [moments(law, level, years) for law, level in zip(self._laws, self.levels, strict=True)]
        free, normals, levels = (np.zeros_like(self.levels) for _ in range(3))
        for i, (law, (mean, variance)) in enumerate(zip(self._laws, ahead, strict=True)):
            earlier = [(normals[j], joint[i, j]) for j in range(i)]
            move = _Move(law, mean, variance, np.tensordot(mixing[i, :i], free[:i], 1), mixing[i, i], earlier)
            free[i] = self._random.permuted(self._strata, axis=1)
            if law.volatility and move.own > 1e-3:
                first, second = self._functions(states, bounded, i)
                crossed = [second * np.sqrt(variance * other)[:, None] for _, other in ahead[:i]]
                free[i] = matched(free[i], [first, second, *crossed], move.gaps)
            normals[i] = move.normal(free[i])
            levels[i] = drawn(law, mean, variance, normals[i])
        fading = np.exp(-years * np.array(_FADING))[:, None, None, None]
        self._pasts = fading * self._pasts + years * (self.levels + levels) / 2
        self.levels = levels
        return levels

    def _functions(
        self, states: FloatArray, bounded: FloatArray, driver: int
    ) -> tuple[FloatArray, FloatArray]:
        """Of the present and the past, for a driver's move and for its square: as many as the paths allow.

        Most are `bounded`, as probabilities are, so that no single path has much of a say.
        """

        def products(factors: list[FloatArray]) -> list[FloatArray]:
            return [a * b for a, b in itertools.combinations_with_replacement(factors, 2)]

        one, own = np.ones_like(self._strata), list(bounded[:, driver])
        others = [x for kind in bounded for i, x in enumerate(kind) if i != driver]
        mixed = [a * b for b in others for a in own]
        second = [one, *own, *others, *products(own)][: max(self._most // (2 * len(self._laws) + 1), 1)]
        first = [one, *states[:, driver], *others, *own, *products(own), *mixed]
        first += [*(x * x * x for x in own), *products(others)]
        return np.stack(first[: max(self._most - len(second) * (driver + 1), 1)], axis=1), np.stack(
            second, axis=1
        )


@dataclass(frozen=True)
class _Move:
    """One driver's, over a step. Its normal variable is `shared` with `earlier` drivers, plus a free part.

    `earlier` are their normal variables, each with the correlation that is wanted.
    """

    law: Diffusion
    mean: FloatArray
    variance: FloatArray
    shared: FloatArray
    own: float
    earlier: list[tuple[FloatArray, float]]

    def normal(self, free: FloatArray) -> FloatArray:
        return self.shared + self.own * free

    def gaps(self, free: FloatArray) -> list[FloatArray]:
        """Each has the expectation 0, given the past."""
        normal = self.normal(free)
        surprise = drawn(self.law, self.mean, self.variance, normal) - self.mean
        return [surprise, surprise**2 - self.variance, *(normal * other - rho for other, rho in self.earlier)]
