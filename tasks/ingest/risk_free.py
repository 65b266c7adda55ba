"""Reads a curve of a close file, in any of its forms and under either regime."""

import datetime
from dataclasses import replace

import numpy as np

from thiele.tasks.ingest.curve_entry import BEFORE, FROM, CurveEntry, Faulty
from thiele.tasks.ingest.given_curve import read_given
from thiele.tasks.ingest.inputs import Inputs
from thiele.tasks.ingest.interest_rules import interest_stress
from thiele.tasks.ingest.quoted_curve import extrapolated, quotes_of, smith_wilson, va_text
from thiele.tasks.ingest.rules import LAST_DAY_BEFORE, REVIEW
from thiele.valuation.market.curve import Curve
from thiele.valuation.market.extrapolation import AnchoredRates
from thiele.valuation.market.given_rates import GivenRates, spots_at
from thiele.valuation.market.quotes import NoCurve, Quotes
from thiele.valuation.market.risk_free import YEARS, RiskFree

_NO_CURRENCY = ("", "XXX")  # a faulty one, and the Python API's
_AGREEING = 0.0001  # quotes that give spots this close to a given curve's are taken to be that curve's
_ON_THE_SPOTS = (
    f"The curve has no quotes with {FROM}: the interest shocks from 2027 move each of its spots by the "
    "table for that maturity, where the rules extrapolate the shocked curve again. After the first "
    "smoothing point this is an approximation."
)


def read_risk_free(
    inputs: Inputs, place: tuple[str, ...], currency: str, day: datetime.date | None, rules: datetime.date
) -> RiskFree | None:
    """The curve at a place, under the rules in force on `rules`; None if it has a fault.

    `day` is the valuation date, or None if that has a fault.
    """
    keys = inputs.document.get(*place)
    if keys is None:
        return None
    entry = CurveEntry(inputs, place, keys, None if currency in _NO_CURRENCY else currency, inputs.notes)
    reader = _Reader(entry, day, rules)
    with inputs.reading():
        try:
            return reader.risk_free()
        except Faulty:
            pass
    return None


def _method(day: datetime.date) -> str:
    return FROM if day >= REVIEW else BEFORE


class _Reader:
    def __init__(self, entry: CurveEntry, day: datetime.date | None, rules: datetime.date) -> None:
        self._entry, self._is_dated, self._day, self._rules = entry, day is not None, day or rules, rules
        self._compares = _method(self._day) != _method(rules)

    def risk_free(self) -> RiskFree:
        """The other regime's inputs are checked even if they are not used."""
        entry, method = self._entry, _method(self._day)
        other_day = self._rules if self._compares else {BEFORE: REVIEW, FROM: LAST_DAY_BEFORE}[method]
        other_entry = entry if self._compares else replace(entry, notes=[])
        entry.check(method if self._is_dated or method in entry.keys else _method(other_day))
        if not entry.is_sound:
            raise Faulty
        quotes = quotes_of(entry if method in entry.keys else other_entry)
        own = self._own(quotes)
        other = None
        if quotes and _method(other_day) in entry.keys:
            other = self._other(other_entry, own, quotes, other_day)
        if not entry.is_sound:
            raise Faulty
        return (other or self._kept(own)) if self._compares else own

    def _own(self, quotes: tuple[Quotes, str] | None) -> RiskFree:
        """Under the rules of the valuation date."""
        entry = self._entry
        if quotes and not entry.is_given:
            return _built(entry, quotes, self._day)
        given, description = read_given(entry, self._day, self._is_dated)
        if self._day < REVIEW:
            return RiskFree.of(given, description)
        if not quotes or FROM not in entry.keys:
            entry.note(_ON_THE_SPOTS)
            return RiskFree.of(given, description)
        built = extrapolated(entry, *quotes, self._day)[0]
        if built.va and np.any(given.adjustment):
            entry.fault(
                (FROM, "va"), "EIOPA's curve has a volatility adjustment already", "Remove one of them."
            )
        _note_gap(entry, given.basic, built.curve("base", False), YEARS[-1], "and the shocks are theirs")
        if built.va:
            description = description.removesuffix(va_text(0)) + va_text(built.va)
        return RiskFree.of(AnchoredRates(given, built), f"{description}; shocks from {quotes[1]}")

    def _other(
        self, entry: CurveEntry, own: RiskFree, quotes: tuple[Quotes, str], rules: datetime.date
    ) -> RiskFree:
        method = _method(rules)
        if own.has_va and "va" not in entry.keys[method]:
            fix = "The curve has a volatility adjustment: give that of these rules too, or 0 for none."
            entry.fault((method, "va"), "the key is missing", fix)
        other = _built(entry, quotes, rules)
        if entry.is_given:
            liquid = entry.keys[method]["last_liquid_point" if method == BEFORE else "first_smoothing_point"]
            effect = "so the regimes differ by more than their rules"
            _note_gap(entry, own.basic["base"], other.basic["base"], liquid, effect)
        return other

    def _kept(self, own: RiskFree) -> RiskFree:
        """The curve of the valuation date under the other regime's shocks."""
        method, stress, basic = _method(self._rules), interest_stress(self._rules), own.basic["base"]
        self._entry.note(
            f"The curve has no quotes with {method}: under the rules {method.replace('_', ' ')} it is kept "
            "as it is, with any volatility adjustment, so the comparison leaves out the change in both."
        )
        if method == FROM:
            self._entry.note(_ON_THE_SPOTS)
        is_flat = isinstance(own.rates, GivenRates) and own.rates.is_flat
        return RiskFree.of(GivenRates(basic, stress, own.curve.spots - basic.spots, is_flat), own.description)


def _built(entry: CurveEntry, quotes: tuple[Quotes, str], rules: datetime.date) -> RiskFree:
    build = extrapolated if rules >= REVIEW else smith_wilson
    try:
        return RiskFree.of(*build(entry, *quotes, rules))
    except NoCurve as error:
        fix = f"Check the rates in {quotes[1]}, the ufr and the keys here."
        entry.fault((_method(rules),), f"no curve fits: {error}", fix)
        raise Faulty from None


def _note_gap(entry: CurveEntry, given: Curve, built: Curve, until: float, effect: str) -> None:
    years = YEARS[max(until, 1) >= YEARS]
    gaps = np.abs(spots_at(given, years) - spots_at(built, years))
    if gaps.max() > _AGREEING:
        entry.note(
            f"The quotes are not those of the given curve, {effect}: the spots differ by "
            f"{gaps.max() * 10_000:.1f} bp at {years[gaps.argmax()]:g} years."
        )
