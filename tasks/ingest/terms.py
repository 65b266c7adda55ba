"""Checks that each policy has a term, payment dates and other constants that can be valued."""

import numpy as np
import pandas as pd

from thiele.tasks.ingest.remarks import Remarks
from thiele.tasks.ingest.rows import Rows
from thiele.valuation.model.formula import Column, Formula, Time, evaluate, uses, walk
from thiele.valuation.model.model import Model
from thiele.valuation.model.product import Product
from thiele.valuation.model.schedule import Cover, cover, schedule
from thiele.valuation.solver.faults import Finding, columns_of, explain_gaps
from thiele.valuation.units import HORIZON, TOLERANCE, BoolArray

_RANGES = dict.fromkeys(["waiting", "sum_insured", "retention", "lines", "value"], (0.0, np.inf))
_RANGES |= {"interest": (-0.5, 0.5), "quota": (0.0, 1.0), "charge": (0.0, 0.5)}
_LATER = (-30.0, -1.0, 0.4, 5.0, 60.0)  # times at which these must be what they are now


def _remark_on_idle_payments(product: Product, policies: pd.DataFrame, term: Cover, remarks: Remarks) -> None:
    """A payment that falls outside every policy's whole term is likely to have an age for a policy time."""
    since_issue = Cover(-policies["policy_time"].to_numpy(), term.end)
    for payment in product.payments:
        dates = schedule(payment.timing, policies, since_issue)
        made = dates["number"] > 0 if payment.timing.dated else dates["closes"] > dates["opens"]
        remark = f"payment {payment.name!r} falls within the term of no policy of product {product.name!r}"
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


def _check_constant(place: str, formula: Formula, policies: pd.DataFrame) -> dict[int, Finding]:
    key, values, now = place.rsplit(".", 1)[1], evaluate(formula, policies), np.zeros(len(policies))
    low, high = _RANGES.get(key, (-np.inf, np.inf))
    faults = {"is not a finite number": ~np.isfinite(values), f"is below {low:g}": values < low}
    faults[f"is above {high:g}"] = values > high
    if key in _RANGES and uses(formula, Time):
        later = np.array([evaluate(formula, policies, t) for t in _LATER])
        faults["changes over time"] = ~np.isclose(later, values, rtol=1e-9, atol=1e-12).all(axis=0)
    findings = {} if np.isfinite(values).all() else explain_gaps(formula, place, policies, now)
    for complaint, where in faults.items():
        for i in np.flatnonzero(where).tolist():
            findings.setdefault(
                i, Finding(i, columns_of(formula), f"{place} {complaint}", "Correct the row or the formula.")
            )
    return findings


def check_terms(
    model: Model, product: Product, policies: pd.DataFrame, rows: Rows, own: BoolArray, remarks: Remarks
) -> None:
    """Reject those of the product's `own` rows, sound so far, whose dates are undefined or out of reach."""
    positions = np.flatnonzero(own & rows.sound)
    if not len(positions):
        return
    policies = policies.iloc[positions]
    findings: dict[int, Finding] = {}
    for place, formula in model.constants(product).items():
        findings = _check_constant(place, formula, policies) | findings

    term = cover(product, policies)
    if not findings:
        _remark_on_idle_payments(product, policies, term, remarks)
        _remark_on_bounds_between_ticks(product, policies, term, remarks)
    if product.boundary and not findings:
        passed = evaluate(product.boundary, policies) <= policies["policy_time"].clip(lower=0) + TOLERANCE
        remarks.default(
            f"the contract boundary of product {product.name!r} is not in the future, or not after the issue",
            np.asarray(passed),
        )
        behind = evaluate(product.boundary, policies) < policies["policy_time"].to_numpy() - TOLERANCE
        for i in np.flatnonzero(
            behind & model.are_in(policies, product.bounded) & bool(product.fund)
        ).tolist():
            found = "the contract boundary has passed, so the fund would be owed to nobody"
            findings[i] = Finding(i, columns_of(product.boundary), found, "Give the policy's next boundary.")
    dated_by = "policy_time" if rows.blank("issue_date").all() else "issue_date"
    read = [
        part.name for part in walk(product.term) if isinstance(part, Column) and part.name != "policy_time"
    ]
    columns = ", ".join(dict.fromkeys([*read, dated_by]))
    for i in np.flatnonzero(term.end < term.start - TOLERANCE).tolist():
        found = f"the term ended {-term.end[i]:.6g} years before the valuation date"
        found = found if term.start[i] == 0 else "the term ends before the policy starts"
        findings.setdefault(
            i, Finding(i, columns, found, "Remove the policy from the file, or correct its dates or term.")
        )
    for i in np.flatnonzero(term.end > HORIZON).tolist():
        fix = f"Shorten it to at most {HORIZON} years; for whole life, write term: 120 - issue_age."
        findings.setdefault(i, Finding(i, columns, f"the term runs for another {term.end[i]:.6g} years", fix))

    by_position = {int(positions[i]): finding for i, finding in findings.items()}
    for column in {finding.column for finding in findings.values()}:
        where = np.zeros(len(rows), dtype=bool)
        where[[position for position, finding in by_position.items() if finding.column == column]] = True
        rows.reject(where, column, lambda position: (by_position[position].found, by_position[position].fix))
