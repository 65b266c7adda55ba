"""The sweep that posts what forward rates are made of, averaged over the scenarios."""

import functools
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from thiele.valuation.forward.definitions import Key, Mean, Pair, closure
from thiele.valuation.kernel.elementary import exp, expm1
from thiele.valuation.kernel.graph import Graph, Mask, Value, equal, negate, where
from thiele.valuation.kernel.loops import total
from thiele.valuation.kernel.program import Book
from thiele.valuation.model.formula import Duration, uses
from thiele.valuation.model.model import Model
from thiele.valuation.model.product import Product, Transition
from thiele.valuation.solver.cells import ByCell, Cell, Layout
from thiele.valuation.solver.chain import Move
from thiele.valuation.solver.clock import ClockStep
from thiele.valuation.solver.continuous import SIMPSON
from thiele.valuation.solver.engine import Solution, run, years_of
from thiele.valuation.solver.periods import Periods
from thiele.valuation.solver.projection import Projection
from thiele.valuation.solver.step import NODES, Node, Step
from thiele.valuation.solver.terms import Terms
from thiele.valuation.units import TOLERANCE, FloatArray, IntArray

BOOK = "means"


def pair(move: Transition) -> Pair:
    return move.source, move.target


@functools.lru_cache(maxsize=512)
def _forces_only(model: Model, name: str) -> Model:
    """The model without what that product's probabilities do not rest on."""
    product = model.products[name]
    bare = replace(product, payments=(), tracked=frozenset(product.live_states))
    technical = replace(model.technical, rates={}) if model.technical and product.free else None
    return replace(model, products={**model.products, name: bare}, technical=technical, treaties=())


def by_duration(model: Model, product: Product) -> list[Pair]:
    """The moves whose force depends on when their source was entered, and so is no function of time."""
    model = _forces_only(model, product.name)
    entered = Layout(model, model.products[product.name]).with_vintages
    moves = model.basis.moves(product).items()
    return [pair(move) for move, rate in moves if move.source in entered and uses(rate.formula, Duration)]


def _origins(model: Model, product: Product) -> list[str]:
    """The states from which only forces that are functions of time can be reached."""
    timed = {source for source, _ in by_duration(model, product)}
    return [state for state in product.live_states if not timed & product.reachable([state])]


def keys(model: Model, product: Product) -> list[Key]:
    """The columns of the book. There are none for a definition that the duration rules out."""
    moves, timed = list(map(pair, product.transitions)), by_duration(model, product)
    origins, live = _origins(model, product), product.live_states
    pairs = [(j, k) for j, k in [*zip(live, live, strict=True), *closure(moves)] if j in origins]
    return [
        *((mean, state) for mean in (Mean.HELD, Mean.OWN_PROBABILITY) for state in live),
        *((mean, *move) for mean in (Mean.CERTAIN, Mean.OWN_DENSITY) for move in moves),
        *((mean, *move) for mean in (Mean.SURVIVAL, Mean.DENSITY) for move in moves if move not in timed),
        *((Mean.PROBABILITY, j, k) for j, k in pairs if k in live),
        *((Mean.CHANGE, j, k) for j, k in pairs),
    ]


class _Dates(Periods):
    """Each policy's own rising dates, which end with infinity. A step ends at each, in every scenario."""

    def __init__(self, graph: Graph) -> None:
        self._graph = graph
        self._passed = graph.state()

    def _date(self, number: Value) -> Value:
        return self._graph.given(self._graph.input("first date") + number)

    def at(self, t: Value) -> Value:
        """How many dates lie before a step that starts at t, or on its start."""
        return self._passed + where(self._date(self._passed) <= t + TOLERANCE, 1.0, 0.0)

    def end(self, t: Value) -> Value:
        return self._date(self.at(t))

    def follow(self, step: Step) -> tuple[Value, Mask]:
        """The number of the date on which the step starts, and whether there is one."""
        step.sweep.initial[self._passed] = 0.0
        step.sweep.update(self._passed, self.at(step.start), step.taken)
        return self._passed, self.at(step.start) > self._passed


class _Sweep(Projection):
    """Posts at each whole t or, `closely`, at given dates. On a clock these are the ticks, and the chance of
    a move in the step then stands for its force.
    """

    def __init__(self, model: Model, product: Product) -> None:
        terms = Terms(model, product)
        terms.periods = dates = _Dates(terms.graph)
        super().__init__(terms)
        step, self._closely = self.step, terms.graph.input("closely") > 0
        self.project(values=False)
        row, due = (
            (self.forward.accumulate(1.0, step.counts & step.moving), step.moving)
            if product.clock
            else dates.follow(step)
        )
        p, densities = self._occupied(self.probabilities)
        values: dict[Key, Value] = {(Mean.HELD, s): where(self._is_held(s), 1.0, 0.0) for s in p}
        values |= {(Mean.OWN_PROBABILITY, state): value for state, value in p.items()}
        values |= {(Mean.OWN_DENSITY, *move): value for move, value in densities.items()}
        for move in product.transitions:
            values |= self._marginal(Move(step.layout.first(move.source), move))
        for origin in _origins(model, product):
            values |= self._from(origin)
        columns = [values[key] for key in keys(model, product)]
        due = (self._closely & due) | (negate(self._closely) & step.spans_year)
        row = where(self._closely, row, step.year)
        self.forward.post(Book(BOOK, len(columns)), row, columns, step.counts & step.in_force & due)
        self.compile()

    def _is_held(self, state: str) -> Mask:
        return self.chain.counts(Cell(state))

    def _occupied(self, probabilities: ByCell) -> tuple[dict[str, Value], dict[Pair, Value]]:
        """p_k and p_k mu_kl at the step's start, without those who are certain to leave."""
        chain, by_step = self.chain, bool(self.product.clock) and self._closely
        p: dict[str, Value] = {}
        densities: dict[Pair, Value] = {}
        moved = chain.passing(probabilities) if self.product.clock else {}
        for cell, probability in chain.onward(probabilities).items():
            forces = {move: chain.force(move) for move in chain.exits(cell)}
            stays = chain.counts(cell)
            for _, certain in forces.values():
                stays &= negate(certain) | by_step
            staying = where(stays, probability, 0.0)
            p[cell.state] = p.get(cell.state, 0.0) + total(staying)
            for move, (force, _) in forces.items():
                density = where(by_step, total(moved.get(move, 0.0)), total(staying * force))
                densities[pair(move.transition)] = densities.get(pair(move.transition), 0.0) + density
        return p, densities

    def _marginal(self, move: Move) -> dict[Key, Value]:
        step, (force, certain) = self.step, self.chain.force(move)
        survival, counted = self.forward.carry(1.0), self._is_held(move.source.state)
        if isinstance(step, ClockStep):
            hazard = step.span * force
            force = where(self._closely, where(certain, 1.0, -expm1(-hazard)), force)
            counted &= self._closely | negate(certain)
        else:
            forces = (
                weight * self.chain.force(move, node)[0] for weight, node in zip(SIMPSON, NODES, strict=True)
            )
            hazard = (step.end - step.start) * sum(forces, 0.0)
            counted &= negate(certain)
        self.forward.update(survival, where(certain, 0.0, survival * exp(-hazard)), step.counts & step.moving)
        weight, ends = where(counted, survival, 0.0), pair(move.transition)
        return {
            (Mean.SURVIVAL, *ends): weight,
            (Mean.DENSITY, *ends): weight * force,
            (Mean.CERTAIN, *ends): where(certain, 1.0, 0.0),
        }

    @functools.cached_property
    def _begins(self) -> Mask:
        """Whether this is the first step after the policy's past."""
        return self.step.current & equal(self.forward.accumulate(1.0, self.step.counts), 0)

    def _from(self, origin: str) -> dict[Key, Value]:
        """Kolmogorov's equation for a policy that is in that state now."""
        reached, first = self.product.reachable([origin]), self.step.layout.first(origin)
        carried = self.step.carry(self.forward, (cell for cell in self.chain.cells if cell.state in reached))
        probabilities = carried.values | {first: where(self._begins, 1.0, carried.values[first])}
        carried.update(self.chain.advance(probabilities)[0][Node.END])
        p, densities = self._occupied(probabilities)
        change: dict[str, Value] = {state: 0.0 for state in self.product.states if state in reached}
        for (source, target), density in densities.items():
            change[source] -= density
            change[target] += density
        return {
            (mean, origin, state): where(self._is_held(origin), value, 0.0)
            for mean, values in ((Mean.PROBABILITY, p), (Mean.CHANGE, change))
            for state, value in values.items()
        }


@functools.lru_cache(maxsize=512)
def _compile(model: Model, name: str) -> _Sweep:
    model = _forces_only(model, name)
    return _Sweep(model, model.products[name])


def _inputs(sweep: _Sweep, policies: pd.DataFrame, *, closely: bool) -> dict[str, FloatArray]:
    inputs = sweep.terms.of_policies(policies)
    return inputs | {"closely": np.full(len(policies), float(closely)), "first date": np.zeros(len(policies))}


def _stopped(solution: Solution) -> IntArray:
    """These steps are not the close's, so they can meet a narrow fault in a rate that it passed over."""
    return np.array([finding.position for finding in solution.findings], dtype=np.int64)


def yearly(
    model: Model, product: Product, policies: pd.DataFrame, counts: FloatArray, groups: IntArray
) -> tuple[FloatArray, IntArray]:
    """Groups by t = 0, 1, 2, ... by `keys`: the sums of count times the mean. Also which policies stopped."""
    sweep = _compile(model, product.name)
    inputs = _inputs(sweep, policies, closely=False)
    rows, never = {BOOK: years_of(inputs)}, np.array([np.inf])
    solution = run(sweep, policies, inputs, rows, counts=counts, groups=groups, given=never)
    return solution.books[BOOK], _stopped(solution)


def at_dates(
    model: Model, product: Product, policies: pd.DataFrame, dates: FloatArray, numbers: IntArray
) -> tuple[Mapping[Key, FloatArray], IntArray]:
    """Each policy's own means, and which policies stopped.

    `dates` are those of one policy after the other, which has `numbers` of them; on a clock, its ticks.
    """
    sweep, ends = _compile(model, product.name), np.cumsum(numbers)
    inputs = _inputs(sweep, policies, closely=True) | {"first date": ends - numbers + np.arange(len(ends))}
    rows = int(numbers.max()) + 1
    given = np.insert(dates, ends, np.inf)
    solution = run(sweep, policies, inputs, {BOOK: rows}, groups=np.arange(len(ends)), given=given)
    columns = np.ascontiguousarray(solution.books[BOOK][np.arange(rows) < numbers[:, None]].T)
    return dict(zip(keys(model, product), columns, strict=True)), _stopped(solution)
