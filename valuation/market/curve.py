"""The risk-free yield curve."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from thiele.valuation.units import FloatArray


@dataclass(frozen=True, eq=False)
class Curve:
    """Annual effective spot rates at rising maturities.

    Discount factors are log-linear from P(0) = 1 through the maturities, so the forward force is constant
    between two of them. The last one continues.
    """

    maturities: FloatArray
    spots: FloatArray

    def __post_init__(self) -> None:
        if not len(self.maturities) or np.any(np.diff(self.maturities, prepend=0.0) <= 0):
            raise ValueError("a curve needs positive, rising maturities")

    @classmethod
    def flat(cls, spot: float) -> Self:
        return cls(np.array([1.0]), np.array([spot], dtype=float))

    def log_discount(self, times: ArrayLike) -> FloatArray:
        """ln P(0, t), with ln P(0, m) = -m ln(1 + spot) at each maturity m."""
        knots = np.append(0.0, self.maturities)
        values = np.append(0.0, -self.maturities * np.log1p(self.spots))
        last_slope = (values[-1] - values[-2]) / (knots[-1] - knots[-2])
        t = np.asarray(times, dtype=float)
        return np.asarray(np.interp(t, knots, values) + last_slope * np.maximum(t - knots[-1], 0))

    def forward_forces(self, times: FloatArray) -> FloatArray:
        """-(ln P(0, b) - ln P(0, a)) / (b - a), a force a year, for neighbours a, b among rising times."""
        return np.asarray(-np.diff(self.log_discount(times)) / np.diff(times))

    def discount(self, times: ArrayLike) -> FloatArray:
        """P(0, t): the value now of 1 paid at t."""
        return np.exp(self.log_discount(times))
