"""The fine grid on which a policy's forces and payments are tabulated."""

import math

import numpy as np

from thiele.valuation.model.formula import (
    COMPARISONS,
    Call,
    Duration,
    Factor,
    Formula,
    Lookup,
    Reserve,
    Time,
    uses,
    walk,
)
from thiele.valuation.model.product import Payment
from thiele.valuation.single.policy import Policy
from thiele.valuation.units import GOLDEN, TOLERANCE, BoolArray, FloatArray, IntArray

_STEPS = 8000  # over the term in continuous time, apart from those that dates and jumps add
_STEPS_WITH_VINTAGES = 1400
_MOST_CELLS = 4_000_000  # vintages times steps
_MONTH = 1 / 12
_HALVINGS = 40


def _divided(times: FloatArray, longest: float) -> FloatArray:
    """With each interval cut into equal parts of at most that length."""
    parts = np.maximum(np.ceil(np.diff(times) / longest - 1e-6), 1)
    positions = np.append(0.0, np.cumsum(parts))
    return np.asarray(np.interp(np.arange(positions[-1] + 1), positions, times))


def _jumps(policy: Policy, formula: Formula) -> FloatArray:
    """Where a table, `floor` or a comparison changes its value, for a policy that stays in its state."""

    def read(t: FloatArray) -> FloatArray:
        return np.nan_to_num(policy.read(formula, t, {Duration(): t - policy.entry}))

    times = np.linspace(policy.start, policy.end, _STEPS)
    changes = np.flatnonzero(np.diff(read(times)))
    low, high = times[changes], times[changes + 1]
    before = read(low)
    for _ in range(_HALVINGS):
        middle = 0.5 * (low + high)
        passed = read(middle) != before
        low, high = np.where(passed, low, middle), np.where(passed, middle, high)
    return high + TOLERANCE  # a formula takes its new value that much early


def _stepwise_parts(policy: Policy) -> set[Formula]:
    model, product = policy.model, policy.product
    subjects = [*model.rates(product), *model.technical_moves(product).values()]
    formulas = [rate.formula for rate in subjects] + [payment.formula for payment in product.payments]
    return {
        part
        for formula in formulas
        for part in walk(formula)
        if isinstance(part, Lookup) or (isinstance(part, Call) and part.function in (*COMPARISONS, "floor"))
        if uses(part, Time, Duration) and not uses(part, Reserve, Factor)
    }


class Steps:
    """Step k runs from `start[k]` to `end[k]`. Payments on dates are made at the start of a step.

    The first step is empty and is where paths begin; the last is empty and holds the payments at the term.
    Steps are grouped in `periods`, within which no reserve jumps in continuous time, and no clock ticks.

    Where the duration matters, those who enter a state at about the same time form a vintage, and a table
    has a row for each. Vintage 0 is the policy in its present state.
    """

    def __init__(self, policy: Policy) -> None:
        self.policy = policy
        product = policy.product
        self.on_clock = product.clock is not None
        with_vintages = policy.model.is_semi_markov(product)
        dates = [policy.model.curve.maturities, *map(policy.dates, product.timings)]
        if product.clock:
            self.periods = policy.recurring(product.clock, -policy["policy_time"])
            times = _divided(policy.within(np.concatenate([self.periods, *dates])), _MONTH)
        else:
            jumps = [_jumps(policy, part) for part in _stepwise_parts(policy)]
            fixed = policy.within(np.concatenate(dates))
            found = np.concatenate([np.zeros(0), *jumps])
            apart = np.searchsorted(fixed, found - 3 * TOLERANCE) == np.searchsorted(
                fixed, found + 3 * TOLERANCE
            )
            self.periods = _divided(policy.within(np.concatenate([fixed, found[apart]])), _MONTH)
            wanted = _STEPS_WITH_VINTAGES if with_vintages else _STEPS
            times = _divided(self.periods, max(policy.end - policy.start, 1e-3) / wanted)
        self.start, self.end = np.append(times[0], times), np.concatenate([times, times[-1:]])
        self.length = self.end - self.start
        self.period: IntArray = np.searchsorted(self.periods, self.start + 0.1 * TOLERANCE, "right") - 1
        self.period_start = self.periods[self.period]
        self.period_end = np.append(self.periods[1:], policy.end)[self.period]

        closing = (self.length > 0) & (self.end >= self.period_end - 0.1 * TOLERANCE)
        self.exposure = closing * (self.period_end - self.period_start) if self.on_clock else self.length
        """The time for which the forces act. On a clock a period's moves all fall in its last step."""
        self.read = self.period_start if self.on_clock else self.start + 0.5 * self.length
        """When rates, and amounts that are paid continuously, are read."""
        self.vintage, self.entries = self._vintages(with_vintages)

    def __len__(self) -> int:
        return len(self.start)

    def _vintages(self, wanted: bool) -> tuple[IntArray, FloatArray]:
        """The vintage of those who enter a state in each step, and the time of entry of each vintage.

        In continuous time that is a point of its step which varies from one vintage to the next, so that
        a waiting period does not always end at the same place in a step.
        """
        moving = self.exposure > 0
        if not wanted or not moving.any():
            return np.zeros(len(self), dtype=np.int64), np.array([self.policy.entry])
        together = math.ceil(moving.sum() * len(self) / _MOST_CELLS)
        vintage = (np.cumsum(moving) + together - 1) // together
        firsts = np.flatnonzero(moving)[::together]
        lasts = np.append(np.flatnonzero(moving)[together - 1 :: together], np.flatnonzero(moving)[-1])
        low, high = (self.end if self.on_clock else self.start)[firsts], self.end[lasts[: len(firsts)]]
        return vintage, np.append(self.policy.entry, low + (high - low) * (np.arange(len(low)) * GOLDEN % 1))

    def durations(self, state: str, times: FloatArray) -> FloatArray:
        """Vintages by steps; a single row if the state does not depend on the duration.

        In continuous time, those who enter within a step are there for a third of it on average.
        """
        if state not in self.policy.model.duration_states(self.policy.product):
            return np.zeros((1, len(self)))
        return np.asarray(
            np.maximum(times - self.entries[:, None], 0.0 if self.on_clock else self.length / 3)
        )

    def running(self, payment: Payment, times: FloatArray) -> BoolArray:
        """Whether a payment without dates is made at these times."""
        opens, closes = self.policy.dates(payment.timing)
        return np.asarray((times >= opens - TOLERANCE) & (times < closes - TOLERANCE))


def cells(table: FloatArray, vintage: IntArray, step: IntArray | int) -> FloatArray:
    """Entries of a table of vintages by steps, which has a single row if the vintages are alike."""
    return np.asarray(table[0, step] if len(table) == 1 else table[vintage, step])
