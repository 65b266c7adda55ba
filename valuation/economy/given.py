"""Scenarios from another generator."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from thiele.valuation.economy.block import BLOCK, Block
from thiele.valuation.market.curve import Curve
from thiele.valuation.refusal import NoAnswer
from thiele.valuation.units import TOLERANCE, FloatArray

_PLACE = ("market", "scenarios", "file")
_BLOCKS = 16  # at least, if there are scenarios enough


def block_size(count: int) -> int:
    """Blocks are of one size, and part no two neighbours that may be an antithetic pair."""
    unit, most = 2 - count % 2, min(max(count // _BLOCKS, 2), BLOCK)
    return max(size for size in range(unit, most + 1, unit) if count % size == 0)


@dataclass(frozen=True, eq=False)
class GivenScenarios:
    """`read(number)` gives a block as scenarios by `times` by columns: the short rate, the discount factor,
    equity from 1, and the price of a zero-coupon bond of each of the `terms`.
    """

    count: int
    times: FloatArray  # rising from 0
    terms: FloatArray  # rising
    read: Callable[[int], FloatArray]
    curve: Curve  # of the mean discount factors
    equity_volatility: float  # as measured on the deflated index

    def log_prices(self, times: FloatArray) -> FloatArray:
        return self.curve.log_discount(times)

    def block(self, number: int, times: FloatArray, own: Curve) -> Block:
        """Between two of the file's times, deflated prices over their value now on the curve `own` are
        linear, which keeps their means. Bond prices are log-linear in the term; the last slope continues.
        """
        if times[-1] > self.times[-1] + TOLERANCE:
            found = f"the scenarios end at t = {self.times[-1]:g}, and {times[-1]:g} years are needed"
            raise NoAnswer(found, "Generate longer ones.", place=_PLACE)
        rate, discount, equity, *prices = np.moveaxis(self.read(number), 2, 0)
        before = np.searchsorted(self.times[1:-1], times + TOLERANCE)
        share = ((times - self.times[before]) / np.diff(self.times)[before]).clip(0, 1)

        def between(values: FloatArray) -> FloatArray:
            return np.asarray((1 - share) * values[:, before] + share * values[:, before + 1])

        deflator = between(discount / own.discount(self.times)) * own.discount(times)

        def bonds(i: int, terms: FloatArray) -> FloatArray:
            if not prices:
                raise NoAnswer(
                    "the calculation needs the prices of bonds, and the file has none",
                    "Add columns such as bond_1, bond_10 and bond_30.",
                    place=_PLACE,
                )
            knots, ends = np.append(0.0, self.terms), before[i] + np.arange(2)
            logs = np.log([np.ones((len(rate), 2)), *(price[:, ends] for price in prices)]).transpose(1, 2, 0)
            k = np.searchsorted(knots[1:-1], terms)
            at_ends = np.exp(logs[..., k] + (terms - knots[k]) * (np.diff(logs) / np.diff(knots))[..., k])
            deflated = discount[:, ends, None] * at_ends / own.discount(self.times[ends, None] + terms)
            mixed = (1 - share[i]) * deflated[:, 0] + share[i] * deflated[:, 1]
            return np.asarray(mixed * own.discount(times[i] + terms) / deflator[:, i, None])

        return Block(times, between(rate), deflator, between(discount * equity) / deflator, bonds)
