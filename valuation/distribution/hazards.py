"""The rates out of one state, as tables of vintages by steps."""

from collections.abc import Mapping

import numpy as np

from thiele.valuation.distribution.steps import Steps
from thiele.valuation.model.basis import Rate, Scenario
from thiele.valuation.model.formula import Duration
from thiele.valuation.model.product import Transition
from thiele.valuation.solver.forces import CERTAIN
from thiele.valuation.units import FloatArray

_AT_ONCE = 1e30  # the force of a move that is certain


def hazards(
    steps: Steps, rates: Mapping[Transition, Rate], scenario: Scenario
) -> tuple[FloatArray, dict[Transition, FloatArray]]:
    """The hazard, -ln P(no move in the step), and each move's share of those who leave."""
    sizes = [_force(steps, move.source, rate, scenario) for move, rate in rates.items()]
    nothing = np.zeros((1, len(steps)))
    if steps.on_clock:
        sizes = _chances(steps, sizes)
        with np.errstate(divide="ignore"):
            hazard = np.minimum(-np.log1p(-np.minimum(sum(sizes, nothing), 1.0)), _AT_ONCE)
    else:
        hazard = steps.exposure * sum(sizes, nothing)
    total = np.maximum(sum(sizes, nothing), 1e-300)
    return hazard, {move: size / total for move, size in zip(rates, sizes, strict=True)}


def _force(steps: Steps, state: str, rate: Rate, scenario: Scenario) -> FloatArray:
    factor, durations = scenario.factors.get(rate.name, 1.0), steps.durations(state, steps.read)
    given = steps.policy.read(rate.formula, steps.read, {Duration(): durations}, scenario.path)
    given = np.atleast_2d(np.nan_to_num(given).clip(0, _AT_ONCE) * (steps.exposure > 0))
    if not rate.annual:
        return factor * given
    force = -factor * np.log1p(-np.minimum(given, CERTAIN))
    return np.where((given >= CERTAIN) & (factor > 0), _AT_ONCE, force)


def _chances(steps: Steps, forces: list[FloatArray]) -> list[FloatArray]:
    """On a clock, the probability of each move. With given decrements, certain moves take everybody."""
    chances = [-np.expm1(-steps.exposure * force) for force in forces]
    if not steps.policy.product.ordered:
        any_certain = sum(forces, np.zeros(1)) >= _AT_ONCE
        return [np.where(any_certain, f >= _AT_ONCE, c) for f, c in zip(forces, chances, strict=True)]
    left = np.ones(1)
    for i, chance in enumerate(chances):
        chances[i], left = left * chance, left * (1 - chance)
    return chances
