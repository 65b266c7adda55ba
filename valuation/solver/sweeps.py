"""The figures of a close, as what the sweeps carry and post."""

import enum
import functools
from collections.abc import Collection

from thiele.valuation.kernel.graph import Value
from thiele.valuation.kernel.loops import total
from thiele.valuation.solver.chain import Moments, Passage, mixture
from thiele.valuation.solver.cut import Cut
from thiele.valuation.solver.flows import HEDGED, MARKET, mean
from thiele.valuation.solver.gradients import post_discounted, post_gradients, post_loadings
from thiele.valuation.solver.losses import Losses
from thiele.valuation.solver.pools import Pool
from thiele.valuation.solver.postings import post_cash_flows, post_forward_rates, post_hedge, post_timing
from thiele.valuation.solver.projection import Projection
from thiele.valuation.solver.step import Node
from thiele.valuation.solver.technical import RESERVE_FIGURES, Technical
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


class Sweeps(Projection):
    """Records and compiles the valuation of one product.

    The books' columns are: `cash_flows` by year, `KINDS`; `timing` by interval, three moments;
    `hedge` by bond, value and exposure;
    `scenario_values` by scenario, the value with and without tax and expenses, times the scenario's weight;
    `forward_rates` by year, the probability of each live state, then the density of each transition;
    `rate_shocks` and `other_shocks` by year, their `shock_columns`, discounted to t = 0.
    `gradients.py` describes those of the analyses.
    """

    def __init__(self, terms: Terms, scope: Scope) -> None:
        super().__init__(terms)
        self.shock_columns: dict[str, list[str]] = {}
        step, technical = self.step, self.technical
        if technical and scope is Scope.TECHNICAL:
            values = {name: technical.value(leaf, self.present) for leaf, name in RESERVE_FIGURES.items()}
            self.keep(values, technical.sweep)
        else:
            self.project(values=scope is not Scope.CHECK)
        if technical and scope is Scope.BEST_ESTIMATE:
            self._keep_technical(technical, ["technical_reserve"])
        if terms.cut is not None:
            cut, (_, (now,), _) = Cut(step, terms.cut), self.sweep_back()
            self.results |= cut.payments(self.forward, self.arrears, self.onward)
            self.results |= cut.states(self.backward, self.probabilities, now)
        if scope in (Scope.CAPITAL, Scope.CLOSE):
            post_cash_flows(self.forward, step, self.flows)
            post_timing(self.forward, step, self.flows)
            at_end, moments, passage = self._with_moments() if scope is Scope.CLOSE else self.sweep_back()
            self._post_losses(at_end, moments)
        if scope is Scope.CLOSE:
            post_hedge(self.forward, step, self.flows)
            post_forward_rates(self.forward, self.chain, self.probabilities)
            self._post_analyses(passage)
            if technical:
                self._keep_technical(technical)
        self.compile()

    def _post_analyses(self, passage: Passage) -> None:
        analyses = self.terms.model.analyses
        if analyses.sensitivities or analyses.variance:
            post_discounted(self, 4 if analyses.variance else 2)
        if analyses.sensitivities:
            post_gradients(self, passage)
        if analyses.variance:
            post_loadings(self, passage, analyses.variance.on_rates_of(self.product).values())

    def _keep_technical(self, technical: Technical, only: Collection[str] = ()) -> None:
        """A policy's past is swept after its technical reserves, so they are then weighted later."""
        figures = {name: x for name, x in technical.figures(self.present).items() if name in only or not only}
        self.keep(figures, self.backward if self.terms.with_past else technical.sweep)

    def _with_moments(self) -> tuple[Carried, Moments, Passage]:
        """Thiele's equation for the best estimate, and Hattendorff's for the moments."""
        step, model = self.step, self.terms.model
        orders = {MARKET: HIGHEST_MOMENT if model.moments else 2 if model.hedging.frictionless else 1}
        orders |= {} if model.hedging.frictionless else {HEDGED: 2}
        swept = {discount: self.sweep_back(discount, order) for discount, order in orders.items()}
        at_end, now, _ = swept[MARKET]
        firsts = {state: step.layout.first(state) for state in self.product.live_states}
        self.results |= {f"reserve {state}": at_end.states[cell] for state, cell in firsts.items()}
        figures = {"variance": self._of_policy(swept.get(HEDGED, swept[MARKET])[1][:2])[1]}
        moments = self._of_policy(now if model.moments else now[:1])
        self.keep(figures | {f"moment {n}": value for n, value in enumerate(moments, 1)})
        if self.terms.with_past:
            self.keep({"pooled_estimate": self._pooled_estimate()})
        return swept[MARKET]

    def _post_losses(self, at_end: Carried, now: Moments) -> None:
        losses = Losses(self.backward, self.chain, self.probabilities, self.at_nodes[Node.END])
        losses.post_rate_shocks({cell: at_end.values[cell] for cell in self.step.layout.paying()})
        losses.post_other_shocks(now[0], self.arrears, self.onward)
        self.shock_columns = losses.columns

    def _of_policy(self, moments: Moments) -> list[Value]:
        """The moments of a policy that is in each cell with the present probability."""
        if not self.terms.with_past:  # it is in one cell for certain
            return [mean(values, self.present) for values in moments]
        centre = mean(moments[0], self.present)
        parts = [(p, moments[0].get(cell, 0.0), cell) for cell, p in self.present.items()]
        by_cell = [mixture([part], moments, centre) for part in parts]
        return [centre, *(sum(map(total, values), 0.0) for values in zip(*by_cell, strict=True))]

    def _pooled_estimate(self) -> Value:
        pool, chain = Pool(self.step), self.chain
        carried = self.step.carry(self.backward, self.step.layout.paying())
        passage = chain.retreat([carried.values], MARKET, blend=functools.partial(pool.blend, self.at_nodes))
        now, before = chain.before_due(passage.moments[0], MARKET)
        carried.update(pool.blend({Node.START: self.probabilities}, before, Node.START))
        return pool.mean(now, self.probabilities)
