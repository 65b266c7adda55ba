"""The loss under each life shock, applied afresh at every whole t, as the backward sweep posts it."""

import functools
from dataclasses import replace

from thiele.valuation.capital.shocks import RateShock
from thiele.valuation.kernel.graph import Mask, Value, equal, is_constant, maximum, negate, where
from thiele.valuation.kernel.program import Book, Sweep
from thiele.valuation.model.product import Transition
from thiele.valuation.solver.cells import ByCell, Cell
from thiele.valuation.solver.chain import Chain, Move, Passage
from thiele.valuation.solver.flows import MARKET, Flow, mean, worth
from thiele.valuation.solver.step import Node

PAYMENTS_AT_RISK = ("expenses", "expense", "revisable", "medical", "medical_up", "medical_down")
"""The values of payments; those with a shock's name have its added inflation from t = 0."""

CAPITAL_AT_RISK = "capital_at_risk"
NOW = " now"  # ends the name of a book that has t = 0 alone, by group


class Losses:
    """Posts `rate_shocks` and `other_shocks` by year, discounted to t = 0; `columns` names their columns.

    Losses are weighted by the unshocked `probabilities`. A column is a state with all its durations and
    factors, and is floored as one where the shock is summed by policy.
    """

    def __init__(self, sweep: Sweep, chain: Chain, probabilities: ByCell, after: ByCell) -> None:
        """`after` are the probabilities at the step's end."""
        self._after = after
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

    def _costly(self, passage: Passage) -> dict[tuple[Transition, Node], Value]:
        """Each lapse goes by its sum at risk on the best estimate, over all in its state during the step."""
        costly: dict[tuple[Transition, Node], Value] = {}
        for move in self._moves("lapse"):
            weights = {cell: p + self._after[cell] for cell, p in self._in_state(move.source).items()}
            costly |= {
                (move, node): x for node, x in self._chain.while_costly(move, weights, passage).items()
            }
        return costly

    def _moves(self, *risks: str) -> list[Transition]:
        rates = self._step.terms.model.basis.moves(self._step.product)
        return [move for move, rate in rates.items() if rate.risk in risks]

    def post_rate_shocks(self, best_estimate: ByCell) -> None:
        """`best_estimate` are the reserves at the end of the step."""
        step, model = self._step, self._step.terms.model
        passage = self._chain.retreat([best_estimate], MARKET)
        unshocked = passage.moments[0]
        if model.lapses_by_date:
            self._chain.costly = self._costly(passage)
        by_policy: list[tuple[str, Value]] = []
        in_total: list[tuple[str, Value]] = []
        for shock in model.standard_formula.shocks.on_rates(
            health=step.product.health, lapses_by_date=model.lapses_by_date
        ):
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
        by_policy: list[tuple[str, Value]] = []
        for state in step.product.live_states:
            claims = [move for move in self._moves("mortality", "disability") if move.source == state]
            for name, moves, when in (
                ("lapse_mass", step.terms.model.mass_lapse_moves(step.product, state), negate(step.last)),
                (CAPITAL_AT_RISK, claims, step.in_force),
            ):
                if moves:
                    strain = functools.reduce(maximum, [self._strain(move, reserves, name) for move in moves])
                    by_policy.append((name, where(when & step.is_within_boundary(state), strain, 0.0)))
        in_total = [
            (name, self._sweep.accumulate(later + earlier, step.taken) + later)
            for name, later, earlier in zip(
                PAYMENTS_AT_RISK, _at_risk(onward), _at_risk(arrears), strict=True
            )
            if name == PAYMENTS_AT_RISK[0] or not is_constant(later + earlier, 0)
        ]
        self._post("other_shocks", step.next_year, step.at_year, by_policy, in_total)

    def _strain(self, move: Transition, reserves: ByCell, name: str) -> Value:
        """What the move would pay and lead to if it were made now, less the reserve.

        The capital at risk is wanted at t = 0 alone, when the target's first cell has the duration 0 exactly.
        """
        inside, strains = self._in_state(move.source), {}
        for cell in inside:
            way = Move(cell, move)
            if name == CAPITAL_AT_RISK:
                target = reserves.get(Cell(move.target, level=cell.level), 0.0)
            else:
                target = self._chain.destination(way, Node.NOW, reserves)
            strains[cell] = self._chain.paid_now(way) + target - reserves.get(cell, 0.0)
        return mean(strains, inside)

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
            values, when = [value for _, value in columns], self._step.taken & when
            self._sweep.post(book, year, values, when)
            self._sweep.post(
                replace(book, name=name + NOW, by_group=True), 0.0, values, when & equal(year, 0)
            )


def _at_risk(flows: list[Flow]) -> list[Value]:
    """The values of the payments that `PAYMENTS_AT_RISK` names."""
    expenses = [flow for flow in flows if flow.payment.kind == "expense"]
    medical = [flow for flow in flows if flow.payment.medical]
    return [
        worth(expenses, MARKET),
        worth(expenses, lambda weights: weights.discount * weights.added_inflation),
        worth((flow for flow in flows if flow.payment.revisable), MARKET),
        worth(medical, MARKET),
        worth(medical, lambda weights: weights.discount * weights.medical_up),
        worth(medical, lambda weights: weights.discount * weights.medical_down),
    ]
