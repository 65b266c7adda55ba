"""What a payment is worth at its date: the weights that are the same for all policies."""

import math
from dataclasses import dataclass, fields, replace

import numpy as np

from thiele.valuation.kernel.elementary import exp, locate, spacing
from thiele.valuation.kernel.graph import Mask, Value, floor, maximum, minimum, sqrt, take
from thiele.valuation.kernel.program import Sweep
from thiele.valuation.model.model import Model
from thiele.valuation.model.product import Product
from thiele.valuation.units import HORIZON, TOLERANCE, FloatArray


@dataclass(frozen=True, eq=False)
class Weights:
    discount: Value = 1.0  # P(0, t)
    hedge_value: Value = 1.0  # F(t): the same with hedging tax and expenses
    loading: Value = 0.0  # B(t): its exposure to the short rate
    inflation: Value = 1.0  # of expenses since t = 0
    added_inflation: Value = 1.0  # the factor that the expense shock puts on that,
    medical_up: Value = 1.0  # and those that the medical shocks put on a payment's inflation
    medical_down: Value = 1.0
    technical: Value = 1.0  # the discount factor of the technical basis
    time: Value = 0.0


OF_TIME = [field.name for field in fields(Weights) if field.name not in ("technical", "time")]
"""The weights that take a while to compute, and are the same for all policies."""


@dataclass(frozen=True, eq=False)
class Period:
    """Where payments are booked."""

    year: Value  # whole years since the valuation date
    bond: Value  # how many of the hedge's bonds have matured
    knot: Value  # the last one,
    interval: Value  # and how many lie between 0 and it


def added_inflation(model: Model, points: float) -> float:
    """ln((1 + i + points) / (1 + i)): the force that a shock adds to the expense inflation i."""
    return math.log1p(points / (1 + model.basis.expense_inflation))


def knots(model: Model, product: Product) -> FloatArray:
    """The whole years, and the maturities of the product's curve and of the hedge's bonds."""
    years = np.arange(-HORIZON - 1, HORIZON + 3)
    times = np.sort(np.concatenate([years, model.curve_of(product).maturities, model.hedging.bonds]))
    return np.asarray(times[(np.diff(times, prepend=-np.inf) > TOLERANCE) & (times < HORIZON + 3)])


class Calendar:
    """Between two `knots` the forward force is constant, and payments are booked to the same period.

    Before t = 0, where a premium or a policy's past is worked out, the curve has no interest.
    """

    def __init__(self, model: Model, product: Product, technical_force: Value) -> None:
        self._model = model
        self._technical_force = technical_force
        self._knots, curve = knots(model, product), model.curve_of(product)
        self._forces = curve.forward_forces(self._knots)
        self._intercepts = curve.log_discount(self._knots[:-1]) + self._forces * self._knots[:-1]
        self._matured = np.searchsorted(model.hedging.bonds, self._knots + TOLERANCE).astype(float)

    def _interval(self, t: Value) -> Value:
        return locate(self._knots, t + TOLERANCE)

    def _knot(self, position: Value) -> Value:
        """Where all are whole years, as with EIOPA's curves, none has to be looked up."""
        return position + float(self._knots[0]) if spacing(self._knots) == 1 else take(self._knots, position)

    def position(self, t: Value) -> Value:
        """That of the last knot, within the `knots` but for the last."""
        return minimum(maximum(self._interval(t), 0.0), len(self._knots) - 2.0)

    def log_discount(self, t: Value, since: Value | None = None) -> Value:
        since = t if since is None else since
        return take(self._intercepts, self._interval(since)) - self.force(since) * t

    def next_knot(self, t: Value) -> Value:
        return self._knot(self._interval(t) + 1)

    def force(self, t: Value) -> Value:
        """The forward force of interest from t on."""
        return take(self._forces, self._interval(t))

    def period(self, t: Value) -> Period:
        interval, past = self._interval(t), float(np.sum(self._knots < 0))
        return Period(
            floor(t + TOLERANCE), take(self._matured, interval), self._knot(interval), interval - past
        )

    def weights(self, t: Value, since: Value | None = None) -> Weights:
        """The weights at t. Passing a time `since` which no knot has been crossed saves a search."""
        model, hedging, shocks = self._model, self._model.hedging, self._model.standard_formula.shocks
        log_discount = self.log_discount(t, since)
        return Weights(
            discount=exp(log_discount),
            hedge_value=exp(hedging.log_weight(t, log_discount)),
            loading=hedging.short_rate.loading(t),
            inflation=exp(math.log1p(self._model.basis.expense_inflation) * t),
            added_inflation=exp(added_inflation(model, shocks.expense_inflation) * t),
            medical_up=exp(added_inflation(model, shocks.medical_inflation) * t),
            medical_down=exp(added_inflation(model, -shocks.medical_inflation) * t),
            technical=exp(-self._technical_force * t),
            time=t,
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
