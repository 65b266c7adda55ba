"""The cells into which a product's states are divided, so that the policy is Markov again.

A plain state is one cell. A state that depends on the duration has more: one for those who were in it when
the sweep began, and a vintage for those who entered it in each step. In continuous time a vintage is spread
linearly over its step, and is kept as its weights at the step's two Gauss points.

A free policy's value is linear in its factor, and its n-th moment a polynomial of degree n. So a free state
has a cell for each of n + 1 levels of the factor, and a conversion is shared between them as the polynomial
through these levels demands. If a payment is not in proportion to the factor, free policies are kept in
vintages by the step of their conversion instead.
"""

import enum
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

from thiele.valuation.kernel.graph import Value
from thiele.valuation.model.formula import Factor, uses
from thiele.valuation.model.model import Model
from thiele.valuation.model.options import disproportionate
from thiele.valuation.model.product import Product, Transition

LEVELS = (1.0, 0.0, 0.5, 0.25, 0.75)
"""A policy that is free already is at the first, which then stands for its own factor."""


class Vintage(enum.Enum):
    FIRST = enum.auto()  # there since the sweep began, or in a state without vintages
    NEW = enum.auto()  # entering in this step
    OLD = enum.auto()  # entered in an earlier step: values are by vintage


@dataclass(frozen=True, slots=True)
class Cell:
    state: str
    vintage: Vintage = Vintage.FIRST
    point: int = 0  # which of a vintage's points
    level: float | None = None  # of a free policy's factor


ByCell: TypeAlias = dict[Cell, Value]
"""A probability or a reserve for each cell. A cell that is left out has 0."""


def lagrange(points: Sequence[float], point: float, x: Value) -> Value:
    """The polynomial that is 1 at `point` and 0 at the other points."""
    return math.prod([(x - other) / (point - other) for other in points if other != point], start=1.0)


class Layout:
    def __init__(self, model: Model, product: Product) -> None:
        self._product = product
        self.points = 1 if product.clock else 2
        self.by_conversion = bool(disproportionate(product))  # whether that is what vintages stand for
        entered = {
            product.original(move.target) for move in product.transitions if move.option != "free_policy"
        }
        self.with_vintages = [
            state
            for state in (product.live_states if self.by_conversion else model.duration_states(product))
            if (product.is_free(state) if self.by_conversion else product.original(state) in entered)
        ]
        moves = [*model.basis.moves(product).items(), *model.technical_moves(product).items()]
        self.with_points = not product.clock and any(
            rate.annual and move.target in self.with_vintages for move, rate in moves
        )  # whether a whole probability may enter a vintage at one instant

    def cells(self, degree: int = 1) -> list[Cell]:
        """Enough for the moments up to `degree`."""
        cells = []
        for state in self._product.live_states:
            levelled = self._product.is_free(state) and not self.by_conversion
            for level in LEVELS[: degree + 1] if levelled else [None]:
                cells.append(Cell(state, level=level))
                for vintage in (Vintage.NEW, Vintage.OLD) if state in self.with_vintages else ():
                    cells += [Cell(state, vintage, point, level) for point in range(self.points)]
        return cells

    def paying(self, degree: int = 1) -> list[Cell]:
        """The cells whose reserve may differ from 0."""
        product = self._product
        scaled = all(uses(p.amount, Factor) for p in product.payments if product.is_free(p.state))
        return [cell for cell in self.cells(degree) if not (scaled and cell.level == 0)]

    def first(self, state: str) -> Cell:
        """The cell of a policy that is in the state when the sweep begins."""
        return Cell(
            state, level=LEVELS[0] if self._product.is_free(state) and not self.by_conversion else None
        )

    def by_entry(self, cell: Cell) -> bool:
        """Whether the cell's duration is that of its vintage."""
        return cell.vintage is not Vintage.FIRST and not self.by_conversion

    def technical(self, cell: Cell) -> Cell:
        """The cell's counterpart in the product without options."""
        state = self._product.original(cell.state)
        return Cell(state, cell.vintage, cell.point) if self.by_entry(cell) else Cell(state)

    def targets(self, cell: Cell, move: Transition, degree: int = 1) -> list[Cell]:
        """Where a move leads; nowhere if its target is not live. A conversion keeps the duration."""
        if move.target not in self._product.live_states:
            return []
        converts = move.option == "free_policy"
        if converts and not self.by_conversion:
            return [replace(cell, state=move.target, level=level) for level in LEVELS[: degree + 1]]
        if self.by_conversion and not converts:
            return [replace(cell, state=move.target)]
        if move.target in self.with_vintages:
            return [Cell(move.target, Vintage.NEW, point, cell.level) for point in range(self.points)]
        return [Cell(move.target, level=cell.level)]
