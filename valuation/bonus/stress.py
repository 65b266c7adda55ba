"""Chains under a life shock at t = 0 whose size comes with each policy, so that one kernel serves all."""

import math
from abc import ABC

import numpy as np

from thiele.valuation.capital.shocks import RateShock
from thiele.valuation.kernel.elementary import exp, log1p
from thiele.valuation.kernel.graph import Mask, Value, maximum, minimum, where
from thiele.valuation.model.basis import Rate
from thiele.valuation.model.model import Model
from thiele.valuation.model.product import Payment, Product
from thiele.valuation.solver.calendar import Weights
from thiele.valuation.solver.chain import Chain, Move
from thiele.valuation.solver.forces import CERTAIN
from thiele.valuation.solver.step import Node
from thiele.valuation.units import TOLERANCE, BoolArray, FloatArray

_RISKS = ("mortality", "disability", "recovery", "lapse")
_UNSHOCKED = {f"{risk} {when}": 1.0 for risk in _RISKS for when in ("at first", "later")}
_UNSHOCKED |= {"largest fall": math.inf, "added": 0.0, "expenses": 0.0, "revision": 1.0}

Stress = dict[str, float]
"""The inputs that a shock changes."""


def _of_rates(shock: RateShock) -> Stress:
    later = shock.then if shock.one_year else shock
    stress = {f"{risk} at first": factor for risk, factor in shock.factors.items()}
    stress |= {f"{risk} later": factor for risk, factor in (later.factors if later else {}).items()}
    fall = math.inf if shock.largest_fall is None else shock.largest_fall
    return stress | {"largest fall": fall, "added": shock.added}


def stresses(model: Model, product: Product) -> dict[str, Stress]:
    """By name, the shocks on rates and amounts that move the product."""
    shocks, risks = model.standard_formula.shocks, [rate.risk for rate in model.rates(product)]
    on_rates = shocks.on_rates(health=False, lapses_by_date=False)
    found = {shock.name: _of_rates(shock) for shock in on_rates if shock.moves(risks)}
    if "expense" in product.kinds.values():
        found["expense"] = {"expenses": 1.0}
    if any(payment.revisable for payment in product.payments):
        found["revision"] = {"revision": shocks.revision}
    return found


def stress_inputs(stress: Stress, hit: BoolArray) -> dict[str, FloatArray]:
    return {f"shock {key}": np.where(hit, stress.get(key, plain), plain) for key, plain in _UNSHOCKED.items()}


class Stressed(Chain, ABC):
    def _size(self, key: str) -> Value:
        return self.step.terms.graph.input(f"shock {key}")

    def shocked_force(
        self, move: Move, node: Node, rate: Rate, given: Value, shock: RateShock | None
    ) -> tuple[Value, Mask]:
        if rate.risk:
            first = self.step.samples[Node.START].t < 1 - TOLERANCE
            factor = where(first, self._size(f"{rate.risk} at first"), self._size(f"{rate.risk} later"))
            least = given - self._size("largest fall") if rate.risk == "lapse" else 0.0
            given = maximum(factor * given, least)
            if rate.risk == "mortality":
                added = where(first, self._size("added"), 0.0)
                given += (
                    added if rate.annual else -log1p(-minimum(added * exp(minimum(given, 30.0)), CERTAIN))
                )
        return super().shocked_force(move, node, rate, given, shock)

    def scale(self, payment: Payment, weights: Weights) -> Value:
        scale = super().scale(payment, weights) * (self._size("revision") if payment.revisable else 1.0)
        if payment.kind == "expense":
            shocked = self.step.terms.model.standard_formula.shocks.expense * weights.added_inflation
            scale *= 1 + self._size("expenses") * (shocked - 1)
        return scale
