"""Prices, spreads and durations of fixed-coupon bonds."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from thiele.valuation.market.curve import Curve
from thiele.valuation.units import TOLERANCE, FloatArray, IntArray

_ITERATIONS, _PRICE_ERROR = 100, 1e-13


@dataclass(frozen=True, eq=False)
class Payments:
    """The payments of several bonds, end to end. Each bond has at least one, and none is negative."""

    bonds: IntArray  # the position of the bond that pays
    times: FloatArray
    amounts: FloatArray

    @classmethod
    def of(cls, terms: pd.DataFrame) -> Self:
        """The `nominal` at `maturity`, and `coupon` times it then and every year before, while t > 0."""
        nominal, coupon, maturity = (terms[c].to_numpy(float) for c in ("nominal", "coupon", "maturity"))
        counts = np.where(coupon > 0, np.maximum(np.ceil(maturity - TOLERANCE), 1), 1).astype(np.int64)
        bonds = np.repeat(np.arange(len(terms)), counts)
        years_back = np.arange(len(bonds)) - (np.cumsum(counts) - counts)[bonds]
        return cls(bonds, maturity[bonds] - years_back, nominal[bonds] * (coupon[bonds] + (years_back == 0)))

    def discounted(self, currencies: pd.Series, curves: Mapping[str, Curve]) -> Self:
        """Each amount times P(0, t) on the curve of its bond's currency."""
        codes, names = pd.factorize(currencies)
        codes, factors = codes[self.bonds], np.empty(len(self.times))
        for code, name in enumerate(names):
            if name not in curves:
                raise ValueError(f"bonds in {name} need a curve in {name}")
            factors[codes == code] = curves[name].discount(self.times[codes == code])
        return type(self)(self.bonds, self.times, self.amounts * factors)

    def values(self, forces: FloatArray | float) -> FloatArray:
        """V(s) = sum_k amount_k exp(-s t_k) for each bond, at a force s a year: its own, or one for all."""
        return self._value_and_mean_term(forces)[0]

    def implied_forces(self, values: FloatArray) -> FloatArray:
        """The s with V(s) = value: the spread of discounted payments, the yield of plain ones.

        ln V is convex and falling in s, so Newton's method on it converges from any start.
        """
        forces = np.zeros(len(values))
        for _ in range(_ITERATIONS):
            reached, mean_terms = self._value_and_mean_term(forces)
            gaps = np.log(reached / values)
            if np.all(np.abs(gaps) < _PRICE_ERROR):
                return forces
            forces = forces + gaps / mean_terms
        raise ValueError("no spread or yield gives a bond its market value")

    def modified_durations(self, values: FloatArray) -> FloatArray:
        """-V'(y) / V = sum_k t_k amount_k (1 + y)^(-t_k - 1) / V, at the annual yield y that gives V.

        Units: years. Reference: Delegated Regulation 2015/35, Art. 176(2).
        """
        forces = self.implied_forces(values)
        return self._value_and_mean_term(forces)[1] * np.exp(-forces)

    def _value_and_mean_term(self, forces: FloatArray | float) -> tuple[FloatArray, FloatArray]:
        by_payment = forces[self.bonds] if isinstance(forces, np.ndarray) else forces
        parts = self.amounts * np.exp(-by_payment * self.times)
        values = np.bincount(self.bonds, parts).astype(float)
        return values, np.bincount(self.bonds, parts * self.times) / values
