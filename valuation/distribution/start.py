"""The scenarios, and the states from which a policy sets out in each."""

from dataclasses import replace

import numpy as np

from thiele.valuation.drivers.affine import is_gaussian
from thiele.valuation.model.basis import Scenario, paths_of
from thiele.valuation.model.model import DURATION
from thiele.valuation.single.policy import Policy
from thiele.valuation.solver.engine import solve
from thiele.valuation.solver.sweeps import Scope


class Unavailable(Exception):
    """The distribution cannot be worked out. The message completes the sentence "... because"."""


def starts(policy: Policy) -> list[tuple[Scenario, dict[str, float]]]:
    """Scenarios that agree on the product's rates count as one."""
    if policy.product.fund:
        raise Unavailable("the amounts depend on a fund")
    if policy.product.boundary:
        raise Unavailable("the product has a contract boundary")
    rates = policy.model.rates(policy.product)
    names, paths = [rate.name for rate in rates], paths_of(rates)
    if any(map(is_gaussian, rates)):
        raise Unavailable("a force is Gaussian, and so can be negative")
    if paths > 1 and (policy.model.is_semi_markov(policy.product) or policy.state in policy.product.pools):
        raise Unavailable("the product has drivers together with a duration or a pooled state")
    weights: dict[tuple[tuple[float, ...], int], float] = {}
    for scenario in (scenario for scenario in policy.model.basis.scenarios if scenario.weight):
        key = tuple(scenario.factors.get(name, 1.0) for name in names), scenario.path % paths
        weights[key] = weights.get(key, 0.0) + scenario.weight
    scenarios = [
        Scenario(weight, dict(zip(names, factors, strict=True)), path)
        for (factors, path), weight in weights.items()
    ]
    if policy.state not in policy.product.pools:
        return [(scenario, {policy.state: 1.0}) for scenario in scenarios]
    _require_known_durations(policy)
    return [(scenario, _in_pool(policy, scenario)) for scenario in scenarios]


def _require_known_durations(policy: Policy) -> None:
    product, pool = policy.product, policy.possible_states
    entered_later = {move.target for move in product.transitions if move.source in pool}
    for state in policy.model.duration_states(product):
        if state in pool and (np.isnan(policy[DURATION]) or state in entered_later):
            raise Unavailable(f"it is not known how long the policy has been in the pooled state {state!r}")


def _in_pool(policy: Policy, scenario: Scenario) -> dict[str, float]:
    """The engine's probabilities at t = 0 in that scenario."""
    basis = replace(policy.model.basis, scenarios=(replace(scenario, weight=1.0),))
    alone = (
        replace(policy.model, basis=basis, moments=False)
        if policy.model.basis.weights.size > 1
        else policy.model
    )
    now = solve(alone, policy.product, policy.row, Scope.CLOSE).books["forward_rates"][0, 0]
    shares = {state: float(now[policy.product.live_states.index(state)]) for state in policy.possible_states}
    if abs(sum(shares.values()) - 1) > 1e-6:
        raise Unavailable("the policy is in a pooled state, and its term ends or it must move at once")
    return shares
