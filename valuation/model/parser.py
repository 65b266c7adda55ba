"""Reads the text of a formula. Nothing but the grammar below is reachable from it.

comparison = sum {("<" | "<=" | ">" | ">=" | "==" | "!=") sum}
sum        = product {("+" | "-") product}
product    = signed {("*" | "/") signed}
signed     = ("+" | "-") signed | atom ["^" signed]
atom       = number ["%"] | 'text' | name | name "(" comparison {"," comparison} ")" | "(" comparison ")"
"""

import difflib
import functools
import math
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from decimal import Decimal

from thiele.valuation.model.formula import (
    COMPARISONS,
    FUND_FIGURES,
    Call,
    Code,
    Column,
    Driver,
    Duration,
    Formula,
    Lookup,
    Number,
    Reserve,
    Time,
)
from thiele.valuation.model.labels import label_positions
from thiele.valuation.model.process import Process
from thiele.valuation.model.table import Table, TextKey

FUNCTIONS = ("exp", "log", "sqrt", "abs", "floor", "min", "max")
VARIABLES = (
    "t",
    "age",
    "policy_time",
    "issue_age",
    "year",
    "duration",
    "technical_reserve",
    "equivalence",
    *(figure.name for figure in FUND_FIGURES),
)
"""The names that mean something in every formula."""
MAX_CHARACTERS = 20_000
MAX_TOKENS = 1000
MAX_DEPTH = 60

_TOKEN = re.compile(
    r"""\s*(?:(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)
    |(?P<name>[^\W\d]\w*)
    |(?P<text>'[^']*'|"[^"]*")
    |(?P<symbol>\*\*|[<>=!]=|\S))""",
    re.VERBOSE,
)
_DATE = re.compile(r"(?<![\w.])((19|2\d)\d\d[-/]\d\d?[-/]\d\d?|\d\d?[-/]\d\d?[-/](19|2\d)\d\d)(?![\w.])")
_HINTS = {
    "**": "Write a power as ^.",
    "=": "Compare with ==.",
    "%": "A per cent sign can only follow a number.",
    ",": "Write decimals with a point; a comma separates arguments.",
}
_SHORTEN = "Move part of it to a table."
_GRAMMAR = f"Use numbers, columns, tables, + - * / ^, comparisons and {', '.join(FUNCTIONS)}."


class FormulaError(ValueError):
    def __init__(self, found: str, fix: str, name: str | None = None) -> None:
        super().__init__(f"{found}. {fix}")
        self.found = found
        self.fix = fix
        self.name = name  # of the function or table that is unknown, if that is the fault


@dataclass(frozen=True)
class _Text:
    """A quoted text. It can only be a table's key or be compared with a column."""

    value: str


def parse(
    text: str | float, tables: Mapping[str, Table], year: float, drivers: Iterable[Process] = ()
) -> Formula:
    """The formula that `text` spells; `year` is the calendar time at t = 0."""
    if not isinstance(text, str):
        return Number(float(text))
    check_length(text)
    if date := _DATE.search(text):
        fix = (
            "Times are years since the issue; in a rate or an amount, year is calendar time, as in year < "
            "2031."
        )
        raise FormulaError(f"{date[0]} looks like a date", fix)
    parser = _Parser(text, tables, year, drivers)
    formula = _number(parser.comparison())
    parser.expect("")
    _check_size(formula)
    return formula


def check_length(text: str) -> None:
    if len(text) > MAX_CHARACTERS:
        raise FormulaError(f"the formula has over {MAX_CHARACTERS:,} characters", _SHORTEN)


def _too_deep() -> FormulaError:
    return FormulaError(f"the formula nests more than {MAX_DEPTH} operations", _SHORTEN)


def _check_size(formula: Formula) -> None:
    """The b of a < b < c counts twice, so that nested comparisons could double the size at each level."""
    depth, size, level = 0, 0, [formula]
    while level:
        depth, size = depth + 1, size + len(level)
        if depth > MAX_DEPTH:
            raise _too_deep()
        if size > 10 * MAX_TOKENS:
            raise FormulaError("the formula nests too many chains of comparisons", _SHORTEN)
        level = [argument for part in level if isinstance(part, Call | Lookup) for argument in part.arguments]


def _number(operand: Formula | _Text) -> Formula:
    if isinstance(operand, _Text):
        fix = "Use a text as a table's key, or compare a column with it: sex == 'F'."
        raise FormulaError(f"the text {operand.value!r} stands where a number is needed", fix)
    return operand


def _call(function: str, *arguments: Formula | _Text) -> Formula:
    return Call(function, tuple(map(_number, arguments)))


def _compare(symbol: str, left: Formula | _Text, right: Formula | _Text) -> Formula:
    for column, text in ((left, right), (right, left)):
        if symbol in ("==", "!=") and isinstance(column, Column) and isinstance(text, _Text):
            return Call(symbol, (Code(column.name, (text.value,)), Number(0.0)))
    return _call(symbol, left, right)


def _lookup(table: Table, arguments: list[Formula | _Text]) -> Formula:
    usage = f"Write {table.name}({', '.join(key.name for key in table.keys)})."
    if len(arguments) != len(table.keys):
        raise FormulaError(f"table {table.name!r} has {len(table.keys)} keys, not {len(arguments)}", usage)
    keys: list[Formula] = []
    for key, argument in zip(table.keys, arguments, strict=True):
        if not isinstance(key, TextKey):
            keys.append(_number(argument))
        elif isinstance(argument, Column):
            keys.append(Code(argument.name, key.labels, table))
        elif isinstance(argument, _Text) and (row := label_positions([argument.value], key.labels)[0]) >= 0:
            keys.append(Number(float(row)))
        else:
            labels = ", ".join(map(repr, key.labels[:8]))
            fix = (
                f"Give a policy column or one of {labels}; if it should be a number, correct {table.source}."
            )
            raise FormulaError(f"key {key.name!r} of table {table.name!r} is text", f"{usage} {fix}")
    return Lookup(table, tuple(keys))


class _Parser:
    def __init__(
        self, text: str, tables: Mapping[str, Table], year: float, drivers: Iterable[Process]
    ) -> None:
        self._tokens = [(m.lastgroup, m[m.lastgroup or 0]) for m in _TOKEN.finditer(text.strip())]
        if len(self._tokens) > MAX_TOKENS:
            raise FormulaError(f"the formula has over {MAX_TOKENS} parts", _SHORTEN)
        self._tokens = [("end", ""), *reversed(self._tokens)]
        self._tables = tables
        self._nesting = 0
        self._variables: dict[str, Formula] = {
            "t": Time(),
            "age": _call("+", Column("age"), Time()),
            "policy_time": _call("+", Column("policy_time"), Time()),
            "issue_age": _call("-", Column("age"), Column("policy_time")),
            "year": _call("+", Number(year), Time()),
            "duration": Duration(),
            "technical_reserve": Reserve(),
            **{figure.name: figure for figure in FUND_FIGURES},
        }
        for process in drivers:
            self._variables[process.name] = Driver(
                process, (self._variables["t" if process.law else "year"],)
            )

    def _accept(self, *symbols: str) -> str | None:
        return self._tokens.pop()[1] if self._tokens[-1][1] in symbols else None

    def expect(self, symbol: str) -> None:
        if self._accept(symbol) is None:
            raise self._unexpected(self._tokens[-1][1])

    def _unexpected(self, token: str) -> FormulaError:
        if not token:
            return FormulaError("the formula ends too early", "Complete it; within { }, put it in quotes.")
        return FormulaError(f"{token!r} is out of place in the formula", _HINTS.get(token, _GRAMMAR))

    def comparison(self) -> Formula | _Text:
        left, tests = self._sum(), []
        while symbol := self._accept(*COMPARISONS):
            right = self._sum()
            tests.append(_compare(symbol, left, right))
            left = right
        return functools.reduce(functools.partial(_call, "*"), tests) if tests else left

    def _chain(self, operand: Callable[[], Formula | _Text], *symbols: str) -> Formula | _Text:
        left = operand()
        while symbol := self._accept(*symbols):
            left = _call(symbol, left, operand())
        return left

    def _sum(self) -> Formula | _Text:
        return self._chain(lambda: self._chain(self._signed, "*", "/"), "+", "-")

    def _signed(self) -> Formula | _Text:
        self._nesting += 1
        if self._nesting > MAX_DEPTH:
            raise _too_deep()
        result: Formula | _Text
        if sign := self._accept("+", "-"):
            result = _call(sign, Number(0.0), self._signed())
        else:
            result = self._atom()
            if self._accept("^"):
                result = _call("^", result, self._signed())
        self._nesting -= 1
        return result

    def _atom(self) -> Formula | _Text:
        kind, token = self._tokens.pop()
        if kind == "number" and math.isfinite(float(token)):
            return Number(float(Decimal(token) / 100) if self._accept("%") else float(token))
        if kind == "text":
            return _Text(token[1:-1])
        if kind == "name":
            return self._function(token) if self._accept("(") else self._variable(token)
        if token != "(":
            raise self._unexpected(token)
        inner = self.comparison()
        self.expect(")")
        return inner

    def _variable(self, token: str) -> Formula:
        name = token.lower()
        return self._variables.get(name, Column(name))

    def _function(self, name: str) -> Formula:
        if name.lower() not in FUNCTIONS and name not in self._tables:
            near = difflib.get_close_matches(name, [*self._tables, *FUNCTIONS], n=1)
            fix = f"Did you mean {near[0]!r}?" if near else f"List it under tables. {_GRAMMAR}"
            raise FormulaError(f"{name!r} is neither a function nor a table", fix, name)
        arguments = [self.comparison()]
        while self._accept(","):
            arguments.append(self.comparison())
        self.expect(")")
        if name in self._tables:
            return _lookup(self._tables[name], arguments)
        name = name.lower()
        if name in ("min", "max"):
            if len(arguments) < 2:
                raise FormulaError(f"{name} has one argument", f"Write {name}(a, b).")
            return _number(functools.reduce(functools.partial(_call, name), arguments))
        if len(arguments) > 1:
            raise FormulaError(f"{name} has {len(arguments)} arguments", f"Write {name}(x).")
        return _call(name, *arguments)
