"""The loss under each life shock, applied afresh at every whole t, as the backward sweep posts it."""

import functools

from thiele.valuation.capital.shocks import RateShock
from thiele.valuation.kernel.graph import Mask, Value, is_constant, maximum, where
from thiele.valuation.kernel.program import Book, Sweep
from thiele.valuation.solver.cells import ByCell
from thiele.valuation.solver.chain import Chain, Move
from thiele.valuation.solver.flows import MARKET, Flow, mean, worth

PAYMENTS_AT_RISK = ("expense", "inflated_expense", "revisable")


class Losses:
    """Posts `rate_shocks` and `other_shocks` by year, discounted to t = 0; `columns` names their columns.

    Losses are weighted by the unshocked `probabilities`. A column is a state with all its durations and
    factors, and is floored as one where the shock is summed by policy.
    """

    def __init__(self, sweep: Sweep, chain: Chain, probabilities: ByCell) -> None:
        self.columns: dict[str, list[str]] = {}
        self._sweep = sweep
        self._chain = chain
        self._step = chain.step
        self._probabilities = probabilities

    def _in_state(self, state: str) -> ByCell:
        return {cell: p for cell, p in self._probabilities.items() if cell.state == state}

    def _retreat(self, reserves: ByCell, shock: RateShock | None) -> ByCell:
        return self._chain.retreat([reserves], MARKET, shock).moments[0]

    def _retreat_across_year(
        self, reserves: ByCell, before: RateShock | None, after: RateShock | None
    ) -> ByCell:
        """Thiele's step with one shock until the whole t in its period, and another from there on."""
        later, share = self._retreat(reserves, after), self._step.past_share
        if is_constant(share, 0):
            return later
        earlier = self._retreat(reserves, before)
        return {cell: later[cell] + share * (earlier[cell] - later[cell]) for cell in later}

    def _shocked(self, shock: RateShock, best_estimate: ByCell) -> ByCell:
        """The carried reserves under a shock. One for a year ends at each whole t, for the year before it."""
        carried = self._step.carry(self._sweep, best_estimate)
        after_due = self._retreat(carried.values, shock)
        if shock.one_year:
            then = self._shocked(shock.then, best_estimate) if shock.then else best_estimate
            ending = self._retreat_across_year(then, shock, shock.then)
            after_due = {cell: where(self._step.spans_year, ending[cell], after_due[cell]) for cell in ending}
        carried.update(self._chain.before_due(after_due, MARKET)[1])
        return carried.values

    def post_rate_shocks(self, best_estimate: ByCell) -> None:
        """`best_estimate` are the reserves at the end of the step."""
        step, unshocked = self._step, self._retreat(best_estimate, None)
        by_policy: list[tuple[str, Value]] = []
        in_total: list[tuple[str, Value]] = []
        for shock in step.terms.model.standard_formula.shocks.on_rates():
            if shock.moves(rate.risk for rate in step.terms.rates):
                shocked = self._retreat_across_year(self._shocked(shock, best_estimate), None, shock)
                changes = {cell: shocked[cell] - unshocked[cell] for cell in shocked}
                for state in step.product.live_states:
                    change = mean(changes, self._in_state(state))
                    (by_policy if shock.by_policy else in_total).append((shock.name, change))
        self._post("rate_shocks", step.year, step.spans_year, by_policy, in_total)

    def post_other_shocks(self, reserves: ByCell, arrears: list[Flow], onward: list[Flow]) -> None:
        """From the reserves at the start, and the step's expected flows before and after that instant."""
        step = self._step
        strains = (self._lapse_strain(state, reserves) for state in step.product.live_states)
        by_policy = [
            ("lapse_mass", where(step.last, 0.0, strain)) for strain in strains if strain is not None
        ]
        in_total = [
            (name, self._sweep.accumulate(later + earlier, step.taken) + later)
            for name, later, earlier in zip(
                PAYMENTS_AT_RISK, _at_risk(onward), _at_risk(arrears), strict=True
            )
        ]
        self._post("other_shocks", step.next_year, step.at_year, by_policy, in_total)

    def _lapse_strain(self, state: str, reserves: ByCell) -> Value | None:
        """What a surrender now, or else the costliest lapse, would pay and lead to, less the reserve."""
        exits, rates = self._step.product.exits(state), self._step.terms.model.basis.rates
        lapses = [move for move in exits if move.option == "surrender"]
        lapses = lapses or [move for move in exits if rates[move.rate].risk == "lapse"]
        inside, strains = self._in_state(state), []
        for move in lapses:
            by_cell = {
                c: self._chain.on_lapse(Move(c, move), reserves) - reserves.get(c, 0.0) for c in inside
            }
            strains.append(mean(by_cell, inside))
        return functools.reduce(maximum, strains) if strains else None

    def _post(
        self,
        name: str,
        year: Value,
        when: Mask,
        by_policy: list[tuple[str, Value]],
        in_total: list[tuple[str, Value]],
    ) -> None:
        if columns := by_policy + in_total:
            self.columns[name] = [shock for shock, _ in columns]
            book = Book(name, len(columns), floored=len(by_policy), by_group=False)
            self._sweep.post(book, year, [value for _, value in columns], self._step.taken & when)


def _at_risk(flows: list[Flow]) -> list[Value]:
    """The values of the payments that `PAYMENTS_AT_RISK` names."""
    expenses = [flow for flow in flows if flow.payment.kind == "expense"]
    return [
        worth(expenses, MARKET),
        worth(expenses, lambda weights: weights.discount * weights.added_inflation),
        worth((flow for flow in flows if flow.payment.revisable), MARKET),
    ]
