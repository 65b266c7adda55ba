"""What the old close expected of the period."""

import numpy as np
import pandas as pd

from thiele.valuation.drivers.affine import is_affine
from thiele.valuation.model.model import CUT, DURATION, SINCE
from thiele.valuation.model.product import KINDS
from thiele.valuation.movement.valuer import Valuer
from thiele.valuation.solver.sweeps import Scope
from thiele.valuation.units import TOLERANCE, BoolArray, FloatArray


class RunOff:
    """For one policy of each row, over its own `years` h. With P the old curve's discount factor:

        unwinding = (V(0) - value of the period's payments) / P(h) - V(0) + the period's payments

    so that V(0) + unwinding - payments is the value expected at h. That comes from the forward sweep. The
    backward sweep divides it: `staying` is the value at h of a policy that has not moved, and `effects` are
    p_k(h) (V_k(h) - `staying`) for the `shares` p_k(h) that have, by state. Sign: outgo is positive.
    """

    def __init__(self, valuer: Valuer, policies: pd.DataFrame, years: FloatArray) -> None:
        self._valuer, self._years, product = valuer, years, valuer.product
        self._priced = valuer.priced(policies)
        by_payment = [f"pv {name}" for name in product.kinds]
        names = [
            *by_payment,
            *(f"paid {kind}" for kind in (*KINDS, "value")),
            "staying value",
        ]
        names += [
            f"{figure} {state}" for figure in ("share", "part", "effect") for state in product.live_states
        ]
        figures = valuer.figures(self._priced.assign(**{CUT: years}), Scope.RUN_OFF, names)
        self._discount = discount = valuer.model.curve_of(product).discount(years)

        self.value = sum((figures[name] for name in by_payment), np.zeros(len(years)))
        self.payments = {kind: figures[f"paid {kind}"] for kind in KINDS}
        expected = (self.value - figures["paid value"]) / discount
        self.unwinding = expected - self.value + sum(self.payments.values())
        self.staying = figures["staying value"] / discount
        self.shares = {state: figures[f"share {state}"] for state in product.live_states}
        self.effects = {state: figures[f"effect {state}"] / discount for state in product.live_states}
        self.exits = {state: figures[f"part {state}"] == 0 for state in product.live_states}

    def _uncut(self, policies: pd.DataFrame) -> FloatArray:
        return self._valuer.values(policies.assign(**{CUT: np.inf}), Scope.RUN_OFF).best_estimate

    def extra_tick(self) -> FloatArray:
        """What a tick at h adds to V(0). The new close makes one there; the old one had none."""
        change, clock = np.zeros(len(self._years)), self._valuer.product.clock
        if clock:
            ticks = (self._priced["policy_time"].to_numpy() + self._years) / clock
            between = (np.abs(ticks - ticks.round()) * clock > TOLERANCE) & (self._years > 0)
            change[between] = self.value[between] - self._uncut(self._priced[between])
        return change

    def revalued(self, rows: BoolArray, durations: FloatArray) -> FloatArray:
        """`staying` once more, by a valuation of these rows that begins at h on the old close's time axis.

        Riccati equations know at h who has survived, which a valuation that begins there does not.
        """
        if is_affine(self._valuer.product, self._valuer.model.basis):
            return np.asarray(self.staying[rows])
        later = self._priced.assign(**{SINCE: self._years, DURATION: durations})
        return np.asarray(self._uncut(later[rows]) / self._discount[rows])
