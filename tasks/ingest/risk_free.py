"""Reads a curve of a close file, in any of its forms."""

import datetime
from pathlib import Path

from thiele.tasks.ingest.curves import read_curve, read_eiopa
from thiele.tasks.ingest.inputs import Inputs
from thiele.tasks.ingest.interest_rules import interest_stress
from thiele.tasks.ingest.sheet import Source
from thiele.tasks.problems import BadInput
from thiele.valuation.market.curve import Curve
from thiele.valuation.market.given_rates import GivenRates
from thiele.valuation.market.risk_free import RiskFree

_CURVE_KEYS = {
    "flat": (),
    "file": ("sheet", "encoding", "decimal"),
    "eiopa": ("country", "va", "allow_other_date"),
}


def read_risk_free(
    inputs: Inputs, place: tuple[str, ...], currency: str, day: datetime.date | None, rules: datetime.date
) -> RiskFree | None:
    """The curve at a place, under the rules in force on `rules`; None if it has a fault.

    `day` is the valuation date, or None if that has a fault.
    """
    if found := _Reader(inputs, place).curves(day):
        curve, basic, description = found
        flat = inputs.document.has(*place, "flat")
        return RiskFree.of(
            GivenRates(basic, interest_stress(rules), curve.spots - basic.spots, flat), description
        )
    return None


class _Reader:
    def __init__(self, inputs: Inputs, place: tuple[str, ...]) -> None:
        self._inputs, self._document, self._place = inputs, inputs.document, place

    def curves(self, day: datetime.date | None) -> tuple[Curve, Curve, str] | None:
        """The curve, the basic curve, and their description for the report."""
        document, entry = self._document, self._document.get(*self._place)
        if entry is None:
            return None
        forms = [form for form in _CURVE_KEYS if form in entry]
        if len(forms) != 1:
            document.fault(
                self._place, f"the curve has {len(forms)} sources", "Give one of flat, file and eiopa."
            )
            return None
        for key in (key for key in entry if key not in (*forms, *_CURVE_KEYS[forms[0]])):
            document.fault((*self._place, key), f"{key} cannot go with {forms[0]}", "Remove it.")
        if "flat" in entry:
            return Curve.flat(entry["flat"]), Curve.flat(entry["flat"]), f"flat at {entry['flat']:.3%}"
        try:
            source = self._inputs.source(*self._place, key=forms[0])
            if source and "file" in entry:
                curve = read_curve(source)
                return curve, curve, source.name
            return self._eiopa(source, day) if source else None
        except BadInput as error:
            self._inputs.problems += error.problems
            return None

    def _eiopa(self, source: Source, day: datetime.date | None) -> tuple[Curve, Curve, str] | None:
        document = self._document
        country, va = document.get(*self._place, "country"), document.get(*self._place, "va", default=False)
        if country is None or not isinstance(source.content, Path):
            document.fault(
                (*self._place, "country"),
                "the key is missing",
                "Give a column of EIOPA's workbook, such as Euro.",
            )
            return None
        curve, basic_curve, published = read_eiopa(source, source.content, country, va)
        if day and published != day:
            found = (
                f"{source.name} is {f'of {published}' if published else 'undated'}, the valuation of {day}"
            )
            if document.get(*self._place, "allow_other_date"):
                self._inputs.notes.append(f"The curve is not that of the valuation date: {found}.")
            else:
                document.fault(
                    (*self._place, "eiopa"),
                    found,
                    "Use that month's workbook, or set allow_other_date: true.",
                )
        return (
            curve,
            basic_curve,
            f"EIOPA, {country}, {published}, {'with' if va else 'without'} volatility adjustment",
        )
