"""The two checks that every valuation makes on itself."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from thiele.valuation.close.rows import Rows
from thiele.valuation.model.model import DURATION, STATE, Model
from thiele.valuation.model.product import Product
from thiele.valuation.solver.black import obstacle
from thiele.valuation.solver.engine import Solution, solve
from thiele.valuation.solver.sweeps import Scope
from thiele.valuation.units import FloatArray, IntArray

CONTINUOUS_LIMIT = 1e-5
DURATION_LIMIT = 2e-4
CLOCK_LIMIT = 1e-9
SIMULATED_LIMIT = 3e-4
SAMPLE = 64
"""How many policies of each product, in each partition, are revalued with halved steps."""

_PATHS = range(16)  # of the drivers, on which that is done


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


def _limit(model: Model, product: Product) -> float:
    if product.clock:
        return CLOCK_LIMIT
    if obstacle(model, product):
        return SIMULATED_LIMIT
    return DURATION_LIMIT if model.is_semi_markov(product) else CONTINUOUS_LIMIT


def forward_against_backward(rows: Rows) -> Check:
    """The value of the expected cash flows must be the reserve of the present state, for every policy. The
    value of those that are not recovered from reinsurers must be the reserve of the retained payments.

    The sweeps share a grid, so this finds a payment lost or misplaced by one of them, not step error.
    """
    values = rows.counts * rows.gross.present_values
    forward, recovered = values.sum(axis=0), sum(rows.recoverables().values(), 0.0)
    gaps = np.maximum(
        np.abs(forward - rows.counts * rows.gross.figures["moment 1"]),
        np.abs(forward - recovered - rows.counts * rows.net.figures["moment 1"]),
    )
    return _check(
        gaps, np.abs(values).sum(axis=0), rows.policies.index.to_numpy(), _limit(rows.model, rows.product)
    )


def spread_evenly(policies: pd.DataFrame, solution: Solution, size: int) -> pd.DataFrame:
    """A sample, from the policy that took the fewest steps to the one that took the most."""
    ranked = np.argsort(solution.figures["steps"], kind="stable")
    return policies.take(ranked[np.linspace(0, len(ranked) - 1, min(size, len(ranked))).round().astype(int)])


def halved_steps(model: Model, product: Product, policies: pd.DataFrame, solution: Solution) -> Check | None:
    """Revalue a sample from each live state with every step cut in two. A clock has no step error.

    The error is of order 3 or more, so it is at most 8/7 of the change; with vintages of order 2, so 4/3.
    That of the best estimate is summed over the kinds; that of the technical reserve counts if it is larger.
    """
    if product.clock:
        return None
    sample = spread_evenly(policies, solution, SAMPLE)
    elsewhere = [
        sample[sample[STATE] != code].assign(**{STATE: code, DURATION: 0.0})
        for code in map(model.states.index, product.live_states)
    ]
    sample = pd.concat([sample, *elsewhere])
    # With vintages, the figures that are not needed here take longer than it does to compile without them.
    scope = Scope.BEST_ESTIMATE if model.is_semi_markov(product) else Scope.CLOSE
    coarse, finer = (
        solve(
            model, product, sample, scope, refinement=parts * model.refinement, means_only=True, paths=_PATHS
        )
        for parts in (1, 2)
    )
    gaps = np.abs(coarse.present_values - finer.present_values).sum(axis=0)
    gross = finer.gross_values
    if model.technical:
        rough, reserve = (
            model.exchange_of(product) * s.figures["technical_reserve"] for s in (coarse, finer)
        )
        change = np.abs(rough - reserve)
        gaps = np.maximum(gaps, change * gross / np.maximum(np.maximum(gross, np.abs(reserve)), 1e-12))
    gaps *= 4 / 3 if model.is_semi_markov(product) else 8 / 7
    gaps[[finding.position for finding in finer.findings]] = np.inf
    return _check(gaps, gross, sample.index.to_numpy(), _limit(model, product))
