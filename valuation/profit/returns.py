"""The internal rate of return of a profit signature."""

import math

import numpy as np

from thiele.valuation.units import FloatArray

_SAME = 1e-6  # roots this close are one double root


def rates_of_return(profits: FloatArray) -> FloatArray:
    """Every annual rate i > -1 with sum_t profit_t (1 + i)^-t = 0, for t = 0, 1, 2, ..., in rising order."""
    if not (profits > 0).any() or not (profits < 0).any():
        return np.zeros(0)
    roots = np.roots(np.trim_zeros(profits))
    real = np.sort(roots.real[(np.abs(roots.imag) <= _SAME * np.abs(roots)) & (roots.real > 0)])
    return np.asarray(real[np.diff(real, prepend=-np.inf) > _SAME] - 1)


def internal_rate(profits: FloatArray) -> tuple[float, str]:
    """The rate, or NaN unless there is just one, and what must be said beside it."""
    rates = rates_of_return(profits)
    if len(rates) > 1:
        return math.nan, f"several: {', '.join(f'{rate:.2%}' for rate in rates)}"
    if len(rates):
        borrowed = profits[np.flatnonzero(profits)[0]] > 0
        return float(rates[0]), "gains come before losses, so a lower rate is better" if borrowed else ""
    if not (profits < 0).any():
        return math.nan, "none: no year has a loss"
    return math.nan, "none: no rate makes the value 0" if (profits > 0).any() else "none: no year has a gain"
