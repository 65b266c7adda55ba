"""Scenarios as their users get them."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from thiele.valuation.market.curve import Curve
from thiele.valuation.units import FloatArray

BLOCK = 64
"""Simulated scenarios. Blocks are independent, so the spread of their means gives a standard error; the
scenarios within one are not."""


@dataclass(frozen=True, eq=False)
class Block:
    """Equally likely scenarios by `times`."""

    times: FloatArray  # in equal steps from 0
    short_rate: FloatArray  # a force
    discount: FloatArray  # D(0, t), the inverse of the bank account
    equity: FloatArray  # with dividends reinvested, from 1
    bonds: Callable[[int, FloatArray], FloatArray]
    """For a position in `times` and some terms: P(t, t + term), as scenarios by terms."""

    def shifted(self, curve: Curve, own: Curve, step: float) -> "Block":
        """With D(0, t) multiplied by the ratio of the curve's discount factor to that of `own`.

        Deflated prices of equity stay as they are. The short rate moves by the mean over the coming `step`.
        """

        def ratio(t: FloatArray) -> FloatArray:
            return np.asarray(np.exp(curve.log_discount(t) - own.log_discount(t)))

        times = np.append(self.times, self.times[-1] + step)
        ratios = ratio(self.times)
        return replace(
            self,
            short_rate=self.short_rate + (curve.forward_forces(times) - own.forward_forces(times)),
            discount=self.discount * ratios,
            equity=self.equity / ratios,
            bonds=lambda i, terms: self.bonds(i, terms) * (ratio(times[i] + terms) / ratios[i]),
        )
