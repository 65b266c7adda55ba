"""How much of a Gaussian force is below 0.

A force that is affine in an Ornstein-Uhlenbeck driver is normal, so some paths take it below 0. Such a model
is valued as it stands, as its closed forms value it, while that part is small.
"""

import numpy as np
import pandas as pd

from thiele.valuation.drivers.affine import is_gaussian
from thiele.valuation.model.basis import Rate, paths_of
from thiele.valuation.model.formula import Duration, evaluate
from thiele.valuation.model.model import Model
from thiele.valuation.model.product import Product
from thiele.valuation.model.schedule import cover
from thiele.valuation.solver.faults import Finding, columns_of
from thiele.valuation.units import FloatArray

LARGEST_SHARE = 0.05
_TIMES = 16


def negative_shares(model: Model, product: Product, policies: pd.DataFrame) -> dict[Rate, FloatArray]:
    """E max(-mu, 0) / E |mu| for each Gaussian rate, over evenly spread times of each policy's cover.

    The duration is taken to run from the start of the cover.
    """
    shares = {}
    for rate in filter(is_gaussian, model.rates(product)):
        term, paths = cover(product, policies), np.arange(paths_of([rate]), dtype=float)[:, None]
        below, size = np.zeros((2, len(policies)))
        for share in (np.arange(_TIMES) + 0.5) / _TIMES:
            years = share * (term.end - term.start)
            force = np.nan_to_num(
                evaluate(rate.formula, policies, term.start + years, {Duration(): years}, paths)
            )
            below, size = below - np.minimum(force, 0).sum(axis=0), size + np.abs(force).sum(axis=0)
        shares[rate] = below / np.maximum(size, 1e-300)
    return shares


def too_negative(model: Model, product: Product, policies: pd.DataFrame) -> list[Finding]:
    findings: dict[int, Finding] = {}
    for rate, shares in negative_shares(model, product, policies).items():
        fix = "Lower the driver's volatility, use model: cir, or bound the formula: max(0, ...) or exp(...)."
        for position in np.flatnonzero(shares > LARGEST_SHARE).tolist():
            found = (
                f"{shares[position]:.1%} of rate {rate.name!r} is negative on the drivers' paths, where "
                f"{LARGEST_SHARE:.0%} is allowed"
            )
            findings.setdefault(position, Finding(position, columns_of(rate.formula), found, fix))
    return list(findings.values())
