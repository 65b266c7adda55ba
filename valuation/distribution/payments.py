"""What a path is paid while it stays in a state, and when it leaves it."""

from dataclasses import replace

import numpy as np

from thiele.valuation.distribution.amounts import Given, in_state, signed
from thiele.valuation.distribution.paths import Paths
from thiele.valuation.distribution.reserves import Reserves, TechnicalReserves
from thiele.valuation.distribution.steps import Steps, cells
from thiele.valuation.model.formula import Duration, Factor, uses
from thiele.valuation.model.options import CONVERSION_FACTOR, disproportionate
from thiele.valuation.model.product import Transition
from thiele.valuation.units import FloatArray, IntArray

_FACTORS = 65  # between which an amount is taken as linear, if it is not in proportion to the factor


class Payments:
    """Those of one state, discounted on the curve. They are the same in all scenarios."""

    def __init__(self, steps: Steps, technical: TechnicalReserves, state: str) -> None:
        self._steps = steps
        policy, product = steps.policy, steps.policy.product
        self._payments = [payment for payment in product.payments if payment.state == state]
        converts = any(move.option == "free_policy" for move in product.exits(state))
        self._reserves = reserves = (
            technical.of(product.original(state))
            if converts or any(payment.reads_reserve for payment in self._payments)
            else Reserves({}, {}, {})
        )
        staying = [payment for payment in self._payments if not payment.transition]
        self._factors = np.ones(1)
        if any(uses(payment.amount, Factor) for payment in staying):
            bent = set(staying) & set(disproportionate(product))
            self._factors = np.union1d(np.linspace(0, 1, _FACTORS), policy.factor) if bent else np.arange(2.0)
        tables = [
            in_state(steps, staying, policy.model.curve.discount, factor, (reserves.opening, reserves.middle))
            for factor in self._factors
        ]
        self._to_end = np.array([np.cumsum(due + stream, axis=1) for due, stream in tables])
        self._streams = np.broadcast_to([stream for _, stream in tables], self._to_end.shape)

    def _paid_by(self, paths: Paths, step: IntArray | int, elapsed: FloatArray | float) -> FloatArray:
        """Since the first step, had the path been in the state all along."""
        vintage = paths.vintage if self._to_end.shape[1] > 1 else 0

        def at(level: IntArray | int) -> FloatArray:
            cell = (level, vintage, step)
            return np.asarray(self._to_end[cell] - (1 - elapsed) * self._streams[cell])

        if len(self._factors) == 1:
            return at(0)
        place = np.interp(paths.factor, self._factors, np.arange(len(self._factors)))
        below = np.minimum(place.astype(np.int64), len(self._factors) - 2)
        low = at(below)
        return np.asarray(low + (place - below) * (at(below + 1) - low))

    def _value_by(self, paths: Paths, step: IntArray | int, elapsed: FloatArray | float) -> FloatArray:
        return paths.value + (
            self._paid_by(paths, step, elapsed) - self._paid_by(paths, paths.step, paths.elapsed)
        )

    def to_term(self, paths: Paths) -> FloatArray:
        """The present value of each path if it makes no further move."""
        return self._value_by(paths, -1, 1.0)

    def after(self, paths: Paths, move: Transition, step: IntArray, elapsed: FloatArray) -> Paths:
        """The paths once they have stayed until then and made the move. A conversion keeps the duration."""
        steps, policy = self._steps, self._steps.policy
        t = steps.start[step] + elapsed * steps.length[step]
        read = steps.read[step] if steps.on_clock else t
        opening, before_moves, closing = (
            {leaf: cells(table, paths.vintage, step) for leaf, table in tables.items()}
            for tables in (self._reserves.opening, self._reserves.middle, self._reserves.closing)
        )
        then: Given = {leaf: first + elapsed * (closing[leaf] - first) for leaf, first in opening.items()}
        value = self._value_by(paths, step, elapsed)
        for payment in (payment for payment in self._payments if payment.transition == move):
            early = steps.on_clock and not payment.timing.arrears
            given = {
                Duration(): read - paths.entry,
                Factor(): paths.factor,
                **(before_moves if early else then),
            }
            runs = steps.running(payment, steps.read[step])
            value += (
                runs
                * policy.model.curve.discount(read if early else t)
                * signed(policy, payment, read, given)
            )
        moved = replace(paths, value=value, step=step, elapsed=elapsed)
        if move.option == "free_policy":
            return replace(moved, factor=policy.read(CONVERSION_FACTOR, t, then))
        return replace(moved, entry=t, vintage=steps.vintage[step])
