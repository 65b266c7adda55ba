"""The standard errors of simulated figures, from the spread between the independent replicates."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from thiele.valuation.close.accuracy import Check, spread_evenly
from thiele.valuation.close.rows import Rows
from thiele.valuation.drivers.affine import is_affine, is_simulated
from thiele.valuation.drivers.negative import negative_shares
from thiele.valuation.drivers.simulation import REPLICATES
from thiele.valuation.model.basis import Basis
from thiele.valuation.model.product import Product
from thiele.valuation.solver.engine import Solution, solve
from thiele.valuation.solver.moments import row_moments
from thiele.valuation.solver.sweeps import Scope
from thiele.valuation.units import FloatArray

LIMITS = {"values": 2e-3, "forward_rates": 2e-3, "std_dev": 2e-3, "shocks": 1e-3, "negative_forces": 2e-3}
"""Above these a close warns. All but the last are standard errors."""

_SAMPLE = 8
_MATERIAL = 0.01
"""The least probability of a state whose forward rates count, and the least share of the largest shock."""


def standard_error(replicates: FloatArray | Sequence[FloatArray]) -> FloatArray:
    """That of the mean over the first axis."""
    return np.asarray(np.std(replicates, axis=0, ddof=1) / np.sqrt(REPLICATES))


def by_replicate(basis: Basis, weighted: FloatArray) -> FloatArray:
    """Each replicate's mean, from values times their scenario's weight. Scenarios are the first axis."""
    parts = weighted.reshape(-1, REPLICATES, basis.paths // REPLICATES, *weighted.shape[1:])
    return np.asarray(REPLICATES * parts.sum(axis=(0, 2)))


def _relative(replicates: Sequence[FloatArray]) -> FloatArray:
    return np.asarray(standard_error(replicates) / np.maximum(np.abs(np.mean(replicates, axis=0)), 1e-300))


def _largest(name: str, errors: FloatArray, policies: pd.DataFrame) -> Check:
    return Check(float(errors.max()), LIMITS[name], int(policies.index[int(errors.argmax())]), len(policies))


def simulation_checks(rows: Rows) -> dict[str, Check]:
    """The largest of each of the `LIMITS` that applies.

    Values are held against the gross value in every row. The other errors are relative to the figure itself,
    in a sample of rows that is valued once more on each replicate.
    """
    model, product, gross, checks = rows.model, rows.product, rows.gross, {}
    if not is_simulated(product, model.basis):
        return {}
    sample, size = spread_evenly(rows.policies, gross, _SAMPLE), model.basis.paths // REPLICATES
    apart = np.arange(len(sample))
    replicates = [
        solve(model, product, sample, Scope.CLOSE, groups=apart, paths=range(first, first + size))
        for first in range(0, model.basis.paths, size)
    ]
    if not is_affine(product, model.basis):
        values = by_replicate(model.basis, gross.weights[:, None] * gross.by_scenario["moment 1"])
        errors = standard_error(values) / np.maximum(gross.gross_values, 1e-300)
        checks["values"] = _largest("values", errors, rows.policies)
        checks["forward_rates"] = _largest("forward_rates", _of_forward_rates(product, replicates), sample)
    if model.moments and not product.fund:
        deviations = [row_moments(s, sample["count"].to_numpy(dtype=float))["std_dev"] for s in replicates]
        checks["std_dev"] = _largest("std_dev", _relative(deviations), sample)
    if "rate_shocks" in gross.books:
        checks["shocks"] = _largest("shocks", _of_shocks(replicates), sample)
    if shares := list(negative_shares(model, product, rows.policies).values()):
        checks["negative_forces"] = _largest("negative_forces", np.max(shares, axis=0), rows.policies)
    return checks


def _of_forward_rates(product: Product, replicates: Sequence[Solution]) -> FloatArray:
    """By policy, the largest over the moves and years."""
    books = np.array([solution.books["forward_rates"] for solution in replicates])
    sources = [product.live_states.index(move.source) for move in product.transitions]
    probabilities, densities = books[..., sources], books[..., len(product.live_states) :]
    errors = _relative(list(densities / np.maximum(probabilities, _MATERIAL / 100)))
    return np.asarray(np.where(probabilities.mean(axis=0) >= _MATERIAL, errors, 0.0).max(axis=(1, 2)))


def _of_shocks(replicates: Sequence[Solution]) -> FloatArray:
    """For the sample together: the largest over the shocks, each at t = 0 and summed over its run-off."""
    names = np.array(replicates[0].shock_columns["rate_shocks"])
    books = np.array([s.books["rate_shocks"][0] for s in replicates]) @ (names[:, None] == np.unique(names))
    losses = np.stack([books[:, 0], books.sum(axis=1)], axis=1)
    sizes = np.abs(losses.mean(axis=0))
    material = sizes >= _MATERIAL * sizes.max(axis=1, keepdims=True)
    return np.atleast_1d(np.where(material, _relative(list(losses)), 0.0).max())
