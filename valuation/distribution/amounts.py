"""What a policy is paid, with its sign and inflation: outgo is positive, premiums are negative."""

from collections.abc import Callable, Iterable, Mapping
from typing import TypeAlias

import numpy as np

from thiele.valuation.distribution.steps import Steps
from thiele.valuation.model.formula import Duration, Factor, Formula
from thiele.valuation.model.product import Payment
from thiele.valuation.single.policy import Policy
from thiele.valuation.units import TOLERANCE, FloatArray

Given: TypeAlias = Mapping[Formula, FloatArray | float]


def signed(policy: Policy, payment: Payment, t: FloatArray, given: Given) -> FloatArray:
    """The amount as read at t. It is 0 where the formula has no value, which no path then needs."""
    growth = (1 + policy.model.basis.expense_inflation) ** t if payment.kind == "expense" else 1.0
    amount = np.nan_to_num(policy.read(payment.formula, t, given), posinf=0.0, neginf=0.0)
    return np.asarray(payment.sign * growth * amount)


def in_state(
    steps: Steps,
    payments: Iterable[Payment],
    discount: Callable[[FloatArray], FloatArray],
    factor: float,
    reserves: tuple[Given, Given],
) -> tuple[FloatArray, FloatArray]:
    """The present values, by vintage and step, of what is due at a step's start and of what is paid over it.

    `reserves` are the technical reserves that the two read. The discount factor is integrated by Simpson's
    rule.
    """
    policy, middle = steps.policy, steps.start + 0.5 * steps.length
    annuity = steps.length * (discount(steps.start) + 4 * discount(middle) + discount(steps.end)) / 6
    values = [np.zeros((1, len(steps))), np.zeros((1, len(steps)))]
    for payment in payments:
        timing = payment.timing
        if timing.dated:
            due = np.searchsorted(steps.start, policy.dates(timing) + TOLERANCE, "right").clip(2) - 1
            weight = np.bincount(due, minlength=len(steps)) * discount(steps.start) / (timing.frequency or 1)
            part, t = 0, steps.read if steps.on_clock else steps.start
        else:
            part, t, weight = 1, steps.read, steps.running(payment, middle) * annuity
        given = {Duration(): steps.durations(payment.state, t), Factor(): factor, **reserves[part]}
        values[part] = values[part] + weight * signed(policy, payment, t, given)
    return values[0], values[1]
