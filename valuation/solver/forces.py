"""From a rate as it is given to the force of a move, under a scenario and a shock."""

import math
from collections.abc import Sequence

from thiele.valuation.capital.shocks import RateShock
from thiele.valuation.kernel.elementary import expm1, log1p
from thiele.valuation.kernel.graph import Mask, Value, is_constant, maximum, minimum, where
from thiele.valuation.model.basis import Rate

CERTAIN = 1 - 1e-12
"""A one-year probability from here up is 1: its force is infinite, and the move happens at once."""


def _force_of(probability: Value) -> Value:
    return -log1p(-minimum(probability, CERTAIN))


def force(rate: Rate, given: Value, factor: Value, shock: RateShock | None = None) -> tuple[Value, Mask]:
    """The force a year, and whether the move is certain, in which case the force is large but finite.

        force = factor * given   or, for an annual rate,   factor * -ln(1 - given)

    A shock multiplies the rate as given, before the scenario's `factor`. What it adds, it adds to the
    one-year probability 1 - exp(-force) of that scenario. The health shock of a recovery acts on the
    one-year probability, in whichever form the rate is given.
    """
    added = 0.0
    if shock and shock.persistency and rate.risk == "recovery":
        q = given if rate.annual else -expm1(-given)
        lower, persistent = shock.factors["recovery"] * q, shock.persistency
        if rate.annual:
            given = where(q < 0.5, lower, 1 - persistent * (1 - q))
        else:
            given = where(q < 0.5, _force_of(lower), given - math.log(persistent))
    elif shock and rate.risk and rate.risk in shock.factors:
        shocked, added = shock.factors[rate.risk] * given, shock.added
        given = shocked if shock.largest_fall is None else maximum(shocked, given - shock.largest_fall)
    if rate.annual and is_constant(factor, 1):
        return _force_of(given + added), given + added >= CERTAIN
    result = factor * (_force_of(given) if rate.annual else given)
    if added:
        result = maximum(result, _force_of(added - expm1(-result)))
    return result, (given >= CERTAIN) & (factor > 0) if rate.annual else False


def share_of_certain(certain: Mask, rivals: Sequence[Mask]) -> Value:
    """What a move takes at once: the certain ones among its `rivals`, itself included, share equally."""
    if len(rivals) == 1:
        return where(certain, 1.0, 0.0)
    return where(certain, 1 / maximum(sum((where(rival, 1.0, 0.0) for rival in rivals), 0.0), 1.0), 0.0)
