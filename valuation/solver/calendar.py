"""What a payment is worth at its date: the weights that are the same for all policies."""

import math
from dataclasses import dataclass, fields, replace

import numpy as np

from thiele.valuation.kernel.elementary import exp, locate
from thiele.valuation.kernel.graph import Mask, Value, floor, sqrt, take
from thiele.valuation.kernel.program import Sweep
from thiele.valuation.model.model import Model
from thiele.valuation.units import HORIZON, TOLERANCE


@dataclass(frozen=True, eq=False)
class Weights:
    discount: Value = 1.0  # P(0, t)
    hedge_value: Value = 1.0  # F(t): the same with hedging tax and expenses
    loading: Value = 0.0  # B(t): its exposure to the short rate
    inflation: Value = 1.0  # of expenses since t = 0
    added_inflation: Value = 1.0  # the factor that the expense shock puts on that
    technical: Value = 1.0  # the discount factor of the technical basis


@dataclass(frozen=True, eq=False)
class Period:
    """Where payments are booked."""

    year: Value  # whole years since the valuation date
    bond: Value  # how many of the hedge's bonds have matured


def added_inflation(model: Model) -> float:
    """ln((1 + i + shock) / (1 + i)): the force that the expense shock adds to the inflation i."""
    return math.log1p(model.standard_formula.shocks.expense_inflation / (1 + model.basis.expense_inflation))


class Calendar:
    """The knots are the whole years and the maturities of the curve and of the hedge's bonds.

    Between two knots the forward force is constant, and payments are booked to the same period.
    Before t = 0, where a premium or a policy's past is worked out, the curve has no interest.
    """

    def __init__(self, model: Model, technical_force: Value) -> None:
        self._model = model
        self._technical_force = technical_force
        years = np.arange(-HORIZON - 1, HORIZON + 3)
        knots = np.sort(np.concatenate([years, model.curve.maturities, model.hedging.bonds]))
        knots = knots[(np.diff(knots, prepend=-np.inf) > TOLERANCE) & (knots < HORIZON + 3)]
        self._knots = knots
        self._forces = model.curve.forward_forces(knots)
        self._intercepts = model.curve.log_discount(knots[:-1]) + self._forces * knots[:-1]
        self._matured = np.searchsorted(model.hedging.bonds, knots + TOLERANCE).astype(float)

    def _interval(self, t: Value) -> Value:
        return locate(self._knots, t + TOLERANCE)

    def next_knot(self, t: Value) -> Value:
        return take(self._knots[1:], self._interval(t))

    def force(self, t: Value) -> Value:
        """The forward force of interest from t on."""
        return take(self._forces, self._interval(t))

    def period(self, t: Value) -> Period:
        return Period(floor(t + TOLERANCE), take(self._matured, self._interval(t)))

    def weights(self, t: Value, since: Value | None = None) -> Weights:
        """The weights at t. Passing a time `since` which no knot has been crossed saves a search."""
        since = t if since is None else since
        hedging = self._model.hedging
        log_discount = take(self._intercepts, self._interval(since)) - self.force(since) * t
        return Weights(
            discount=exp(log_discount),
            hedge_value=exp(hedging.log_weight(t, log_discount)),
            loading=hedging.short_rate.loading(t),
            inflation=exp(math.log1p(self._model.basis.expense_inflation) * t),
            added_inflation=exp(added_inflation(self._model) * t),
            technical=exp(-self._technical_force * t),
        )

    def halfway(self, start: Value, end: Value, first: Weights, last: Weights) -> Weights:
        """Between two times that no knot divides, and their weights. Most are geometric means."""
        geometric = ("discount", "inflation", "added_inflation", "technical")
        means = {name: sqrt(getattr(first, name) * getattr(last, name)) for name in geometric}
        return replace(self.weights(0.5 * (start + end), since=start), **means)


class CarriedWeights:
    """Weights that one step hands to the next."""

    def __init__(self, sweep: Sweep, first: Weights) -> None:
        self._sweep = sweep
        self._states = {field.name: sweep.carry(getattr(first, field.name)) for field in fields(Weights)}
        self.now = Weights(**self._states)

    def update(self, weights: Weights, when: Mask) -> None:
        for name, state in self._states.items():
            self._sweep.update(state, getattr(weights, name), when)
