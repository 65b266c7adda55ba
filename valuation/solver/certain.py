"""Moves in continuous time that happen at once, because their annual rate is 1."""

import functools
import operator
from abc import ABC

from thiele.valuation.capital.shocks import RateShock
from thiele.valuation.kernel.graph import Mask, Value, negate, where
from thiele.valuation.solver.cells import ByCell, Cell, Vintage
from thiele.valuation.solver.chain import Chain, Moments, Move, Outcome, mixture, passed, remembered
from thiele.valuation.solver.faults import Fault
from thiele.valuation.solver.flows import Discount, Flow, worth
from thiele.valuation.solver.forces import share_of_certain
from thiele.valuation.solver.step import Node


class ChainWithCertainMoves(Chain, ABC):
    """Whether a move is certain is read in the middle of the step, and holds all through it."""

    def check(self) -> None:
        """Stop a policy whose certain moves go round in a circle."""
        if len(self._sequence) > len(set(self._sequence)):
            cells = [cell for cell in self.cells if cell.vintage is not Vintage.OLD]
            stuck, _ = self._leave(dict.fromkeys(cells, 1.0), Node.MIDDLE)
            for move in (move for cell in cells for move in self.exits(cell)):
                circling = self._certain(move, None) & (stuck[move.source] > 0)
                self.step.watch.require(negate(circling), Fault("cycle"), self.step.start)

    def _certain(self, move: Move, shock: RateShock | None) -> Mask:
        return self.is_certain(move, Node.MIDDLE, shock) & self.step.in_force

    @remembered
    def _shares(self, cell: Cell, shock: RateShock | None) -> dict[Move, tuple[Mask, Value]]:
        """For each move that may be certain: whether it is, and its share of those who must leave at once."""
        certain = {move: self._certain(move, shock) for move in self.exits(cell)}
        rivals = list(certain.values())
        return {
            move: (mask, share_of_certain(mask, rivals))
            for move, mask in certain.items()
            if mask is not False
        }

    def _sums(self, move: Move, node: Node, own: ByCell | None = None) -> list[Flow]:
        return [self.flow(payment, move.source, node, own, self.date(node)) for payment in self.paid_on(move)]

    @functools.cached_property
    def _sequence(self) -> list[str]:
        """An order of the states in which every chain of certain moves can be followed to its end."""
        live = self.step.product.live_states
        annual = [move for move, rate in self.basis.rates.items() if rate and rate.annual]
        finished: list[str] = []
        seen: set[str] = set()

        def visit(state: str) -> None:
            if state in live and state not in seen:
                seen.add(state)
                for move in annual:
                    if move.source == state:
                        visit(move.target)
                finished.insert(0, state)

        for state in live:
            visit(state)
        backwards = {m.source for m in annual if m.target in finished[: finished.index(m.source)]}
        return finished * (1 + len(backwards))

    def _in_sequence(self, cells: ByCell) -> list[Cell]:
        return [cell for state in self._sequence for cell in cells if cell.state == state]

    def _leave(self, mass: ByCell, node: Node) -> tuple[ByCell, dict[Move, Value]]:
        """Pass what is in a cell on through its certain moves; also return what went through each."""
        mass = dict(mass)
        moved: dict[Move, Value] = {}
        for cell in self._in_sequence(mass):
            present = mass[cell]
            for move, (certain, share) in self._shares(cell, None).items():
                moved[move] = moved.get(move, 0.0) + present * share
                mass[cell] = where(certain, 0.0, mass[cell])
                for target, part in self.targets(move, node).items():
                    mass[target] += passed(present * share, part, cell, target)
        return mass, moved

    def _settle(self, moments: Moments, node: Node, discount: Discount, shock: RateShock | None) -> Moments:
        """The value in a cell that is left at once is what the move pays and leads to."""
        moments = [dict(values) for values in moments]
        reserves = moments[0]
        for cell in reversed(self._in_sequence(reserves)):
            leaving: Mask = False
            outcome: Value = 0.0
            parts: list[Outcome] = []
            for move, (certain, share) in self._shares(cell, shock).items():
                paid = worth(self._sums(move, node, reserves), discount)
                leaving |= certain
                outcome += share * (paid + self.destination(move, node, reserves))
                parts += self.outcomes(move, node, moments, share, paid)
            for values, settled in zip(moments, [outcome, *mixture(parts, moments, outcome)], strict=True):
                values[cell] = where(leaving, settled, values[cell])
        return moments

    def is_left_at_once(self, cell: Cell) -> Mask:
        return functools.reduce(operator.or_, (mask for mask, _ in self._shares(cell, None).values()), False)

    def onward(self, probabilities: ByCell) -> ByCell:
        return self._leave(probabilities, Node.START)[0]
