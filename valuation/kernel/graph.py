"""Arithmetic that is recorded instead of carried out.

An `Expr` stands for one number, or one truth value, of each policy. Operators on it add nodes to a
`Graph`. Plain floats and bools mix in freely and are folded at once, so a term that a product does not
have costs nothing. The same operation on the same arguments is the same node.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from typing import TypeAlias

import numpy as np

from thiele.valuation.units import FloatArray

TRUTH_OPERATIONS = frozenset({"<", "<=", "==", "unordered", "and", "or", "not"})
OVER_VINTAGES = frozenset({"sum over vintages", "largest over vintages"})
OVER_PIECES = frozenset({"sum over pieces", "largest over pieces"})
SELDOM = "where, seldom"
GIVEN = "start of the given array"


class Graph:
    """The nodes of one calculation, and the arrays that it reads."""

    def __init__(self) -> None:
        self.inputs: dict[str, Expr] = {}
        self.arrays: list[FloatArray] = []
        self._nodes: dict[tuple[object, ...], Expr] = {}
        self._offsets: dict[bytes, int] = {}
        self.vintage = self.state(by_vintage=True)  # its number: 0, 1, 2, ...

    def node(self, operation: str, *arguments: Expr | float) -> Expr:
        key: tuple[object, ...] = (operation,)
        for argument in arguments:  # the hottest loop of a recording, so no generator
            key += (argument.order if isinstance(argument, Expr) else float(argument).hex(),)
        if (node := self._nodes.get(key)) is None:
            node = self._nodes[key] = Expr(self, len(self._nodes), operation, arguments)
        return node

    def input(self, name: str) -> Expr:
        """A number that is given for each policy."""
        if name not in self.inputs:
            self.inputs[name] = self.node("input", len(self.inputs))
        return self.inputs[name]

    def state(self, *, by_vintage: bool = False) -> Expr:
        """A number that one step hands to the next; `by_vintage`, one for each vintage."""
        state = self.node("state", len(self._nodes))
        state.varies, state.by_vintage = True, by_vintage
        return state

    def position(self) -> Expr:
        """A number that one round of a loop hands to the next."""
        position = self.node("position", len(self._nodes))
        position.varies = position.in_piece = True
        return position

    def given(self, index: Value) -> Expr:
        """An element of the array that comes with each run. The index must lie within it."""
        return self.node("take", index + self.input(GIVEN), 0)

    def offset(self, array: FloatArray) -> int:
        """Where `array` starts when all arrays are laid end to end."""
        key = array.tobytes()
        if key not in self._offsets:
            self._offsets[key] = sum(map(len, self.arrays))
            self.arrays.append(array)
        return self._offsets[key]


class Expr:
    """One node. `order` rises with creation, so sorting by it puts arguments first.

    A node `varies` from step to step. It has many values in a step if it is `by_vintage` or `in_piece`.
    """

    __slots__ = ("arguments", "by_vintage", "graph", "in_piece", "operation", "order", "varies")
    __array_ufunc__ = None

    def __init__(self, graph: Graph, order: int, operation: str, arguments: tuple[Value, ...]) -> None:
        self.graph = graph
        self.order = order
        self.operation = operation
        self.arguments = arguments
        varies = by_vintage = in_piece = False
        for node in arguments:
            if isinstance(node, Expr):
                varies |= node.varies
                by_vintage |= node.by_vintage
                in_piece |= node.in_piece
        self.varies: bool = varies
        self.by_vintage: bool = by_vintage and not (operation in OVER_VINTAGES or operation == "newest")
        self.in_piece: bool = in_piece and operation not in OVER_PIECES

    @property
    def is_truth(self) -> bool:
        return self.operation in TRUTH_OPERATIONS

    def _commuting(self, operation: str, other: Value) -> Expr:
        if isinstance(other, Expr) and other.order < self.order:
            return self.graph.node(operation, other, self)
        return self.graph.node(operation, self, other)

    def __add__(self, other: Value) -> Value:
        return self if is_constant(other, 0) else self._commuting("+", other)

    def __mul__(self, other: Value) -> Value:
        if isinstance(other, Expr) or other not in (0, 1, -1):
            return self._commuting("*", other)
        return 0.0 if other == 0 else self if other == 1 else -self

    __radd__ = __add__
    __rmul__ = __mul__

    def __sub__(self, other: Value) -> Value:
        return self if is_constant(other, 0) else self.graph.node("-", self, other)

    def __rsub__(self, other: Value) -> Value:
        return -self if is_constant(other, 0) else self.graph.node("-", other, self)

    def __neg__(self) -> Value:
        return self.arguments[0] if self.operation == "negative" else self.graph.node("negative", self)

    def __truediv__(self, other: Value) -> Value:
        if isinstance(other, Expr) and (other.varies or not self.varies):
            return self.graph.node("/", self, other)
        return self * divide(1.0, other)

    def __rtruediv__(self, other: Value) -> Value:
        return self.graph.node("/", other, self)

    def __abs__(self) -> Value:
        return self.graph.node("abs", self)

    def __lt__(self, other: Value) -> Mask:
        return self.graph.node("<", self, other)

    def __le__(self, other: Value) -> Mask:
        return self.graph.node("<=", self, other)

    def __gt__(self, other: Value) -> Mask:
        return self.graph.node("<", other, self)

    def __ge__(self, other: Value) -> Mask:
        return self.graph.node("<=", other, self)

    def __and__(self, other: Mask) -> Mask:
        if isinstance(other, Expr):
            return self if other is self else self._commuting("and", other)
        return self if other else False

    def __or__(self, other: Mask) -> Mask:
        if isinstance(other, Expr):
            return self if other is self else self._commuting("or", other)
        return True if other else self

    __rand__ = __and__
    __ror__ = __or__

    def __bool__(self) -> bool:
        raise TypeError("a recorded value differs by policy: use where(), & and | instead of if, and, or")


Value: TypeAlias = Expr | float
Mask: TypeAlias = Expr | bool


def behind(roots: Iterable[Value], sources: Callable[[Expr], Sequence[Value]]) -> set[Expr]:
    """The roots, their `sources`, the sources of those, and so on."""
    found: set[Expr] = set()
    pending = list(roots)
    while pending:
        node = pending.pop()
        if isinstance(node, Expr) and node not in found:
            found.add(node)
            pending.extend(sources(node))
    return found


def is_constant(value: Value, number: float) -> bool:
    return not isinstance(value, Expr) and value == number


def same(a: Value, b: Value) -> bool:
    """Whether two values are equal by construction."""
    return a is b if isinstance(b, Expr) else is_constant(a, b)


def negate(mask: Mask) -> Mask:
    return mask.graph.node("not", mask) if isinstance(mask, Expr) else not mask


def equal(a: Value, b: Value) -> Mask:
    if isinstance(a, Expr):
        return a.graph.node("==", a, b)
    return equal(b, a) if isinstance(b, Expr) else a == b


def is_nan(value: Value) -> Mask:
    return value.graph.node("unordered", value, value) if isinstance(value, Expr) else math.isnan(value)


def where(mask: Mask, then: Value, otherwise: Value) -> Value:
    if same(then, otherwise):
        return then
    if isinstance(mask, Expr):
        return mask.graph.node("where", mask, then, otherwise)
    return then if mask else otherwise


def seldom(mask: Mask, then: Value, otherwise: Value) -> Value:
    """`where`, but what only `then` needs is not computed in a step in which the mask holds for no policy."""
    chosen = where(mask, then, otherwise)
    if not (isinstance(mask, Expr) and isinstance(chosen, Expr)):
        return chosen
    plain = chosen is then or chosen.by_vintage or chosen.in_piece or not chosen.varies
    return chosen if plain else mask.graph.node(SELDOM, mask, then, otherwise)


def minimum(a: Value, b: Value) -> Value:
    """The smaller value; `b` if either is NaN."""
    return b if is_constant(a, math.inf) else where(a < b, a, b)


def maximum(a: Value, b: Value) -> Value:
    """The larger value; `b` if either is NaN."""
    return where(a > b, a, b)


def divide(a: Value, b: Value) -> Value:
    """`a / b`, infinite or NaN rather than an exception when a constant `b` is 0."""
    return a * math.inf if is_constant(b, 0) else a / b


def floor(value: Value) -> Value:
    return value.graph.node("floor", value) if isinstance(value, Expr) else float(np.floor(value))


def ceil(value: Value) -> Value:
    return -floor(-value)


def sqrt(value: Value) -> Value:
    if isinstance(value, Expr):
        return value.graph.node("sqrt", value)
    return math.sqrt(value) if value >= 0 else math.nan


def take(array: FloatArray, index: Value) -> Value:
    """`array[index]`, with the index held within the array; a NaN index reads the first element."""
    index = minimum(maximum(index, 0.0), len(array) - 1.0)
    if isinstance(index, Expr):
        return index.graph.node("take", index, index.graph.offset(array))
    return float(array[int(index)])
