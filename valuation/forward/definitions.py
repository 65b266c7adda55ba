"""Forward rates from means over the scenarios. Each array has a value for each of many times or cohorts.

A rate is a force a year, and NaN where its definition gives none or more than one.
Reference: Furrer, "Multi-state modeling in the mathematics of life insurance", sections 5.3.2 and 5.4.1.
"""

import enum
from collections.abc import Collection, Iterable, Mapping
from typing import TypeAlias

import numpy as np

from thiele.valuation.units import BoolArray, FloatArray

DEFINITIONS = ("state_wise", "marginal", "forward_equations")

WORST_CONDITION = 1e8
"""How much solving for a state's rates may magnify the rounding in the probabilities (Skeel's condition)."""

_POLE = 1e3  # a force a year that only a matrix next to a singular one gives
_ROUNDING = 1e-14  # of a solved rate, relative to the condition times the largest force

Pair: TypeAlias = tuple[str, str]
Rates: TypeAlias = dict[Pair, FloatArray]


class Mean(enum.Enum):
    """What is averaged. Each is 0 for a policy that is not in force, or beyond its contract boundary."""

    HELD = enum.auto()  # by state: 1
    SURVIVAL = enum.auto()  # by move: exp(-integral of its force), or 0 while the move is certain
    DENSITY = enum.auto()  # by move: that times its force
    CERTAIN = enum.auto()  # by move: 1 while it is certain
    PROBABILITY = enum.auto()  # by two states: P_jk
    CHANGE = enum.auto()  # by two states: dP_jk/dt
    OWN_PROBABILITY = enum.auto()  # by state: p_k, from the policy's present state
    OWN_DENSITY = enum.auto()  # by move: p_k mu_kl


Key: TypeAlias = tuple[Mean, str] | tuple[Mean, str, str]
Means: TypeAlias = Mapping[Key, FloatArray]


def ratio(above: FloatArray, below: FloatArray, otherwise: FloatArray | float) -> FloatArray:
    """`otherwise` where nothing is `below`, or too little to have all its digits."""
    usable = np.abs(below) > 1e-290
    return np.where(usable, above / np.where(usable, below, 1.0), otherwise)


def closure(moves: Iterable[Pair]) -> list[Pair]:
    """The moves, then the artificial ones: from a state to another that only several moves lead to."""
    pairs = list(moves)
    for source, middle in pairs:
        onward = [(source, target) for start, target in pairs if start == middle and target != source]
        pairs += [pair for pair in onward if pair not in pairs]
    return pairs


def state_wise(means: Means, move: Pair) -> FloatArray:
    """m_kl = E[p_k mu_kl] / E[p_k]; 0 where nobody is in k."""
    return ratio(means[Mean.OWN_DENSITY, *move], means[Mean.OWN_PROBABILITY, move[0]], 0.0)


def marginal(means: Means, move: Pair) -> FloatArray:
    """m_kl = -d/dt log E[exp(-integral of mu_kl)]: infinite while the move is certain, and NaN after it."""
    exhausted = np.where(means[Mean.HELD, move[0]] > 0, np.nan, 0.0)
    exhausted = np.where(means[Mean.CERTAIN, *move] > 0, np.inf, exhausted)
    return ratio(means[Mean.DENSITY, *move], means[Mean.SURVIVAL, *move], exhausted)


def forward_equations(means: Means, pairs: Collection[Pair]) -> tuple[Rates, dict[str, BoolArray]]:
    """The generator m that solves E[P] m = d/dt E[P]; and for each state, whether the determinant of E[P]
    over the states that it can reach is above 0.

    `pairs` are a closure. Only the states that can be left have equations, and Gauss-Jordan elimination mixes
    a state's equation only with those of the states that it can reach. So a matrix that is singular, or whose
    condition passes `WORST_CONDITION`, leaves the rates out of the other states as they are.
    """
    sources = list(dict.fromkeys(source for source, _ in pairs))
    zero = np.zeros_like(means[Mean.HELD, sources[0]])
    left: dict[str, dict[str, FloatArray]] = {}
    right: dict[str, dict[str, FloatArray]] = {}
    for j in sources:
        reached = [j, *(target for source, target in pairs if source == j)]
        left[j] = {k: means.get((Mean.PROBABILITY, j, k), zero) for k in reached if k in sources}
        left[j][j] = np.where(means[Mean.HELD, j] > 0, left[j][j], 1.0)
        right[j] = {k: means.get((Mean.CHANGE, j, k), zero) for k in reached}
    condition = {j: sum(row.values(), zero) for j, row in left.items()}
    largest = np.max(
        [np.abs(ratio(x, condition[j], 0.0)) for j in sources for x in right[j].values()], axis=0
    )
    signs = {}
    with np.errstate(over="ignore", invalid="ignore"):
        for k in sources:
            pivot = left[k].pop(k)
            signs[k], scale = np.sign(pivot), ratio(zero + 1, pivot, np.inf)
            condition[k] = np.where(np.isinf(scale), np.inf, condition[k] * np.abs(scale))
            scale = np.where(np.isinf(scale), 0.0, scale)
            for side in (left, right):
                side[k] = {state: scale * value for state, value in side[k].items()}
            for j in (j for j in sources if k in left[j]):
                factor = left[j].pop(k)
                condition[j] = condition[j] + np.where(factor == 0, 0.0, np.abs(factor) * condition[k])
                for side in (left, right):
                    side[j] |= {state: side[j][state] - factor * value for state, value in side[k].items()}
        rates = {}
        for j, k in pairs:
            size = np.abs(right[j][k])
            rate = np.where(size > _ROUNDING * condition[j] * largest, right[j][k], 0.0)
            rates[j, k] = np.where((condition[j] < WORST_CONDITION) & (size < _POLE), rate, np.nan)
    blocks = {j: [signs[k] for k in sources if k == j or (j, k) in pairs] for j in sources}
    return rates, {j: np.prod(block, axis=0) > 0 for j, block in blocks.items()}
