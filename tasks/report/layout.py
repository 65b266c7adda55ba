"""Puts the states of a diagram on a grid, so that its arrows are short and seldom cross."""

import math
from collections.abc import Sequence

import numpy as np

from thiele.valuation.units import FloatArray, IntArray

_COLUMNS = 4
_TRIALS = 6
_SWAPS = 2500
_CROSSING, _THROUGH_STATE, _BACKWARD, _PER_ROW = 3.0, 12.0, 0.25, 0.4  # costs, in lengths of a cell


def _turn(a: FloatArray, b: FloatArray, c: FloatArray) -> FloatArray:
    """Positive or negative as c lies to the one or the other side of the line from a to b."""
    along, across = b - a, c - a
    return np.asarray(along[..., 0] * across[..., 1] - along[..., 1] * across[..., 0])


def _distance_to_line(a: FloatArray, b: FloatArray, points: FloatArray) -> FloatArray:
    """From each point to the stretch between a and b."""
    along = b - a
    share = ((points - a) * along).sum(axis=-1) / np.maximum((along**2).sum(axis=-1), 1e-9)
    return np.asarray(np.linalg.norm(a + share.clip(0, 1)[..., None] * along - points, axis=-1))


def places(states: int, arrows: Sequence[tuple[int, int]]) -> IntArray:
    """The column and the row of each state, by simulated annealing with a fixed seed.

    The first state is drawn towards the top left, and arrows point right or down where they can.
    """
    columns = min(_COLUMNS, math.ceil(states / 2) + 1)
    rows = math.ceil(1.5 * states / columns)
    grid = np.array([(column, row) for row in range(rows) for column in range(columns)], dtype=float)
    a, b, c = grid[:, None, None], grid[None, :, None], grid[None, None, :]
    side, blocked = np.sign(_turn(a, b, c)), _distance_to_line(a, b, c) < 0.33
    shift = grid[None] - grid[:, None]
    length = np.hypot(shift[..., 0], 1.05 * shift[..., 1]) ** 1.5 + _BACKWARD * (shift < 0).sum(axis=-1)
    tails, heads = np.array(arrows, dtype=np.int64).reshape(-1, 2).T

    def cost(order: IntArray) -> float:
        taken, tail, head = order[:states], order[tails, None], order[heads, None]
        straddles = side[tail, head, tail.T] * side[tail, head, head.T] < 0
        through = blocked[tail, head, taken].sum() - 2 * len(arrows)
        spread = _PER_ROW * grid[taken, 1].max() + 0.3 * grid[taken[0]].sum() + 0.02 * grid[taken].sum()
        crossings = (straddles & straddles.T).sum() / 2
        return float(length[tail, head].sum() + _CROSSING * crossings + _THROUGH_STATE * through + spread)

    random, found = np.random.default_rng(0), []
    for _ in range(_TRIALS):
        order = random.permutation(len(grid))
        current = cost(order)
        for heat in np.geomspace(3, 0.02, min(_SWAPS, 250 * states)):
            pair = [random.integers(states), random.integers(len(grid))]
            trial = order.copy()
            trial[pair] = order[pair[::-1]]
            if (new := cost(trial)) - current < heat * random.exponential():
                order, current = trial, new
        found.append((current, order[:states].tolist()))
    cells = grid[min(found)[1]].astype(np.int64)
    return np.asarray(cells - cells.min(axis=0))
