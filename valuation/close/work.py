"""Roughly how long each policy takes to value, by which a book is cut into even parts."""

import numpy as np
import pandas as pd

from thiele.valuation.model.basis import paths_of
from thiele.valuation.model.model import PRODUCT, Model
from thiele.valuation.model.product import Product
from thiele.valuation.model.schedule import cover
from thiele.valuation.solver.black import obstacle
from thiele.valuation.units import FloatArray

_WITH_DURATION, _MONTHLY, _TECHNICAL = 40.0, 2.0, 1.5  # as measured on the templates


def _a_year(model: Model, product: Product) -> float:
    work = max(len(product.live_states), 1) * paths_of(model.rates(product)) * len(model.basis.listed)
    work *= model.economy.scenarios if obstacle(model, product) else 1
    factors = [
        (_WITH_DURATION, model.is_semi_markov(product)),
        (_MONTHLY, product.clock == 1 / 12),
        (_TECHNICAL, model.technical is not None),
    ]
    return float(work * np.prod([factor for factor, applies in factors if applies]))


class Work:
    """In years of a policy with one live state: about 0.2 microseconds each. No clock is read."""

    def __init__(self, model: Model) -> None:
        self._products = list(model.products.values())
        self._rates = np.array([_a_year(model, product) for product in self._products])

    def at_most(self, policies: pd.DataFrame, years: float) -> float:
        """If none has more than these years left."""
        return years * float(self._rates[policies[PRODUCT].to_numpy()].sum())

    def by_row(self, policies: pd.DataFrame) -> FloatArray:
        codes, work = policies[PRODUCT].to_numpy(), np.zeros(len(policies))
        for code in np.unique(codes):
            term = cover(self._products[code], policies[codes == code])
            work[codes == code] = self._rates[code] * (term.end - term.start + 1)
        return work
