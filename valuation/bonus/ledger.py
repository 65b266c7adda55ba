"""Runs the sweeps of `units` on a batch, a few policies with one technical rate at a time."""

import functools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from thiele.valuation.bonus.stress import Stress, stress_inputs
from thiele.valuation.bonus.units import UnitSweeps, held_states
from thiele.valuation.model.formula import Number, evaluate
from thiele.valuation.model.model import STATE, Model
from thiele.valuation.model.product import Payment, Product, Timing
from thiele.valuation.model.schedule import cover
from thiele.valuation.solver.batch import Batch
from thiele.valuation.solver.engine import run
from thiele.valuation.solver.periods import Periods
from thiele.valuation.solver.terms import Terms
from thiele.valuation.units import TOLERANCE, BoolArray, FloatArray, IntArray

_POLICY_PERIODS = 2**17  # at once


@functools.lru_cache(maxsize=128)
def _compile(model: Model, name: str, a_year: int) -> UnitSweeps:
    """A clock's steps end only at its own dates, so an empty payment gives it those of the periods."""
    product = model.products[name]
    if product.clock:
        timing = Timing(start=Number(-1.0), frequency=a_year)
        empty = Payment("periods", "premium", Number(0.0), held_states(product)[0], timing=timing)
        product = replace(product, payments=(*product.payments, empty))
    return UnitSweeps(Terms(model, product, in_periods=True))


@dataclass(frozen=True)
class Ledger:
    """For one policy of each row, by period. Amounts are discounted on the curve, in the close's currency.

    The columns of `units` are: each state at the period's end; the payments until then, by `UNIT_KINDS` and
    part; and the price at its start. Each has a figure for a unit held in each state at the start, and a last
    one for the units that the period's dividends buy.
    """

    units: FloatArray  # rows by periods by columns by (states + 1)
    guarantees: FloatArray  # rows by periods by: the payments' two parts, and the mean technical reserve


class Unfolder:
    """Makes the ledgers of a few policies."""

    def __init__(self, batch: Batch, a_year: int) -> None:
        self.batch = batch
        model, product = batch.model, batch.product
        self._sweeps = sweeps = _compile(model, product.name, a_year if product.clock else 0)
        self._inputs = inputs = batch.inputs(sweeps) | Periods.inputs(a_year, np.zeros(len(batch)))
        independent = bool(product.bonus and product.bonus.state_independent)
        inputs["state independent"] = np.full(len(batch), float(independent))
        self.periods = a_year * (int(inputs["end"].max() + TOLERANCE) + 1)
        if product.clock:
            dates = f"timing {len(sweeps.product.timings) - 1}"
            inputs[f"{dates} first"] = np.zeros(len(batch))
            inputs[f"{dates} number"] = np.full(len(batch), float(self.periods))

    def ledger(
        self,
        scenario: int,
        stress: Stress | None = None,
        hit: BoolArray | None = None,
        states: IntArray | None = None,
    ) -> Ledger:
        """In one of the basis's `scenarios`, with a stress on the rows `hit`, and from other `states`."""
        sweeps, policies, size = self._sweeps, self.batch.policies, len(self.batch)
        inputs = self._inputs | stress_inputs(stress or {}, np.ones(size, bool) if hit is None else hit)
        inputs["state"] = (policies[STATE].to_numpy() if states is None else states).astype(float)
        alike = np.where(sweeps.terms.alike_scenarios() == scenario, 0, -1)
        rows = dict.fromkeys(["units", "guarantees"], self.periods)
        solution = run(sweeps, policies, inputs, rows, groups=np.arange(size), alike=alike)
        self.batch.sound(solution, fix="{} It shows on the steps that the bonus needs.")
        held = len(held_states(self.batch.product))
        units = solution.books["units"].reshape(size, self.periods, -1, held + 1)
        return Ledger(units, solution.books["guarantees"])


def scenarios(model: Model, product: Product) -> Mapping[int, float]:
    """The probability of each of the basis's scenarios that differ for the product."""
    return dict(enumerate(np.bincount(Terms(model, product).alike_scenarios(), model.basis.weights).tolist()))


def technical_rates(batch: Batch) -> FloatArray:
    assert batch.model.technical
    return evaluate(batch.model.technical.interest, batch.policies)


def pieces(batch: Batch, a_year: int) -> Iterator[tuple[float, IntArray]]:
    """The positions of policies with one technical rate and like terms, few enough for their ledgers."""
    rates, ends = technical_rates(batch), cover(batch.product, batch.policies).end
    for rate in np.unique(rates).tolist():
        positions = np.flatnonzero(rates == rate)
        positions = positions[np.argsort(-ends[positions], kind="stable")]
        while len(positions):
            size = max(int(_POLICY_PERIODS / (a_year * (max(ends[positions[0]], 0) + 1))), 8)
            yield rate, positions[:size]
            positions = positions[size:]
