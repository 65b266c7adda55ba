"""Why a policy could not be projected, in the words of its inputs."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import pandas as pd

from thiele.valuation.drivers.affine import is_gaussian
from thiele.valuation.kernel.graph import Mask, Value, equal, negate, seldom, where
from thiele.valuation.kernel.program import Sweep
from thiele.valuation.model.basis import Rate
from thiele.valuation.model.formula import (
    Code,
    Column,
    Driver,
    Duration,
    Factor,
    Formula,
    FundFigure,
    Lookup,
    Reserve,
    evaluate,
    uses,
    walk,
)
from thiele.valuation.model.product import Payment, Product
from thiele.valuation.model.table import NumberKey
from thiele.valuation.units import FloatArray, IntArray

MAX_STEPS = 60_000
MAX_STEPS_WITH_VINTAGES = 6_000  # each step keeps a few numbers for each vintage
_LARGEST = 1e100


@dataclass(frozen=True)
class Fault:
    kind: Literal["value", "steps", "probabilities", "cycle", "past", "forward", "fund"]
    subject: Rate | Payment | str | None = None


class Watch:
    """Keeps the first fault that a sweep meets in each policy, with its time, duration and technical reserve.

    `states["fault"]` is 0, or 1 + a position in `faults`.
    """

    def __init__(self, sweep: Sweep, faults: list[Fault]) -> None:
        self._sweep = sweep
        self._faults = faults
        self.states = {name: sweep.carry(0.0) for name in ("fault", "t", "duration", "reserve")}
        self._found: dict[str, Value] = {"fault": 0.0}
        self._sound: Mask = True

    def require(
        self, condition: Mask, fault: Fault, t: Value, duration: Value = 0.0, reserve: Value = 0.0
    ) -> None:
        """If several conditions fail in one step, the last is reported."""
        self._faults.append(fault)
        self._sound &= condition
        found = {"fault": float(len(self._faults)), "t": t, "duration": duration, "reserve": reserve}
        self._found = {name: where(condition, self._found.get(name, new), new) for name, new in found.items()}

    def close(self, when: Mask) -> Mask:
        """Call it after the last `require`. Returns whether this step is free of faults."""
        first = when & negate(self._sound) & equal(self.states["fault"], 0)
        for name, state in self.states.items():
            self._sweep.update(state, seldom(first, self._found.get(name, 0.0), state))
        return self._sound


@dataclass(frozen=True, slots=True)
class Finding:
    """What is wrong with the policy at `position` in its frame."""

    position: int
    column: str | None
    found: str
    fix: str

    def at(self, positions: IntArray) -> "Finding":
        """In the larger frame of which its own was these positions."""
        return replace(self, position=int(positions[self.position]))


def in_range(subject: Rate | Payment, value: Value) -> Mask:
    """Whether a rate or an amount is finite and, but for rounding, not negative; an annual rate at most 1.

    A Gaussian force may be negative: `drivers.negative` says how much of it may.
    """
    if isinstance(subject, Payment):
        return (value >= -1e-3) & (value <= _LARGEST)
    least = -_LARGEST if is_gaussian(subject) else -1e-8
    return (value >= least) & (value <= (1 + 1e-8 if subject.annual else _LARGEST))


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


def explain_gaps(
    formula: Formula,
    name: str,
    policies: pd.DataFrame,
    t: FloatArray,
    given: Mapping[Formula, FloatArray] | None = None,
    path: FloatArray | None = None,
) -> dict[int, Finding]:
    """The findings, by position, for the policies that a table or a driver has no value for at their t."""
    findings: dict[int, Finding] = {}
    read = functools.partial(evaluate, policies=policies, t=t, given=given, path=path)
    undefined = np.isnan(read(formula))
    for driver in (part for part in walk(formula) if isinstance(part, Driver)):
        process, years = driver.process, read(driver.arguments[0])
        span = f"year runs from {process.times.values[0]:g} to {process.times.values[-1]:g}"
        fix = f"Add rows to {process.source}, where {span}, or correct the policy."
        for position in np.flatnonzero(undefined & np.isnan(read(driver))).tolist():
            found = f"driver {process.name!r} has no value for the year {round(years[position], 5):.9g}"
            found += f", which {name} needs at t = {round(t[position], 5):g}"
            findings.setdefault(position, Finding(position, None, found, fix))
    for lookup in (part for part in walk(formula) if isinstance(part, Lookup)):
        keys = np.array([read(argument) for argument in lookup.arguments])
        missing = undefined & np.isnan(read(lookup)) & ~np.isnan(keys).any(axis=0)
        cells, which = np.unique(keys[:, missing].round(6), axis=1, return_inverse=True)
        gaps = [_gap(lookup, cell) for cell in cells.T.tolist()]
        for position, index in zip(np.flatnonzero(missing).tolist(), which.ravel().tolist(), strict=True):
            found, fix, columns = gaps[index]
            found += f", which {name} needs at t = {round(t[position], 5):g}"
            findings.setdefault(position, Finding(position, columns, found, fix))
    return findings


def _explain_values(
    subject: Rate | Payment, policies: pd.DataFrame, place: Mapping[str, FloatArray]
) -> list[Finding]:
    if isinstance(subject, Payment):
        formula, name = subject.formula, f"payment {subject.name!r}"
        fix = (
            "An amount is a finite number without sign: its kind says who pays. Correct the row or the "
            "formula."
        )
    else:
        formula = subject.formula
        name = f"{'technical ' * (subject.basis == 'technical')}rate {subject.name!r}"
        fix = "An intensity is finite and at least 0. Correct the row or the formula."
        if subject.annual:
            fix = "An annual rate lies between 0 and 1. Correct the row, or bound the formula: min(1, ...)."
    t, duration, path = place["t"], place["duration"], place.get("path")
    given: dict[Formula, FloatArray] = {Duration(): duration, Factor(): np.ones(len(t))}
    given |= dict.fromkeys([Reserve(), Reserve(premiums=False)], place["reserve"])
    soon = (t + 1e-6, given | {Duration(): duration + 1e-6}, path)  # the fault may begin only just after t
    gaps = explain_gaps(formula, name, policies, *soon) | explain_gaps(
        formula, name, policies, t, given, path
    )
    now, later = evaluate(formula, policies, t, given, path), evaluate(formula, policies, *soon)
    drivers = dict.fromkeys(part for part in walk(formula) if isinstance(part, Driver))
    levels = {driver.process.name: evaluate(driver, policies, t, path=path) for driver in drivers}
    columns, timed = columns_of(formula), uses(formula, Duration)
    findings = []
    for position in range(len(policies)):
        value = later[position] if in_range(subject, float(now[position])) else now[position]
        found = f"{name} is {'undefined' if np.isnan(value) else f'{value:.9g}'} at t = {t[position]:.6g}"
        if uses(formula, FundFigure):
            found = (
                f"{name} is undefined or out of range at t = {t[position]:.6g}, for some value of the fund"
            )
        found += f" and duration {duration[position]:.6g}" * timed
        if levels:
            found += " on a path with " + ", ".join(f"{n} = {x[position]:.6g}" for n, x in levels.items())
        findings.append(gaps.get(position) or Finding(position, columns, found, fix))
    return findings


def explain(
    fault: Fault, product: Product, policies: pd.DataFrame, place: Mapping[str, FloatArray]
) -> list[Finding]:
    """A finding for each of the policies, which all met `fault`, each at the `place` that a `Watch` kept."""
    if isinstance(fault.subject, Rate | Payment):
        return _explain_values(fault.subject, policies, place)
    found, fix = {
        "steps": (
            f"product {product.name!r} has taken over {fault.subject} steps",
            "Look for a force of hundreds a year (a move that happens at once is annual: 1), "
            "a floor or comparison that changes very often, or a very small power of the duration.",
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
        "forward": (
            f"rate {fault.subject!r} has a negative mean among the survivors",
            "Lower the driver's volatility, use model: cir, or bound the formula: max(0, ...) or exp(...).",
        ),
        "fund": (
            f"products.{product.name}.fund.{fault.subject} is undefined or out of range",
            "A fee is at least 0 and a premium's share from 0 to 2. The take-up is one of the levels that "
            "its moves name, and their probabilities are at least 0 and add up to at most 1 from each level.",
        ),
        "past": (
            f"by the rates since its issue, a policy of product {product.name!r} cannot be in this pooled "
            "state",
            "Correct its state, issue date or duration, or name the state that it is in.",
        ),
    }[fault.kind]
    return [Finding(i, None, f"{found} at t = {round(t, 6) + 0:g}", fix) for i, t in enumerate(place["t"])]
