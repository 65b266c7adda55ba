"""Constant factors that hold a cohort's whole future mortality with a given probability.

After n years the logarithm of the force differs from the central forecast by

    Y_n = beta_n (xi_1 + ... + xi_n),

with beta_n that of the age then reached, and xi the steps of kappa less their drift.
Reference: Christiansen and Denuit, "First-order mortality rates and safe-side actuarial calculations in life
insurance", section 6.1.
"""

from statistics import NormalDist

import numpy as np

from thiele.valuation.units import FloatArray

_SPACING = 0.4  # of the grid, in standard deviations of one step
_REACH = 6.5  # standard deviations, beyond which a normal density is dropped


def coverage(half_width: float, betas: FloatArray, volatility: float) -> float:
    """P(|Y_n| <= half_width for all n), to about 1e-7.

    The density of the walk is cut at +-half_width / |beta_n| and convolved with that of a step, year by year.
    What is integrated is smooth enough to equal its sinc series on the grid, so the cut is made by weighting
    each point with the integral of its sinc function, and need not fall on a point.
    """
    from scipy.special import sici

    reach = np.ceil(_REACH * np.sqrt(np.arange(1, len(betas) + 1)) / _SPACING).astype(int)
    points = np.arange(-reach[-1], reach[-1] + 1)
    step = _SPACING * np.exp(-0.5 * (_SPACING * np.arange(-reach[0], reach[0] + 1)) ** 2) / np.sqrt(2 * np.pi)
    masses = (points == 0).astype(float)
    for slope, last in zip(np.abs(betas) * volatility * _SPACING, reach, strict=True):
        masses = np.convolve(masses, step, "same")
        if slope * last > half_width:
            within = slice(reach[-1] - last, reach[-1] + last + 1)
            sines = sici(np.pi * (half_width / slope - points[within]))[0]
            masses[within] *= (sines + sines[::-1]) / np.pi
    return float(masses.sum())


def half_width(betas: FloatArray, volatility: float, confidence: float) -> float:
    """The a with P(|Y_n| <= a for all n) = confidence. The band is exp(-a) to exp(a) times the force.

    It lies between the quantile of the widest Y_n alone and Bonferroni's bound.
    """
    from scipy.optimize import brentq

    betas = np.trim_zeros(betas, "b")
    widest = volatility * np.max(np.abs(betas) * np.sqrt(np.arange(1, len(betas) + 1)), initial=0)
    if widest == 0:
        return 0.0
    quantile, risk = NormalDist().inv_cdf, 1 - confidence

    def gap(multiple: float) -> float:
        """On the scale of normal quantiles, where it is almost a straight line."""
        missed = max(1 - coverage(multiple * widest, betas, volatility), 1e-12)
        return quantile(risk / 2) - quantile(missed / 2)

    low, high = -0.99 * quantile(risk / 2), -1.01 * quantile(risk / 2 / len(betas))
    return float(widest * brentq(gap, low, high, xtol=1e-6))
