"""Actual against expected, with exact intervals."""

import numpy as np
import pandas as pd

from thiele.valuation.units import FloatArray


def poisson_interval(occurrences: FloatArray, confidence: float) -> tuple[FloatArray, FloatArray]:
    """The means under which neither tail from the count has less than (1 - confidence) / 2.

    Reference: Garwood (1936), "Fiducial limits for the Poisson distribution".
    """
    from scipy.special import gammaincinv

    tail = (1 - confidence) / 2
    lower = np.where(occurrences > 0, gammaincinv(np.maximum(occurrences, 1), tail), 0.0)
    return lower, gammaincinv(occurrences + 1, 1 - tail)


def compared(sums: pd.DataFrame, confidence: float) -> pd.DataFrame:
    """Adds force = occurrences / exposure and ratio = occurrences / expected, each with its interval.

    Either is NaN where its divisor is 0, infinite or not known.
    """
    actual = sums["occurrences"].to_numpy(dtype=float)
    counts = dict(zip(("", "_lower", "_upper"), (actual, *poisson_interval(actual, confidence)), strict=True))
    sums = sums.replace({"expected": {np.inf: np.nan}})
    for name, divisor in (("force", sums["exposure"]), ("ratio", sums["expected"])):
        sums = sums.assign(
            **{name + end: count / divisor.where(divisor > 0) for end, count in counts.items()}
        )
    return sums
