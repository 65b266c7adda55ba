"""The old close's model and policies as they stand at the new valuation date, if nothing but time passes."""

import datetime
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from thiele.valuation.dates import calendar_year
from thiele.valuation.market.curve import Curve
from thiele.valuation.model.basis import Rate
from thiele.valuation.model.formula import Branch, Call, Column, Formula, Number, Time, evaluate, walk
from thiele.valuation.model.model import DURATION, Model
from thiele.valuation.model.product import Payment, Product
from thiele.valuation.movement.valuer import STATE_NAME, Valuer
from thiele.valuation.units import TOLERANCE, BoolArray, FloatArray

_OWN_TIMES = ("age", "policy_time")
_ISSUE_AGE = Call("-", (Column("age"), Column("policy_time")))


def elapsed_column(column: str) -> str:
    """The label of how far a number of years advances by its date; NaN in a row without that date."""
    return f"{column} elapsed"


@dataclass(frozen=True, slots=True)
class Period:
    """Between two valuation dates, in calendar time."""

    start: float
    end: float

    @classmethod
    def between(cls, first: datetime.date, last: datetime.date) -> Self:
        return cls(calendar_year(first), calendar_year(last))

    @property
    def years(self) -> float:
        return self.end - self.start


def rolled_curve(curve: Curve, years: float) -> Curve:
    """P'(0, t) = P(0, years + t) / P(0, years): the curve if its own forward rates come true."""
    ahead = curve.maturities[curve.maturities > years + 1e-6] - years
    maturities = ahead if len(ahead) else np.ones(1)
    log_discount = curve.log_discount(years + maturities) - curve.log_discount(years)
    return Curve(maturities, np.expm1(-log_discount / maturities))


def _with_formulas(product: Product, moved: Callable[[Formula], Formula]) -> Product:
    def payment(old: Payment) -> Payment:
        start, until, at = old.timing.start, old.timing.until, old.timing.at
        timing = replace(old.timing, start=moved(start), until=until and moved(until), at=at and moved(at))
        return replace(
            old, amount=moved(old.amount), timing=timing, waiting=old.waiting and moved(old.waiting)
        )

    return replace(
        product,
        term=moved(product.term),
        payments=tuple(map(payment, product.payments)),
        boundary=product.boundary and moved(product.boundary),
    )


def rolled_model(model: Model, period: Period) -> Model:
    """With `year` and the curves moved on. Expenses and `t` start afresh, as they do in any close."""
    year, later = (Call("+", (Number(time), Time())) for time in (period.start, period.end))

    def moved(formula: Formula) -> Formula:
        if formula == year:
            return later
        if isinstance(formula, Branch):
            return replace(formula, arguments=tuple(map(moved, formula.arguments)))
        return formula

    def rates(given: Mapping[str, Rate]) -> dict[str, Rate]:
        return {name: replace(rate, formula=moved(rate.formula)) for name, rate in given.items()}

    technical = model.technical
    return replace(
        model,
        products={name: _with_formulas(product, moved) for name, product in model.products.items()},
        basis=replace(model.basis, rates=rates(model.basis.rates)),
        technical=technical
        and replace(technical, interest=moved(technical.interest), rates=rates(technical.rates)),
        risk_free={
            currency: replace(given, liabilities={"base": rolled_curve(given.curve, period.years)})
            for currency, given in model.risk_free.items()
        },
    )


def _plus_t(formula: Formula) -> Formula | None:
    """The x of x + t or t + x."""
    if isinstance(formula, Call) and formula.function == "+" and Time() in formula.arguments:
        first, second = formula.arguments
        return first if second == Time() else second
    return None


class Ageing:
    """The policies of one product. Each one's period is that of its policy time, which the rule for dates
    can make a day or two longer or shorter than the calendar's, so that no instalment is counted twice.
    """

    def __init__(self, old: Valuer, rolled: Valuer, policies: pd.DataFrame, period: Period) -> None:
        self._old, self._rolled, self._policies, self._period = old, rolled, policies, period
        self.years = self._elapsed("policy_time", np.full(len(policies), period.years))
        self._advancing = self._advancing_columns()

    def _elapsed(self, column: str, otherwise: FloatArray) -> FloatArray:
        if elapsed_column(column) not in self._policies:
            return otherwise
        years = self._policies[elapsed_column(column)].to_numpy()
        return np.where(np.isnan(years), otherwise, years)

    def _formulas(self) -> Iterator[Formula]:
        """Those that are read all through the term."""
        model, product = self._old.model, self._old.product
        yield from (rate.formula for rate in model.rates(product))
        yield from (payment.amount for payment in product.payments)
        if product.reads_reserve or model.has_equivalence(product):
            yield from (rate.formula for rate in model.technical_moves(product).values())

    def _advancing_columns(self) -> list[str]:
        """The age and the policy time; a column with a date; one to which a formula adds t; and another age
        if that keeps the term and the payment dates in place, which tells `child_age` from `retirement_age`.
        """
        read = [part.name for part in self._old.model.columns(self._old.product) if isinstance(part, Column)]
        added = {_plus_t(part) for formula in self._formulas() for part in walk(formula)}
        dated = [name for name in read if np.isfinite(self._elapsed(name, np.array(np.nan))).any()]
        columns = ["policy_time", *(n for n in read if n in _OWN_TIMES or n in dated or Column(n) in added)]
        for name in read:
            if name.endswith("_age") and name not in columns:
                with_it, without = (
                    self._moved_constants(c).to_numpy().sum() for c in ([*columns, name], columns)
                )
                columns += [name] * bool(with_it < without)
        return list(dict.fromkeys(columns))

    def _moved_constants(self, columns: list[str]) -> pd.DataFrame:
        """For each formula that is read once, whether it has another value at the new date."""
        policies = self._policies
        later = policies.assign(**{name: policies[name] + self.years for name in columns})
        before, after = (valuer.model.constants(valuer.product) for valuer in (self._old, self._rolled))
        return pd.DataFrame(
            {
                place: ~np.isclose(
                    evaluate(before[place], policies), evaluate(after[place], later), 0, TOLERANCE
                )
                for place in before
            }
        )

    def _durations(self, years: FloatArray) -> FloatArray:
        policies = self._policies
        in_force = np.clip(policies["policy_time"].to_numpy() + self.years, 0, None)
        years = np.where(policies["policy_time"] < 0, in_force, years)
        timed = policies[STATE_NAME].isin(self._old.timed_states)
        return np.asarray(policies[DURATION].to_numpy() + np.where(timed, years, 0.0))

    def evenly(self) -> pd.DataFrame:
        """All times of a policy advance alike, as the old close's projection has them."""
        times = {name: self._policies[name] + self.years for name in self._advancing}
        return self._policies.assign(**times, **{DURATION: self._durations(self.years)})

    def by_dates(self) -> pd.DataFrame:
        """As the new close would read the same rows."""
        calendar = np.full(len(self.years), self._period.years)
        times = {name: self._policies[name] + self._elapsed(name, calendar) for name in self._advancing}
        durations = self._durations(self._elapsed("duration", calendar))
        return self._policies.assign(**times, **{DURATION: durations})

    def restarts(self) -> BoolArray:
        """Whether a formula means something else when it is read from the new date: a rate or an amount with
        a bare t or with an age that does not advance in it, or a term, date or boundary that moves.
        A fund does so too, since it starts afresh from the value in the row.
        """
        year, ages = Number(self._period.start), set(map(Column, self._advancing))

        def depends(formula: Formula) -> bool:
            if formula == _ISSUE_AGE or _plus_t(formula) in (year, *ages):
                return False
            if isinstance(formula, Branch):
                return any(map(depends, formula.arguments))
            return formula == Time() or formula in ages

        product = self._old.product
        always = any(map(depends, self._formulas())) or bool(
            product.fund or (product.clock and product.boundary)
        )
        moved = self._moved_constants(self._advancing).any(axis=1).to_numpy()
        return np.asarray((always | moved) & (self.years > 0))
