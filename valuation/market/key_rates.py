"""Moves of a curve at one maturity at a time."""

from dataclasses import dataclass

import numpy as np

from thiele.valuation.market.curve import Curve
from thiele.valuation.units import HORIZON, FloatArray

BASIS_POINT = 1e-4


@dataclass(frozen=True)
class KeyRates:
    """Key rate k moves the continuously compounded spot rate of each whole year n by w_k(n): 1 at its own
    maturity, falling in a line to 0 at its neighbours', and 1 beyond the first and the last. So together they
    make a parallel shift. Discount factors stay log-linear between the years.
    """

    maturities: tuple[int, ...] = (1, 2, 5, 10, 15, 20, 30)

    def __post_init__(self) -> None:
        if not self.maturities or np.any(np.diff(self.maturities, prepend=0) <= 0):
            raise ValueError("key rates need positive, rising maturities")

    def curves(self, curve: Curve) -> list[Curve]:
        """With each key rate a basis point higher, and then with each a basis point lower."""
        years = np.arange(HORIZON + 4.0)
        times = np.union1d(years[1:], curve.maturities)
        forces, moved = -curve.log_discount(times) / times, []
        for shift in (BASIS_POINT, -BASIS_POINT):
            for unit in np.eye(len(self.maturities)):
                weights = np.interp(times, years, years * np.interp(years, self.maturities, unit)) / times
                moved.append(Curve(times, np.expm1(forces + shift * weights)))
        return moved

    def changes(self, values: FloatArray) -> FloatArray:
        """From values on the `curves`, along the last axis: the change as each rises by a basis point."""
        higher, lower = np.split(values, 2, axis=-1)
        return np.asarray((higher - lower) / 2)
