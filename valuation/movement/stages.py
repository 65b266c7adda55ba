"""The way from the old close's basis to the new one's, a change at a time, for each product.

Each change is made on top of those before it, so a joint effect falls to the later one. The last stage is
never replaced by the new close's own model: a difference that no change covers stays unexplained.
"""

import functools
from collections.abc import Callable, Hashable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from thiele.valuation.economy.economy import Economy
from thiele.valuation.model.basis import Rate, drivers_of
from thiele.valuation.model.formula import Driver, Formula, substitute, walk
from thiele.valuation.model.model import Model
from thiele.valuation.model.options import with_all_states
from thiele.valuation.model.product import TECHNICAL_KINDS, Product
from thiele.valuation.movement.ageing import Period, rolled_model
from thiele.valuation.movement.likeness import changed_tables, meaning
from thiele.valuation.movement.steps import Group, Step
from thiele.valuation.movement.valuer import Valuer, Values
from thiele.valuation.units import HORIZON, FloatArray


@dataclass(frozen=True)
class Stage:
    """Values are linear in the two factors, so a change of these needs no valuation."""

    valuer: Valuer
    expense_level: float = 1.0
    exchange: float = 1.0  # on the model's exchange rate

    def worth(self, values: Values) -> FloatArray:
        return self.exchange * (values.best_estimate + (self.expense_level - 1) * values.expenses)

    def value(self, policies: pd.DataFrame) -> FloatArray:
        return self.worth(self.valuer.values(self.valuer.priced(policies)))

    def with_model(self, **changes: Any) -> "Stage":
        model = replace(self.valuer.model, **changes)
        valuer = Valuer.of(model, model.products[self.valuer.product.name])
        if _pricing(valuer) == _pricing(self.valuer):
            valuer = replace(valuer, pricing=self.valuer.pricing)
        return replace(self, valuer=valuer)

    def with_basis(self, **changes: Any) -> "Stage":
        return self.with_model(basis=replace(self.valuer.model.basis, **changes))


def _technical(model: Model, product: Product) -> Hashable:
    used = product.reads_reserve or model.has_equivalence(product)
    return (
        meaning([model.technical.interest, model.technical_moves(product)])
        if used and model.technical
        else None
    )


def _pricing(valuer: Valuer) -> Hashable:
    model, product = valuer.model, valuer.product
    priced = replace(product, payments=tuple(p for p in product.payments if p.kind in TECHNICAL_KINDS))
    return meaning(priced), _technical(model, product), model.refinement


def _terms(product: Product) -> Hashable:
    """The order of the payments and of the states has no effect, but the first state is that at issue."""
    frame = replace(product, states=tuple(sorted(product.states)), payments=(), currency=None)
    return meaning(frame), product.states[0], frozenset(map(meaning, product.payments))


def _footing(stage: Stage) -> Hashable:
    """All that the product's values rest on."""
    model, product = stage.valuer.model, stage.valuer.product
    rates = model.rates(product)
    factors = [
        (round(s.weight, 14), *(s.factors.get(r.name, 1.0) for r in rates)) for s in model.basis.listed
    ]
    return (
        _terms(product),
        meaning(rates),
        tuple(sorted(factors)) if any(set(scenario[1:]) - {1.0} for scenario in factors) else None,
        (model.basis.expense_inflation, stage.expense_level) if "expense" in product.kinds.values() else None,
        _technical(model, product),
        None if product.clock else model.refinement,
        _volatilities(model.economy) if product.fund else None,
        (model.curve_of(product), model.currency_of(product), stage.exchange),
    )


def _volatilities(economy: Economy) -> Hashable:
    """All of the market but the curve that a closed form rests on."""
    return economy.gaussian_rate, economy.equity_volatility, economy.correlation


def _cause(old: Rate, new: Rate) -> str:
    tables = [f"table {name}" for name in changed_tables([old.formula], [new.formula])]
    return " and ".join(["formula"] * (meaning(old, tables=False) != meaning(new, tables=False)) + tables)


class Stages:
    """For the products that both closes have.

    `opening` values a product as the old close did, with all states tracked. `first` is the old basis at the
    new date, with expenses inflated as it expected. `later` are the changes that touch the product.
    """

    def __init__(self, old: Model, new: Model, period: Period) -> None:
        self.period, self._new = period, new
        rolled = rolled_model(old, period)
        self._rolled = rolled = replace(
            rolled, exchange={**new.exchange, **old.exchange}, risk_free={**new.risk_free, **rolled.risk_free}
        )
        level = (1 + old.basis.expense_inflation) ** period.years
        self.opening = {
            name: Valuer.of(old, with_all_states(product)) for name, product in old.products.items()
        }
        self.first = {
            name: Stage(Valuer.of(rolled, product), level) for name, product in rolled.products.items()
        }
        self.first |= {
            name: Stage(Valuer.of(new, product))
            for name, product in new.products.items()
            if name not in old.products
        }
        self.later: dict[str, list[tuple[Step, Stage]]] = {name: [] for name in self.first}
        self.steps: list[Step] = []
        stages = {name: self.first[name] for name in old.products if name in new.products}
        footings = {name: _footing(stage) for name, stage in stages.items()}
        for step, change in self._changes():
            touched = step.key == f"curve:{new.currency}"  # that step is always shown
            for name in stages:
                changed = change(stages[name])
                if changed is not stages[name] and (footing := _footing(changed)) != footings[name]:
                    stages[name], footings[name] = changed, footing
                    self.later[name].append((step, changed))
                    touched = True
            if touched:
                self.steps.append(step)

    def closing_timed_states(self, name: str) -> tuple[str, ...]:
        """Those for which the new close has read a duration."""
        product = self._new.products[name]
        return (*self._new.duration_states(product), *product.pools)

    def _changes(self) -> Iterator[tuple[Step, Callable[[Stage], Stage]]]:
        old, new, assumed = self._rolled, self._new, functools.partial(Step, group=Group.ASSUMPTIONS)
        yield assumed("drivers", "Drivers"), self._with_drivers
        before = self._on_new_drivers(old.basis.rates)
        for name, rate in new.basis.rates.items():
            if name in before and meaning(rate) != meaning(before[name]):
                step = assumed(f"rate:{name}", f"Rate {name} ({_cause(before[name], rate)})")
                yield step, functools.partial(self._with_rate, rate)
        yield assumed("scenarios", "Scenarios"), lambda s: s.with_basis(scenarios=new.basis.scenarios)
        yield assumed("technical_basis", "Technical basis"), self._with_technical
        yield assumed("expense_level", "Expense level against inflation"), self._with_expenses
        inflation = new.basis.expense_inflation
        yield (
            assumed("expense_inflation", "Expense inflation"),
            lambda s: s.with_basis(expense_inflation=inflation),
        )
        for name in new.products:
            yield (
                assumed(f"product:{name}", f"Definition of {name}"),
                functools.partial(self._with_product, name),
            )
        yield assumed("volatilities", "Volatilities of the market"), self._with_economy
        yield assumed("numerics", "Numerics"), lambda s: s.with_model(refinement=new.refinement)
        for currency in new.risk_free:
            name = "Curve" if currency == new.currency else f"Curve of {currency}"
            yield Step(f"curve:{currency}", name, Group.CURVE), functools.partial(self._with_curve, currency)
        for currency in new.exchange:
            step = Step(f"exchange:{currency}", f"Exchange rate of {currency}", Group.EXCHANGE)
            yield step, functools.partial(self._with_exchange, currency)

    def _successor(self, stage: Stage) -> Product:
        return self._new.products[stage.valuer.product.name]

    def _on_new_drivers(self, rates: Mapping[str, Rate]) -> dict[str, Rate]:
        """With the new close's drivers in place of those of the same names."""

        def drivers(rates: Mapping[str, Rate]) -> list[Driver]:
            return [
                part for rate in rates.values() for part in walk(rate.formula) if isinstance(part, Driver)
            ]

        new = {driver.process.name: driver for driver in drivers(self._new.basis.rates)}
        leaves: dict[Formula, Formula] = {old: new.get(old.process.name, old) for old in drivers(rates)}
        return {name: replace(rate, formula=substitute(rate.formula, leaves)) for name, rate in rates.items()}

    def _with_drivers(self, stage: Stage) -> Stage:
        model = stage.valuer.model
        driven = drivers_of(model.rates(stage.valuer.product))
        return stage.with_basis(rates=self._on_new_drivers(model.basis.rates)) if driven else stage

    def _with_rate(self, rate: Rate, stage: Stage) -> Stage:
        """A product that gives the rate up is not touched by its change."""
        if rate not in self._new.rates(self._successor(stage)):
            return stage
        return stage.with_basis(rates={**stage.valuer.model.basis.rates, rate.name: rate})

    def _with_technical(self, stage: Stage) -> Stage:
        """A rate or a whole basis that only the old definition needs goes with that."""
        old, new = stage.valuer.model.technical, self._new.technical
        if not (old and new):
            return stage
        kept = {move.rate for move in self._successor(stage).transitions}
        given_up = {name: rate for name, rate in old.rates.items() if name not in kept}
        return stage.with_model(technical=replace(new, rates={**new.rates, **given_up}))

    def _with_expenses(self, stage: Stage) -> Stage:
        """The new close's amounts, unless they belong to a contract that has changed in other ways."""
        old, new = stage.valuer.product, self._successor(stage)
        stage = replace(stage, expense_level=1.0)
        payments = [p for p in old.payments if p.kind != "expense"] + [
            p for p in new.payments if p.kind == "expense"
        ]
        if _terms(old) == _terms(new) or _terms(replace(old, payments=())) != _terms(
            replace(new, payments=())
        ):
            return stage
        mixed, model = replace(old, payments=tuple(payments)), stage.valuer.model
        clash = len(mixed.kinds) != len({(payment.name, payment.kind) for payment in payments})
        needs_more = _technical(self._new, mixed) is not None and _technical(model, old) is None
        needs_more |= model.has_equivalence(mixed) != model.has_equivalence(old)
        if clash or needs_more or old.currency != new.currency:
            return stage
        return stage.with_model(products={old.name: mixed})

    def _with_product(self, name: str, stage: Stage) -> Stage:
        old, new, model = stage.valuer.product, self._successor(stage), self._new
        if name != old.name or (_terms(old), model.currency_of(old)) == (_terms(new), model.currency_of(new)):
            return stage
        stage = replace(stage, expense_level=1.0)
        return stage.with_model(products={name: new}, basis=model.basis, technical=model.technical)

    def _with_economy(self, stage: Stage) -> Stage:
        return stage.with_model(economy=self._new.economy) if stage.valuer.product.fund else stage

    def _with_curve(self, currency: str, stage: Stage) -> Stage:
        model = stage.valuer.model
        old, new = model.risk_free[currency].curve, self._new.risk_free[currency].curve
        times = np.concatenate([old.maturities, new.maturities, [HORIZON]])
        if np.allclose(old.log_discount(times), new.log_discount(times), rtol=0, atol=1e-11):
            return stage
        return stage.with_model(risk_free={**model.risk_free, currency: self._new.risk_free[currency]})

    def _with_exchange(self, currency: str, stage: Stage) -> Stage:
        model = stage.valuer.model
        if model.currency_of(stage.valuer.product) != currency:
            return stage
        return replace(stage, exchange=self._new.exchange[currency] / model.exchange[currency])
