"""The figures of each policy's row, from the solutions of its product. All amounts include `count`."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from thiele.valuation.bonus.benefits import Benefits
from thiele.valuation.model.formula import EQUIVALENCE
from thiele.valuation.model.model import Model
from thiele.valuation.model.product import KINDS, Product
from thiele.valuation.model.reinsurance import cessions
from thiele.valuation.solver.batch import Batch
from thiele.valuation.solver.engine import Solution, solve
from thiele.valuation.solver.moments import MOMENTS, row_moments
from thiele.valuation.solver.sweeps import Scope
from thiele.valuation.units import FloatArray

PRESENT_VALUES = [f"pv_{kind}" for kind in KINDS]
TECHNICAL = ["technical_reserve", "savings_premium", "risk_premium"]
DISCRETIONARY = "future_discretionary_benefits"


def value_columns(model: Model) -> list[str]:
    """Those of a close. In a row that one does not apply to, it is NaN."""
    products = model.products.values()
    wanted = [
        (["best_estimate", *PRESENT_VALUES], True),
        ([DISCRETIONARY], any(product.bonus for product in products)),
        (TECHNICAL, model.technical),
        (["equivalence_premium"], any(map(model.has_equivalence, products))),
        (list(MOMENTS), model.moments),
        (["recoverable", "best_estimate_net"], model.treaties),
        (["std_dev_net"], model.treaties and model.moments),
        (["pooled_estimate"], any(product.pools for product in products)),
    ]
    return [column for columns, applies in wanted if applies for column in columns]


@dataclass(frozen=True)
class Rows:
    """`net` is `gross` itself if nothing is ceded. Both are of the guaranteed benefits."""

    model: Model
    product: Product
    policies: pd.DataFrame
    gross: Solution
    net: Solution
    bonus: Benefits | None = None

    @property
    def batch(self) -> Batch:
        return Batch(self.model, self.product, self.policies)

    @property
    def counts(self) -> FloatArray:
        """Also of the rows that are not in the totals, unlike the batch's."""
        return self.policies["count"].to_numpy(dtype=float)

    @property
    def _technical_counts(self) -> FloatArray:
        """Technical figures are in the product's own currency."""
        return self.counts * self.model.exchange_of(self.product)

    def values(self) -> pd.DataFrame:
        model, counts, figures = self.model, self.counts, self.gross.figures
        bonus = self.bonus.present_values if self.bonus else np.zeros((len(KINDS), len(counts)))
        columns = dict(zip(PRESENT_VALUES, counts * (self.gross.present_values + bonus), strict=True))
        columns["best_estimate"] = np.sum(list(columns.values()), axis=0)
        columns[DISCRETIONARY] = counts * bonus.sum(axis=0)
        if model.technical:
            risks = [figures[f"risk_premium {i}"] for i in range(len(self.product.listed_moves))]
            columns |= {name: self._technical_counts * figures[name] for name in TECHNICAL[:2]}
            columns["risk_premium"] = self._technical_counts * sum(risks, 0.0)
        if model.has_equivalence(self.product):
            columns["equivalence_premium"] = (
                self._technical_counts * self.policies[EQUIVALENCE.name].to_numpy()
            )
        if model.moments:
            columns |= row_moments(self.gross, counts)
            columns["std_dev_net"] = row_moments(self.net, counts)["std_dev"]
        columns["recoverable"] = sum(self.recoverables().values(), np.zeros(len(counts)))
        columns["best_estimate_net"] = columns["best_estimate"] - columns["recoverable"]
        if self.product.pools:
            columns["pooled_estimate"] = counts * self._pooled_estimates()
        return pd.DataFrame(columns, self.policies.index).reindex(columns=value_columns(model)) + 0.0

    def recoverables(self) -> dict[str, FloatArray]:
        """By treaty: the value of the ceded outgo and of the commission, less that of the ceded premiums."""
        amounts: dict[str, FloatArray] = {}
        for (treaty, payment), share in cessions(self.model.treaties, self.product, self.policies).items():
            amounts[treaty] = (
                amounts.get(treaty, 0.0) + self.counts * share * self.gross.figures[f"pv {payment}"]
            )
        return amounts

    def _pooled_estimates(self) -> FloatArray:
        pooled = self.model.are_in(self.policies, self.product.pools)
        estimates = np.full(len(self.policies), np.nan)
        if pooled.any():
            everyone = solve(self.model, self.product, self.policies[pooled], Scope.CLOSE, informed=False)
            estimates[pooled] = everyone.figures["pooled_estimate"]
        return estimates

    def reserves(self) -> pd.DataFrame:
        """In each listed state; for a free policy, in that state's free copy."""
        product, listed = self.product, list(self.product.listed_states)
        free = self.model.are_in(self.policies, product.free.values())
        reserves = self.gross.reserves(listed)
        if free.any():
            reserves = np.where(free, self.gross.reserves([product.free.get(s, s) for s in listed]), reserves)
        reserves = reserves + self.bonus.reserves if self.bonus else reserves
        columns = {
            "state": np.tile([self.model.states.index(state) for state in listed], len(self.policies)),
            "reserve": (self.counts * reserves).T.ravel() + 0.0,
        }
        return pd.DataFrame(columns, self.policies.index.repeat(len(listed)))

    def sums_at_risk(self) -> pd.DataFrame:
        """On the technical basis, for each listed move out of the policy's state."""
        model, product = self.model, self.product
        parts = [
            pd.DataFrame(
                dict.fromkeys(["source", "target"], np.zeros(0, int))
                | dict.fromkeys(["sum_at_risk", "risk_premium"], np.zeros(0))
            )
        ]
        for i, move in enumerate(product.listed_moves if model.technical else ()):
            pools = [name for name, states in product.pools.items() if move.source in states]
            there = model.are_in(
                self.policies, [s for s in product.states if product.original(s) in (move.source, *pools)]
            )
            ends = {"source": model.states.index(move.source), "target": model.states.index(move.target)}
            amounts = {
                name: self._technical_counts * self.gross.figures[f"{name} {i}"] + 0.0
                for name in ("sum_at_risk", "risk_premium")
            }
            parts.append(pd.DataFrame(ends | amounts, self.policies.index)[there])
        return pd.concat(parts)
