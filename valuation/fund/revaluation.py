"""Policies with a fund, valued in another market. No kernel is compiled for a market."""

import functools
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from thiele.valuation.model.model import Model
from thiele.valuation.refusal import NoAnswer
from thiele.valuation.solver.batch import Batch
from thiele.valuation.solver.calendar import knots
from thiele.valuation.solver.engine import Solution, run, swept_scenarios, years_of
from thiele.valuation.solver.flows import HEDGED, worth
from thiele.valuation.solver.gradients import at_whole_years, post_discounted
from thiele.valuation.solver.markets import Market, Simulation
from thiele.valuation.solver.postings import post_hedge
from thiele.valuation.solver.projection import Projection
from thiele.valuation.solver.terms import Terms
from thiele.valuation.units import FloatArray, IntArray


class _Sweep(Projection):
    """The present values, and the `hedged` value with tax and expenses.

    A closed form posts the books `hedge` and `discounted` as a close does. `by_year`, only the latter is.
    """

    def __init__(self, terms: Terms, by_year: bool) -> None:
        super().__init__(terms)
        analyses, step = terms.model.analyses, self.step
        self.project()
        self.results["hedged"] = self.forward.accumulate(worth(self.flows, HEDGED), step.taken)
        if not terms.simulated:
            post_hedge(self.forward, step, self.flows)
        if by_year or analyses.sensitivities or analyses.variance:
            post_discounted(self, 4 if analyses.variance and not by_year else 2, at_once=by_year)
        self.compile()


@functools.lru_cache(maxsize=512)
def _compile(model: Model, name: str, by_year: bool) -> _Sweep:
    product = model.products[name]
    if by_year and product.fund:
        product = replace(product, fund=replace(product.fund, simulate=True))
    return _Sweep(Terms(model, product, by_riccati=True, movable=True), by_year)


@dataclass(frozen=True)
class FundRevaluer:
    """Every market has the same random numbers. `net` takes off what is reinsured.

    A market's curve may have kinks only where the model's has, at whole years, and at the hedge's bonds.
    """

    batch: Batch
    net: bool = False

    @property
    def market(self) -> Market:
        """That of the close: see `Market.moved`."""
        return Market.of(self.batch.model, self.batch.product)

    @functools.cached_property
    def _inputs(self) -> dict[str, FloatArray]:
        batch = self.batch
        terms = _compile(batch.model, batch.product.name, False).terms
        return terms.of_policies(batch.policies, net=self.net)

    def _shifts(self, market: Market) -> FloatArray:
        """From each knot on, the line of ln(new / old) for the discount factors: its intercept and slope."""
        times = knots(self.batch.model, self.batch.product)
        shifts = market.curve.log_discount(times) - self.market.curve.log_discount(times)
        slopes = np.diff(shifts) / np.diff(times)
        return np.column_stack([shifts[:-1] - slopes * times[:-1], slopes])

    def __call__(self, market: Market, groups: IntArray | None = None) -> Solution:
        """Figures are for one policy of each row; books are summed by `groups` with the rows' counts."""
        batch, sweep = self.batch, _compile(self.batch.model, self.batch.product.name, False)
        rows = {"hedge": len(batch.model.hedging.bonds) + 1, "discounted": years_of(self._inputs)}
        rows["scenario_values"] = len(batch.model.basis.scenarios)
        solution = run(
            sweep,
            batch.policies,
            self._inputs,
            rows,
            counts=batch.counts,
            groups=groups,
            given=self._shifts(market),
            market=market,
        )
        return batch.sound(solution, "in a moved market, {}")

    def payments(self, market: Market) -> Iterator[FloatArray]:
        """For each block, the batch's expected payments times the scenario's discount factor, as scenarios by
        whole years from 0. A payment between two is shared between them by its nearness. They are simulated
        even if there is a closed form, and have no control variate.
        """
        batch, sweep = self.batch, _compile(self.batch.model, self.batch.product.name, True)
        scenarios, weights = swept_scenarios(sweep.terms)
        rows, inputs = {"discounted": years_of(self._inputs)}, self._inputs | market.inputs(len(batch))
        simulation = Simulation(sweep, market, scenarios, weights, rows, self._shifts(market))
        counts = batch.counts
        for number in range(market.economy.blocks):
            sums = np.zeros((market.economy.size, rows["discounted"], 2))
            for part in simulation.parts(len(batch)):
                own = {name: values[part] for name, values in inputs.items()}
                output = simulation.block(own, number, counts[part])
                for row in np.flatnonzero(output.results[sweep.watches[0]["fault"]].any(axis=(0, 2))):
                    found = "a rate or an amount is out of range in a scenario"
                    raise NoAnswer(
                        found, "Bound it with min and max.", int(batch.policies.index[part][int(row)])
                    )
                sums += output.books["discounted"]
            yield at_whole_years(sums)
