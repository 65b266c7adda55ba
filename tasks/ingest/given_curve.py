"""Reads a curve that a close file gives ready-made: flat, a file of spots, EIOPA's, or that of its market."""

import datetime

import numpy as np

from thiele.tasks.ingest.curve_entry import CurveEntry, Faulty
from thiele.tasks.ingest.curves import read_curve
from thiele.tasks.ingest.economy import has_unfitted, read_unfitted
from thiele.tasks.ingest.eiopa import Published, Workbook
from thiele.tasks.ingest.interest_rules import interest_stress
from thiele.tasks.ingest.rules import parameters
from thiele.valuation.economy.implied_curve import implied_curve
from thiele.valuation.market.curve import Curve
from thiele.valuation.market.given_rates import GivenRates
from thiele.valuation.market.quotes import STEEPEST
from thiele.valuation.market.risk_free import YEARS


def read_given(entry: CurveEntry, day: datetime.date, check_date: bool) -> tuple[GivenRates, str]:
    """The rates under the rules of the valuation date, and their description."""
    stress = interest_stress(day)
    if "flat" in entry.keys:
        flat = entry.keys["flat"]
        return GivenRates(Curve.flat(flat), stress, is_flat=True), f"flat at {flat:.3%}"
    if "file" in entry.keys:
        source = entry.source()
        return GivenRates(read_curve(source, entry.inputs.notes), stress), source.name
    if "implied_by" in entry.keys:
        return GivenRates(_implied(entry), stress), "implied by the economic scenarios"
    book = Workbook.read(entry.inputs, entry.source(key="eiopa").each[0], "Term_Structures")
    va = entry.keys.get("va", False)
    columns = [Published.read(book, entry.keys["country"], with_va) for with_va in (False, va)]
    country = columns[0].country
    if check_date and book.date != day:
        found = (
            f"{book.source.name} is {f'of {book.date}' if book.date else 'undated'}, the valuation of {day}"
        )
        _unless_allowed(entry, "eiopa", "date", found, "Use that month's workbook")
    currency = parameters("interest", book.date or day)["currencies"].get(country)
    if entry.currency not in (None, currency):
        found = f"the curve of {country} is in {currency or 'an unknown currency'}, not in {entry.currency}"
        _unless_allowed(entry, "country", "currency", found, f"Name a country that has {entry.currency}")
    basic, adjusted = (column.spots for column in columns)
    has_va = not np.array_equal(basic, adjusted)
    if va and not has_va:
        entry.note(f"EIOPA's curve for {country} has no volatility adjustment, so va has no effect.")
    description = f"EIOPA, {country}, {book.date}"
    if "qb" in entry.keys:
        vectors = Workbook.read(entry.inputs, entry.source(key="qb").each[0], "Qb_SW")
        basic = columns[0].unrounded(vectors)
        adjusted = columns[1].unrounded(vectors) if has_va else basic
        description += ", unrounded"
    description += f", {'with' if has_va else 'without'} volatility adjustment"
    return GivenRates(Curve(YEARS, basic), stress, adjusted - basic), description


def _implied(entry: CurveEntry) -> Curve:
    if entry.place != ("curve",):
        entry.fault(("implied_by",), "the market is that of the close's own currency", "Give another curve.")
    elif not has_unfitted(entry.inputs):
        fix = "Give another curve, or a market with Vasicek, a Markov chain or a scenario file."
        entry.fault(("implied_by",), "the market has no curve of its own", fix)
    elif interest := read_unfitted(entry.inputs):
        curve = implied_curve(interest, int(entry.inputs.document.get("numerics", "refinement", default=1)))
        if np.abs(curve.forward_forces(np.append(0.0, curve.maturities))).max() <= STEEPEST:
            return curve
        found = "the mean discount factors imply a forward rate beyond 100% a year"
        entry.fault(("implied_by",), found, "Check the scenarios' columns t and discount.")
    raise Faulty


def _unless_allowed(entry: CurveEntry, key: str, what: str, found: str, fix: str) -> None:
    if entry.keys.get(f"allow_other_{what}"):
        entry.note(f"The curve is not of the valuation's {what}: {found}.")
    else:
        entry.fault((key,), found, f"{fix}, or set allow_other_{what}: true.")
