"""The Brownian motions of one block: antithetic pairs at right angles to each other, on a Brownian bridge.

Each scenario by itself has exactly the law of the motions. Whole years are drawn first, a span at a time, and
the times between them are filled in from another stream. A path therefore does not depend on how far it is
asked for, nor at whole years on the steps.
"""

import functools
from typing import NamedTuple

import numpy as np

from thiele.valuation.economy.block import BLOCK
from thiele.valuation.market.hedging import HullWhite
from thiele.valuation.units import FloatArray

RATE, REST, EQUITY = range(3)
"""The normal numbers of a step: for the short rate's motion, for the rest of its integral, and for equity."""

_PAIRS = BLOCK // 2
_SPAN = 16  # years of one bridge. Its coordinate 0 is the whole rise; 1 halves it, 2 and 3 the halves, ...

_LEADING = np.array(
    [
        (span, coordinate, motion)
        for motion, counts in {EQUITY: (9, 4, 2, 1, 1), RATE: (5, 4, 3, 2, 1)}.items()
        for span, count in enumerate(counts)
        for coordinate in range(count)
    ]
).T
"""The span, coordinate and motion of those that matter most: as many as there are pairs."""


def _orthogonal(random: np.random.Generator) -> FloatArray:
    """Standard normal columns at right angles: a uniform rotation, times stratified chi-distributed lengths.

    The mean square of every combination of the rows is then close to its variance.
    """
    from scipy.special import gammaincinv

    rotation, triangle = np.linalg.qr(random.standard_normal((_PAIRS, _PAIRS)))
    strata = (random.permutation(_PAIRS) + random.random(_PAIRS)) / _PAIRS
    return np.asarray(rotation * np.sign(triangle.diagonal()) * np.sqrt(2 * gammaincinv(_PAIRS / 2, strata)))


def yearly_normals(seed: int, number: int, years: int) -> FloatArray:
    """Years by the three of a step by pairs. The twins have the opposite signs."""
    random, spans = np.random.default_rng([seed, number]), max(-(-years // _SPAN), _LEADING[0].max() + 1)
    leading = _orthogonal(random)
    normals = random.standard_normal((spans, _SPAN, 3, _PAIRS))
    normals[tuple(_LEADING)] = leading
    rises = normals[:, :1]
    while (known := rises.shape[1]) < _SPAN:
        halves = np.stack([rises + normals[:, known : 2 * known], rises - normals[:, known : 2 * known]], 2)
        rises = halves.reshape(spans, 2 * known, 3, _PAIRS) / 2**0.5
    return np.asarray(rises.reshape(-1, 3, _PAIRS)[:years])


@functools.lru_cache(maxsize=64)
def _steps(mean_reversion: float, a_year: int) -> tuple[float, float, FloatArray]:
    """How a step's integral of B(its end - u) dW(u) loads on its first two normals; and the year's three
    normals as orthonormal sums over the steps' own.
    """
    unit, step = HullWhite(mean_reversion, 1.0), 1 / a_year
    points, weights = np.polynomial.legendre.leggauss(12)
    loadings = unit.loadings(step * (points + 1) / 2)
    slope = np.sum(weights * loadings) / 2
    along, across = step**0.5 * slope, (step * np.sum(weights * (loadings - slope) ** 2) / 2) ** 0.5
    left = step * np.arange(a_year, dtype=np.float64)[::-1]
    decay, sums = np.exp(-mean_reversion * left), np.zeros((3, a_year, 3))
    sums[RATE, :, RATE] = sums[EQUITY, :, EQUITY] = step**0.5
    on_motion = step**0.5 * unit.loadings(left) + decay * along
    sums[REST, :, RATE], sums[REST, :, REST] = on_motion - on_motion.mean(), decay * across
    sums[REST] /= np.sqrt(np.sum(sums[REST] ** 2))
    return along, across, sums


class Motions(NamedTuple):
    """What each step adds, as steps by pairs."""

    rate: FloatArray  # to the short rate's W
    integral: FloatArray  # the integral of B(the step's end - u) dW(u)
    equity: FloatArray  # to a motion that is independent of W

    @classmethod
    def of(cls, yearly: FloatArray, mean_reversion: float, a_year: int, seed: int, number: int) -> "Motions":
        """Given the `yearly_normals` of that seed and block."""
        (along, across, sums), normals = _steps(mean_reversion, a_year), yearly
        if a_year > 1:
            free = np.random.default_rng([seed, number, 1]).standard_normal((len(yearly), a_year, 3, _PAIRS))
            lacking = yearly - np.einsum("ksm,ysmp->ykp", sums, free)
            normals = (free + np.einsum("ksm,ykp->ysmp", sums, lacking)).reshape(-1, 3, _PAIRS)
        first, second, third = normals.swapaxes(0, 1)
        return cls(first / a_year**0.5, along * first + across * second, third / a_year**0.5)


def with_twins(values: FloatArray) -> FloatArray:
    """From times by pairs to scenarios by times."""
    return np.concatenate([values.T, -values.T])


def running(changes: FloatArray) -> FloatArray:
    """From steps by pairs: the sums from 0, as scenarios by times."""
    return with_twins(np.vstack([np.zeros(_PAIRS), changes.cumsum(axis=0)]))
