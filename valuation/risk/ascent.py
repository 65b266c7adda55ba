"""The largest value for factors within bands, by the gradient, for many problems at once."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from thiele.valuation.refusal import NoAnswer
from thiele.valuation.risk.revaluer import Revaluer
from thiele.valuation.units import FloatArray, IntArray

Evaluation: TypeAlias = Callable[[IntArray, FloatArray], tuple[FloatArray, FloatArray, FloatArray]]
"""For some problems, each with a set of factors: the values, their gradients, and the gross values."""

STARTS = 3
_ROUNDS = 200
_NO_GAIN = 1e-9  # of the gross value


def ascend(
    evaluate: Evaluation, problems: int, lower: FloatArray, upper: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """For each problem, what the best factors found add to its value at factors of 1, and those factors.

    Every factor goes to the bound to which its derivative points. Its stride is halved when the derivative
    turns, and all are when the value falls. A maximum may be local, so the search starts from 1, from the
    lower bounds and from the upper ones. Convergence is judged on the value, never on the factors.
    Reference: Christiansen and Denuit, section 5.
    """
    owners = np.tile(np.arange(problems), STARTS)
    factors = np.repeat(np.array([np.ones_like(lower), lower, upper]), problems, axis=0)
    values, slopes, gross = evaluate(owners, factors)
    unmoved, strides = values[:problems].copy(), np.broadcast_to(upper - lower, factors.shape).copy()
    active = np.arange(len(owners))
    for _ in range(_ROUNDS):
        trial = np.clip(factors[active] + np.sign(slopes[active]) * strides[active], lower, upper)
        promising = (slopes[active] * (trial - factors[active])).sum(axis=(1, 2)) > _NO_GAIN * gross[active]
        active, trial = active[promising], trial[promising]
        if not len(active):
            best = values.reshape(STARTS, problems).argmax(axis=0) * problems + np.arange(problems)
            return values[best] - unmoved, factors[best]
        tried, new_slopes, _ = evaluate(owners[active], trial)
        rose, turned = tried > values[active], new_slopes * slopes[active] < 0
        stalled = ~rose & ~(turned & (trial != factors[active])).any(axis=(1, 2))
        strides[active] *= np.where(turned | stalled[:, None, None], 0.5, 1.0)
        kept = active[rose]
        factors[kept], values[kept], slopes[kept] = trial[rose], tried[rose], new_slopes[rose]
    raise NoAnswer(f"the search for the worst case has not converged in {_ROUNDS} rounds", "Narrow the band.")


def ascend_each(
    revaluer: Revaluer, positions: IntArray, lower: FloatArray, upper: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Each of these rows has factors of its own."""

    def evaluate(problems: IntArray, factors: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        own = np.arange(len(problems))
        solution = revaluer(factors, positions[problems], own, groups=own)
        return solution.best_estimates, solution.books["gradient"], solution.gross_values

    return ascend(evaluate, len(positions), lower, upper)


def largest_gains(revaluer: Revaluer, lower: FloatArray, upper: FloatArray) -> FloatArray:
    """Of `ascend_each`, for all rows."""
    blocks = revaluer.blocks(len(revaluer.batch), STARTS)
    return np.concatenate([ascend_each(revaluer, block, lower, upper)[0] for block in blocks])
