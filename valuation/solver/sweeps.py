"""The figures of a valuation, as what the forward and the backward sweep carry and post."""

import enum
import functools
from collections.abc import Callable, Iterable
from operator import attrgetter

from thiele.valuation.capital.shocks import RateShock
from thiele.valuation.kernel.graph import Expr, Value, equal, maximum, negate, where
from thiele.valuation.kernel.program import Book, Program, Sweep
from thiele.valuation.model.product import KINDS
from thiele.valuation.solver.clock import ClockStep
from thiele.valuation.solver.continuous import ContinuousStep
from thiele.valuation.solver.step import ByState, Discount, Flow, Step, credited, expected, worth
from thiele.valuation.solver.terms import Terms
from thiele.valuation.units import TOLERANCE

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
    `capital` by year, `capital_columns`, discounted to t = 0.
    """

    def __init__(self, terms: Terms, scope: Scope) -> None:
        self.terms = terms
        self.product = product = terms.product
        self.capital_columns: list[str] = []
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
        p = arrived = self._probabilities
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
        self._forward.post(book, step.year, [*p.values(), *densities], step.taken & step.covers_year)

    def _sweep_back(self) -> None:
        """Thiele's equation for the best estimate, the hedge and each shock."""
        step, model = self._step, self.terms.model
        self._year = self._forward.carry(0.0)  # the next whole t at which capital is measured
        self._measured = step.taken & step.opens & (step.start >= self._year - TOLERANCE)
        self._forward.update(self._year, self._year + 1, self._measured)

        carried, reserves = self._reserves(_DISCOUNT)
        self._results |= {f"reserve {state}": reserve for state, reserve in carried.items()}
        hedged = carried if model.hedging.frictionless else self._reserves(_HEDGE_VALUE)[0]
        weight = _DISCOUNT if model.hedging.frictionless else _HEDGE_VALUE
        variance = step.variance(self._probabilities, dict(hedged), weight)
        self._results["variance"] = self._accumulate(self._backward, variance)
        self._post_capital(reserves)

    def _reserves(
        self, discount: Discount, shock: RateShock | None = None, then: ByState | None = None
    ) -> tuple[dict[str, Expr], ByState]:
        """The states that carry a discounted reserve backward, and that reserve at the start of the step.

        Given `then`, the reserve is replaced by it once it has been measured, so that at each whole t it
        has been under the shock for one year only.
        """
        step = self._step
        carried = {state: self._backward.carry(0.0) for state in self.product.live_states}
        advance = [flow for flow in step.due if not flow.payment.timing.arrears]
        now = credited(step.retreat(dict(carried), discount, shock), advance, discount)
        kept = {state: where(self._measured, then[state], now[state]) for state in now} if then else now
        before = credited(kept, [flow for flow in step.due if flow.payment.timing.arrears], discount)
        for state, reserve in carried.items():
            self._backward.update(reserve, before[state], step.taken)
        return carried, now

    def _post_capital(self, reserves: ByState) -> None:
        """Each shock applied afresh at every whole t, weighted by the unshocked probabilities."""
        p, risks = self._probabilities, [rate.risk for rate in self.terms.rates]
        by_policy: list[tuple[str, Value]] = []
        in_total: list[tuple[str, Value]] = []
        for shock in self.terms.model.standard_formula.shocks.on_rates():
            if shock.moves(risks):
                then = self._reserves(_DISCOUNT, shock.then)[1] if shock.then else reserves
                shocked = self._reserves(_DISCOUNT, shock, then if shock.one_year else None)[1]
                changes = [(shock.name, p[state] * (shocked[state] - reserves[state])) for state in p]
                (by_policy if shock.by_policy else in_total).extend(changes)
        by_policy += [
            ("lapse_mass", p[state] * strain) for state, strain in self._lapse_strains(reserves).items()
        ]
        in_total += zip(PAYMENTS_AT_RISK, self._payments_at_risk(), strict=True)
        self.capital_columns = [name for name, _ in by_policy + in_total]
        book = Book("capital", len(self.capital_columns), floored=len(by_policy), by_group=False)
        self._backward.post(book, self._year, [value for _, value in by_policy + in_total], self._measured)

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
