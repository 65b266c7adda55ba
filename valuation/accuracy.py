"""The two checks that every valuation makes on itself."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from thiele.valuation.model.model import STATE, Model
from thiele.valuation.model.product import Product
from thiele.valuation.solver.engine import Solution, solve
from thiele.valuation.solver.sweeps import Scope
from thiele.valuation.units import FloatArray, IntArray

CONTINUOUS_LIMIT = 1e-5
CLOCK_LIMIT = 1e-9
SAMPLE = 64
"""How many policies of each product, in each partition, are revalued with halved steps."""


@dataclass(frozen=True)
class Check:
    """The largest error found, relative to the policy's gross value, and the label of that policy's row."""

    error: float
    limit: float
    row: int
    policies: int  # how many were checked

    @property
    def passed(self) -> bool:
        return self.error <= self.limit


def worst(checks: Iterable[Check]) -> Check | None:
    """The check that came closest to its limit, counting the policies of all."""
    checks = list(checks)
    if not checks:
        return None
    closest = max(checks, key=lambda check: check.error / check.limit)
    return replace(closest, policies=sum(check.policies for check in checks))


def _check(gaps: FloatArray, gross: FloatArray, rows: IntArray, limit: float) -> Check:
    errors = np.nan_to_num(gaps / np.maximum(gross, 1e-12), nan=np.inf, posinf=np.inf)
    return Check(float(errors.max()), limit, int(rows[errors.argmax()]), len(np.unique(rows)))


def forward_against_backward(
    model: Model, product: Product, policies: pd.DataFrame, solution: Solution
) -> Check:
    """The value of the expected cash flows must be the reserve of the present state, for every policy.

    The sweeps share a grid, so this finds a payment lost or misplaced by one of them, not step error.
    """
    values = solution.present_values
    backward = solution.reserves(model.states)[policies[STATE].to_numpy(), np.arange(len(policies))]
    limit = CLOCK_LIMIT if product.clock else CONTINUOUS_LIMIT
    return _check(
        np.abs(values.sum(axis=0) - backward), np.abs(values).sum(axis=0), policies.index.to_numpy(), limit
    )


def halved_steps(model: Model, product: Product, policies: pd.DataFrame, solution: Solution) -> Check | None:
    """Revalue a sample from each live state with every step cut in two. A clock has no step error.

    The sample is spread evenly from the policy that took the fewest steps to the one that took the most.
    The error is of order 3 or more, so it is at most 8/7 of the change, summed here over the kinds.
    """
    if product.clock:
        return None
    ranked = np.argsort(solution.figures["steps"], kind="stable")
    sample = policies.iloc[
        ranked[np.linspace(0, len(ranked) - 1, min(SAMPLE, len(ranked))).round().astype(int)]
    ]
    sample = pd.concat([sample.assign(**{STATE: model.states.index(state)}) for state in product.live_states])
    coarse = solve(model, product, sample, Scope.CLOSE).present_values
    finer = solve(model, product, sample, Scope.CLOSE, refinement=2 * model.refinement)
    gaps = 8 / 7 * np.abs(coarse - finer.present_values).sum(axis=0)
    gaps[[finding.position for finding in finer.findings]] = np.inf
    return _check(gaps, np.abs(finer.present_values).sum(axis=0), sample.index.to_numpy(), CONTINUOUS_LIMIT)
