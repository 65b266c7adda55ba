"""The moves and payments between cells over one step, on one basis."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, wraps
from typing import ClassVar, TypeAlias, TypeVar

from thiele.valuation.capital.shocks import RateShock
from thiele.valuation.kernel.graph import Expr, Mask, Value, where
from thiele.valuation.kernel.loops import total
from thiele.valuation.model.basis import Rate
from thiele.valuation.model.boundary import BOUNDARY_PAYMENT
from thiele.valuation.model.formula import Reserve
from thiele.valuation.model.options import CONVERSION_FACTOR
from thiele.valuation.model.product import Payment, Transition
from thiele.valuation.solver.calendar import Period, Weights
from thiele.valuation.solver.cells import LEVELS, ByCell, Cell, Vintage, lagrange
from thiele.valuation.solver.flows import Discount, Flow, credited
from thiele.valuation.solver.step import Node, Reserves, Step

_Result = TypeVar("_Result")

Moments: TypeAlias = list[ByCell]
"""Of the discounted payments to come: their mean, the reserve, then the central moments from the second."""

Outcome: TypeAlias = tuple[Value, Value, Cell]
"""A probability, the mean of the payments to come, and the cell in which their deviation from it arises."""

Blend: TypeAlias = Callable[[ByCell, Node], ByCell]
"""Is applied to each change that a step makes to the reserves."""


@dataclass(frozen=True, slots=True)
class Move:
    source: Cell
    transition: Transition


Tilt: TypeAlias = Callable[[Move, Node, Value], Value]
"""What becomes of a move's force at a node. A certain move stays certain."""


@dataclass(frozen=True)
class Passage:
    """A step taken backward."""

    moments: Moments  # after the payments due at its start
    reserves: dict[Node, ByCell]
    at_risk: dict[Move, Value]  # the sums at risk at its start or, on a clock, its end; not discounted
    risk_premiums: dict[Move, Value]  # over the step, for a policy that stays in the source

    def moves(self, rate: str) -> list[Move]:
        """Those at a rate, out of the cells that have a reserve."""
        return [move for move in self.at_risk if move.transition.rate == rate]


@dataclass(frozen=True)
class ChainBasis:
    """What a chain is made of. A move whose rate is None does not happen."""

    rates: Mapping[Transition, Rate | None]
    payments: Sequence[Payment]
    reserves: Reserves | None = None  # for amounts to read; None on the technical basis, which reads its own
    tilt: Tilt | None = None


def shifted(moments: Moments, cell: Cell, powers: Sequence[Value], order: int) -> Value:
    """E (R + X)^order, where X is the deviation from the mean in `cell` and powers[n] stands for R^n."""
    central = ((i, moments[i - 1].get(cell, 0.0)) for i in range(2, order + 1))
    return sum((math.comb(order, i) * powers[order - i] * moment for i, moment in central), powers[order])


def powers_of(value: Value, order: int, weight: Value = 1.0) -> list[Value]:
    powers = [weight]
    for _ in range(order):
        powers.append(powers[-1] * value)
    return powers


def mixture(parts: Sequence[Outcome], moments: Moments, centre: Value) -> list[Value]:
    """The moments about `centre`, from the second."""
    orders = range(2, len(moments) + 1)
    deviations = [(p, powers_of(mean - centre, len(moments)), cell) for p, mean, cell in parts]
    return [
        sum((p * shifted(moments, cell, powers, n) for p, powers, cell in deviations), 0.0) for n in orders
    ]


def passed(flux: Value, share: Value, source: Cell, target: Cell) -> Value:
    """A share of the flux, from all vintages of the source unless the target keeps them apart."""
    if target.vintage is source.vintage:
        return flux * share
    return total(flux * share) if isinstance(share, Expr) and share.by_vintage else total(flux) * share


def remembered(method: Callable[..., _Result]) -> Callable[..., _Result]:
    """Saves recording the same again. What is remembered goes with the object."""

    @wraps(method)
    def remembering(self: object, *arguments: Hashable) -> _Result:
        results: dict[Hashable, _Result] = vars(self).setdefault(f"{method.__name__} results", {})
        if arguments not in results:
            results[arguments] = method(self, *arguments)
        return results[arguments]

    return remembering


class Chain(ABC):
    """`factors` are those of the free policies in the cells that do not stand for a level."""

    quadrature: ClassVar[Mapping[Node, float]]  # the nodes at which forces are read, with their weights

    def __init__(self, step: Step, basis: ChainBasis, factors: ByCell | None = None) -> None:
        self.step = step
        self.basis = basis
        self._factors = factors or {}
        self.costly: dict[tuple[Transition, Node], Value] = {}  # 1 while a lapse raises the reserve, else 0

    @cached_property
    def cells(self) -> list[Cell]:
        """The technical basis knows no free policies."""
        step = self.step
        return [
            c
            for c in step.layout.cells()
            if self.basis.reserves is not None or not step.product.is_free(c.state)
        ]

    @remembered
    def exits(self, cell: Cell) -> list[Move]:
        return [Move(cell, move) for move in self.basis.rates if move.source == cell.state]

    def factor(self, cell: Cell) -> Value:
        """That of the free policies in a cell."""
        if cell in self._factors:
            return self._factors[cell]
        return self.step.terms.free_factor if cell.level in (None, LEVELS[0]) else cell.level or 0.0

    @remembered
    def conversion(self, cell: Cell, node: Node) -> Value:
        """The factor of a policy that converts there."""
        return self.step.of_reserves(CONVERSION_FACTOR, cell, node, self.basis.reserves or {}, 1.0)

    @remembered
    def targets(self, move: Move, node: Node, degree: int = 1) -> ByCell:
        """The cells that a move leads to, with their shares."""
        step = self.step
        shares: ByCell = {}
        for cell in step.layout.targets(move.source, move.transition, degree):
            if move.transition.option == "free_policy" and cell.level is not None:
                shares[cell] = lagrange(LEVELS[: degree + 1], cell.level, self.conversion(move.source, node))
            else:
                enters = not step.layout.by_conversion or move.transition.option == "free_policy"
                shares[cell] = self.entry_share(cell, node) if enters and cell.vintage is Vintage.NEW else 1.0
        return shares

    def outcomes(self, move: Move, node: Node, moments: Moments, chance: Value, paid: Value) -> list[Outcome]:
        """Those of a move that has this chance and pays this sum."""
        targets = self.targets(move, node, len(moments)) or {Cell(move.transition.target): 1.0}
        return [(chance * share, paid + moments[0].get(cell, 0.0), cell) for cell, share in targets.items()]

    def destination(self, move: Move, node: Node, reserves: ByCell) -> Value:
        """The reserve that a move leads to."""
        return sum((share * reserves.get(cell, 0.0) for cell, share in self.targets(move, node).items()), 0.0)

    def flow(
        self, payment: Payment, cell: Cell, node: Node, own: ByCell | None, date: tuple[Weights, Period]
    ) -> Flow:
        """`own` are the reserves at the node, which amounts read on the technical basis."""
        if self.basis.reserves is None and payment.reads_reserve:
            amount = self.step.amount(payment, cell, node, {node: {Reserve(): own or {}}}, 1.0)
        else:
            amount = self._amount(payment, cell, node)
        amount = where(
            self.counts(cell, on_boundary=node is Node.DUE and self._is_earned(payment)), amount, 0.0
        )
        return Flow(payment, cell, self.scale(payment, date[0]) * amount, *date)

    def _is_earned(self, payment: Payment) -> bool:
        """Whether a payment that is due on the contract boundary belongs to the time before it."""
        if BOUNDARY_PAYMENT in self.step.product.kinds:
            return payment.timing.arrears or payment.name == BOUNDARY_PAYMENT
        return payment.timing.arrears or (payment.timing.at is not None and payment.sign > 0)

    def counts(self, cell: Cell, *, on_boundary: bool = False) -> Mask:
        """Whether a cell's moves and payments count. The technical basis knows no contract boundary."""
        return self.basis.reserves is None or self.step.is_within_boundary(cell.state, on_it=on_boundary)

    def shocked_force(
        self, move: Move, node: Node, rate: Rate, given: Value, shock: RateShock | None
    ) -> tuple[Value, Mask]:
        """The force of a move whose rate is as `given`, and whether the move is certain."""
        terms, counts = self.step.terms, self.counts(move.source)
        value, certain = terms.force(rate, given, shock)
        if shock and shock.strain and shock.moves([rate.risk]):
            costly = self.costly[move.transition, node]
            share = costly if shock.strain > 0 else 1 - costly
            plain, was_certain = terms.force(rate, given)
            either = certain | was_certain
            value = where(either, where(share > 0.5, value, plain), plain + share * (value - plain))
            certain = ((share > 0.5) & certain) | ((share <= 0.5) & was_certain)
        if self.basis.tilt:
            value = self.basis.tilt(move, node, value)
        return where(counts, value, 0.0), counts & certain

    @remembered
    def _amount(self, payment: Payment, cell: Cell, node: Node) -> Value:
        reserves = self.basis.reserves or {}
        if payment.name == BOUNDARY_PAYMENT and payment.reads_reserve:
            reserves = {node: reserves[Node.NOW]}
        return self.step.amount(payment, cell, node, reserves, self.factor(cell))

    def scale(self, payment: Payment, weights: Weights) -> Value:
        """The sign and inflation; on the best estimate also the retained share, exchange and deflator."""
        terms = self.step.terms
        share = (
            1.0
            if self.basis.reserves is None
            else terms.retained(payment) * terms.model.exchange_of(terms.product)
        )
        share *= self.step.fund.deflator(weights.time) if self.step.fund else 1.0
        return payment.sign * share * (weights.inflation if payment.kind == "expense" else 1.0)

    def paid_in(self, cell: Cell) -> list[Payment]:
        return [p for p in self.basis.payments if p.state == cell.state and not p.transition]

    def paid_on(self, move: Move) -> list[Payment]:
        return [payment for payment in self.basis.payments if payment.transition == move.transition]

    def due(self, values: ByCell) -> list[Flow]:
        """The payments at the start in these cells. Going backward, `values` are the reserves after them."""
        step = self.step
        return [
            self.flow(payment, cell, Node.DUE, values, self.date(Node.DUE)).times(
                1 / (payment.timing.frequency or 1)
            )
            for cell in values
            for payment in self.paid_in(cell)
            if payment.timing in step.instalments
        ]

    def before_due(self, reserves: ByCell, discount: Discount) -> tuple[ByCell, ByCell]:
        """From the reserves after the payments due: those at the start, and at the end of the step before."""
        due = self.due(reserves)
        now = credited(reserves, [flow for flow in due if not flow.payment.timing.arrears], discount)
        return now, credited(now, [flow for flow in due if flow.payment.timing.arrears], discount)

    def paid_now(self, move: Move) -> Value:
        """What a move just before the payments in advance would pay, discounted to t = 0."""
        flows = (self.flow(p, move.source, Node.NOW, None, self.date(Node.NOW)) for p in self.paid_on(move))
        paid = sum((flow.amount for flow in flows), 0.0)
        return self.step.weights.discount * paid

    def force(self, move: Move, node: Node = Node.START) -> tuple[Value, Mask]:
        """The force, and whether the move is certain."""
        rate = self.basis.rates[move.transition]
        if rate is None:
            return 0.0, False
        value = self.step.mean(
            move.source, node, (rate,), lambda given: self.shocked_force(move, node, rate, given, None)[0]
        )
        return value, self.is_certain(move, node)

    def is_certain(self, move: Move, node: Node, shock: RateShock | None = None) -> Mask:
        """A rate that differs between vintages is never taken as certain for them, only as large."""
        step, rate = self.step, self.basis.rates[move.transition]
        if rate is None or (step.layout.by_entry(move.source) and step.is_timed(rate)):
            return False
        given = step.mean(move.source, node, (rate,), lambda given: given)
        return self.shocked_force(move, node, rate, given, shock)[1]

    def is_left_at_once(self, cell: Cell) -> Mask:
        """Whether nobody stays there beyond the step's start."""
        return False

    def onward(self, probabilities: ByCell) -> ByCell:
        """The probabilities just after the start."""
        return probabilities

    @abstractmethod
    def check(self) -> None:
        """Stop a policy whose rates cannot hold together."""

    @abstractmethod
    def date(self, node: Node) -> tuple[Weights, Period]:
        """That of a payment at a node."""

    @abstractmethod
    def entry_share(self, cell: Cell, node: Node) -> Value:
        """The share that a point of the new vintage takes of those who enter at a node."""

    @abstractmethod
    def passing(self, probabilities: ByCell) -> dict[Move, Value]:
        """In proportion to the policies that make each move at the step's start or, on a clock, its end."""

    @property
    @abstractmethod
    def years(self) -> Value:
        """For how long the step's forces act."""

    @abstractmethod
    def sums_paid(self, move: Move, node: Node) -> list[Flow]:
        """What the move pays. On a clock that is the same at all nodes."""

    @abstractmethod
    def streams(self, cell: Cell, node: Node) -> list[Flow]:
        """What is paid continuously over the step; in continuous time, at the pace of the node."""

    @abstractmethod
    def strains(self, move: Move, passage: Passage) -> dict[Node, Value]:
        """By node, the derivative of the source's discounted reserve in the move's force over the step."""

    @abstractmethod
    def costs(self, move: Move, passage: Passage) -> dict[Node, Value]:
        """The same for a relative change of the force."""

    @abstractmethod
    def while_positive(self, values: dict[Node, Value]) -> dict[Node, Value]:
        """What stands at each node for: 1 while a quantity with these values is above 0."""

    @abstractmethod
    def while_costly(self, move: Transition, weights: ByCell, passage: Passage) -> dict[Node, Value]:
        """`while_positive` for the move's sum at risk, weighted over cells."""

    @abstractmethod
    def advance(self, probabilities: ByCell) -> tuple[dict[Node, ByCell], list[Flow]]:
        """Kolmogorov: the probabilities at the nodes, and the payments expected after those due."""

    @abstractmethod
    def retreat(
        self, moments: Moments, discount: Discount, shock: RateShock | None = None, blend: Blend | None = None
    ) -> Passage:
        """Thiele and Hattendorff, from the moments at the end. All are discounted to t = 0."""
