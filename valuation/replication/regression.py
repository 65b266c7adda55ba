"""Least squares on few of many candidates that are close to linearly dependent.

Candidates enter one by one, each time the one that lowers the squared error most (forward selection, by
modified Gram-Schmidt). Other scenarios say where to stop. No sum is left to a threaded library, so the bits
are the same on every worker.
"""

from typing import NamedTuple

import numpy as np

from thiele.valuation.units import BoolArray, FloatArray

_MOST_ASSETS = 60  # of one regression
_DEPENDENT = 1e-3  # a candidate is passed over if no more of its length lies outside those that have entered
_WORTH_IT = 1.02  # the fewest assets are taken whose squared error is within this factor of the least


class Fit(NamedTuple):
    units: FloatArray  # of every candidate
    dependent: BoolArray  # which were passed over
    condition: float  # of the chosen payoffs, each scaled to length 1


def _dot(rows: FloatArray, vector: FloatArray) -> FloatArray:
    return np.asarray(np.einsum("...s,s->...", rows, vector))


def _solve(payoffs: FloatArray, target: FloatArray) -> tuple[FloatArray, float]:
    """The units of independent payoffs, and their condition number."""
    size, lengths = len(payoffs), np.sqrt((payoffs**2).sum(axis=1))
    rest, triangle = np.vstack([payoffs / lengths[:, None], target]), np.zeros((size, size + 1))
    for i in range(size):
        direction = rest[i] / np.sqrt(_dot(rest[i], rest[i]))
        triangle[i, i:] = _dot(rest[i:], direction)
        rest[i:] -= triangle[i, i:, None] * direction
    return np.linalg.solve(triangle[:, :-1], triangle[:, -1]) / lengths, float(
        np.linalg.cond(triangle[:, :-1])
    )


def fit(
    payoffs: FloatArray,
    target: FloatArray,
    choosing: BoolArray,
    stopping: BoolArray,
    negligible: float,
    *,
    with_first: bool,
) -> Fit:
    """`payoffs` are candidates by scenarios. The units are fitted on the scenarios of both masks together.

    An error whose root mean square is `negligible` counts as none. `with_first`, the first candidate enters
    first. Of two that do equally well, the earlier enters.
    """
    both, size = np.vstack([payoffs, target]), int(choosing.sum())
    rest = np.hstack([both[:, choosing], both[:, stopping]])
    seen, unseen = rest[:, :size], rest[-1, size:]
    lengths = (seen[:-1] ** 2).sum(axis=1)
    order: list[int] = []
    errors, passed = [float(np.mean(unseen**2))], []
    while True:
        squares = np.einsum("cs,cs->c", seen[:-1], seen[:-1])
        free = squares > _DEPENDENT**2 * lengths
        passed.append(~free)
        if len(order) == _MOST_ASSETS or not free.any() or np.mean(seen[-1] ** 2) <= negligible**2:
            break
        gains = np.where(free, _dot(seen[:-1], seen[-1]) ** 2 / np.where(free, squares, 1.0), -1.0)
        best = 0 if with_first and not order else int(np.argmax(gains >= (1 - 1e-9) * gains.max()))
        rest -= np.outer(_dot(seen, seen[best]) / squares[best], rest[best])
        order.append(best)
        errors.append(float(np.mean(unseen**2)))
    count = int(np.argmax(np.array(errors) <= _WORTH_IT * min(errors) + negligible**2))
    chosen = order[: max(count, with_first)]
    units, dependent, condition = np.zeros(len(payoffs)), passed[len(chosen)], 1.0
    dependent[chosen] = False
    if chosen:
        fitted = choosing | stopping
        units[chosen], condition = _solve(payoffs[chosen][:, fitted], target[fitted])
    return Fit(units, dependent, condition)
