"""The law of a diffusion some time on, as a function of a standard normal variable."""

import math

import numpy as np

from thiele.valuation.kernel.elementary import faded
from thiele.valuation.model.process import Diffusion
from thiele.valuation.units import FloatArray

_SKEWED = 1.5  # the variance over the squared mean from which a square-root process is given an atom at 0
_TINY = 1e-100


def moments(law: Diffusion, level: FloatArray, years: float) -> tuple[FloatArray, FloatArray]:
    """The exact mean and variance of X after these years, from X = `level`."""
    kept, span = level * math.exp(-law.speed * years), faded(law.speed, years)
    gained = law.speed * law.mean * span
    if law.gaussian:
        return kept + gained, np.full_like(kept, law.volatility**2 * faded(2 * law.speed, years))
    return kept + gained, law.volatility**2 * span * (kept + gained / 2)


def drawn(law: Diffusion, mean: FloatArray, variance: FloatArray, normal: FloatArray) -> FloatArray:
    """A variable with this mean and variance that rises with `normal`, and is not negative for CIR.

    Ornstein-Uhlenbeck's law is normal. CIR's, a non-central chi-square, is matched by a scaled square of a
    normal variable or, where it is very skewed, by an atom at 0 and an exponential tail.
    Reference: Andersen (2008), "Simple and efficient simulation of the Heston stochastic volatility model".
    """
    if law.gaussian:
        return mean + np.sqrt(variance) * normal
    ratio = variance / np.maximum(mean, _TINY) ** 2
    mild = np.minimum(ratio, _SKEWED)
    noise = mild / (2 + np.sqrt(4 - 2 * mild))  # the share of the mean that the normal's square gives
    values = mean * (np.sqrt(1 - noise) + np.sqrt(noise) * normal) ** 2
    if (skewed := ratio > _SKEWED).any():
        from scipy.special import log_ndtr

        spread = (ratio[skewed] + 1) / 2
        values[skewed] = mean[skewed] * spread * np.maximum(-np.log(spread) - log_ndtr(-normal[skewed]), 0)
    return np.asarray(values)


def step_correlation(first: Diffusion, second: Diffusion, years: float) -> float:
    """That of two drivers' moves over these years, if their Brownian motions have the correlation 1."""
    own = faded(2 * first.speed, years) * faded(2 * second.speed, years)
    return faded(first.speed + second.speed, years) / math.sqrt(own)
