"""Checks the templates against the identities in data/qrt/identities.yaml, which explains their notation."""

import ast
import functools
import operator
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from thiele.tasks.ingest.document import shipped
from thiele.tasks.problems import CloseFailed
from thiele.tasks.qrt.layout import Cell, template

_TOLERANCE = 1e-10  # of the largest amount, since a small one may be the difference of two large sums
_WITH_RATIOS = "S.23.01"  # they are no amounts, and have no bound
_REFERENCE = re.compile(r"(?:S(\d\d)(\d\d)\.)?(?:(R\d{4}|ALL)(?:\.(C\d{4}))?|(C\d{4}))")


def _aggregate(correlation: Mapping[str, list[float]], *charges: float) -> float:
    return float(np.sqrt(np.array(charges) @ np.array(list(correlation.values())) @ charges))


_FUNCTIONS = {
    "min": min,
    "max": max,
    "aggregate": _aggregate,
    "chosen": lambda *charges: max(zip(charges[::2], charges[1::2], strict=True))[1],
}
_OPERATORS: dict[type, Callable[[Any, Any], Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Pow: operator.pow,
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
}


def _value(node: ast.expr, names: Mapping[str, Any]) -> Any:
    match node:
        case ast.Constant(number):
            return number
        case ast.Name(name):
            return names[name]
        case ast.Attribute(parent, key):
            return _value(parent, names)[key]
        case ast.UnaryOp(ast.USub(), operand):
            return -_value(operand, names)
        case ast.BinOp(left, sign, right):
            return _OPERATORS[type(sign)](_value(left, names), _value(right, names))
        case ast.Call(function, arguments):
            return _value(function, names)(*(_value(argument, names) for argument in arguments))
    raise ValueError(f"an identity cannot contain {ast.unparse(node)}")


def _rows(code: str) -> list[str]:
    return [row.code for table in template(code).tables for row in table.rows]


class Comparison:
    """`text` stands under the template `code`; `place` is the row or the column that it leaves out."""

    def __init__(self, text: str, code: str, place: str) -> None:
        self.cells: list[Cell] = []
        self._text, self._where = text.replace("==", "="), f"{code} {place}".strip()

        def name(cell: Cell) -> str:
            self.cells.append(cell)
            return f"_{len(self.cells) - 1}"

        def resolve(match: re.Match[str]) -> str:
            own = f"S.{match[1]}.{match[2]}" if match[1] else code
            rows = _rows(own) if match[3] == "ALL" else [match[3] or place]
            return f"({' + '.join(name(Cell(own, row, match[4] or match[5] or place)) for row in rows)})"

        comparison = ast.parse(_REFERENCE.sub(resolve, text), mode="eval").body
        assert isinstance(comparison, ast.Compare)
        self._sides, self.relation = (comparison.left, *comparison.comparators), type(comparison.ops[0])

    def __str__(self) -> str:
        return f"{self._where}: {self._text}"

    def sides(self, cells: Mapping[Cell, float], figures: Mapping[str, Any]) -> tuple[float, float]:
        values = {f"_{number}": cells.get(cell, 0.0) for number, cell in enumerate(self.cells)}
        left, right = (float(_value(side, {**_FUNCTIONS, **figures, **values})) for side in self._sides)
        return left, right

    def is_true(self, left: float, right: float) -> bool:
        return bool(_OPERATORS[self.relation](left, right))


@dataclass(frozen=True)
class Identity:
    claim: Comparison
    condition: Comparison | None
    note: str | None  # what a breach means, if it does not fail the close


@dataclass(frozen=True)
class Checked:
    identities: int
    largest_gap: float  # in the close's currency, among those that hold
    notes: list[str]


@functools.cache
def identities() -> list[Identity]:
    def expanded(code: str, entry: Mapping[str, Any]) -> Iterator[Identity]:
        for place in _rows(code) if entry.get("for") == "rows" else entry.get("for", [""]):
            condition = Comparison(entry["if"], code, place) if "if" in entry else None
            for text in entry["hold"]:
                yield Identity(Comparison(text, code, place), condition, entry.get("note"))

    listed = shipped("qrt/identities.yaml")
    return [identity for code in listed for entry in listed[code] for identity in expanded(code, entry)]


def check(cells: Mapping[Cell, float], figures: Mapping[str, Any]) -> Checked:
    """Raises `CloseFailed` with every identity that fails. One whose cells are all empty does not count."""
    gaps, notes, failures = [], [], []
    allowed = _TOLERANCE * max(abs(figure) for cell, figure in cells.items() if cell.template != _WITH_RATIOS)
    for identity in identities():
        claim, condition = identity.claim, identity.condition
        applies = not condition or condition.is_true(*condition.sides(cells, figures))
        if not applies or cells.keys().isdisjoint(claim.cells):
            continue
        left, right = claim.sides(cells, figures)
        gap = 0.0 if claim.is_true(left, right) else abs(left - right)
        holds = claim.is_true(left, right) or (claim.relation is not ast.Gt and gap <= allowed)
        gaps.append(gap if holds else 0.0)
        if not holds and identity.note:
            notes.append(f"{identity.note}, which EIOPA's validation will query ({claim}).")
        elif not holds:
            failures.append(f"  {claim}, but the left side is {left:,.6f} and the right {right:,.6f}.")
    if failures:
        raise CloseFailed("\n".join(["The templates do not add up, which is a fault in Thiele.", *failures]))
    return Checked(len(gaps), max(gaps), notes)
