"""A policy's fund within a step: its law if there is a closed form, and otherwise its path in one scenario.

    F(t) = units * exp(-charge * t) * G(t) / P(0, t)

G is the equity index times P(0, t). Every amount is multiplied by the deflator Z(t) = D(0, t) / P(0, t), so
cash flows are expectations under the forward measure of their date, and the curve discounts them.

G and Z are held constant around each of the market's dates, which keeps the discounted fund a martingale.
Where they change differs by scenario, so a time between two dates reads each in proportion to its nearness.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

from thiele.valuation.kernel.elementary import exp
from thiele.valuation.kernel.graph import (
    Expr,
    Mask,
    Value,
    equal,
    floor,
    maximum,
    minimum,
    negate,
    sqrt,
    where,
)
from thiele.valuation.kernel.program import Sweep
from thiele.valuation.model.formula import BASE, FUND, TAKE_UP, Formula, FundFigure, uses
from thiele.valuation.model.fund import Fund, TakeUp
from thiele.valuation.model.product import Timing
from thiele.valuation.solver.black import Lognormal
from thiele.valuation.solver.calendar import Calendar
from thiele.valuation.solver.faults import Fault, Watch
from thiele.valuation.solver.markets import A_YEAR, EARLY_MONTHS, EARLY_PARTS, FIRST_PARTS, Series
from thiele.valuation.solver.reading import Reading, Tangent
from thiele.valuation.solver.terms import Terms
from thiele.valuation.units import TOLERANCE


class Account(NamedTuple):
    """A fund at a step's start, before what is due then, and what is then asked of it and put into it."""

    fund: Value
    fee: Value = 0.0
    withdrawals: Mapping[str, Value] = {}
    premiums: Mapping[str, Value] = {}


class ExpectedFund:
    """Its law at each t under that date's forward measure. `Market.inputs` supplies the inputs."""

    def __init__(self, terms: Terms, calendar: Calendar) -> None:
        self._terms, self._calendar, self._input = terms, calendar, terms.graph.input
        self._tax = self._input("tax") if terms.movable else 0.0
        self._units = self._input("fund value") * self._input("equity level")

    def _shift(self, t: Value) -> Value:
        """ln of the moved curve's discount factor over the model's."""
        if not self._terms.movable:
            return 0.0
        place = 2 * self._calendar.position(t)
        return self._terms.graph.given(place) + self._terms.graph.given(place + 1) * t

    def _price(self, t: Value) -> Value:
        """Of a unit, forward."""
        return exp(-self._input("fund charge") * t - self._calendar.log_discount(t) - self._shift(t))

    def deflator(self, t: Value) -> Value:
        return exp((1 - self._tax) * self._shift(t))

    def law(self, t: Value) -> Lognormal:
        """With v the variance of the short rate's integral and c its covariance with sigma W(t):

            variance = sigma^2 t + 2 c + v

        A tax gamma on returns discounts with D^(1 - gamma), which raises the forward by exp(gamma (v + c)).
        """
        economy, sigma, t = self._terms.model.economy, self._input("equity volatility"), maximum(t, 0.0)
        variance: Value = 0.0
        covariance: Value = 0.0
        if (rate := economy.gaussian_rate) and rate.volatility:
            variance, covariance = rate.variance(t), economy.correlation * sigma * rate.covariance(t)
        forward = self._units * self._price(t) * exp(self._tax * (variance + covariance))
        return Lognormal(forward, sqrt(maximum(sigma * sigma * t + 2 * covariance + variance, 0.0)))


def _place(t: Value) -> Value:
    """Of a time among the market's dates, which are at the whole numbers."""
    months = maximum(t * A_YEAR, 0.0)
    early = minimum(maximum(months, 1.0), float(EARLY_MONTHS)) - 1
    return (
        FIRST_PARTS * sqrt(minimum(months, 1.0)) + EARLY_PARTS * early + maximum(months - EARLY_MONTHS, 0.0)
    )


def _time(place: Value) -> Value:
    """The inverse of `_place`."""
    root, later = minimum(place / FIRST_PARTS, 1.0), maximum(place - FIRST_PARTS, 0.0)
    early = minimum(later, EARLY_PARTS * (EARLY_MONTHS - 1.0))
    return (root * root + early / EARLY_PARTS + later - early) / A_YEAR


class _Dates:
    """The ends of equal periods of policy time, after t = 0 and after the issue."""

    def __init__(self, terms: Terms, sweep: Sweep, t: Value, period: float) -> None:
        def ended(t: Value) -> Value:
            return maximum(floor((terms.policy_time + t + TOLERANCE) / period), 0.0)

        self.ended, self.state = ended(t), sweep.carry(ended(terms.origin))
        self.due = self.ended > self.state
        self.next = (self.ended + 1) * period - terms.policy_time


class SimulatedFund(ExpectedFund):
    """The step begins at `start`, when the instalments `due` are paid. Its amounts are read at `tick`."""

    def __init__(
        self,
        terms: Terms,
        fund: Fund,
        calendar: Calendar,
        sweep: Sweep,
        watch: Watch,
        due: Mapping[Timing, Mask],
        start: Value,
        tick: Value,
    ) -> None:
        super().__init__(terms, calendar)
        self._fund, self._sweep, self._watch, self._start = fund, sweep, watch, start
        self._date, self._periods = self._date_of(start), dict[float, _Dates]()
        self._growth = self._series(Series.GROWTH, self._date)
        price = self._growth * self._price(start)
        first = {FUND: self._units, BASE: self._input("fund base.value")}
        first[TAKE_UP] = self._input("fund take_up.value")
        self._states: dict[Formula, Expr] = {name: sweep.carry(value) for name, value in first.items()}
        now: dict[Formula, Value] = {**self._states, FUND: self._states[FUND] * price}
        if fund.ratchet_period:
            now[BASE] = where(self._every(fund.ratchet_period).due, maximum(now[FUND], now[BASE]), now[BASE])
        if fund.take_up:
            now[TAKE_UP] = self._moved(fund.take_up, self._reading(now, start), now[TAKE_UP])

        at_tick: Mask = tick is start or start <= tick + TOLERANCE
        held = {name: sweep.carry(0.0) for name in now}  # as they were after the payments at the tick
        self._before = {name: where(at_tick, now[name], held[name]) for name in now}
        after = self._after_flows(now, self._reading(self._before, tick), due)
        self._after = {name: where(at_tick, after[name], held[name]) for name in now}
        self._value = after[FUND]
        self._next = {self._states[name]: after[name] for name in now if name != FUND}
        self._next |= {self._states[FUND]: after[FUND] / price} if fund.has_flows else {}
        self._next |= {held[name]: self._after[name] for name in now}

    def _every(self, period: float) -> _Dates:
        if period not in self._periods:
            self._periods[period] = _Dates(self._terms, self._sweep, self._start, period)
        return self._periods[period]

    def _date_of(self, t: Value) -> Value:
        return minimum(floor(_place(t + TOLERANCE) + self._input("date offset")), self._input("last date"))

    def _series(self, series: Series, date: Value) -> Value:
        return self._terms.graph.given(self._input("market start") + date * len(Series) + float(series))

    def _reading(self, figures: Mapping[Formula, Value], t: Value) -> Reading:
        def bind(part: Formula, _: Value) -> Tangent | None:
            return Tangent(figures[part]) if isinstance(part, FundFigure) else None

        return Reading(self._terms, t, bind, onward=False)

    def _require(self, condition: Mask, key: str) -> None:
        self._watch.require(condition, Fault("fund", key), self._start)

    def _moved(self, take_up: TakeUp, reading: Reading, level: Value) -> Value:
        """The rows share a scenario's uniform number, each with a shift of its own."""
        draw = self._series(Series.UNIFORM, self._date) + self._input("row shift")
        draw, due, moved = draw - floor(draw), self._every(1.0).due, level
        passed: Value = 0.0
        sound: Mask = True
        for (source, target), formula in take_up.moves.items():
            chance = where(due & equal(level, source), reading.value(formula), 0.0)
            moved = where((draw >= passed) & (draw < passed + chance), target, moved)
            passed, sound = passed + chance, sound & (chance >= -TOLERANCE)
        self._require(sound & (passed <= 1 + TOLERANCE), "take_up.moves")
        known: Mask = False
        for listed in take_up.levels:
            known |= equal(level, listed)
        self._require(known, "take_up.value")
        return moved

    def _after_flows(
        self, now: dict[Formula, Value], reading: Reading, due: Mapping[Timing, Mask]
    ) -> dict[Formula, Value]:
        fund, after = self._fund, dict(now)
        paid = {
            p.name: where(due[p.timing], reading.value(p.formula) / (p.timing.frequency or 1), 0.0)
            for p in self._terms.product.payments
            if p.name in (*fund.premiums, *fund.withdrawals)
        }
        taken = sum((paid[name] for name in fund.withdrawals), 0.0)
        fee: Value = 0.0
        invested: dict[str, Value] = {}
        if fund.fee:
            fee = where(self._every(fund.fee_period).due, reading.value(fund.fee) * fund.fee_period, 0.0)
            self._require((fee >= -1e-3) & (fee < math.inf), "fee.amount")
            taken += fee
        after[FUND] = maximum(now[FUND] - taken, 0.0)
        for name, formula in fund.premiums.items():
            share = where(paid[name] > 0, reading.value(formula), 0.0)
            self._require((share >= 0) & (share <= 2), f"premiums.{name}")
            invested[name] = share * paid[name]
            after[FUND] += invested[name]
            after[BASE] += paid[name]
        self.account = Account(now[FUND], fee, {name: paid[name] for name in fund.withdrawals}, invested)
        return after

    def figure(self, part: FundFigure, t: Value, before: bool) -> Value:
        """At a time within the step; `before` the payments due at its start, or after them."""
        value = (self._before if before else self._after)[part]
        if part != FUND or self._terms.product.clock or t is self._start:
            return value
        return value * self._price(t) / self._price(self._start)

    def deflator(self, t: Value) -> Value:
        if self._has_certain_interest():
            return super().deflator(t)
        date = self._date_of(t) if self._terms.product.clock else self._date
        return super().deflator(t) * self._series(Series.DEFLATOR, date)

    def _has_certain_interest(self) -> bool:
        rate = self._terms.model.economy.gaussian_rate
        return rate is not None and not rate.volatility

    def jumps(self) -> list[Value]:
        """Where the step must end at the latest."""
        product, jumps = self._terms.product, [dates.next for dates in self._periods.values()]
        formulas = [rate.formula for rate in self._terms.rates]
        formulas += [payment.formula for payment in product.payments if not payment.timing.dated]
        felt = any(uses(formula, FundFigure) for formula in formulas) or not self._has_certain_interest()
        if product.clock or not felt:
            return jumps
        change = _time(self._date + 1 - self._input("date offset"))
        return [*jumps, where(negate(self._date < self._input("last date")), math.inf, change)]

    def gain(self, end: Value) -> Value:
        """Of holding the fund until the step's end, discounted. Its mean is 0."""
        first, last = (self._series(Series.MARTINGALE, m) for m in (self._date, self._date_of(end)))
        discount = exp(self._calendar.log_discount(self._start) + self._shift(self._start))
        return self._value * discount / self._growth * (last - first)

    def hand_over(self, taken: Mask) -> None:
        for state, value in [*self._next.items(), *((d.state, d.ended) for d in self._periods.values())]:
            self._sweep.update(state, value, taken)
