"""The vintages, from the youngest to the oldest, and the values by cell that one step hands to the next.

Each step with moves adds a vintage. Two neighbours are merged once they are narrow beside their duration, so
that there are a few dozen however many steps there have been. A merger keeps their probability and their mean
time of entry; going backward, the reserves of the two are read off the line of the one.

Those whom an annual rate of 1 moves at one instant get a vintage of next to no width, which is never merged.
"""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace

from thiele.valuation.kernel.graph import Expr, Mask, Value, floor, negate, where
from thiele.valuation.kernel.loops import largest, newest
from thiele.valuation.kernel.program import Sweep, VintageRows
from thiele.valuation.solver.cells import ByCell, Cell, Vintage, lagrange
from thiele.valuation.solver.fit import GAUSS
from thiele.valuation.units import TOLERANCE

POINT_WIDTH = 3 * TOLERANCE


class Vintages:
    """`low` and `high` bound each vintage's times of entry; those beyond a policy's `count` are empty.

    In the rows that the step before has left, row 0 is its new vintage. This step merges the row `_place`
    with the next, and its vintage i then goes to row i + 1. A place of -1 drops an empty row 0.
    """

    def __init__(self, sweep: Sweep, *, merging: bool, with_points: bool) -> None:
        self._with_points = with_points
        self._sweep = sweep
        self._merging = merging
        self.count = sweep.carry(0.0)
        self._place = sweep.carry(-1.0)
        self._older = sweep.carry(0.0)  # the older one's share of the two's width
        self._before = sweep.graph.vintage < self._place
        self._after = sweep.graph.vintage > self._place
        self._lows, self._highs = sweep.carry_by_vintage(), sweep.carry_by_vintage()
        self.low, self.high = where(self._before, *self._lows), where(self._after, *self._highs[::-1])
        for rows, bound in ((self._lows, self.low), (self._highs, self.high)):
            sweep.update(rows.next, bound)
            sweep.remember(bound)
        self.is_point = self._is_point(self.high - self.low)

    def _is_point(self, width: Value) -> Mask:
        return self._with_points and (width > 0) & (width < 2 * POINT_WIDTH)

    def add(
        self, start: Value, end: Value, filled: Mask, widest: Callable[[Value], Value] | None = None
    ) -> None:
        """Add the step's own vintage. The next merges the oldest two whose duration allows their width."""
        sweep, number = self._sweep, self._sweep.graph.vintage
        sweep.push(self._lows, start)
        sweep.push(self._highs, end)
        choice: Value = 0.0  # 1 + the place, and half the older one's share
        if self._merging and widest:
            width, duration = self._highs.own - self._lows.next, end - self._highs.own
            older = self._highs.next - self._lows.next
            fit = (older > 0) & (width <= widest(duration))
            fit &= negate(self._is_point(older) | self._is_point(self._highs.own - self._lows.own))
            fit &= abs(number - self._place) > 1
            choice = largest(where(fit, number + where(self._before, 2.0, 1.0) + 0.5 * older / width, 0.0))
        sweep.update(self._place, where(filled, where(choice > 0, floor(choice) - 1, math.inf), -1.0))
        sweep.update(self._older, 2 * (choice - floor(choice)))
        sweep.update(self.count, self.count + 1, filled & (choice <= 0))

    def _shares(self, point: int) -> tuple[list[Value], list[Value]]:
        """What a point of the merged vintage takes of the points of the younger and of the older one."""
        older = self._older
        return (
            [lagrange(GAUSS, GAUSS[point], older + x * (1 - older)) for x in GAUSS],
            [lagrange(GAUSS, GAUSS[point], x * older) for x in GAUSS],
        )

    def gathered(self, rows: list[VintageRows]) -> list[Value]:
        """Going forward: the probabilities at the points of each vintage, from the rows of those points."""
        values = []
        for point, (own, following) in enumerate(rows):
            merged: Value = own
            if self._merging:
                parts = zip(rows, *self._shares(point), strict=True)
                merged = sum((younger * row.own + older * row.next for row, younger, older in parts), 0.0)
            values.append(where(self._after, following, where(self._before, own, merged)))
        return values

    def scatter(self, sweep: Sweep, rows: list[VintageRows], values: list[Value]) -> None:
        """Going backward: put the values at the points of each vintage into the rows that it came from."""
        for point, (own, following) in enumerate(rows):
            younger = older = values[point]
            if self._merging:
                shares = [self._shares(other) for other in range(len(rows))]
                younger, older = (
                    sum(
                        (share[half][point] * value for share, value in zip(shares, values, strict=True)), 0.0
                    )
                    for half in (0, 1)
                )
            sweep.update(own, where(self._after, own, where(self._before, values[point], younger)))
            sweep.update(following, where(self._after, values[point], older))


class Carried:
    """`values` are those at the step's start going forward, and at its end going backward.

    Going forward the new vintage starts empty and joins the old ones; going backward it leaves them.
    """

    def __init__(
        self,
        sweep: Sweep,
        vintages: Vintages,
        cells: Iterable[Cell],
        when: Mask,
        initial: Mapping[Cell, Value] | None = None,
    ) -> None:
        self._sweep = sweep
        self._vintages = vintages
        self._when = when
        cells = list(cells)
        self.states: dict[Cell, Expr] = {
            cell: sweep.carry((initial or {}).get(cell, 0.0))
            for cell in cells
            if cell.vintage is Vintage.FIRST
        }
        self._rows: dict[Cell, dict[Cell, VintageRows]] = {}  # for each state and level, those of its points
        for cell in (cell for cell in cells if cell.vintage is Vintage.OLD):
            self._rows.setdefault(replace(cell, point=0), {})[cell] = sweep.carry_by_vintage()
        values: ByCell = dict(self.states)
        for points in self._rows.values():
            old = (
                [rows.next for rows in points.values()]
                if sweep.backward
                else vintages.gathered([*points.values()])
            )
            for (cell, rows), value in zip(points.items(), old, strict=True):
                values |= {cell: value, _new(cell): newest(rows.own) if sweep.backward else 0.0}
                sweep.remember(value)
        self.values = {cell: values[cell] for cell in cells}

    def update(self, values: ByCell) -> None:
        sweep = self._sweep
        for cell, state in self.states.items():
            sweep.update(state, values[cell], self._when)
        for points in self._rows.values():
            old = [where(self._when, values[cell], self.values[cell]) for cell in points]
            if sweep.backward:
                self._vintages.scatter(sweep, [*points.values()], old)
                continue
            for (cell, rows), value in zip(points.items(), old, strict=True):
                sweep.update(rows.next, value)
                sweep.push(rows, values[_new(cell)])


def _new(cell: Cell) -> Cell:
    return replace(cell, vintage=Vintage.NEW)
