"""The number of moves that a rate expects of the time observed: the integral of its force."""

from dataclasses import replace

import numpy as np
import pandas as pd

from thiele.valuation.experience.pieces import Bands, Pieces
from thiele.valuation.experience.study import ENTERED
from thiele.valuation.model.basis import Rate
from thiele.valuation.model.formula import (
    COMPARISONS,
    Call,
    Code,
    Column,
    Duration,
    Formula,
    Lookup,
    Number,
    Time,
    evaluate,
    substitute,
    text_column,
    walk,
)
from thiele.valuation.model.product import Product
from thiele.valuation.model.table import NumberKey
from thiele.valuation.solver.faults import Fault, Finding, explain, in_range
from thiele.valuation.units import FloatArray, IntArray

_NODES, _WEIGHTS = 0.5 + np.sqrt(0.15) * np.array([[-1.0], [0], [1]]), np.array([[5], [8], [5]]) / 18
_BEND = 2e-3  # between Gauss's rule and the midpoint's; for an exponential the former then holds to 1e-10
_HALVINGS = 40
_INSIDE = 1e-7  # years from a piece's ends, at which a formula is on the piece's own side of a jump
_SECANTS = 30
_ZERO = Bands(edges=np.zeros(1))
_CONSTANT, _LINEAR, _CURVED = range(3)


def as_observed(rate: Rate, product: Product) -> Rate:
    """The rate as a function of t alone. On a clock it is read at the last tick, as a close reads it."""

    def whole_steps(time: Formula) -> Formula:
        step = Number(product.clock or 1)
        return Call("*", (Call("floor", (Call("/", (time, step)),)), step))

    now: Formula = Time()
    if product.clock:
        now = Call("-", (whole_steps(Call("+", (Column("policy_time"), now))), Column("policy_time")))
    duration: Formula = Call("-", (now, Column(ENTERED)))
    if product.clock:
        duration = whole_steps(Call("max", (duration, Number(0.0))))
    return replace(rate, formula=substitute(rate.formula, {Time(): now, Duration(): duration}))


def _shape(formula: Formula) -> int:
    """How a formula runs with t between its jumps and kinks."""
    if not isinstance(formula, Call) or formula.function in (*COMPARISONS, "floor"):
        return _LINEAR if formula == Time() else _CONSTANT
    shapes = [_shape(argument) for argument in formula.arguments]
    if formula.function in ("+", "-", "min", "max", "abs") or (formula.function == "/" and not shapes[1]):
        return max(shapes)
    return min(sum(shapes), _CURVED) if formula.function == "*" else _CURVED * any(shapes)


def _switches(formula: Formula) -> list[tuple[Formula, Bands]]:
    """The values that make it jump or bend when they pass into another band, the innermost first."""
    switches: list[tuple[Formula, Bands]] = []
    for part in dict.fromkeys(walk(formula)):
        if isinstance(part, Lookup):
            keys = zip(part.arguments, part.table.keys, strict=True)
            switches += [(value, Bands(edges=key.edges)) for value, key in keys if isinstance(key, NumberKey)]
        elif isinstance(part, Call) and part.function in ("floor", "abs"):
            switches.append((part.arguments[0], Bands(width=1) if part.function == "floor" else _ZERO))
        elif isinstance(part, Call) and part.function in (*COMPARISONS, "min", "max"):
            switches.append((Call("-", part.arguments), _ZERO))
    return [switch for switch in switches if _shape(switch[0])]


def _read(formula: Formula, spells: pd.DataFrame, owner: IntArray, t: FloatArray) -> FloatArray:
    parts = [part for part in walk(formula) if isinstance(part, Column | Code)]
    names = dict.fromkeys(p.name if isinstance(p, Column) else text_column(p.column) for p in parts)
    rows = pd.DataFrame({name: spells[name].array.take(owner) for name in names}, range(len(owner)))
    return np.broadcast_to(evaluate(formula, rows, t), t.shape)


def cut_at_jumps(pieces: Pieces, formula: Formula, spells: pd.DataFrame) -> Pieces:
    """Where the value that switches is not linear in t, each month is searched by the secant method."""
    for value, bands in _switches(formula):
        curved = _shape(value) == _CURVED
        pieces = pieces.cut(pieces.start, pieces.end, Bands(width=1 / 12)) if curved else pieces
        for _ in range(_SECANTS if curved else 1):
            inside = np.minimum(_INSIDE, pieces.years / 4)
            first, last = _read(
                value, spells, pieces.owner, np.array([pieces.start + inside, pieces.end - inside])
            )
            with np.errstate(all="ignore"):
                beyond = (last - first) * inside / (pieces.years - 2 * inside)
                pieces, before = pieces.cut(first - beyond, last + beyond, bands), pieces
            if pieces is before:
                break
    return pieces


def expected_moves(
    rate: Rate, product: Product, spells: pd.DataFrame, pieces: Pieces
) -> FloatArray | list[Finding]:
    """The integral of mu(t) dt over each piece, or the spells in which the rate has no proper value.

    `rate` is `as_observed`, and the pieces are `cut_at_jumps`. A rate that is constant between its jumps is
    read once; any other by Gauss's rule of three points, on pieces that are halved while it bends much.
    Infinite where an annual rate is 1.
    """
    total, place = np.zeros(len(pieces)), np.flatnonzero(pieces.years > 0)
    start, years = pieces.start[place], pieces.years[place]
    nodes, weights = (_NODES, _WEIGHTS) if _shape(rate.formula) else (np.full((1, 1), 0.5), np.ones((1, 1)))
    for left in reversed(range(_HALVINGS)):
        t, owner = start + nodes * years, pieces.owner[place]
        values = _read(rate.formula, spells, owner, t)
        if (wrong := ~np.asarray(in_range(rate, values))).any():  # type: ignore[arg-type]
            column = np.flatnonzero(wrong.any(axis=0))
            column = column[np.unique(owner[column], return_index=True)[1]]
            when = t[wrong[:, column].argmax(axis=0), column]
            where = {"t": when, "duration": 0 * when, "reserve": 0 * when}
            findings = explain(Fault("value", rate), product, spells.iloc[owner[column]], where)
            return [finding.at(owner[column]) for finding in findings]
        with np.errstate(all="ignore"):
            force = -np.log1p(-values.clip(0, 1)) if rate.annual else values.clip(0)
            mean = (weights * force).sum(axis=0)
            rough = (np.abs(mean - force[len(nodes) // 2]) > _BEND * mean) & (left > 0)
        total += np.bincount(place[~rough], (mean * years)[~rough], len(pieces))
        if not rough.any():
            break
        place, half = np.tile(place[rough], 2), years[rough] / 2
        start, years = np.concatenate([start[rough], start[rough] + half]), np.tile(half, 2)
    return total
