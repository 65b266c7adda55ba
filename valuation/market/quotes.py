"""Market quotes of the liquid part of a curve."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from thiele.valuation.market.curve import Curve
from thiele.valuation.units import TOLERANCE, FloatArray

STEEPEST = 1.0
"""A forward force a year beyond this, either way, is no market's."""


class NoCurve(ValueError):
    """No sensible curve fits the quotes."""

    def __init__(self, reason: str, maturity: float | None = None) -> None:
        super().__init__(reason)
        self.maturity = maturity  # of the quote at fault, if that is known


@dataclass(frozen=True, eq=False)
class Quotes:
    """Par swap rates, or annual effective zero rates, after the credit risk adjustment."""

    maturities: FloatArray  # rising; of swaps, whole numbers of coupon periods
    rates: FloatArray
    coupon_frequency: int = 0  # coupons a year; 0 for zero rates

    def up_to(self, maturity: float) -> Self:
        liquid = self.maturities <= maturity + TOLERANCE
        return replace(self, maturities=self.maturities[liquid], rates=self.rates[liquid])

    def instruments(self) -> tuple[FloatArray, FloatArray, FloatArray]:
        """The payment dates, the payments (dates by instruments) and the prices.

        A swap costs 1, and pays rate / frequency in each period and 1 at the end. A zero-coupon bond pays 1
        and costs (1 + rate)^-maturity.
        """
        if not self.coupon_frequency:
            return self.maturities, np.eye(len(self.rates)), (1 + self.rates) ** -self.maturities
        last = np.rint(self.maturities * self.coupon_frequency)
        periods = np.arange(1.0, last[-1] + 1)[:, None]
        payments = (periods <= last) * self.rates / self.coupon_frequency + (periods == last)
        return periods[:, 0] / self.coupon_frequency, payments, np.ones(len(last))

    def bootstrapped(self) -> Curve:
        """The curve that prices every instrument with one forward force between neighbouring maturities.

        Each force is found by bisection, from the shortest maturity on.
        Reference: Hagan and West (2006), "Interpolation methods for curve construction", raw interpolation.
        """
        dates, payments, prices = self.instruments()
        starts = np.append(0.0, self.maturities[:-1])
        forces, discounts = [], np.ones(len(dates))
        for start, end, paid, price in zip(starts, self.maturities, payments.T, prices, strict=True):
            exposed = np.clip(dates, start, end) - start
            low, high = -STEEPEST, STEEPEST
            for _ in range(60):
                force = (low + high) / 2
                too_dear = paid @ (discounts * np.exp(-force * exposed)) > price
                low, high = (force, high) if too_dear else (low, force)
            if abs(force) > STEEPEST - TOLERANCE:
                raise NoCurve(f"the rate at {end:g} years implies an extreme forward rate", end)
            forces.append(force)
            discounts = discounts * np.exp(-force * exposed)
        growth = np.cumsum((self.maturities - starts) * forces)
        return Curve(self.maturities, np.expm1(growth / self.maturities))
