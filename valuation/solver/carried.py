"""Values by cell that one step hands to the next."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

from thiele.valuation.kernel.graph import Expr, Mask, Value, where
from thiele.valuation.kernel.loops import newest
from thiele.valuation.kernel.program import Sweep
from thiele.valuation.solver.cells import ByCell, Cell, Vintage


class Carried:
    """`values` are those at the step's start going forward, and at its end going backward.

    Going forward the new vintage starts empty and joins the old ones; going backward it leaves them.
    """

    def __init__(
        self, sweep: Sweep, cells: Iterable[Cell], when: Mask, initial: Mapping[Cell, Value] | None = None
    ) -> None:
        self._sweep = sweep
        self._when = when
        cells = list(cells)
        self.states: dict[Cell, Expr] = {
            cell: sweep.carry_by_vintage()
            if cell.vintage is Vintage.OLD
            else sweep.carry((initial or {}).get(cell, 0.0))
            for cell in cells
            if cell.vintage is not Vintage.NEW
        }
        self.values: ByCell = {cell: self._value(cell) for cell in cells}

    def _value(self, cell: Cell) -> Value:
        if cell.vintage is not Vintage.NEW:
            return self.states[cell]
        return newest(self.states[replace(cell, vintage=Vintage.OLD)]) if self._sweep.backward else 0.0

    def update(self, values: ByCell) -> None:
        for cell, state in self.states.items():
            self._sweep.update(state, values[cell], self._when)
            if cell.vintage is Vintage.OLD and not self._sweep.backward:
                self._sweep.push(state, where(self._when, values[replace(cell, vintage=Vintage.NEW)], 0.0))


def accumulate(sweep: Sweep, amount: Value, when: Mask) -> Expr:
    """The sum of an amount over the steps that the sweep has taken before this one."""
    running = sweep.carry(0.0)
    sweep.update(running, running + amount, when)
    return running
