"""One policy over time: its rates, state probabilities and state-wise reserves."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from thiele.valuation.model.basis import Rate
from thiele.valuation.model.formula import Duration, uses
from thiele.valuation.model.model import FACTOR
from thiele.valuation.model.options import CONVERSION_FACTOR, with_all_states
from thiele.valuation.model.product import Transition
from thiele.valuation.single.policy import Policy
from thiele.valuation.solver.engine import solve
from thiele.valuation.solver.sweeps import Scope
from thiele.valuation.solver.technical import RESERVE_FIGURES
from thiele.valuation.units import TOLERANCE, FloatArray

_SHORT_TERM = 4  # years, up to which the times are quarters


class History:
    """Frames are labelled by t. Figures are per policy, and NaN where it cannot be valued in that state.

    A policy in its present state is taken to have stayed there, and in any other to have just entered it.
    """

    def __init__(self, policy: Policy) -> None:
        self.policy = policy
        product = policy.product
        every = 0.25 if policy.end - policy.start <= _SHORT_TERM and product.clock != 1 else 1.0
        self.times = policy.recurring(every, -policy["policy_time"] if product.clock else 0.0)
        """The start, whole years or quarters (on a clock, of policy time), and the term."""
        reachable = [state for state in product.states if state in product.reachable(policy.possible_states)]
        active = product.acting_states
        self.states = [state for state in reachable if state in active]
        """Those that can be reached and can have a reserve."""
        self.reachable = self.states + [state for state in reachable if state not in active]

    def _durations(self, state: str) -> FloatArray:
        stayed = self.policy.product.original(state) == self.policy.product.original(self.policy.state)
        return self.times - self.policy.entry if stayed else np.zeros(len(self.times))

    def rates(self, moves: Mapping[Transition, Rate]) -> dict[tuple[Rate, bool], FloatArray]:
        """As they are given, before scenarios and with drivers at their mean, at all times but the term.

        The flag says whether the rate follows the policy's present duration; if not, it is an entrant's.
        """
        originals = set(map(self.policy.product.original, self.reachable))
        rates = {}
        for move, rate in moves.items():
            if move.source in originals:
                durations = self._durations(move.source)
                values = self.policy.read(rate.formula, self.times, {Duration(): durations})
                follows = uses(rate.formula, Duration) and bool(durations.any())
                rates[rate, follows] = np.broadcast_to(values, self.times.shape)[:-1]
        return rates

    def probabilities(self) -> pd.DataFrame:
        """Of each state that can be reached, at the whole t at which the policy is in force.

        The engine follows only states in which something happens, so it is given a product that tracks all.
        """
        policy, product = self.policy, self.policy.product
        years = np.arange(np.ceil(policy.start - TOLERANCE), np.ceil(policy.end - TOLERANCE)) + 0.0
        payments = product.payments if product.fund else ()  # they move the fund, which rates may read
        tracking = replace(with_all_states(product), payments=payments)
        model = replace(
            policy.model, products={**policy.model.products, product.name: tracking}, moments=False
        )
        book = solve(model, tracking, policy.row, Scope.CLOSE, means_only=True).books["forward_rates"]
        book = book[0, years.astype(int)]
        table = pd.DataFrame(book[:, : len(tracking.live_states)], years, list(tracking.live_states))
        for state in tracking.free.keys() - product.free.keys():
            table[state] += table[tracking.free[state]]
        return table[self.reachable].clip(0, 1)

    @cached_property
    def conversion_factors(self) -> FloatArray | None:
        """That of a conversion at each time, in the first state that offers one; None if none lies ahead."""
        policy = self.policy
        moves = (move for move in policy.product.transitions if move.option == "free_policy")
        state = next((move.source for move in moves if move.source in self.states), None)
        if state is None:
            return None
        copies = policy.copies(state, self.times, self._durations(state))
        figures = solve(policy.model, policy.product, copies, Scope.TECHNICAL).figures
        return policy.read(
            CONVERSION_FACTOR, self.times, {leaf: figures[name] for leaf, name in RESERVE_FIGURES.items()}
        )

    @cached_property
    def _figures(self) -> dict[str, dict[str, FloatArray]]:
        """By state. A free state that lies ahead is valued with the factor of a conversion at that time."""
        policy, figures = self.policy, {}
        for state in self.states:
            copies = policy.copies(state, self.times, self._durations(state))
            if policy.product.is_free(state) and self.conversion_factors is not None:
                copies[FACTOR] = np.nan_to_num(self.conversion_factors)
            solution = solve(policy.model, policy.product, copies, Scope.CLOSE, means_only=True)
            faulty = np.isin(np.arange(len(copies)), [finding.position for finding in solution.findings])
            figures[state] = {name: np.where(faulty, np.nan, v) + 0.0 for name, v in solution.figures.items()}
        return figures

    def _by_state(self, figure: str, states: list[str]) -> pd.DataFrame:
        return pd.DataFrame({state: self._figures[state][figure] for state in states}, self.times)

    def best_estimates(self) -> pd.DataFrame:
        """V_j(t) in money of t, on the forward rates of today's curve; the mean over the scenarios."""
        return self._by_state("moment 1", self.states).div(
            self.policy.model.curve.discount(self.times), axis=0
        )

    def technical_reserves(self) -> pd.DataFrame:
        """V*_j(t) in money of t."""
        return self._by_state("technical_reserve", self.states)

    @cached_property
    def _without_options(self) -> list[str]:
        """The states that the policy can be in if it exercises no further option."""
        is_free = self.policy.product.is_free
        return [state for state in self.states if is_free(state) == is_free(self.policy.state)]

    def savings_premiums(self) -> pd.DataFrame:
        """v V*_j(t + 1) - V*_j(t), at all times but the term."""
        return self._by_state("savings_premium", self._without_options).iloc[:-1]

    def by_move(self, figure: str) -> dict[Transition, FloatArray]:
        """`sum_at_risk` or `risk_premium` on the technical basis, at all times but the term."""
        product = self.policy.product
        return {
            move: self._figures[state][f"{figure} {i}"][:-1]
            for i, move in enumerate(product.listed_moves)
            for state in self._without_options
            if product.original(state) == move.source
        }
