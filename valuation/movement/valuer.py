"""Values the policies of one product on any model, whichever close they were read for."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from thiele.valuation.model.basis import paths_of
from thiele.valuation.model.formula import EQUIVALENCE, Column, evaluate, text_column
from thiele.valuation.model.model import STATE, Model
from thiele.valuation.model.product import Product
from thiele.valuation.model.schedule import cover, since
from thiele.valuation.solver.engine import rows_at_once, solve
from thiele.valuation.solver.equivalence import with_equivalence
from thiele.valuation.solver.sweeps import Scope
from thiele.valuation.units import HORIZON, TOLERANCE, BoolArray, FloatArray

STATE_NAME = "state name"
"""Stands for `STATE` in these frames, since two closes number their states differently."""


class Values(NamedTuple):
    """For one policy of each row; NaN where the model cannot value it."""

    best_estimate: FloatArray
    expenses: FloatArray  # their part of it


def product_of(model: Model) -> Product:
    (product,) = model.products.values()
    return product


def _has_inputs(model: Model, policies: pd.DataFrame) -> BoolArray:
    """Whether a row has a state of the product, all that its formulas read, and a term within reach."""
    product = product_of(model)
    sound = policies[STATE_NAME].isin(product.states).to_numpy(copy=True)
    for part in model.columns(product):
        column = part.name if isinstance(part, Column) else text_column(part.column)
        if column not in policies:
            return np.zeros(len(policies), dtype=bool)
        sound &= policies[column].notna().to_numpy()
        if not isinstance(part, Column) and part.table:
            sound &= evaluate(part, policies) >= 0
    for formula in model.constants(product).values():
        sound &= np.isfinite(evaluate(formula, policies))
    return sound & (cover(product, policies).end <= HORIZON)


def _to_solve(model: Model, policies: pd.DataFrame) -> tuple[BoolArray, BoolArray]:
    """The rows that can be projected, and those whose term has ended."""
    sound = _has_inputs(model, policies)
    if not sound.any():
        return sound, sound
    ended = cover(product_of(model), policies).end < since(policies) - TOLERANCE
    return sound & ~ended, sound & ended


def _coded(model: Model, policies: pd.DataFrame) -> pd.DataFrame:
    """The engine takes the rows' labels for numbers, and here they are the policies' ids."""
    states = pd.Index(model.states).get_indexer(pd.Index(policies[STATE_NAME]))
    return policies.assign(**{STATE: states}).reset_index(drop=True)


@dataclass(frozen=True, eq=False)
class Valuer:
    """`model` has one product. `pricing` is what its equivalence premium rests on, compiled apart."""

    model: Model
    pricing: Model

    @classmethod
    def of(cls, model: Model, product: Product) -> Self:
        basis = model.basis.on_paths(paths_of(model.rates(product)))
        alone = replace(model, products={product.name: product}, basis=basis, treaties=(), moments=False)
        return cls(alone, alone.technical_only(product.name))

    @property
    def product(self) -> Product:
        return product_of(self.model)

    @cached_property
    def _lean(self) -> Model:
        return self.model if self.product.reads_reserve else replace(self.model, technical=None)

    @property
    def timed_states(self) -> tuple[str, ...]:
        """Those in which the value depends on the duration."""
        return (*self._lean.duration_states(self.product), *self.product.pools)

    def priced(self, policies: pd.DataFrame) -> pd.DataFrame:
        """With the equivalence premium, if the product has one; NaN where there is none."""
        model = self.pricing
        if not model.has_equivalence(product_of(model)):
            return policies
        premiums, left = np.full(len(policies), np.nan), np.flatnonzero(_to_solve(model, policies)[0])
        while len(left):
            outcome = with_equivalence(model, product_of(model), _coded(model, policies.iloc[left]))
            if not isinstance(outcome, list):
                premiums[left] = outcome[EQUIVALENCE.name]
                break
            left = np.delete(left, [finding.position for finding in outcome])
        return policies.assign(**{EQUIVALENCE.name: premiums})

    def figures(self, priced: pd.DataFrame, scope: Scope, names: list[str]) -> dict[str, FloatArray]:
        """The engine's: 0 for a policy whose term has ended, NaN for one that it cannot project."""
        model, (sound, ended) = self._lean, _to_solve(self._lean, priced)
        if model.has_equivalence(self.product):
            sound = sound & priced[EQUIVALENCE.name].notna().to_numpy()
        figures = {name: np.where(ended, 0.0, np.nan) for name in names}
        positions, size = np.flatnonzero(sound), rows_at_once(model, self.product)
        for rows in (positions[first : first + size] for first in range(0, len(positions), size)):
            solution = solve(model, self.product, _coded(model, priced.iloc[rows]), scope, means_only=True)
            faulty = rows[[finding.position for finding in solution.findings]]
            for name in names:
                figures[name][rows] = solution.figures[name]
                figures[name][faulty] = np.nan
        return figures

    def values(self, priced: pd.DataFrame, scope: Scope = Scope.BEST_ESTIMATE) -> Values:
        kinds = {f"pv {name}": kind for name, kind in self.product.kinds.items()}
        figures, nothing = self.figures(priced, scope, list(kinds)), np.zeros(len(priced))
        return Values(
            sum(figures.values(), nothing),
            sum((figures[name] for name, kind in kinds.items() if kind == "expense"), nothing),
        )
