"""Reads rates by maturity from a file: the spots of a curve, or market quotes."""

import numpy as np

from thiele.tasks.ingest.files.records import Records
from thiele.tasks.ingest.files.rows import Rows
from thiele.tasks.ingest.files.sheet import Header
from thiele.tasks.ingest.files.source import Sources
from thiele.tasks.problems import BadInput
from thiele.valuation.market.curve import Curve
from thiele.valuation.market.quotes import STEEPEST, NoCurve, Quotes
from thiele.valuation.market.risk_free import YEARS
from thiele.valuation.units import HORIZON, FloatArray

_STEEPEST_WITHIN = 10.0  # a forward force a year between given spots; the last continues for ever
_PERIOD_WITHIN = 0.01  # of a whole number of coupon periods, so that a month may be written 0.0833
_HIGH = 0.15  # few currencies have such rates, but low ones written in per cent look like them
_DAY = 1 / 366


def _rates(
    source: Sources, name: str, longest: float, notes: list[str]
) -> tuple[Rows, FloatArray, FloatArray]:
    columns = ("maturity", name)
    records = Records(source, Header.naming(*columns))
    records.require(*columns)
    records.settle(columns, columns)
    rows = records.whole()
    maturities, rates = rows.numbers("maturity"), rows.numbers(name)
    notes += records.notes()
    out_of_range = (maturities < 0) | (maturities > longest)
    rows.reject_cells(
        out_of_range, "maturity", f"is not between 0 and {longest:g}", "Give years from the valuation date."
    )
    setting = records.source.setting(f"columns: {{{name}: {name} / 100}}")
    fix = f"Write 3% as 0.03 or 3%; or divide them all: {setting}."
    rows.reject_cells(np.abs(rates) > 0.5, name, "is beyond 50% a year", fix)
    if (highest := np.nanmax(np.abs(rates), initial=0)) > _HIGH:
        notes.append(f"{source.name} has a rate of {highest:.1%}. Check that it is not written in per cent.")
    return rows, maturities, rates


def read_curve(source: Sources, notes: list[str]) -> Curve:
    rows, maturities, spots = _rates(source, "spot", HORIZON, notes)
    rows.reject_repeats(maturities, "maturity")
    if rows.problems:
        raise BadInput(rows.problems)
    order = np.argsort(maturities)
    order = order[maturities[order] > 0]  # the discount factor at maturity 0 is 1, whatever the spot
    if not len(order):
        raise source.refusal("no maturity is above 0", "Add one.", column="maturity")
    curve = Curve(maturities[order], spots[order])
    forces = curve.forward_forces(np.append(0.0, curve.maturities))
    steep = np.zeros(len(rows), dtype=bool)
    steep[order] = np.abs(forces) > np.append(np.full(len(order) - 1, _STEEPEST_WITHIN), STEEPEST)
    rows.reject_cells(
        steep, "spot", "implies an extreme forward rate since the maturity before", "Correct one of the two."
    )
    if rows.problems:
        raise BadInput(rows.problems)
    return curve


def read_quotes(source: Sources, coupon_frequency: int, cra: float, notes: list[str]) -> Quotes:
    """Par swap rates, or zero rates if `coupon_frequency` is 0, less the credit risk adjustment."""
    rows, maturities, rates = _rates(source, "rate", YEARS[-1], notes)
    rows.reject_cells(rows.sound & (maturities < _DAY), "maturity", "is less than a day", "Remove the row.")
    if coupon_frequency:
        periods = np.maximum(np.rint(maturities * coupon_frequency), 1)
        rows.reject_cells(
            rows.sound & (np.abs(maturities * coupon_frequency - periods) > _PERIOD_WITHIN),
            "maturity",
            f"is not a whole number of coupon periods, at {coupon_frequency} a year",
            "Remove the row, or correct coupon_frequency.",
        )
        maturities = periods / coupon_frequency
    rows.reject_repeats(maturities.round(4), "maturity")
    if rows.problems:
        raise BadInput(rows.problems)
    order = np.argsort(maturities)
    quotes = Quotes(maturities[order], rates[order] - cra, coupon_frequency)
    try:
        quotes.bootstrapped()
    except NoCurve as error:
        row = int(rows.numbering[maturities == error.maturity][0])
        raise source.refusal(str(error), "Correct it or the rate before it.", row, "rate") from None
    return quotes
