"""Checks that each policy has a term, payment dates and other constants that can be valued."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from thiele.tasks.ingest.files.rows import Rows
from thiele.tasks.ingest.remarks import Remarks
from thiele.tasks.ingest.tables.usage import AGE
from thiele.valuation.model.formula import (
    Call,
    Code,
    Column,
    Formula,
    Lookup,
    Number,
    Time,
    evaluate,
    is_condition,
    text_column,
    walk,
)
from thiele.valuation.model.model import STATE, Model
from thiele.valuation.model.product import Product
from thiele.valuation.model.schedule import Cover, cover, schedule
from thiele.valuation.solver.faults import Finding, columns_of, explain_gaps
from thiele.valuation.units import HORIZON, TOLERANCE, BoolArray

_RANGES = dict.fromkeys(["waiting", "sum_insured", "retention", "lines", "value"], (0.0, np.inf))
_RANGES |= {"interest": (-0.5, 0.5), "quota": (0.0, 1.0), "charge": (0.0, 0.5)}
_LATER = np.array([[-30.0], [-1.0], [0.4], [5.0], [60.0]])  # times at which these must be what they are now


def _remark_on_idle_payments(product: Product, policies: pd.DataFrame, term: Cover, remarks: Remarks) -> None:
    """A payment that falls outside every policy's whole term is likely to have an age for a policy time."""
    since_issue = Cover(-policies["policy_time"].to_numpy(), term.end)
    for payment in product.payments:
        remark = f"payment {payment.name!r} falls within the term of no policy of product {product.name!r}"
        if not remarks.is_refuted(remark):
            dates = schedule(payment.timing, policies, since_issue)
            made = dates["number"] > 0 if payment.timing.dated else dates["closes"] > dates["opens"]
            remarks.unless_any(made, remark)


def _remark_on_bounds_between_ticks(
    product: Product, policies: pd.DataFrame, term: Cover, remarks: Remarks
) -> None:
    for payment in product.payments:
        if product.clock and payment.transition and not product.is_free(payment.state):
            bounds = np.array([*schedule(payment.timing, policies, term).values()])
            ticks = (bounds + policies["policy_time"].to_numpy()) / product.clock
            inside = (bounds > term.start + TOLERANCE) & (bounds < term.end - TOLERANCE)
            remarks.default(
                f"payment {payment.name!r} opens or closes between the clock's ticks, so at the next one",
                (inside & (np.abs(ticks - ticks.round()) * product.clock > TOLERANCE)).any(axis=0),
            )


def _slope(formula: Formula) -> int | None:
    """By how much it grows in a year, if its form shows that: year - policy_time does not grow."""
    if not isinstance(formula, Call | Lookup):
        return int(isinstance(formula, Time))
    slopes = [_slope(argument) for argument in formula.arguments]
    if isinstance(formula, Call) and formula.function in ("+", "-") and None not in slopes:
        return (slopes[0] or 0) + (slopes[1] or 0) * (1 if formula.function == "+" else -1)
    return 0 if set(slopes) == {0} else None


def _check_constant(place: str, formula: Formula, policies: pd.DataFrame) -> dict[int, Finding]:
    key, values, now = place.rsplit(".", 1)[1], evaluate(formula, policies), np.zeros(len(policies))
    low, high = _RANGES.get(key, (-np.inf, np.inf))
    faults = {"is not a finite number": ~np.isfinite(values), f"is below {low:g}": values < low}
    faults[f"is above {high:g}"] = values > high
    if key in _RANGES and _slope(formula) != 0:
        later = evaluate(formula, policies, _LATER)
        with np.errstate(invalid="ignore"):
            faults["changes over time"] = np.asarray(
                ~(np.abs(later - values) <= 1e-12 + 1e-9 * np.abs(values)).all(axis=0)
            )
    findings = {} if np.isfinite(values).all() else explain_gaps(formula, place, policies, now)
    for complaint, where in faults.items():
        for i in np.flatnonzero(where).tolist():
            findings.setdefault(
                i, Finding(i, columns_of(formula), f"{place} {complaint}", "Correct the row or the formula.")
            )
    return findings


def _beyond_the_oldest(lookups: list[Lookup], policies: pd.DataFrame) -> dict[int, Finding]:
    """Rates of 1 go on after a table's last age for those whom a shock keeps alive, not for a new row."""
    findings = {}
    for table in (lookup.table for lookup in lookups):
        assert table.oldest
        ages = policies["age"].to_numpy()
        for i in np.flatnonzero(ages + TOLERANCE >= table.oldest[1]).tolist():
            found = f"table {table.name!r} has no value for age {ages[i]:g}: it ends with q = 1 before"
            findings[i] = Finding(i, "age", found, "Correct the age, or set extend: true on the table.")
    return findings


class TermChecker:
    def __init__(self, model: Model, product: Product, remarks: Remarks) -> None:
        self._model, self._product, self._remarks = model, product, remarks
        constants = model.constants(product)
        self._closed = [
            part
            for rate in model.rates(product)
            for part in walk(rate.formula)
            if rate.risk == "mortality" and isinstance(part, Lookup) and part.table.oldest
            if part.arguments[part.table.oldest[0]] == AGE and not is_condition(rate.formula)
        ]
        parts = [part for formula in constants.values() for part in walk(formula)]
        names = [part.name for part in parts if isinstance(part, Column)] + ["age"] * bool(self._closed)
        self._numbers = pd.Index(list(dict.fromkeys([STATE, "policy_time", *names])), dtype=object)
        self._texts = {text_column(part.column) for part in parts if isinstance(part, Code)}
        alike: dict[tuple[object, ...], tuple[str, Formula]] = {}  # one check serves equal formulas
        for place, formula in constants.items():
            if not isinstance(formula, Number) or _check_constant(place, formula, pd.DataFrame(index=[0])):
                alike.setdefault((_RANGES.get(place.rsplit(".", 1)[1]), formula), (place, formula))
        self._constants = dict(alike.values())

    def check(self, columns: Mapping[str, Any], rows: Rows, own: BoolArray) -> None:
        """Reject the product's `own` rows, sound so far, whose dates are undefined or out of reach."""
        positions = np.flatnonzero(own & rows.sound)
        if not len(positions):
            return
        numbers = np.array([columns[name][positions] for name in self._numbers], dtype=float)
        policies = pd.DataFrame(numbers.T, columns=self._numbers, copy=False)
        for name in self._texts:
            policies[name] = columns[name].take(positions)
        findings = {int(positions[i]): finding for i, finding in self._findings(policies, rows).items()}
        for column in {finding.column for finding in findings.values()}:
            where = np.zeros(len(rows), dtype=bool)
            where[[position for position, finding in findings.items() if finding.column == column]] = True
            rows.reject(where, column, lambda position: (findings[position].found, findings[position].fix))

    def _findings(self, policies: pd.DataFrame, rows: Rows) -> dict[int, Finding]:
        model, product, remarks = self._model, self._product, self._remarks
        findings = _beyond_the_oldest(self._closed, policies)
        for place, formula in self._constants.items():
            findings = _check_constant(place, formula, policies) | findings
        term = cover(product, policies)
        if not findings:
            _remark_on_idle_payments(product, policies, term, remarks)
            _remark_on_bounds_between_ticks(product, policies, term, remarks)
        if product.boundary and not findings:
            passed = evaluate(product.boundary, policies) <= policies["policy_time"].clip(lower=0) + TOLERANCE
            remarks.default(
                f"the contract boundary of product {product.name!r} is not in the future, or not after "
                "the issue",
                np.asarray(passed),
            )
            behind = evaluate(product.boundary, policies) < policies["policy_time"].to_numpy() - TOLERANCE
            for i in np.flatnonzero(
                behind & model.are_in(policies, product.bounded) & bool(product.fund)
            ).tolist():
                found = "the contract boundary has passed, so the fund would be owed to nobody"
                findings[i] = Finding(
                    i, columns_of(product.boundary), found, "Give the policy's next boundary."
                )
        if term.end.max() <= HORIZON and (term.end >= term.start - TOLERANCE).all():
            return findings
        dated_by = "policy_time" if rows.blank("issue_date").all() else "issue_date"
        read = [
            part.name
            for part in walk(product.term)
            if isinstance(part, Column) and part.name != "policy_time"
        ]
        columns = ", ".join(dict.fromkeys([*read, dated_by]))
        for i in np.flatnonzero(term.end < term.start - TOLERANCE).tolist():
            found = f"the term ended {-term.end[i]:.6g} years before the valuation date"
            found = found if term.start[i] == 0 else "the term ends before the policy starts"
            findings.setdefault(
                i,
                Finding(i, columns, found, "Remove the policy, or correct its dates or term."),
            )
        for i in np.flatnonzero(term.end > HORIZON).tolist():
            fix = f"Shorten it to at most {HORIZON} years; for whole life, write term: 120 - issue_age."
            findings.setdefault(
                i, Finding(i, columns, f"the term runs for another {term.end[i]:.6g} years", fix)
            )
        return findings
