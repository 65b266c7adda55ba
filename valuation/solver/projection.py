"""The sweeps that every calculation on a product has, to which it adds its own figures.

The first sweep lays the grid. Thiele's equation on the technical basis goes back over it, Kolmogorov's
forward, and Thiele's back again for the best estimate. Where no amount reads the technical reserve,
Kolmogorov's equation is solved as the grid is laid.
"""

from collections.abc import Mapping
from dataclasses import replace

from thiele.valuation.kernel.graph import Expr, Value, where
from thiele.valuation.kernel.loops import total
from thiele.valuation.kernel.program import Book, Program, Sweep
from thiele.valuation.model.options import CONVERSION_FACTOR
from thiele.valuation.solver.cells import ByCell, Cell, Vintage
from thiele.valuation.solver.chain import Chain, ChainBasis, Moments, Passage, Tilt
from thiele.valuation.solver.clock import ClockChain, ClockStep
from thiele.valuation.solver.continuous import ContinuousChain
from thiele.valuation.solver.faults import Watch
from thiele.valuation.solver.fit import GAUSS
from thiele.valuation.solver.flows import MARKET, Discount, expected, worth
from thiele.valuation.solver.fund import SimulatedFund
from thiele.valuation.solver.grid import GriddedStep
from thiele.valuation.solver.markets import CONTROL
from thiele.valuation.solver.pools import Pool
from thiele.valuation.solver.step import Node, Step
from thiele.valuation.solver.technical import Technical
from thiele.valuation.solver.terms import Terms
from thiele.valuation.solver.vintages import Carried


class Projection:
    """Call `project`, add `results` and postings to the sweeps, then `compile`. `engine.run` runs it."""

    def __init__(self, terms: Terms) -> None:
        self.terms = terms
        self.product = product = terms.product
        self._grid = grid = Sweep(terms.graph)
        self.forward = Sweep(terms.graph) if product.reads_reserve else grid
        self.backward = Sweep(terms.graph, backward=True)
        step: Step = ClockStep(terms, grid, product.clock) if product.clock else GriddedStep(terms, grid)
        self._chain_of = ClockChain if product.clock else ContinuousChain
        self.step, self.faults = step, step.faults
        self.results: dict[str, Expr] = {"steps": step.count}
        self._watches = [step.watch]
        self.books: dict[str, Book] = {}  # as they were posted to, if the market is simulated
        self.technical = technical = Technical(step, self._chain_of) if terms.model.technical else None
        self._reserves = technical.reserves if technical else {}
        self._free_factors = self._factors()
        self.chain = self.tilted(None)
        self.chain.check()
        self.present: ByCell = {
            step.layout.first(state): where(terms.begins_in(state), 1.0, 0.0) for state in product.live_states
        }
        if technical and product.reads_reserve:
            self._watches.append(technical.watch)

    def tilted(self, tilt: Tilt | None) -> Chain:
        """The best estimate's chain with other forces."""
        rates = self.terms.model.basis.moves(self.product)
        basis = ChainBasis(rates, self.product.payments, self._reserves, tilt)
        return self._chain_of(self.step, basis, self._free_factors)

    def compile(self) -> None:
        step, grid = self.step, self._grid
        step.finish()
        if self.terms.simulated:
            self._post_by_policy()
        self.watches = [{key: f"{key} {i}" for key in watch.states} for i, watch in enumerate(self._watches)]
        for watch, names in zip(self._watches, self.watches, strict=True):
            self.results |= {names[key]: state for key, state in watch.states.items()}
        sweeps = [grid, self.technical.sweep] if self.technical else [grid]
        self.program = Program(
            [*sweeps, *[self.forward] * (self.forward is not grid), self.backward],
            unfinished=step.unfinished,
            results=self.results,
            vintages=step.vintages.count if step.layout.with_vintages else None,
            scenario_inputs=list(self.terms.of_scenarios()),
        )

    def _post_by_policy(self) -> None:
        """A book is floored and summed once it has been averaged over all blocks of scenarios."""
        for sweep in (self.forward, self.backward):
            self.books = {posting.book.name: posting.book for posting in sweep.postings} | self.books
            sweep.postings[:] = [replace(p, book=Book(p.book.name, p.book.columns)) for p in sweep.postings]
        self.results.setdefault(CONTROL, self.forward.carry(0.0))

    def keep(self, figures: Mapping[str, Value], sweep: Sweep | None = None) -> None:
        """Results of a backward sweep: the figures in the step at which the policy is valued."""
        sweep = sweep or self.backward
        for name, value in figures.items():
            state = self.results[name] = sweep.carry(0.0)
            sweep.update(state, value, self.step.counts)

    def _factors(self) -> ByCell:
        """The factor in each cell of a vintage, where vintages are by the step of conversion."""
        step = self.step
        if not step.layout.by_conversion:
            return {}
        (source,) = (Cell(move.source) for move in self.product.transitions if move.option == "free_policy")
        at_start, at_end = (
            step.of_reserves(CONVERSION_FACTOR, source, n, self._reserves, 1.0)
            for n in (Node.START, Node.END)
        )
        cells = [cell for cell in step.layout.cells() if cell.vintage is not Vintage.FIRST]
        carried = step.carry(self.forward, {replace(cell, state=""): None for cell in cells})
        factors = dict(carried.values)
        for cell in (cell for cell in factors if cell.vintage is Vintage.NEW):
            factors[cell] = (
                at_end if self.product.clock else at_start + GAUSS[cell.point] * (at_end - at_start)
            )
        carried.update(factors)
        return {cell: factors[replace(cell, state="")] for cell in cells}

    def project(self, *, values: bool = True) -> None:
        """Kolmogorov's forward equation from the policy's present state, and the value of its cash flows.

        `arrears` are the flows expected just before the step's start, and `onward` those from there on.
        """
        step, sweep, chain = self.step, self.forward, self.chain
        carried = step.carry(sweep, chain.cells, self.present)
        self.probabilities, pool = carried.values, Pool(step)
        if self.terms.with_past:
            watch, known = Watch(sweep, self.faults), carried.values
            known = known if self.product.clock else pool.entered(known, chain.passing(known))
            self.probabilities = self.present = pool.conditioned(known, watch)
            self._watches.append(watch)
            watch.close(step.taken)
        self.at_nodes, later = chain.advance(self.probabilities)
        after = self.at_nodes[Node.END]
        if self.terms.with_past and self.product.clock:
            after = pool.entered(after, chain.passing(self.probabilities))
        carried.update(after)
        due = expected(chain.due(self.probabilities), self.probabilities)
        self.arrears = [flow for flow in due if flow.payment.timing.arrears]
        self.onward = [flow for flow in due if not flow.payment.timing.arrears] + later
        self.flows = self.arrears + self.onward
        if isinstance(step.fund, SimulatedFund):
            paying = {payment.state for payment in self.product.payments}
            in_force = sum((total(p) for cell, p in after.items() if cell.state in paying), 0.0)
            self.results[CONTROL] = sweep.accumulate(in_force * step.fund.gain(step.end), step.taken)
        for name in self.product.kinds if values else ():
            flows = (flow for flow in self.flows if flow.payment.name == name)
            self.results[f"pv {name}"] = sweep.accumulate(worth(flows, MARKET), step.taken)

    def sweep_back(self, discount: Discount = MARKET, order: int = 1) -> tuple[Carried, Moments, Passage]:
        """What carries the discounted reserve backward, the moments at the step's start, and the step."""
        cells = self.step.layout.paying(order)
        carried = [self.step.carry(self.backward, cells) for _ in range(order)]
        passage = self.chain.retreat([moment.values for moment in carried], discount)
        after_due, *central = passage.moments
        now, before = self.chain.before_due(after_due, discount)
        for moment, values in zip(carried, [before, *central], strict=True):
            moment.update(values)
        return carried[0], [now, *central], passage
