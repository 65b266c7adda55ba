"""Proportional reinsurance on original terms: a reinsurer takes a fixed share of a policy's payments."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from thiele.valuation.model.formula import Formula, evaluate
from thiele.valuation.model.product import Product
from thiele.valuation.units import BoolArray, FloatArray


@dataclass(frozen=True, eq=False)
class Treaty:
    """`terms` has `quota`, or `surplus.sum_insured`, `surplus.retention` and perhaps `surplus.lines`."""

    name: str
    covers: Mapping[str, frozenset[str]]  # by product, the names of the payments
    terms: Mapping[str, Formula]
    commission: float = 0.0  # the share of the ceded premiums that the reinsurer pays back
    reinsurer: str | None = None  # None: one that has this treaty alone
    credit_quality_step: int | None = None  # None: unrated
    collateral: float = 0.0  # its value after the adjustment for risk, in the close's currency

    def share(self, policies: pd.DataFrame, retained: FloatArray) -> FloatArray:
        """The share that is ceded of what earlier treaties have left, itself the share `retained`.

        surplus:  min(max(S - retention, 0), lines * retention) / S,   S = retained * sum insured
        """
        terms = {key: evaluate(formula, policies) for key, formula in self.terms.items()}
        if "quota" in terms:
            return terms["quota"]
        size, retention = retained * terms["surplus.sum_insured"], terms["surplus.retention"]
        capacity = terms["surplus.lines"] * retention if "surplus.lines" in terms else np.inf
        return np.divide(np.clip(size - retention, 0, capacity), size, np.zeros(len(size)), where=size > 0)


def cessions(
    treaties: Sequence[Treaty], product: Product, policies: pd.DataFrame
) -> dict[tuple[str, str], FloatArray]:
    """By treaty and payment, the share of the gross amount that the reinsurer bears, after commission."""
    shares = {}
    for name, kind in product.kinds.items():
        retained = np.ones(len(policies))
        for treaty in (treaty for treaty in treaties if name in treaty.covers.get(product.name, ())):
            ceded = retained * treaty.share(policies, retained)
            shares[treaty.name, name] = ceded * (1 - treaty.commission if kind == "premium" else 1)
            retained = retained - ceded
    return shares


def is_ceded(treaties: Sequence[Treaty], product: Product, policies: pd.DataFrame) -> BoolArray:
    shares = [np.zeros(len(policies)), *cessions(treaties, product, policies).values()]
    return np.asarray(np.any(shares, axis=0))
