"""A batch valued on other forces: the worst within bands, or its own times given factors."""

import functools
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from thiele.valuation.kernel.graph import Value
from thiele.valuation.model.analyses import Bands
from thiele.valuation.model.model import Model
from thiele.valuation.model.product import Payment, Product
from thiele.valuation.solver.batch import Batch
from thiele.valuation.solver.bounds import Bounds
from thiele.valuation.solver.engine import Solution, run
from thiele.valuation.solver.periods import Periods
from thiele.valuation.solver.response import Acts, Lever, Response, Wanted
from thiele.valuation.solver.terms import Terms
from thiele.valuation.units import TOLERANCE, FloatArray, IntArray

_AT_ONCE = 2_000_000  # factors
_REFUSAL = (
    "within its bands and periods the policy needs too many steps, or its given decrements add up to "
    "more than 1",
    "Narrow the bands, use fewer periods or ordered decrements, or leave out its product.",
)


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


def lever(product: Product, rates: Iterable[str], acts: Acts = Acts.ON_LEVEL) -> Lever:
    """One for all moves at these rates."""
    rates = set(rates)
    return Lever(frozenset(move for move in product.transitions if move.rate in rates), acts)


def bounded(
    batch: Batch, bands: Bands, approaches: frozenset[str] = frozenset(), a_year: int = 0
) -> Solution:
    """See `Bounds`. With periods `a_year`, each row's forces are booked apart."""
    sweeps = _bounds(batch.model, batch.product.name, bands, approaches, bool(a_year))
    inputs = batch.inputs(sweeps, max(band.upper for _, band in bands))
    inputs |= Periods.inputs(a_year, np.zeros(len(batch)))
    solution = run(sweeps, batch.policies, inputs, {"forces": _periods(inputs)}, groups=np.arange(len(batch)))
    return batch.sound(solution, *_REFUSAL)


def _periods(inputs: Mapping[str, FloatArray]) -> int:
    return int(((inputs["end"] + inputs["period offset"] + TOLERANCE) * inputs["periods a year"]).max()) + 1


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
        batch = self.batch[positions]
        solution = run(
            self._sweeps, batch.policies, inputs, rows, counts=counts, groups=groups, given=factors
        )
        return batch.sound(solution, *_REFUSAL)

    def uniform(self, factor: float) -> Solution:
        return self(np.full((1, *self.shape), factor))

    def blocks(self, items: int, each: int = 1) -> Iterator[IntArray]:
        """The numbers below `items`, so few at a time that `each` sets of factors for each fit in memory."""
        size = max(_AT_ONCE // (each * self.shape[0] * max(self.shape[1], 2)), 1)
        return (np.arange(first, min(first + size, items)) for first in range(0, items, size))
