"""Reads the asset file, and values the bonds that have no market value."""

import datetime
import difflib
import unicodedata
from collections.abc import Mapping

import numpy as np
import pandas as pd

from thiele.tasks.ingest.files import cells
from thiele.tasks.ingest.files.records import Records
from thiele.tasks.ingest.files.rows import Rows
from thiele.tasks.ingest.files.sheet import Header, column_name
from thiele.tasks.ingest.files.source import Sources
from thiele.tasks.ingest.remarks import Remarks
from thiele.tasks.problems import BadInput, InputProblem, choose_from, shown
from thiele.valuation.dates import years_until
from thiele.valuation.market.curve import Curve
from thiele.valuation.solvency.assets import BONDS, EQUITIES, PROPERTIES, SPREAD_BONDS, TYPES, Assets
from thiele.valuation.solvency.bonds import Payments
from thiele.valuation.units import HORIZON, BoolArray, FloatArray

_TERMS = ("nominal", "coupon", "maturity")
_COLUMNS = ("asset_id", "type", "market_value", *_TERMS, "credit_quality_step", "issuer", "currency")
_ALIASES = {  # of the columns that have a default
    "market_value": ("value", "mv", "fair_value"),
    "credit_quality_step": ("cqs", "credit_quality", "credit_step"),
    "issuer": ("issuer_name", "issuer_group", "counterparty"),
    "currency": ("ccy", "currency_code"),
}
_RATED = (*SPREAD_BONDS, *EQUITIES, "cash")  # the types whose charge depends on the step
_LARGEST_AMOUNT, _LARGEST_COUPON, _SHORTEST_MATURITY = 1e15, 0.2, 0.001
_POSSIBLE_SPREADS, _USUAL_SPREADS = (-0.05, 0.5), (-0.02, 0.1)
_ROUNDING = (
    0.005  # a value this near to that on the curve passes, though days from maturity its spread is wide
)
_LEAST_SHARE = 0.02  # of the value on the curve; less is a price per 100, or an amount in thousands
_TREATMENTS = {
    "government_bond": "a government_bond is taken as an EEA state's in its own currency, "
    "without a spread or concentration charge",
    "unit_linked": "unit_linked assets bear no charge, except as the equity of the products' funds, and are "
    "left out of the base for concentration risk",
    "other": "assets of the type other bear no charge, except on a foreign currency",
}


def read_assets(
    source: Sources, currency: str, exchange: Mapping[str, float], curves: Mapping[str, Curve]
) -> tuple[Assets, list[str]]:
    """The assets in the close's `currency`, and the notes on how they were read.

    `exchange` is the close's currency per unit of each currency, and `curves` are the basic risk-free ones.
    """
    records = Records(source, Header.naming("asset_id", "type"))
    _check_header(records)
    records.settle(_COLUMNS, ("market_value", *_TERMS, "credit_quality_step"), ["maturity"])
    rows, remarks = records.whole(), Remarks()
    table = pd.DataFrame({"asset_id": _ids(rows), "type": _types(rows)})
    table["issuer"] = _issuers(rows, table, remarks)
    table["currency"] = _currencies(rows, table["type"], currency, exchange, curves, remarks)
    table["credit_quality_step"] = _steps(rows, table["type"], remarks)
    table = table.assign(**_amounts(records, rows, table["type"], source.scope.valuation_date, remarks))
    if set(_TERMS) <= set(records.columns):
        table["market_value"] = _with_bonds_valued(rows, table, curves, remarks)
    if rows.problems:
        raise BadInput(sorted(rows.problems, key=lambda problem: problem.row or 0))
    for column in ("market_value", "nominal"):
        table[column] *= table["currency"].map(dict(exchange))
    for name, treatment in _TREATMENTS.items():
        remarks.default(treatment, _among(table["type"], name))
    notes = remarks.notes(source.name) + records.notes()
    return Assets.fitted(table, curves), notes


def _among(column: pd.Series, *names: str) -> BoolArray:
    return column.isin(names).to_numpy()


def _texts(rows: Rows, column: str) -> pd.Series:
    """With an empty text for a blank cell."""
    return pd.Series(rows.texts(column).fill_null("").to_pylist())


def _of_header(records: Records, column: str, found: str, fix: str) -> InputProblem:
    return InputProblem(file=records.name, row=records.header_row, column=column, found=found, fix=fix)


def _check_header(records: Records) -> None:
    """A misnamed column must not let a default take the place of its cells."""
    problems, unused = [], [column for column in records.columns if column not in _COLUMNS]
    for column in (column for column in _COLUMNS if column not in records.columns):
        near = [name for name in unused if name in _ALIASES.get(column, ())]
        if near := near or difflib.get_close_matches(column, unused, n=1, cutoff=0.8):
            found = f"the name seems to mean {column}, which the file lacks"
            setting = records.source.setting(f"columns: {{{column}: {near[0]}}}")
            fix = f"If so, say {setting}; if not, columns: {{{near[0]}: null}}."
            problems.append(_of_header(records, near[0], found, fix))
        elif column in ("asset_id", "type"):
            problems.append(records.missing(column))
    if problems:
        raise BadInput(problems)


def _ids(rows: Rows) -> pd.Series:
    ids = _texts(rows, "asset_id")
    lacking = rows.blank("asset_id") | cells.is_error(rows.texts("asset_id"))
    rows.reject_cells(lacking, "asset_id", "is not an id", "Give each asset an id of its own.")
    first = pd.Series(rows.numbering).groupby(ids).transform("first").to_numpy()
    fix = "Remove one of the two rows, or give each holding an id of its own."
    rows.reject(
        (first < rows.numbering) & ~lacking,
        "asset_id",
        lambda i: (f"{shown(ids[i])} is also the id in {rows.places.row(first[i])}", fix),
    )
    return ids


def _types(rows: Rows) -> pd.Series:
    types = _texts(rows, "type").map(column_name)

    def fix(text: str) -> str:
        near = difflib.get_close_matches(column_name(text), TYPES, n=3)
        return f"Did you mean {' or '.join(near)}?" if near else f"Use one of {', '.join(TYPES)}."

    rows.reject_cells(~_among(types, *TYPES), "type", "is not a type of asset", fix)
    return types


def _spelling(name: str) -> str:
    return "".join(unicodedata.normalize("NFKC", name).casefold().split())


def _issuers(rows: Rows, table: pd.DataFrame, remarks: Remarks) -> pd.Series:
    """Names that differ only in letter case or spacing are one, lest a concentration be split."""
    rows.reject_cells(cells.is_error(rows.texts("issuer")), "issuer", "is not a name", "Name the issuer.")
    blank, names = rows.blank("issuer"), _texts(rows, "issuer")
    matters = _among(table["type"], *_RATED, *PROPERTIES)
    remarks.default("no issuer is given, so the asset counts as a name of its own", blank & matters)
    joined = names.groupby(names.map(_spelling)).transform("first")
    remarks.default(
        "the issuer is joined with an earlier one that differs only in letter case or spacing",
        (joined != names).to_numpy(),
    )
    return joined.mask(blank, table["asset_id"])


def _currencies(
    rows: Rows,
    types: pd.Series,
    own: str,
    exchange: Mapping[str, float],
    curves: Mapping[str, Curve],
    remarks: Remarks,
) -> pd.Series:
    blank = rows.blank("currency")
    remarks.default(f"no currency is given, so it is {own}", blank)
    codes = {name.upper(): name for name in exchange}
    currencies = _texts(rows, "currency").str.upper().map(codes).mask(blank, own)
    known = currencies.notna().to_numpy()
    rows.reject_cells(
        ~known,
        "currency",
        "has no exchange rate",
        lambda text: f"{choose_from(text, list(exchange))} Or give its rate in the close file.",
    )
    rows.reject_cells(
        known & _among(types, *BONDS) & ~_among(currencies, *curves),
        "currency",
        "has no curve to value the bond on",
        "Give a curve for this currency in the close file.",
    )
    rows.reject(
        known & _among(types, "government_bond") & ~_among(currencies, own),
        "type",
        lambda i: (
            f"'government_bond' is exempt from spread risk only in {own}, and this one is in {currencies[i]}",
            "Use government_bond_exempt for an EEA state in its own currency or a listed development bank, "
            "government_bond_non_eea for another state in its own currency, or else government_bond_other.",
        ),
    )
    return currencies


def _steps(rows: Rows, types: pd.Series, remarks: Remarks) -> FloatArray:
    column = "credit_quality_step"
    blank, steps = rows.blank(column), rows.numbers(column, needed=~rows.everywhere)
    rows.reject_cells(
        ~blank & ~np.isin(steps, range(7)),
        column,
        "is not a credit quality step",
        "Give a whole number from 0 (AAA) to 6, or leave the cell blank if the asset is unrated.",
    )
    remarks.default(f"no {column} is given, so the asset is unrated", blank & _among(types, *_RATED))
    return steps


def _amounts(
    records: Records, rows: Rows, types: pd.Series, day: datetime.date | None, remarks: Remarks
) -> dict[str, FloatArray]:
    """The market values, and the terms of the bonds, in each asset's own currency."""
    bond, known = _among(types, *BONDS), _among(types, *TYPES)

    def numbers(column: str, needed: BoolArray, reason: str) -> FloatArray:
        if column in records.columns:
            return np.where(needed, rows.numbers(column, needed), np.nan)
        if needed.any():
            rows.problems.append(_of_header(records, column, "the column is missing", f"Add it: {reason}."))
        return np.full(len(rows), np.nan)

    stated = (known & ~bond) | ~rows.blank("market_value")
    value = numbers("market_value", stated, "only a bond can be valued without it")
    dated = (bond & bool(day)) & cells.matching(rows.texts("maturity"), r"^\d+[-/. ]\w+[-/. ]\d+")
    nominal, coupon = (numbers(column, bond, "every bond needs it") for column in ("nominal", "coupon"))
    maturity = numbers("maturity", bond & ~dated, "every bond needs it")
    if day and dated.any():
        maturity = np.where(dated, -years_until(rows.dates("maturity", dated), day), maturity)
    for wrong, column, complaint, fix in (
        (value < 0, "market_value", "is negative", "Give a debt or an overdraft among the liabilities."),
        (value > _LARGEST_AMOUNT, "market_value", "is too large", "Give the value of the holding."),
        (nominal <= 0, "nominal", "is not above 0", "Give the amount that is repaid at maturity."),
        (nominal > _LARGEST_AMOUNT, "nominal", "is too large", "Give the amount that is repaid at maturity."),
        (
            (coupon < 0) | (coupon > _LARGEST_COUPON),
            "coupon",
            f"is not between 0 and {_LARGEST_COUPON}",
            "Give a rate a year: write 3% as 0.03.",
        ),
        (
            (maturity < _SHORTEST_MATURITY) | (maturity > HORIZON),
            "maturity",
            f"is not between {_SHORTEST_MATURITY} and {HORIZON}",
            "Give a date, or years from the valuation date. A bond that is due is a receivable.",
        ),
    ):
        rows.reject_cells(wrong, column, complaint, fix)
    for column in _TERMS:
        remarks.default(f"the {column} is not used, since the asset is no bond", ~bond & ~rows.blank(column))
    return {"market_value": value, "nominal": nominal, "coupon": coupon, "maturity": maturity}


def _with_bonds_valued(
    rows: Rows, table: pd.DataFrame, curves: Mapping[str, Curve], remarks: Remarks
) -> FloatArray:
    """The market values: a bond's is that on the curve if blank, and must otherwise fit its terms."""
    sound = rows.sound & _among(table["type"], *BONDS)
    payments = Payments.of(table[sound]).discounted(table["currency"][sound], curves)
    values = table["market_value"].to_numpy()

    def at(spread: float) -> FloatArray:
        found = np.full(len(rows), np.nan)
        found[sound] = payments.values(spread)
        return found

    on_curve, texts = at(0.0), _texts(rows, "market_value")

    def beyond(lowest: float, highest: float) -> BoolArray:
        outside = (values > at(lowest)) | (values < at(highest))
        return np.asarray(outside & (np.abs(values - on_curve) > _ROUNDING * on_curve))

    rows.reject(
        beyond(*_POSSIBLE_SPREADS) | (values < _LEAST_SHARE * on_curve),
        "market_value",
        lambda i: (
            f"{shown(texts[i])} implies an absurd spread: on the curve the bond is worth {on_curve[i]:,.2f}",
            "Give the value of the whole holding with accrued interest, in the currency and unit of the "
            "nominal; or correct the nominal, coupon or maturity.",
        ),
    )
    if (unusual := beyond(*_USUAL_SPREADS)).any():
        remarks.default(
            f"the market value implies a spread outside {_USUAL_SPREADS[0]:.0%} to {_USUAL_SPREADS[1]:.0%} "
            f"(first in {rows.places.row(rows.numbering[unusual][0])}); check the bond's terms",
            unusual,
        )
    blank = sound & rows.blank("market_value")
    remarks.default("no market_value is given, so the bond is valued on the curve, without a spread", blank)
    return np.where(blank, on_curve, values)
