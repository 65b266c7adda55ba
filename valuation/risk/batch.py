"""Policies of one product, to be valued on other forces."""

import functools
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from thiele.valuation.kernel.graph import Value
from thiele.valuation.model.analyses import Bands
from thiele.valuation.model.model import COHORT, Model
from thiele.valuation.model.product import Payment, Product
from thiele.valuation.refusal import NoAnswer
from thiele.valuation.solver.bounds import Bounds
from thiele.valuation.solver.engine import Solution, run
from thiele.valuation.solver.periods import Periods
from thiele.valuation.solver.projection import Projection
from thiele.valuation.solver.response import Acts, Lever, Response, Wanted
from thiele.valuation.solver.terms import Terms
from thiele.valuation.units import TOLERANCE, FloatArray, IntArray

_FACTOR_A_PART = 1.6  # steps are sized by the best estimate, and cut into a part for each so much of a factor
_AT_ONCE = 2_000_000  # factors


class _ScaledTerms(Terms):
    def retained(self, payment: Payment) -> Value:
        return self.graph.input(f"retained {payment.name}")


@functools.lru_cache(maxsize=512)
def _bounds(model: Model, product: str, bands: Bands, approaches: frozenset[str], in_periods: bool) -> Bounds:
    model = replace(model, spreading="I" not in approaches)  # that bound depends on each instalment's date
    return Bounds(
        _ScaledTerms(model, model.products[product], in_periods=in_periods), dict(bands), approaches
    )


@functools.lru_cache(maxsize=512)
def _response(model: Model, product: str, levers: tuple[Lever, ...], wanted: Wanted) -> Response:
    return Response(_ScaledTerms(model, model.products[product], in_periods=True), levers, wanted)


def best_estimates(solution: Solution) -> FloatArray:
    return np.asarray(solution.present_values.sum(axis=0))


def gross_values(solution: Solution) -> FloatArray:
    """With premiums and outgo both counted as positive."""
    return np.asarray(np.abs(solution.present_values).sum(axis=0))


@dataclass(frozen=True)
class Batch:
    """Figures are gross, and for one policy of each row. `scales` multiply the payments of those names."""

    model: Model
    product: Product
    policies: pd.DataFrame
    scales: Mapping[str, FloatArray] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.policies)

    def __getitem__(self, positions: IntArray) -> "Batch":
        scales = {name: scale[positions] for name, scale in self.scales.items()}
        return replace(self, policies=self.policies.iloc[positions], scales=scales)

    @property
    def counts(self) -> FloatArray:
        """With which the rows count in the totals."""
        included = (self.policies["policy_time"].to_numpy() >= -TOLERANCE) | self.model.future_business
        return np.asarray(self.policies["count"].to_numpy(dtype=float) * included)

    @property
    def cohorts(self) -> IntArray:
        return self.policies[COHORT].to_numpy(dtype=np.int64)

    def by_cohort(self, figures: Mapping[str, FloatArray]) -> pd.DataFrame:
        sums = pd.DataFrame({name: self.counts * values for name, values in figures.items()})
        return sums.groupby(self.cohorts).sum(skipna=False).rename_axis("cohort")

    def lever(self, rates: Iterable[str], acts: Acts = Acts.ON_LEVEL) -> Lever:
        """One for all moves at these rates."""
        rates = set(rates)
        return Lever(frozenset(move for move in self.product.transitions if move.rate in rates), acts)

    def inputs(self, sweeps: Projection, largest_factor: float) -> dict[str, FloatArray]:
        refinement = self.model.refinement * math.ceil(max(largest_factor, 1) / _FACTOR_A_PART)
        inputs = sweeps.terms.of_policies(self.policies, refinement, net=False, informed=True)
        return inputs | {f"retained {name}": scale for name, scale in self.scales.items()}

    def bounded(self, bands: Bands, approaches: frozenset[str] = frozenset(), a_year: int = 0) -> Solution:
        """See `Bounds`. With periods `a_year`, each row's forces are booked apart."""
        sweeps = _bounds(self.model, self.product.name, bands, approaches, bool(a_year))
        inputs = self.inputs(sweeps, max(band.upper for _, band in bands))
        inputs |= Periods.inputs(a_year, np.zeros(len(self)))
        rows = {"forces": _periods(inputs)}
        return _solved(sweeps, self.policies, inputs, rows, groups=np.arange(len(self)))


def _periods(inputs: Mapping[str, FloatArray]) -> int:
    return int(((inputs["end"] + inputs["period offset"] + TOLERANCE) * inputs["periods a year"]).max()) + 1


def _solved(
    sweeps: Projection,
    policies: pd.DataFrame,
    inputs: Mapping[str, FloatArray],
    rows: Mapping[str, int],
    **more: Any,
) -> Solution:
    solution = run(sweeps, policies, inputs, rows, alike=sweeps.terms.alike_scenarios(), **more)
    for finding in solution.findings:
        found = (
            "within its bands and periods the policy needs too many steps, or its given decrements add up to "
            "more than 1"
        )
        fix = "Narrow the bands, use fewer periods or ordered decrements, or leave out its product."
        raise NoAnswer(found, fix, int(policies.index[finding.position]))
    return solution


class Revaluer:
    """Values a batch with factors on its levers, which hold for periods of time or, `by_age`, of age.

    A clock's step has the factor of its tick or, `by_middle`, that of its middle.
    """

    def __init__(
        self,
        batch: Batch,
        levers: Sequence[Lever],
        wanted: Wanted = Wanted.GRADIENT,
        *,
        largest_factor: float = 1.0,
        a_year: int = 1,
        by_age: bool = False,
        by_middle: bool = False,
    ) -> None:
        self.batch = batch
        self._sweeps = _response(batch.model, batch.product.name, tuple(levers), wanted)
        offsets = batch.policies["age"].to_numpy(dtype=float) if by_age else np.zeros(len(batch))
        self._inputs = batch.inputs(self._sweeps, largest_factor) | Periods.inputs(a_year, offsets)
        self._inputs["read after"] = np.full(len(batch), 0.5 * by_middle)
        self.shape = (1 + _periods(self._inputs), len(levers))  # of a set of factors, as `Response` reads it

    def __call__(
        self,
        factors: FloatArray,
        positions: IntArray | None = None,
        slots: IntArray | None = None,
        *,
        counts: FloatArray | None = None,
        groups: IntArray | None = None,
    ) -> Solution:
        """The rows at `positions`, which may repeat, each with the set of factors in its slot."""
        positions = np.arange(len(self.batch)) if positions is None else positions
        inputs = {name: self._inputs[name][positions] for name in self._inputs}
        inputs["slot"] = np.zeros(len(positions)) if slots is None else slots.astype(float)
        inputs["rows"] = np.full(len(positions), float(factors.shape[1]))
        rows = dict.fromkeys(["gradient", "discounted", "forces"], int(factors.shape[1]))
        policies = self.batch.policies.iloc[positions]
        return _solved(self._sweeps, policies, inputs, rows, counts=counts, groups=groups, given=factors)

    def uniform(self, factor: float) -> Solution:
        return self(np.full((1, *self.shape), factor))

    def blocks(self, items: int, each: int = 1) -> Iterator[IntArray]:
        """The numbers below `items`, so few at a time that `each` sets of factors for each fit in memory."""
        size = max(_AT_ONCE // (each * self.shape[0] * max(self.shape[1], 2)), 1)
        return (np.arange(first, min(first + size, items)) for first in range(0, items, size))
