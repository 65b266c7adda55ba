"""What the summary says of the random drivers: how each product was valued, and how well."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from thiele.valuation.close.accuracy import Check, worst
from thiele.valuation.drivers.affine import is_affine, is_simulated
from thiele.valuation.drivers.errors import LIMITS, by_replicate, standard_error
from thiele.valuation.model.basis import drivers_of
from thiele.valuation.model.model import Model
from thiele.valuation.model.product import Product


def _method(model: Model, product: Product) -> str:
    if is_affine(product, model.basis):
        return "riccati"
    return "simulation" if is_simulated(product, model.basis) else "paths"


def drivers_summary(model: Model, checks: Mapping[str, list[Check]], values: pd.DataFrame) -> dict[str, Any]:
    """The summary's `drivers`, if a product has any. `values` are the sums by cohort and scenario."""
    methods = {name: _method(model, p) for name, p in model.products.items() if drivers_of(model.rates(p))}
    if not methods:
        return {}
    error = 0.0
    if "simulation" in methods.values():
        weighted = np.bincount(values["scenario"], values["gross"], len(model.basis.scenarios))
        error = float(standard_error(by_replicate(model.basis, np.asarray(weighted, dtype=float))))
    found = {name: check for name in LIMITS if (check := worst(checks[name]))}
    errors = {name: {"error": c.error, "limit": c.limit, "policies": c.policies} for name, c in found.items()}
    return {
        "drivers": {"paths": model.basis.paths, "methods": methods, "standard_error": error, "errors": errors}
    }
