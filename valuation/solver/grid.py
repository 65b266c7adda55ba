"""Where a step in continuous time ends, and the rates and amounts at its nodes.

A step ends at the next jump: of a formula, of a payment, or of the calendar. It is shorter where forces are
high. It is tried again at half the length if a formula turns out to bend too much, to leave its range or to
have jumped unforeseen.
"""

import functools
import math

from thiele.valuation.drivers.affine import Affine, affine_form
from thiele.valuation.kernel.graph import (
    Expr,
    Mask,
    Value,
    ceil,
    equal,
    maximum,
    minimum,
    negate,
    same,
    sqrt,
    where,
)
from thiele.valuation.kernel.program import Sweep
from thiele.valuation.model.basis import Rate
from thiele.valuation.model.formula import Formula
from thiele.valuation.solver.cells import Cell, Vintage
from thiele.valuation.solver.exponentials import Exponentials
from thiele.valuation.solver.faults import in_range
from thiele.valuation.solver.kinks import KinkedAmount
from thiele.valuation.solver.outlook import Outlook
from thiele.valuation.solver.pace import Pace
from thiele.valuation.solver.riccati import Riccati
from thiele.valuation.solver.samples import Readings, Sample, Subject
from thiele.valuation.solver.spreading import Spreading
from thiele.valuation.solver.step import NODES, Node, Reserves, Step
from thiele.valuation.solver.terms import Terms
from thiele.valuation.solver.vintages import POINT_WIDTH
from thiele.valuation.units import TOLERANCE

SHORTEST = 1e-8  # a step this short is always accepted
SHORTEST_FOR_BEND = 2.0**-12


class GriddedStep(Step):
    def __init__(self, terms: Terms, sweep: Sweep) -> None:
        super().__init__(terms, sweep)
        payments = self.product.payments
        self._fund_jumps = self.follow_fund(self.start)
        self._exponentials = exponentials = Exponentials(sweep, terms.origin, self.start)
        self._outlook = Outlook(self, exponentials)
        self._riccati = riccati = self._riccati_of_drivers()
        self.spreading = Spreading(self, self._outlook)
        self._needed = self._subjects_needed()
        self._pace = pace = Pace(self, self._outlook, self._needed)
        self._kinked: dict[tuple[Formula, str, Value], list[Value]] = {}
        at_start = self.sample(self._outlook.readings, self._needed, self.start, 0.0)
        due: dict[Subject, Mask] = {p: self.instalments[p.timing].due for p in payments if p.timing.dated}
        on_date = self.sample(
            Readings(terms, self.start, onward=False, exponential=exponentials, before=True),
            due,
            self.start,
            0.0,
        )
        self.year, self.spans_year = self.next_year, self.at_year
        self.moving = self.in_force
        self.spans_entry = abs(self.start - terms.entry) <= TOLERANCE

        # A step is cut into `refinement` parts: `goal` is its end, and `parts` how many are still to come.
        goal, parts, fewest = (
            sweep.carry(0.0),
            sweep.carry(0.0),
            sweep.carry(0.0),
        )  # the last, of steps a year
        certain, were_certain = self._certain_moves(at_start), sweep.carry(0.0)
        sudden = self.layout.with_points and (certain > 0) & negate(equal(certain - were_certain, 0))
        jump = where(
            sudden, self.start + POINT_WIDTH, maximum(self._next_jump(), self.start + 0.1 * TOLERANCE)
        )
        fresh = sudden | equal(parts, 0) | (goal > jump + TOLERANCE)
        a_year = maximum(pace.steps_a_year(at_start), fewest)
        a_year = maximum(riccati.steps_a_year(), a_year) if riccati else a_year
        steps = ceil((jump - self.start) * a_year)  # equal ones
        aim = where(fresh, where(steps > 1, self.start + (jump - self.start) / steps, jump), goal)
        remaining = where(sudden, 1.0, where(fresh, terms.refinement, parts))
        later = where(sudden, 0.0, where(fresh, 1 - 1 / terms.refinement, 1 - 1 / parts))
        self.end = end = where(self.last, self.start, aim - (aim - self.start) * later)
        self.length = end - self.start
        exponentials.halfway, exponentials.end = self.start + 0.5 * self.length, end
        halfway = self.sample(self._outlook.readings, self._needed, exponentials.halfway, 0.5)
        at_end = self.sample(self._outlook.readings, self._needed, end, 1.0)
        halfway.following = at_end
        self.samples = dict(zip(Node, (at_start, halfway, at_end, on_date, at_start), strict=True))
        if terms.simulated:
            before = Readings(terms, self.start, onward=True, exponential=exponentials, before=True)
            self.samples[Node.NOW] = self.sample(before, self._needed, self.start, 0.0)
        self.dates = dict.fromkeys(Node, self.weights)
        self.dates[Node.END] = self.calendar.weights(end, since=self.start)
        self.dates[Node.MIDDLE] = self.calendar.halfway(self.start, end, self.weights, self.dates[Node.END])

        regular = self._keep_in_range() & pace.allows((at_start, halfway, at_end))
        bend = pace.bend()
        smooth = (bend <= 1) | (self.length <= SHORTEST_FOR_BEND)
        accepted = (regular & smooth) | (self.length <= SHORTEST)
        per_year = 1 / maximum(self.length, TOLERANCE)
        needed = minimum(sqrt(bend) * (per_year / (0.9 * terms.refinement)), 2 / SHORTEST_FOR_BEND)
        sweep.update(goal, aim)
        sweep.update(parts, where(accepted, remaining - 1, 0.0))
        sweep.update(fewest, where(accepted, needed, 2 * per_year))
        paid = {
            dates.state: dates.paid + self.spreading.inside(timing)
            for timing, dates in self.instalments.items()
        }
        self.hand_over(end, self.dates[Node.END], accepted, paid)
        pace.hand_over(at_start)
        sweep.update(were_certain, certain, self.taken)
        self.vintages.add(self.start, end, self.taken & self.moving, pace.widest)

        for vintage in (Vintage.OLD, Vintage.NEW):
            self.check_vintages(at_end, vintage, end - 2 * TOLERANCE, accepted)
        self.check_vintages(on_date, Vintage.OLD, self.start)
        self.check(at_start)
        self.check(on_date)

    def finish(self) -> None:
        if self._riccati:
            self._riccati.check(self.samples[Node.START])
            self._riccati.hand_over(self.end, self.taken)
        self._exponentials.hand_over(self.taken)
        super().finish()

    def _riccati_of_drivers(self) -> Riccati | None:
        terms = self.terms
        if not terms.by_riccati:
            return None
        form = affine_form(self.product, terms.model.basis)
        assert isinstance(form, Affine)
        riccati = Riccati(self, form, self._outlook.readings[None])
        terms.driver_mean = riccati.mean
        return riccati

    def _subjects_needed(self) -> dict[Subject, Mask]:
        """The rates and amounts that are read within a step, each with whether this step needs it."""
        needed: dict[Subject, Mask] = {}
        for subject in self.states_of:
            if isinstance(subject, Rate):
                needed[subject] = self.in_force
            elif not subject.timing.dated:
                needed[subject] = self.runs(subject.timing, self.start)
            elif subject.timing in self.spreading.possible:
                needed[subject] = self.spreading.possible[subject.timing]
        return needed

    def _certain_moves(self, at_start: Sample) -> Value:
        """Binary digits that record which annual rates are 1. When they change, a point may arise."""
        rates = [(s, value) for (s, _), value in at_start.values.items() if isinstance(s, Rate) and s.annual]
        return sum(
            (
                where(self.terms.force(rate, value)[1], 2.0 ** (place % 50), 0.0)
                for place, (rate, value) in enumerate(rates)
            ),
            0.0,
        )

    def _next_jump(self) -> Value:
        terms, t = self.terms, self.start
        jumps = [self.calendar.next_knot(t), where(self.started, terms.end, terms.start), *self._fund_jumps]
        jumps.append(where(terms.dated, self.ahead(terms.entry), math.inf))
        jumps += [self.ahead(terms.boundary)] if self.product.boundary else []
        jumps += [] if terms.cut is None else [self.ahead(terms.cut)]
        jumps += [terms.periods.end(t)] if terms.periods else []
        jumps += [self.ahead(self._pace.onset + self._outlook.wait(s)) for s in self._outlook.stepped]
        for timing in self.product.timings:
            jumps += self.spreading.jumps(timing) if timing.dated else self.bounds_ahead(timing)
        for subject, needed in self._needed.items():
            if isinstance(wait := self._outlook.time_to_jump(subject), Expr):
                jumps.append(where(needed, t + wait, math.inf))
        return functools.reduce(minimum, jumps)

    def _keep_in_range(self) -> Mask:
        """Whether all formulas stay in range and on their branch. Values that do not are replaced by 0."""
        regular: Mask = True
        for sample in (self.samples[node] for node in NODES[1:]):
            for subject, reading, needed in self._outlook.read(self._needed):
                regular &= negate(needed & reading.has_jumped(subject.formula, sample.t))
            for (subject, view), value in sample.values.items():
                if not same(value, self.samples[Node.START].values[subject, view]):
                    regular &= in_range(subject, value)
                    sample.values[subject, view] = where(in_range(subject, value), value, 0.0)
        return regular

    def of_reserves(
        self, formula: Formula, cell: Cell, node: Node, reserves: Reserves, factor: Value
    ) -> Value:
        """Once the reserves are known all through the step, the formula is fitted across its kinks."""
        if cell.vintage is not Vintage.FIRST or not {node} <= set(NODES) <= reserves.keys():
            return super().of_reserves(formula, cell, node, reserves, factor)
        key = (formula, cell.state, factor)
        if key not in self._kinked:
            self._kinked[key] = KinkedAmount(self, self.spreading, formula, cell, reserves, factor).at_nodes()
        return self._kinked[key][node]
