"""The figures of a valuation, as what the sweeps carry and post.

The first sweep lays the grid. Thiele's equation on the technical basis goes back over it, Kolmogorov's
forward, and Thiele's back again for the best estimate. Where no amount reads the technical reserve,
Kolmogorov's equation is solved as the grid is laid.
"""

import enum
import functools
from collections.abc import Collection, Mapping
from dataclasses import replace

from thiele.valuation.kernel.graph import Expr, Value, where
from thiele.valuation.kernel.loops import total
from thiele.valuation.kernel.program import Program, Sweep
from thiele.valuation.model.options import CONVERSION_FACTOR
from thiele.valuation.solver.cells import ByCell, Cell, Vintage
from thiele.valuation.solver.chain import Basis, Moments, mixture
from thiele.valuation.solver.clock import ClockChain, ClockStep
from thiele.valuation.solver.continuous import ContinuousChain
from thiele.valuation.solver.cut import Cut
from thiele.valuation.solver.faults import Watch
from thiele.valuation.solver.fit import GAUSS
from thiele.valuation.solver.flows import HEDGED, MARKET, Discount, expected, mean, worth
from thiele.valuation.solver.grid import GriddedStep
from thiele.valuation.solver.losses import Losses
from thiele.valuation.solver.pools import Pool
from thiele.valuation.solver.postings import post_cash_flows, post_forward_rates, post_hedge, post_timing
from thiele.valuation.solver.step import Node, Reserves, Step
from thiele.valuation.solver.technical import BENEFITS, WHOLE, Technical
from thiele.valuation.solver.terms import Terms
from thiele.valuation.solver.vintages import Carried

HIGHEST_MOMENT = 4


class Scope(enum.Enum):
    """How much is computed."""

    CHECK = enum.auto()  # only whether each policy can be projected
    TECHNICAL = enum.auto()  # the technical reserve, and that of the benefits alone
    BEST_ESTIMATE = enum.auto()  # the present value of each payment, and the technical reserve
    RUN_OFF = enum.auto()  # the present values, the payments until the cut, and each state's part then
    CAPITAL = enum.auto()  # the present values, cash flows and shocks
    CLOSE = enum.auto()  # also reserves, moments, forward rates and hedges


class Sweeps:
    """Records and compiles the valuation of one product.

    The books' columns are: `cash_flows` by year, `KINDS`; `timing` by interval, three moments;
    `hedge` by bond, value and exposure;
    `scenario_values` by scenario, the value with and without tax and expenses, times the scenario's weight;
    `forward_rates` by year, the probability of each live state, then the density of each transition;
    `rate_shocks` and `other_shocks` by year, their `shock_columns`, discounted to t = 0.
    """

    def __init__(self, terms: Terms, scope: Scope) -> None:
        self.terms = terms
        self.product = product = terms.product
        self.shock_columns: dict[str, list[str]] = {}
        grid = Sweep(terms.graph)
        self._forward = Sweep(terms.graph) if product.reads_reserve else grid
        self._backward = Sweep(terms.graph, backward=True)
        step: Step = ClockStep(terms, grid, product.clock) if product.clock else GriddedStep(terms, grid)
        chain_of = ClockChain if product.clock else ContinuousChain
        self._step, self.faults = step, step.faults
        self._results: dict[str, Expr] = {"steps": step.count}
        self._watches = [step.watch]
        technical = Technical(step, chain_of) if terms.model.technical else None
        reserves = technical.reserves if technical else {}
        rates = terms.model.basis.moves(product)
        self._chain = chain_of(step, Basis(rates, product.payments, reserves), self._factors(reserves))
        self._chain.check()

        self._present: ByCell = {
            step.layout.first(state): where(terms.begins_in(state), 1.0, 0.0) for state in product.live_states
        }
        if technical and product.reads_reserve:
            self._watches.append(technical.watch)
        if technical and scope is Scope.TECHNICAL:
            values = {"technical_reserve": WHOLE, "technical_benefits": BENEFITS}
            self._keep(
                technical.sweep, {name: technical.value(leaf, self._present) for name, leaf in values.items()}
            )
        else:
            self._project(values=scope is not Scope.CHECK)
        if technical and scope is Scope.BEST_ESTIMATE:
            self._keep_technical(technical, ["technical_reserve"])
        if terms.cut is not None:
            cut, (_, (now,)) = Cut(step, terms.cut), self._moments(MARKET, 1)
            self._results |= cut.payments(self._forward, self._arrears, self._onward)
            self._results |= cut.states(self._backward, self._probabilities, now)
        if scope in (Scope.CAPITAL, Scope.CLOSE):
            post_cash_flows(self._forward, step, self._arrears + self._onward)
            post_timing(self._forward, step, self._arrears + self._onward)
            self._post_losses(*(self._sweep_back() if scope is Scope.CLOSE else self._moments(MARKET, 1)))
        if scope is Scope.CLOSE:
            post_hedge(self._forward, step, self._arrears + self._onward)
            post_forward_rates(self._forward, self._chain, self._probabilities)
            if technical:
                self._keep_technical(technical)

        step.finish()
        self.watches = [{key: f"{key} {i}" for key in watch.states} for i, watch in enumerate(self._watches)]
        for watch, names in zip(self._watches, self.watches, strict=True):
            self._results |= {names[key]: state for key, state in watch.states.items()}
        sweeps = [grid, technical.sweep] if technical else [grid]
        self.program = Program(
            [*sweeps, *[self._forward] * (self._forward is not grid), self._backward],
            unfinished=step.unfinished,
            results=self._results,
            vintages=step.vintages.count if step.layout.with_vintages else None,
            scenario_inputs=list(terms.of_scenarios()),
        )

    def _keep(self, sweep: Sweep, figures: Mapping[str, Value]) -> None:
        """Results of a backward sweep: the figures in the step at which the policy is valued."""
        for name, value in figures.items():
            state = self._results[name] = sweep.carry(0.0)
            sweep.update(state, value, self._step.counts)

    def _keep_technical(self, technical: Technical, only: Collection[str] = ()) -> None:
        """A policy's past is swept after its technical reserves, so they are then weighted later."""
        figures = {
            name: x for name, x in technical.figures(self._present).items() if name in only or not only
        }
        self._keep(self._backward if self.terms.with_past else technical.sweep, figures)

    def _factors(self, reserves: Reserves) -> ByCell:
        """The factor in each cell of a vintage, where vintages are by the step of conversion."""
        step = self._step
        if not step.layout.by_conversion:
            return {}
        (source,) = (Cell(move.source) for move in self.product.transitions if move.option == "free_policy")
        at_start, at_end = (
            step.of_reserves(CONVERSION_FACTOR, source, n, reserves, 1.0) for n in (Node.START, Node.END)
        )
        cells = [cell for cell in step.layout.cells() if cell.vintage is not Vintage.FIRST]
        carried = step.carry(self._forward, {replace(cell, state=""): None for cell in cells})
        factors = dict(carried.values)
        for cell in (cell for cell in factors if cell.vintage is Vintage.NEW):
            factors[cell] = (
                at_end if self.product.clock else at_start + GAUSS[cell.point] * (at_end - at_start)
            )
        carried.update(factors)
        return {cell: factors[replace(cell, state="")] for cell in cells}

    def _project(self, *, values: bool) -> None:
        """Kolmogorov's forward equation from the policy's present state, and the value of its cash flows."""
        step, sweep, chain = self._step, self._forward, self._chain
        carried = step.carry(sweep, chain.cells, self._present)
        self._probabilities, pool = carried.values, Pool(step)
        if self.terms.with_past:
            watch, known = Watch(sweep, self.faults), carried.values
            known = known if self.product.clock else pool.entered(known, chain.passing(known))
            self._probabilities = self._present = pool.conditioned(known, watch)
            self._watches.append(watch)
            watch.close(step.taken)
        self._at_nodes, later = chain.advance(self._probabilities)
        after = self._at_nodes[Node.END]
        if self.terms.with_past and self.product.clock:
            after = pool.entered(after, chain.passing(self._probabilities))
        carried.update(after)
        due = expected(chain.due(self._probabilities), self._probabilities)
        self._arrears = [flow for flow in due if flow.payment.timing.arrears]
        self._onward = [flow for flow in due if not flow.payment.timing.arrears] + later
        for name in self.product.kinds if values else ():
            flows = (flow for flow in self._arrears + self._onward if flow.payment.name == name)
            self._results[f"pv {name}"] = sweep.accumulate(worth(flows, MARKET), step.taken)

    def _sweep_back(self) -> tuple[Carried, Moments]:
        """Thiele's equation for the best estimate, and Hattendorff's for the moments."""
        step, model = self._step, self.terms.model
        orders = {MARKET: HIGHEST_MOMENT if model.moments else 2 if model.hedging.frictionless else 1}
        orders |= {} if model.hedging.frictionless else {HEDGED: 2}
        swept = {discount: self._moments(discount, order) for discount, order in orders.items()}
        at_end, now = swept[MARKET]
        firsts = {state: step.layout.first(state) for state in self.product.live_states}
        self._results |= {f"reserve {state}": at_end.states[cell] for state, cell in firsts.items()}
        figures = {"variance": self._of_policy(swept.get(HEDGED, swept[MARKET])[1][:2])[1]}
        moments = self._of_policy(now if model.moments else now[:1])
        self._keep(self._backward, figures | {f"moment {n}": value for n, value in enumerate(moments, 1)})
        if self.terms.with_past:
            self._keep(self._backward, {"pooled_estimate": self._pooled_estimate()})
        return at_end, now

    def _post_losses(self, at_end: Carried, now: Moments) -> None:
        losses = Losses(self._backward, self._chain, self._probabilities, self._at_nodes[Node.END])
        losses.post_rate_shocks({cell: at_end.values[cell] for cell in self._step.layout.paying()})
        losses.post_other_shocks(now[0], self._arrears, self._onward)
        self.shock_columns = losses.columns

    def _moments(self, discount: Discount, order: int) -> tuple[Carried, Moments]:
        """What carries the discounted reserve backward, and the moments at the start of the step."""
        cells = self._step.layout.paying(order)
        carried = [self._step.carry(self._backward, cells) for _ in range(order)]
        after_due, *central = self._chain.retreat([moment.values for moment in carried], discount).moments
        now, before = self._chain.before_due(after_due, discount)
        for moment, values in zip(carried, [before, *central], strict=True):
            moment.update(values)
        return carried[0], [now, *central]

    def _of_policy(self, moments: Moments) -> list[Value]:
        """The moments of a policy that is in each cell with the present probability."""
        if not self.terms.with_past:  # it is in one cell for certain
            return [mean(values, self._present) for values in moments]
        centre = mean(moments[0], self._present)
        parts = [(p, moments[0].get(cell, 0.0), cell) for cell, p in self._present.items()]
        by_cell = [mixture([part], moments, centre) for part in parts]
        return [centre, *(sum(map(total, values), 0.0) for values in zip(*by_cell, strict=True))]

    def _pooled_estimate(self) -> Value:
        pool, chain = Pool(self._step), self._chain
        carried = self._step.carry(self._backward, self._step.layout.paying())
        passage = chain.retreat([carried.values], MARKET, blend=functools.partial(pool.blend, self._at_nodes))
        now, before = chain.before_due(passage.moments[0], MARKET)
        carried.update(pool.blend({Node.START: self._probabilities}, before, Node.START))
        return pool.mean(now, self._probabilities)
