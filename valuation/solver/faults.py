"""Why a policy could not be projected, in the words of its inputs."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from thiele.valuation.kernel.graph import Mask, Value
from thiele.valuation.model.basis import Rate
from thiele.valuation.model.formula import Code, Column, Formula, Lookup, evaluate, walk
from thiele.valuation.model.product import Payment, Product
from thiele.valuation.model.table import NumberKey
from thiele.valuation.units import FloatArray

MAX_STEPS = 60_000
_LARGEST = 1e100


@dataclass(frozen=True)
class Fault:
    kind: Literal["value", "steps", "probabilities", "cycle"]
    subject: Rate | Payment | str | None = None


@dataclass(frozen=True, slots=True)
class Finding:
    """What is wrong with the policy at `position` in its frame."""

    position: int
    column: str | None
    found: str
    fix: str


def in_range(subject: Rate | Payment, value: Value) -> Mask:
    """Whether a rate or an amount is finite and, but for rounding, not negative; an annual rate at most 1."""
    if isinstance(subject, Payment):
        return (value >= -1e-3) & (value <= _LARGEST)
    return (value >= -1e-8) & (value <= (1 + 1e-8 if subject.annual else _LARGEST))


def columns_of(formula: Formula) -> str | None:
    names = [
        p.name if isinstance(p, Column) else p.column for p in walk(formula) if isinstance(p, Column | Code)
    ]
    return ", ".join(dict.fromkeys(names)) or None


def _gap(lookup: Lookup, keys: list[float]) -> tuple[str, str, str | None]:
    """The table's missing cell, the remedy, and the columns that lead there."""
    table, cell = lookup.table, []
    fix, columns = f"Add the value to {table.source}, or correct the policy.", columns_of(lookup)
    for key, argument, number in zip(table.keys, lookup.arguments, keys, strict=True):
        if not isinstance(key, NumberKey):
            cell.append(f"{key.name} {key.labels[int(number)]}")
            continue
        cell.append(f"{key.name} {round(number, 5):g}")
        row = int(key.rows(np.array([number]))[0])
        if not 0 <= row < len(key):
            span = f"{key.name} runs from {key.values[0]:g} to {key.values[-1]:g}"
            extend = ", set extend: true on the table to continue its last row" if row > 0 else ""
            fix = f"Add rows to {table.source}, where {span}{extend}, or correct the policy."
            columns = columns_of(argument)
    return f"table {table.name!r} has no value for {', '.join(cell)}", fix, columns


def explain_gaps(formula: Formula, name: str, policies: pd.DataFrame, t: FloatArray) -> dict[int, Finding]:
    """The findings, by position, for the policies that a table in the formula has no value for at their t."""
    findings: dict[int, Finding] = {}
    undefined = np.isnan(evaluate(formula, policies, t))
    for lookup in (part for part in walk(formula) if isinstance(part, Lookup)):
        keys = np.array([evaluate(argument, policies, t) for argument in lookup.arguments])
        missing = undefined & np.isnan(evaluate(lookup, policies, t)) & ~np.isnan(keys).any(axis=0)
        cells, which = np.unique(keys[:, missing].round(6), axis=1, return_inverse=True)
        gaps = [_gap(lookup, cell) for cell in cells.T.tolist()]
        for position, index in zip(np.flatnonzero(missing).tolist(), which.ravel().tolist(), strict=True):
            found, fix, columns = gaps[index]
            found += f", which {name} needs at t = {round(t[position], 5):g}"
            findings.setdefault(position, Finding(position, columns, found, fix))
    return findings


def _explain_values(subject: Rate | Payment, policies: pd.DataFrame, t: FloatArray) -> list[Finding]:
    if isinstance(subject, Payment):
        formula, name = subject.amount, f"payment {subject.name!r}"
        fix = (
            "An amount is a finite number without sign: its kind says who pays. Correct the row or the "
            "formula."
        )
    else:
        formula, name = subject.formula, f"rate {subject.name!r}"
        fix = "An intensity is finite and at least 0. Correct the row or the formula."
        if subject.annual:
            fix = "An annual rate lies between 0 and 1. Correct the row, or bound the formula: min(1, ...)."
    soon = t + 1e-6  # the fault may begin only just after t
    gaps = explain_gaps(formula, name, policies, soon) | explain_gaps(formula, name, policies, t)
    now, later, columns = (
        evaluate(formula, policies, t),
        evaluate(formula, policies, soon),
        columns_of(formula),
    )
    findings = []
    for position in range(len(policies)):
        value = later[position] if in_range(subject, float(now[position])) else now[position]
        found = f"{name} is {'undefined' if np.isnan(value) else f'{value:.9g}'} at t = {t[position]:.6g}"
        findings.append(gaps.get(position) or Finding(position, columns, found, fix))
    return findings


def explain(fault: Fault, product: Product, policies: pd.DataFrame, t: FloatArray) -> list[Finding]:
    """A finding for each of the policies, which all stopped with `fault`, each at its t."""
    if isinstance(fault.subject, Rate | Payment):
        return _explain_values(fault.subject, policies, t)
    found, fix = {
        "steps": (
            f"product {product.name!r} has taken {MAX_STEPS:,} steps",
            "Look for a force of hundreds a year (a move that happens at once is annual: 1), "
            "or a floor or comparison that changes many times a day.",
        ),
        "probabilities": (
            f"the probabilities of leaving state {fault.subject!r} of product {product.name!r} add up to "
            "over 1",
            "Lower the rates, or set decrements: ordered on the product.",
        ),
        "cycle": (
            f"moves with an annual rate of 1 go round in a circle in product {product.name!r}",
            "Lower one of these rates.",
        ),
    }[fault.kind]
    return [Finding(position, None, f"{found} at t = {time:.6g}", fix) for position, time in enumerate(t)]
