"""The loops over time of purchase s and time of payment t, on a `Ledger`'s units."""

import numpy as np

from thiele.valuation.kernel.jit import jitted
from thiele.valuation.units import FloatArray, IntArray

_compiled = jitted(fastmath={"reassoc", "contract"})


@_compiled
def _add(target: FloatArray, factor: float, source: FloatArray, length: int) -> None:
    if factor != 0:
        for s in range(length):
            target[s] += factor * source[s]


@_compiled
def _move(period: FloatArray, held: FloatArray, moved: FloatArray, t: int) -> None:
    """`held` are the units by state and period of purchase at the start of period t; `moved`, at its end."""
    states = len(held)
    for target in range(states):
        row, first, factor = moved[target], held[0], period[target, 0]
        for s in range(t):
            row[s] = factor * first[s]
        for state in range(1, states):
            _add(row, period[target, state], held[state], t)
        row[t] = period[target, states]


@_compiled
def add_up(units: FloatArray, counts: FloatArray, sums: FloatArray) -> None:
    """To sums[t, :, s], add the two parts of what the units bought in s pay in t, and their price then."""
    states = units.shape[3] - 1
    parts = (units.shape[2] - states - 1) // 2
    held, moved = np.zeros((states, units.shape[1])), np.zeros((states, units.shape[1]))
    for row in range(len(units)):
        for t in range(units.shape[1]):
            period = units[row, t]
            for state in range(states + 1):
                early, late = 0.0, 0.0
                for column in range(2 * parts):
                    if column % parts:
                        late += period[states + column, state]
                    else:
                        early += period[states + column, state]
                if state == states:
                    sums[t, 0, t] += counts[row] * early
                    sums[t, 1, t] += counts[row] * late
                else:
                    _add(sums[t, 0], counts[row] * early, held[state], t)
                    _add(sums[t, 1], counts[row] * late, held[state], t)
                    _add(sums[t, 2], counts[row] * period[states + 2 * parts, state], held[state], t)
            _move(period, held, moved, t)
            held, moved = moved, held


@_compiled
def weigh(
    units: FloatArray,
    weights: FloatArray,
    counts: FloatArray,
    groups: IntArray,
    by_row: FloatArray,
    by_group: FloatArray,
) -> None:
    """Add up the payments times weights[w, date, s]: to by_row[row, kind] with the first weights, and, times
    the counts, to by_group[group, w, t, column] with all."""
    states = units.shape[3] - 1
    parts = (units.shape[2] - states - 1) // 2
    held, moved = np.zeros((states, units.shape[1])), np.zeros((states, units.shape[1]))
    weighted = np.zeros((2, states + 1))
    for row in range(len(units)):
        for t in range(units.shape[1]):
            period = units[row, t]
            for w in range(len(weights)):
                early, late = weights[w, t], weights[w, t + 1]
                for state in range(states):
                    first, second, own = 0.0, 0.0, held[state]
                    for s in range(t):
                        first += early[s] * own[s]
                        second += late[s] * own[s]
                    weighted[0, state], weighted[1, state] = first, second
                weighted[0, states], weighted[1, states] = early[t], late[t]
                for column in range(2 * parts):
                    value, side = 0.0, min(column % parts, 1)
                    for state in range(states + 1):
                        value += weighted[side, state] * period[states + column, state]
                    by_group[groups[row], w, t, column] += counts[row] * value
                    if w == 0:
                        by_row[row, column // parts] += value
            _move(period, held, moved, t)
            held, moved = moved, held
