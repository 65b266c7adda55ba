"""The sweep that values a product on forces that are given for each policy, in place of its random ones.

The forces are given at the two Gauss points of each step, and are the line through them: the value then has
an error of order 4 in the step, like the close's own. On a clock, the step's force times its length is given.
"""

import functools
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from thiele.valuation.forward.definitions import Pair, closure
from thiele.valuation.forward.means import pair
from thiele.valuation.kernel.graph import Value, maximum, where
from thiele.valuation.kernel.loops import total
from thiele.valuation.kernel.program import Book, Output
from thiele.valuation.model.basis import Rate
from thiele.valuation.model.formula import Number
from thiele.valuation.model.model import Model
from thiele.valuation.model.product import Product, Transition
from thiele.valuation.solver.cells import lagrange
from thiele.valuation.solver.chain import Move
from thiele.valuation.solver.clock import ClockStep
from thiele.valuation.solver.fit import GAUSS
from thiele.valuation.solver.projection import Projection
from thiele.valuation.solver.step import Node
from thiele.valuation.solver.terms import Terms
from thiele.valuation.units import TOLERANCE, BoolArray, FloatArray, IntArray

_ARTIFICIAL = Rate("(artificial move)", Number(0.0), annual=False)
_STEPS = Book("steps", 2)
_SHORTEST = 1e-7  # years; a shorter step has no room for dates of its own, and is given no forces


class _Sweep(Projection):
    def __init__(self, model: Model, product: Product) -> None:
        super().__init__(Terms(model, product))
        step, graph = self.step, self.terms.graph
        self._forced = step.moving if product.clock else step.moving & (step.end - step.start > _SHORTEST)
        self._number = self.forward.accumulate(1.0, step.taken & self._forced)
        self.chain = self.tilted(self._given)
        self.project()
        length = step.end - step.start
        for state in product.live_states:
            p = sum((total(x) for cell, x in self.at_nodes[Node.END].items() if cell.state == state), 0.0)
            self.results[f"years {state}"] = self.forward.accumulate(length * p, step.taken)
        self.results["forced"] = self._number
        listed = step.taken & self._forced & (self._number < graph.input("room"))
        self.forward.post(_STEPS, self._number, [step.start, length], listed)
        self.compile()

    def _given(self, move: Move, node: Node, _: Value) -> Value:
        step, graph, points = self.step, self.terms.graph, self.step.layout.points
        first = graph.input("first step") + where(self._forced, self._number, 0.0)
        place = first * points + self.product.transitions.index(move.transition) * graph.input("dates")
        forces = [graph.given((place + point) * graph.input("given")) for point in range(points)]
        if isinstance(step, ClockStep):
            return where(self._forced, forces[0] / maximum(step.span, TOLERANCE), 0.0)
        line = (lagrange(GAUSS, x, node / 2) * force for x, force in zip(GAUSS, forces, strict=True))
        return where(self._forced, sum(line, 0.0), 0.0)


@functools.lru_cache(maxsize=512)
def _compile(model: Model, name: str) -> _Sweep:
    """With the artificial moves, except into a free policy, which would have no factor."""
    product = model.products[name]
    artificial = [
        Transition(source, target, _ARTIFICIAL.name)
        for source, target in closure(map(pair, product.transitions))[len(product.transitions) :]
        if product.is_free(source) or not product.is_free(target)
    ]
    product = replace(product, transitions=(*product.transitions, *artificial))
    basis = replace(model.basis, rates={**model.basis.rates, _ARTIFICIAL.name: _ARTIFICIAL})
    return _Sweep(replace(model, products={**model.products, name: product}, basis=basis), product)


@dataclass(frozen=True)
class Revalued:
    value: FloatArray  # of one policy of each row
    years: FloatArray  # live states by policies: about how long a policy is expected to spend there


class Replacement:
    """Policies on the steps of one scenario, whatever forces they are given.

    Forces are needed at `dates`: those of one policy after the other, which has `numbers` of them.
    `room` is about the most steps that a policy takes. It is `stopped` if it would take too many.
    """

    def __init__(
        self,
        model: Model,
        product: Product,
        policies: pd.DataFrame,
        scenario: int,
        refinement: int,
        room: int,
    ) -> None:
        self._sweep = sweep = _compile(model, product.name)
        self.moves = list(map(pair, sweep.product.transitions))
        self._scenario = {name: values[[scenario]] for name, values in sweep.terms.of_scenarios().items()}
        self._inputs = sweep.terms.of_policies(policies, refinement)
        self._size = len(policies)
        self._inputs["first step"] = np.zeros(self._size)
        laid = self._run(np.zeros(0), room)
        steps = laid.results["forced"][0].astype(np.int64)
        if steps.max() > room:
            laid = self._run(np.zeros(0), room := int(steps.max()))
        self.stopped: BoolArray = np.any([laid.results[w["fault"]][0] > 0 for w in sweep.watches], axis=0)
        start, length = laid.books[_STEPS.name][np.arange(room) < steps[:, None]].T
        points = (0.0,) if product.clock else GAUSS
        self.dates: FloatArray = (start[:, None] + length[:, None] * points).ravel()
        self.numbers: IntArray = steps * len(points)
        self._inputs["first step"] = np.cumsum(steps, dtype=float) - steps

    def _run(self, forces: FloatArray, room: int = 0) -> Output:
        """`forces` are moves by dates; without any, all are 0."""
        constants = {"room": room, "dates": forces.shape[-1], "given": forces.size > 0}
        return self._sweep.program.run(
            self._inputs | {name: np.full(self._size, float(value)) for name, value in constants.items()},
            self._scenario,
            weights=np.ones(1),
            counts=np.ones(self._size),
            groups=np.arange(self._size),
            rows={_STEPS.name: room},
            given=np.append(forces, np.zeros(len(GAUSS))),
        )

    def value(self, forces: Mapping[Pair, FloatArray]) -> Revalued:
        """A move that is not named has the force 0."""
        nothing, product = np.zeros(len(self.dates)), self._sweep.product
        results = self._run(np.array([forces.get(move, nothing) for move in self.moves])).results
        return Revalued(
            sum((results[f"pv {name}"][0] for name in product.kinds), np.zeros(self._size)),
            np.array([results[f"years {state}"][0] for state in product.live_states]),
        )
