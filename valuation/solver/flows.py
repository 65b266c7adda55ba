"""Amounts of payments at their dates."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from operator import attrgetter
from typing import TypeAlias, TypeVar

from thiele.valuation.kernel.graph import Value
from thiele.valuation.kernel.loops import total
from thiele.valuation.model.product import Payment
from thiele.valuation.solver.calendar import Period, Weights
from thiele.valuation.solver.cells import ByCell, Cell

_Key = TypeVar("_Key")
Discount: TypeAlias = Callable[[Weights], Value]

MARKET: Discount = attrgetter("discount")
HEDGED: Discount = attrgetter("hedge_value")
TECHNICAL: Discount = attrgetter("technical")


@dataclass(frozen=True)
class Flow:
    """An amount of a payment to a policy in `cell`, at one date: signed, with inflation, not discounted."""

    payment: Payment
    cell: Cell
    amount: Value
    weights: Weights
    period: Period

    def times(self, factor: Value) -> "Flow":
        return replace(self, amount=self.amount * factor)


def grouped(flows: Iterable[Flow], key: Callable[[Flow], _Key]) -> dict[_Key, list[Flow]]:
    """Recorded keys are equal if they are the same node."""
    groups: dict[_Key, list[Flow]] = {}
    for flow in flows:
        groups.setdefault(key(flow), []).append(flow)
    return groups


def by_year_and_time(flows: Iterable[Flow]) -> dict[Value, dict[Value, list[Flow]]]:
    by_year = grouped(flows, lambda flow: flow.period.year)
    return {year: grouped(own, lambda flow: flow.weights.time) for year, own in by_year.items()}


def worth(flows: Iterable[Flow], discount: Discount) -> Value:
    """The sum of the flows' discounted amounts."""
    by_date: dict[Weights, Value] = {}
    for flow in flows:
        by_date[flow.weights] = by_date.get(flow.weights, 0.0) + flow.amount
    return sum((discount(weights) * amount for weights, amount in by_date.items()), 0.0)


def expected(flows: Iterable[Flow], probabilities: ByCell) -> list[Flow]:
    return [replace(flow, amount=total(flow.amount * probabilities[flow.cell])) for flow in flows]


def credited(reserves: ByCell, flows: list[Flow], discount: Discount) -> ByCell:
    """Reserves just before `flows` are paid: V_j(t-) = V_j(t) + b_j(t)."""
    by_cell = grouped(flows, lambda flow: flow.cell)
    return {cell: reserve + worth(by_cell.get(cell, ()), discount) for cell, reserve in reserves.items()}


def mean(values: ByCell, probabilities: ByCell) -> Value:
    return sum((total(p * values.get(cell, 0.0)) for cell, p in probabilities.items()), 0.0)
