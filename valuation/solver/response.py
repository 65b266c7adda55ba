"""The value when forces are moved by factors that come with each run, and its gradient in those factors."""

import enum
import math
import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial, reduce

from thiele.valuation.kernel.graph import Mask, Value, maximum, minimum, negate, where
from thiele.valuation.kernel.program import Book, Sweep
from thiele.valuation.model.basis import Rate
from thiele.valuation.model.product import Transition
from thiele.valuation.solver.chain import Chain, Move, Passage
from thiele.valuation.solver.continuous import STABLE
from thiele.valuation.solver.gradients import expected_by_node, force_of, post_discounted
from thiele.valuation.solver.postings import INFINITE_FORCE
from thiele.valuation.solver.projection import Projection
from thiele.valuation.solver.step import Node
from thiele.valuation.solver.terms import Terms
from thiele.valuation.units import TOLERANCE


class Acts(enum.Enum):
    """How a period's factor f turns the best-estimate force m into mu, which stays at least 0."""

    ON_LEVEL = enum.auto()  # mu = f m
    ON_STEPS = enum.auto()  # d mu = f dm, from mu = f m with the first row's factor
    AS_SHIFT = enum.auto()  # as the period begins mu is multiplied by f; otherwise d mu = dm


class Wanted(enum.Enum):
    """What is posted, beside the present value of each payment."""

    GRADIENT = enum.auto()  # the derivative in each factor
    DISCOUNTED = enum.auto()  # the payments by year, as `post_discounted` gives them
    FORCES = enum.auto()  # see `post_forces`


@dataclass(frozen=True)
class Lever:
    """Moves that share a factor. Unless it acts on the level, their rates must not use the duration."""

    moves: frozenset[Transition]
    acts: Acts


def post_forces(sweeps: Projection, sweep: Sweep, chain: Chain) -> None:
    """By period: the years in force, then the force of each listed move integrated over them.

    A free policy has those of the free states.
    """
    step, periods, product = sweeps.step, sweeps.terms.periods, sweeps.product
    assert periods
    is_free = reduce(operator.or_, map(sweeps.terms.is_in, product.free.values()), False)

    def integrated(transition: Transition) -> Value:
        move = Move(step.layout.first(transition.source), transition)
        mean = sum((weight * chain.force(move, node)[0] for node, weight in chain.quadrature.items()), 0.0)
        return chain.years * where(chain.is_certain(move, Node.MIDDLE), INFINITE_FORCE, mean)

    columns: list[Value] = [chain.years]
    for move in product.listed_moves:
        copies = product.exits(product.free.get(move.source, move.source))
        copy = next(m for m in copies if not m.option and product.original(m.target) == move.target)
        columns.append(where(is_free, integrated(copy), integrated(move)))
    row = periods.at(step.samples[Node.START].t)
    sweep.post(Book("forces", len(columns)), row, columns, step.counts & step.moving)


class _Shifted:
    """A rate under a lever that gives it a memory: mu = scale * m + shift."""

    def __init__(
        self, sweeps: Projection, rate: Rate, acts: Acts, row: Value, factor: Value, first: Value
    ) -> None:
        step, sweep = sweeps.step, sweeps.forward
        self._sweeps, self._rate, self._acts = sweeps, rate, acts
        certain = step.terms.force(rate, step.samples[Node.MIDDLE].values[rate, None])[1]
        self._live: Mask = step.in_force & step.current & negate(certain)
        last_row, last_factor, last_force, shift = (sweep.carry(0.0) for _ in range(4))
        self._begun, start = last_row > 0, force_of(step, rate, Node.START)
        self._before = where(self._begun, last_force, start)
        self._reached: Value = 0.0  # mu as a period begins
        if acts is Acts.ON_STEPS:
            self._scale = factor
            self._shift = shift + (where(self._begun, last_factor, first) - factor) * self._before
        else:
            self._reached = where(row > last_row, maximum(0.5 * (self._before + start) + shift, 0.0), 0.0)
            self._scale, self._shift = 1.0, shift + (factor - 1) * self._reached
        ended = force_of(step, rate, Node.END)
        for state, value in (last_row, row), (last_factor, factor), (last_force, ended), (shift, self._shift):
            sweep.update(state, value, step.taken & self._live)

    def __call__(self, force: Value) -> Value:
        return where(self._live, maximum(self._scale * force + self._shift, 0.0), force)

    def slopes(self, moves: list[Move], passage: Passage) -> tuple[Value, Value]:
        """What the step adds to the derivative in its own period's factor, and in the first row's."""
        sweeps, rate = self._sweeps, self._rate
        step, chain = sweeps.step, sweeps.chain
        forces = {node: force_of(step, rate, node) for node in chain.quadrature}
        parts = expected_by_node(sweeps, moves, lambda move: chain.strains(move, passage))
        parts = {
            node: where(self._scale * forces[node] + self._shift >= 0, x, 0.0) for node, x in parts.items()
        }
        own = sum(parts.values(), 0.0)
        later = sweeps.backward.accumulate(own, step.counts)
        if self._acts is Acts.AS_SHIFT:  # exact where all factors are 1
            return where(self._live, self._reached * (own + later), 0.0), 0.0
        slope = sum((x * (forces[node] - self._before) for node, x in parts.items()), 0.0)
        slope += (force_of(step, rate, Node.END) - self._before) * later
        first = where(self._begun, 0.0, self._before * (own + later))
        return where(self._live, slope, 0.0), where(self._live, first, 0.0)


class Response(Projection):
    """The given array is slots by rows by levers. A policy reads its input `slot`, and in period n row n + 1.

    The book `gradient` has those rows and columns. A policy's past is left as it is.
    """

    def __init__(self, terms: Terms, levers: Sequence[Lever], wanted: Wanted) -> None:
        super().__init__(terms)
        step, graph = self.step, terms.graph
        assert terms.periods
        rows, rates = graph.input("rows"), terms.model.basis.rates
        self._levers = levers
        read = step.samples[Node.START].t + graph.input("read after") * self.chain.years
        self._row = row = minimum(terms.periods.at(read) + 1, rows - 1)
        firsts = [graph.input("slot") * rows * len(levers) + column for column in range(len(levers))]
        self._by_lever = [where(step.current, graph.given(i + row * len(levers)), 1.0) for i in firsts]
        self._shifted: list[dict[str, _Shifted]] = []
        tilts: dict[Transition, Callable[[Value], Value]] = {}
        for lever, factor, first in zip(levers, self._by_lever, map(graph.given, firsts), strict=True):
            names = sorted({move.rate for move in lever.moves if lever.acts is not Acts.ON_LEVEL})
            shifted = {name: _Shifted(self, rates[name], lever.acts, row, factor, first) for name in names}
            self._shifted.append(shifted)
            tilts |= {move: shifted.get(move.rate, partial(operator.mul, factor)) for move in lever.moves}
        most = STABLE / maximum(self.chain.years, TOLERANCE) if not self.product.clock else math.inf

        def tilt(move: Move, _: Node, force: Value) -> Value:
            """A path's force can go far beyond what the steps were sized for."""
            return minimum(most, tilts[move.transition](force)) if move.transition in tilts else force

        self.chain = self.tilted(tilt)
        self.project()
        if wanted is Wanted.GRADIENT:
            self._post_gradient(self.sweep_back()[2])
        elif wanted is Wanted.DISCOUNTED:
            post_discounted(self, 2, at_once=True)
        else:
            post_forces(self, self.forward, self.chain)
        self.compile()

    def _post_gradient(self, passage: Passage) -> None:
        own: list[Value] = []
        first: list[Value] = []
        for lever, factor, shifted in zip(self._levers, self._by_lever, self._shifted, strict=True):
            moves = [move for move in passage.at_risk if move.transition in lever.moves]
            slopes = [
                rate.slopes([move for move in moves if move.transition.rate == name], passage)
                for name, rate in shifted.items()
            ]
            if not shifted:
                costs = expected_by_node(self, moves, lambda move: self.chain.costs(move, passage))
                slopes = [(sum(costs.values(), 0.0) / maximum(factor, 1e-300), 0.0)]
            own.append(sum((slope for slope, _ in slopes), 0.0))
            first.append(sum((slope for _, slope in slopes), 0.0))
        book = Book("gradient", len(self._levers))
        self.backward.post(book, self._row, own, self.step.counts)
        if any(lever.acts is Acts.ON_STEPS for lever in self._levers):
            self.backward.post(book, 0.0, first, self.step.counts)
