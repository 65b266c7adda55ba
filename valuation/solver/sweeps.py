"""The figures of a valuation, as what the forward and the backward sweep carry and post."""

import enum
import functools
from collections.abc import Callable, Iterable
from operator import attrgetter

from thiele.valuation.capital.shocks import RateShock
from thiele.valuation.kernel.graph import Expr, Mask, Value, equal, is_constant, maximum, negate, where
from thiele.valuation.kernel.program import Book, Program, Sweep
from thiele.valuation.model.product import KINDS
from thiele.valuation.solver.clock import ClockStep
from thiele.valuation.solver.continuous import ContinuousStep
from thiele.valuation.solver.step import ByState, Discount, Flow, Step, credited, expected, worth
from thiele.valuation.solver.terms import Terms

CASH_FLOWS = Book("cash_flows", len(KINDS))
HEDGE = Book("hedge", 2)
SCENARIO_VALUES = Book("scenario_values", 1)
PAYMENTS_AT_RISK = ("expense", "inflated_expense", "revisable")

INSTANT = 1e-20
"""A time so short that it shows only in a state whose probability is still 0."""

INFINITE_FORCE = 1e100
"""Stands for the force of a certain move, whose source is then given next to no weight."""

_DISCOUNT: Discount = attrgetter("discount")
_HEDGE_VALUE: Discount = attrgetter("hedge_value")


class Scope(enum.IntEnum):
    """How much is computed. Each includes those before it."""

    CHECK = 0  # only whether each policy can be projected
    BEST_ESTIMATE = 1  # present values by kind, from the forward sweep
    CLOSE = 2  # also reserves, cash flows, forward rates, hedges and shocks


def _grouped(flows: Iterable[Flow], key: Callable[[Flow], Value]) -> dict[Value, list[Flow]]:
    groups: dict[Value, list[Flow]] = {}
    for flow in flows:
        groups.setdefault(key(flow), []).append(flow)
    return groups


def _of_kind(flows: Iterable[Flow], kind: str) -> list[Flow]:
    return [flow for flow in flows if flow.payment.kind == kind]


class Sweeps:
    """Records and compiles the valuation of one product.

    The books' columns are: `cash_flows` by year, `KINDS`; `hedge` by bond, value and exposure;
    `scenario_values` by scenario, the value with tax and expenses times the scenario's weight;
    `forward_rates` by year, the probability of each live state, then the density of each transition;
    `rate_shocks` and `other_shocks` by year, their `shock_columns`, discounted to t = 0.
    """

    def __init__(self, terms: Terms, scope: Scope) -> None:
        self.terms = terms
        self.product = product = terms.product
        self.shock_columns: dict[str, list[str]] = {}
        self._forward, self._backward = Sweep(terms.graph), Sweep(terms.graph)
        step: Step = (
            ClockStep(terms, self._forward, product.clock)
            if product.clock
            else ContinuousStep(terms, self._forward)
        )
        self._step, self.faults = step, step.faults
        self._results: dict[str, Expr] = {"fault": step.fault, "stopped": step.start, "steps": step.count}
        if scope >= Scope.BEST_ESTIMATE:
            self._project()
        if scope >= Scope.CLOSE:
            self._post_cash_flows()
            self._post_hedge()
            self._post_forward_rates()
            self._sweep_back()
        self.program = Program(
            self._forward,
            self._backward,
            unfinished=step.unfinished,
            results=self._results,
            scenario_inputs=list(terms.of_scenarios()),
        )

    def _accumulate(self, sweep: Sweep, amount: Value) -> Expr:
        total = sweep.carry(0.0)
        sweep.update(total, total + amount, self._step.taken)
        return total

    def _project(self) -> None:
        """Kolmogorov's forward equation from the policy's present state, and the value of its cash flows."""
        step, states = self._step, self.terms.model.states
        carried = {
            state: self._forward.carry(where(equal(self.terms.state, states.index(state)), 1.0, 0.0))
            for state in self.product.live_states
        }
        self._probabilities: ByState = dict(carried)
        after, later = step.advance(self._probabilities)
        for state, probability in carried.items():
            self._forward.update(probability, after[state], step.taken)
        due = expected(step.due, self._probabilities)
        self._arrears = [flow for flow in due if flow.payment.timing.arrears]
        self._onward = [flow for flow in due if not flow.payment.timing.arrears] + later
        self._flows = self._arrears + self._onward
        for kind in KINDS:
            self._results[f"pv_{kind}"] = self._accumulate(
                self._forward, worth(_of_kind(self._flows, kind), _DISCOUNT)
            )

    def _post_cash_flows(self) -> None:
        for year, flows in _grouped(self._flows, lambda flow: flow.period.year).items():
            amounts = [worth(_of_kind(flows, kind), lambda _: 1.0) for kind in KINDS]
            self._forward.post(CASH_FLOWS, year, amounts, self._step.taken)

    def _post_hedge(self) -> None:
        step = self._step
        for bond, flows in _grouped(self._flows, lambda flow: flow.period.bond).items():
            exposure = worth(flows, lambda weights: weights.hedge_value * weights.loading)
            self._forward.post(HEDGE, bond, [worth(flows, _HEDGE_VALUE), exposure], step.taken)
        amount = worth(self._flows, _HEDGE_VALUE)
        total = self._accumulate(self._forward, amount) + amount
        self._forward.post(SCENARIO_VALUES, self.terms.scenario, [total], step.taken & step.last)

    def _post_forward_rates(self) -> None:
        """The parts of m_kl(t) = E[p_k(t) mu_kl(t)] / E[p_k(t)] (Furrer, section 5.4.1).

        Where p_k is 0 the ratio is its limit from the right, which the probabilities an instant later give.
        """
        step, product = self._step, self.product
        forces = {move: step.forces(move.rate) for move in product.transitions}
        p = arrived = step.onward(self._probabilities)
        for order in range(1, len(product.live_states)):
            arrived = {
                state: sum((arrived[m.source] * forces[m][0] for m in forces if m.target == state), 0.0)
                * (INSTANT / order)
                for state in p
            }
            p = {state: p[state] + arrived[state] for state in p}
        p = dict(p)
        for move, (_, certain) in forces.items():
            p[move.source] = where(
                certain, self._probabilities[move.source] / INFINITE_FORCE**2, p[move.source]
            )
        densities = [
            p[move.source] * where(certain, INFINITE_FORCE, mu) for move, (mu, certain) in forces.items()
        ]
        book = Book("forward_rates", len(p) + len(densities))
        self._forward.post(
            book, step.year, [*p.values(), *densities], step.taken & step.spans_year & step.in_force
        )

    def _sweep_back(self) -> None:
        """Thiele's equation for the best estimate, the hedge and each shock."""
        step, model = self._step, self.terms.model
        carried, reserves = self._reserves(_DISCOUNT)
        self._results |= {f"reserve {state}": reserve for state, reserve in carried.items()}
        hedged = carried if model.hedging.frictionless else self._reserves(_HEDGE_VALUE)[0]
        weight = _DISCOUNT if model.hedging.frictionless else _HEDGE_VALUE
        variance = step.variance(self._probabilities, dict(hedged), weight)
        self._results["variance"] = self._accumulate(self._backward, variance)
        self._post_rate_shocks(dict(carried))
        self._post_other_shocks(reserves)

    def _carry_back(self) -> dict[str, Expr]:
        return {state: self._backward.carry(0.0) for state in self.product.live_states}

    def _hand_back(self, carried: dict[str, Expr], after_due: ByState, discount: Discount) -> ByState:
        """Add the payments due, and pass the reserve to the step before. Returns the reserve at the start."""
        due = self._step.due
        now = credited(after_due, [flow for flow in due if not flow.payment.timing.arrears], discount)
        before = credited(now, [flow for flow in due if flow.payment.timing.arrears], discount)
        for state, reserve in carried.items():
            self._backward.update(reserve, before[state], self._step.taken)
        return now

    def _reserves(
        self, discount: Discount, shock: RateShock | None = None
    ) -> tuple[dict[str, Expr], ByState]:
        """The states that carry a discounted reserve backward, and that reserve at the start of the step."""
        carried = self._carry_back()
        return carried, self._hand_back(carried, self._step.retreat(dict(carried), discount, shock), discount)

    def _retreat_across_year(
        self, reserves: ByState, before: RateShock | None, after: RateShock | None
    ) -> ByState:
        """Thiele's step with one shock until the whole t in its period, and another from there on."""
        step = self._step
        later = step.retreat(reserves, _DISCOUNT, after)
        if is_constant(step.past_share, 0):
            return later
        earlier = step.retreat(reserves, _DISCOUNT, before)
        return {state: later[state] + step.past_share * (earlier[state] - later[state]) for state in later}

    def _shocked(self, shock: RateShock, best_estimate: ByState) -> ByState:
        """The carried reserves under a shock. One for a year ends at each whole t, for the year before it."""
        if not shock.one_year:
            return dict(self._reserves(_DISCOUNT, shock)[0])
        step, carried = self._step, self._carry_back()
        then = self._shocked(shock.then, best_estimate) if shock.then else best_estimate
        ending = self._retreat_across_year(then, shock, shock.then)
        going_on = step.retreat(dict(carried), _DISCOUNT, shock)
        self._hand_back(
            carried, {s: where(step.spans_year, ending[s], going_on[s]) for s in carried}, _DISCOUNT
        )
        return dict(carried)

    def _post_rate_shocks(self, best_estimate: ByState) -> None:
        """Each shock applied afresh at every whole t, weighted by the unshocked probabilities."""
        step, p, risks = self._step, self._probabilities, [rate.risk for rate in self.terms.rates]
        unshocked = step.retreat(best_estimate, _DISCOUNT)
        by_policy: list[tuple[str, Value]] = []
        in_total: list[tuple[str, Value]] = []
        for shock in self.terms.model.standard_formula.shocks.on_rates():
            if shock.moves(risks):
                shocked = self._retreat_across_year(self._shocked(shock, best_estimate), None, shock)
                changes = [(shock.name, p[state] * (shocked[state] - unshocked[state])) for state in p]
                (by_policy if shock.by_policy else in_total).extend(changes)
        self._post_losses("rate_shocks", step.year, step.spans_year, by_policy, in_total)

    def _post_other_shocks(self, reserves: ByState) -> None:
        strains = self._lapse_strains(reserves).items()
        by_policy = [("lapse_mass", self._probabilities[state] * strain) for state, strain in strains]
        in_total = list(zip(PAYMENTS_AT_RISK, self._payments_at_risk(), strict=True))
        self._post_losses("other_shocks", self._step.next_year, self._step.at_year, by_policy, in_total)

    def _post_losses(
        self,
        name: str,
        year: Value,
        when: Mask,
        by_policy: list[tuple[str, Value]],
        in_total: list[tuple[str, Value]],
    ) -> None:
        if columns := by_policy + in_total:
            self.shock_columns[name] = [shock for shock, _ in columns]
            book = Book(name, len(columns), floored=len(by_policy), by_group=False)
            self._backward.post(book, year, [value for _, value in columns], self._step.taken & when)

    def _lapse_strains(self, reserves: ByState) -> ByState:
        """What the costliest lapse now would pay and lead to, less the reserve, where a policy can lapse."""
        step, rates, strains = self._step, self.terms.model.basis.rates, {}
        for state in reserves:
            lapses = [move for move in self.product.exits(state) if rates[move.rate].risk == "lapse"]
            outcomes = [step.weights.discount * step.on_move[m] + reserves.get(m.target, 0.0) for m in lapses]
            if outcomes:
                strains[state] = where(
                    negate(step.last), functools.reduce(maximum, outcomes) - reserves[state], 0.0
                )
        return strains

    def _payments_at_risk(self) -> list[Value]:
        """The expected value of the payments still to come that `PAYMENTS_AT_RISK` names."""

        def values(flows: list[Flow]) -> list[Value]:
            expenses = _of_kind(flows, "expense")
            return [
                worth(expenses, _DISCOUNT),
                worth(expenses, lambda weights: weights.discount * weights.added_inflation),
                worth((flow for flow in flows if flow.payment.revisable), _DISCOUNT),
            ]

        return [
            self._accumulate(self._backward, onward + arrears) + onward
            for onward, arrears in zip(values(self._onward), values(self._arrears), strict=True)
        ]
