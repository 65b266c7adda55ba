"""The funds that are held for the policies in force, over one step."""

from collections.abc import Callable

from thiele.valuation.kernel.elementary import exp
from thiele.valuation.kernel.graph import Mask, Value, maximum, minimum, where
from thiele.valuation.model.formula import FundFigure, uses
from thiele.valuation.solver.cells import ByCell, Cell
from thiele.valuation.solver.flows import MARKET, mean
from thiele.valuation.solver.fund import Account, SimulatedFund
from thiele.valuation.solver.projection import Projection
from thiele.valuation.solver.step import Node


class Holding:
    """Amounts are expected ones, discounted to t = 0, in the close's currency. Call `project` before.

    A fund is held while a payment that uses it can still come, and until the term or the contract boundary.
    One that is not, but is in the policy's row, is released at once.
    """

    def __init__(self, sweeps: Projection) -> None:
        self._sweeps, step, product, terms = sweeps, sweeps.step, sweeps.product, sweeps.terms
        assert step.fund and product.fund
        named = {*product.fund.premiums, *product.fund.withdrawals}
        using = {p.state for p in product.payments if uses(p.amount, FundFigure) or p.name in named}
        self._states = {state for state in product.states if product.reachable([state]) & using}
        self.charge = terms.graph.input("fund charge")
        simulated = step.fund if isinstance(step.fund, SimulatedFund) else None
        account = simulated.account if simulated else Account(step.fund.law(step.start).forward)
        scale = terms.model.exchange_of(product) * MARKET(step.weights) * step.fund.deflator(step.start)
        arrears = {p.name for p in product.payments if p.timing.arrears}

        first = sweeps.forward.carry(1.0)
        sweeps.forward.update(first, 0.0, step.counts)
        earned = self._share(lambda cell: sweeps.chain.counts(cell, on_boundary=True))
        self.opening = scale * account.fund * where(first > 0, 1.0, earned)
        """Before all that is due at the start."""

        fee = minimum(account.fee, account.fund)
        asked = [
            {name: x for name, x in account.withdrawals.items() if (name in arrears) == early}
            for early in (True, False)
        ]
        left, self.fee = account.fund - fee, scale * earned * fee
        self.moved: dict[str, Value] = {}
        """What each payment that is due takes from the fund; negative for a premium."""
        running = self._share(sweeps.chain.counts)
        for name, amount in (asked[0] | asked[1] | {n: -x for n, x in account.premiums.items()}).items():
            taken = minimum(amount, maximum(left, 0.0))
            self.moved[name], left = scale * (earned if name in arrears else running) * taken, left - taken
        self._each = where(step.last, 0.0, scale * left)

    def _share(self, counts: Callable[[Cell], Mask]) -> Value:
        cells = (cell for cell in self._sweeps.chain.cells if cell.state in self._states)
        return mean({cell: where(counts(cell), 1.0, 0.0) for cell in cells}, self._sweeps.probabilities)

    def by_cell(self, node: Node) -> ByCell:
        """Of one policy, after what is due at the start."""
        step, chain = self._sweeps.step, self._sweeps.chain
        each = self._each * exp(-self.charge * (step.dates[node].time - step.start))
        return {c: where(chain.counts(c), each, 0.0) if c.state in self._states else 0.0 for c in chain.cells}

    def at(self, node: Node, probabilities: ByCell | None = None) -> Value:
        return mean(self.by_cell(node), probabilities or self._sweeps.at_nodes[node])
