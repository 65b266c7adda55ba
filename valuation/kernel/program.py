"""A calculation over time for many policies: sweeps forward and backward over the same steps.

Each sweep is recorded as one step. Compiling sorts the nodes into functions: what depends on the policy alone
is computed once, and each sweep has a function. What a later sweep needs from an earlier one is kept on a
tape, so that it is not computed twice. Values by vintage are so many that only a few are kept, in a
history: those that a sweep remembers, and the results of loops over pieces.
Nodes that no result needs are dropped.
"""

import functools
import math
import operator
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from thiele.valuation.kernel.graph import (
    GIVEN,
    OVER_PIECES,
    Expr,
    Graph,
    Mask,
    Value,
    behind,
    equal,
    maximum,
    minimum,
    negate,
    seldom,
    where,
)
from thiele.valuation.kernel.instructions import LANES
from thiele.valuation.kernel.llvm import Assignment, Entry, Function, Slot, padded
from thiele.valuation.kernel.machine import MachineCode
from thiele.valuation.units import FloatArray, IntArray

_AT_ONCE = 256 * LANES  # policies; Ctrl-C is heard only between two calls of the compiled loop


@dataclass(frozen=True)
class Book:
    """A table that steps post to, and that is summed over policies.

    A policy's postings are first averaged over the scenarios. Its first `floored` columns are then floored
    at 0, and the whole is added, times the policy's count, to the sheet of its group (or to the only one).
    """

    name: str
    columns: int
    floored: int = 0
    by_group: bool = True


@dataclass(frozen=True)
class _Posting:
    book: Book
    row: Value
    values: Sequence[Value]


class _Draft(NamedTuple):
    """Of one policy's postings to a book. Its first row takes those of steps that post nothing."""

    start: Expr  # among all drafts
    rows: Expr  # of the book
    reach: Expr  # how many of them have been posted to


class VintageRows(NamedTuple):
    """What a vintage sees of a column that is carried by vintage."""

    own: Expr
    next: Expr


@dataclass
class Sweep:
    """One step, as the states it carries and the postings it makes."""

    graph: Graph
    backward: bool = False
    initial: dict[Expr, Value] = field(default_factory=dict)
    updates: dict[Expr, Value] = field(default_factory=dict)
    pushes: dict[Expr, Value] = field(default_factory=dict)
    postings: list[_Posting] = field(default_factory=list)
    columns: list[VintageRows] = field(default_factory=list)
    remembered: set[Value] = field(default_factory=set)
    by_step: set[Expr] = field(default_factory=set)  # states that the same step of the next policies finds
    _steady: dict[tuple[object, ...], Value] = field(default_factory=dict)

    def carry(self, initial: Value) -> Expr:
        """A state that starts at `initial`, which may depend on the policy only."""
        state = self.graph.state()
        self.initial[state] = initial
        self.updates[state] = state
        return state

    def steady(self, value: Value, *causes: Value, by_step: bool = False) -> Value:
        """The value, which must depend on the `causes` and the policy alone. It is computed only when one of
        them is not what it was in the step before, for any of the policies that take their steps together.

        With `by_step` it must not depend on the policy either, and the same step of the policies before
        counts. That saves what depends on time alone, where policies have the same grid.
        """
        if not isinstance(value, Expr) or value.by_vintage or value.in_piece or not value.varies:
            return value

        def earlier(now: Value) -> Expr:
            state = self.carry(math.nan)
            self.update(state, now)
            self.by_step |= {state} if by_step else set()
            return state

        key = (by_step, *(cause for cause in causes if isinstance(cause, Expr)))
        if key not in self._steady:
            changed = [negate(equal(cause, earlier(cause))) for cause in causes if isinstance(cause, Expr)]
            self._steady[key] = functools.reduce(operator.or_, changed)
        if (value, *key) not in self._steady:
            last, mask = earlier(0.0), self._steady[key]
            assert isinstance(mask, Expr)
            self._steady[value, *key] = self.updates[last] = seldom(mask, value, last)
        return self._steady[value, *key]

    def carry_by_vintage(self) -> VintageRows:
        """A column of numbers, at first all 0, of which each vintage sees its own row and the next.

        Going forward the vintages take their turns from the last to the first, and `push` then sets row 0.
        Going backward `loops.newest` reads row 0, and they take their turns from the first to the last.
        """
        rows = VintageRows(self.graph.state(by_vintage=True), self.graph.state(by_vintage=True))
        self.updates |= {state: state for state in rows}
        self.columns.append(rows)
        return rows

    def push(self, rows: VintageRows, value: Value) -> None:
        self.pushes[rows.own] = value

    def remember(self, value: Value) -> None:
        """Later sweeps can use values by vintage only through those that are named here."""
        self.remembered.add(value)

    def update(self, state: Expr, value: Value, when: Mask = True) -> None:
        self.updates[state] = where(when, value, state)

    def accumulate(self, amount: Value, when: Mask) -> Expr:
        """The sum of an amount over the steps that the sweep has taken before this one."""
        running = self.carry(0.0)
        self.update(running, running + amount, when)
        return running

    def post(self, book: Book, row: Value, values: Sequence[Value], when: Mask) -> None:
        self.postings.append(_Posting(book, where(when & (row >= 0), row, -1.0), values))

    def posted(self) -> list[Value]:
        return [value for posting in self.postings for value in (posting.row, *posting.values)]


@dataclass(frozen=True)
class Output:
    """`results[name]` is scenarios by policies; `books[name]` is groups by rows by columns."""

    results: dict[str, FloatArray]
    books: dict[str, FloatArray]


def _in_order(nodes: set[Expr]) -> list[Expr]:
    return sorted(nodes, key=lambda node: node.order)


def _slots(memory: str, nodes: Sequence[Expr]) -> dict[Expr, Slot]:
    return {node: Slot(memory, i) for i, node in enumerate(nodes)}


class _Stage:
    """What one sweep computes, given the nodes that are `live` and those `known` from earlier sweeps."""

    def __init__(self, sweep: Sweep, live: set[Expr], known: set[Expr]) -> None:
        self.sweep = sweep
        self.states = [state for state in sweep.updates if state in live]
        self.newest = [
            n for n in _in_order(live) if n.operation == "newest" and n.arguments[0] in sweep.updates
        ]
        roots = [*self.states, *self.newest, *sweep.posted()]
        roots += [
            value for state in self.states for value in (sweep.updates[state], sweep.pushes.get(state, 0))
        ]
        self.nodes = behind(roots, lambda node: node.arguments if node.varies and node not in known else ())


class Program:
    """Compiled sweeps. The first goes forward, until its state `unfinished` is 0 for all policies.

    A step has as many vintages as that sweep's state `vintages` says at its start, for the policy with most.
    `results` are states, read when all sweeps have ended. The inputs named in `scenario_inputs` are given
    by scenario and not by policy.
    """

    def __init__(
        self,
        sweeps: Sequence[Sweep],
        *,
        unfinished: Expr,
        results: Mapping[str, Expr],
        vintages: Expr | None = None,
        scenario_inputs: Sequence[str] = (),
    ) -> None:
        graph = sweeps[0].graph
        sources: dict[Expr, Sequence[Value]] = {
            state: (value, sweep.initial.get(state, 0.0), sweep.pushes.get(state, 0.0))
            for sweep in sweeps
            for state, value in sweep.updates.items()
        }
        for own, following in (rows for sweep in sweeps for rows in sweep.columns):
            sources[own], sources[following] = (*sources[own], following), (*sources[following], own)
        roots = [
            unfinished,
            vintages if vintages is not None else 0.0,
            *results.values(),
            *(value for sweep in sweeps for value in sweep.posted()),
        ]
        live = behind(roots, lambda node: sources.get(node, node.arguments))

        stages: list[_Stage] = []
        known: set[Expr] = set()
        reused: set[Expr] = set()
        for sweep in sweeps:
            stage = _Stage(sweep, live, known)
            if stage.states or sweep.postings:
                stages.append(stage)
                reused |= stage.nodes & known
                known |= {n for n in stage.nodes if n.varies and not (n.by_vintage or n.in_piece)}
                sweep.remembered |= {
                    n for n in stage.nodes - known if n.by_vintage and n.operation in OVER_PIECES
                }
                known |= stage.nodes & sweep.remembered

        given = {name: node for name, node in graph.inputs.items() if node in live}
        self.inputs = [name for name in given if name not in (*scenario_inputs, GIVEN)]
        self._scenario_inputs = [name for name in given if name not in self.inputs]
        inputs = [given[name] for name in self.inputs + self._scenario_inputs]
        hoisted = _in_order(
            {node for stage in stages for node in stage.nodes if not node.varies} - set(inputs)
        )
        by_step = _in_order(sweeps[0].by_step & live)
        initial = {
            state: value
            for sweep in sweeps
            for state, value in sweep.initial.items()
            if state in live and state not in sweep.by_step
        }
        self._books = list(dict.fromkeys(p.book for sweep in sweeps for p in sweep.postings))
        self._weight = graph.state()
        self._drafts = {book: _Draft(graph.state(), graph.state(), graph.state()) for book in self._books}
        of_driver = [self._weight, *(state for draft in self._drafts.values() for state in draft)]
        self._frame = frame = _slots("frame", [*inputs, *of_driver, *hoisted, *initial])
        on_tape = _slots("tape", [*by_step, *_in_order({node for node in reused if not node.by_vintage})])
        self._by_step = {state: on_tape[state] for state in by_step}
        self._tape = {node: slot for node, slot in on_tape.items() if node not in self._by_step}
        self._history = _slots("history", _in_order({node for node in reused if node.by_vintage}))
        columns = [rows for sweep in sweeps for rows in sweep.columns if rows.own in live]
        self._vintages = _slots("vintages", [graph.vintage, *(rows.own for rows in columns)])
        self._rows = {"vintages": len(self._vintages), "history": len(self._history)}
        for own, following in columns:
            self._vintages[following] = Slot("vintages", self._vintages[own].index + self._rows["vintages"])

        set_up = Function("set_up", _slots("frame", inputs), {n: frame[n] for n in hoisted}, self._rows)
        set_up.write([(frame[state], value) for state, value in initial.items()])
        self._unfinished = unfinished
        functions = [self._function(stage, stages[:number]) for number, stage in enumerate(stages)]

        self._code = MachineCode([set_up, *functions])
        self._backward = np.array([stage.sweep.backward for stage in stages])
        self._arrays = np.concatenate([*graph.arrays, np.zeros(1)])
        self._count = -1 if vintages is None else frame[vintages].index
        self._results = {name: frame[state].index for name, state in results.items()}

    def _function(self, stage: _Stage, earlier: Sequence[_Stage]) -> Function:
        sweep, stored = stage.sweep, self._tape | self._history
        taped = {node: slot for node, slot in stored.items() if any(node in other.nodes for other in earlier)}
        newest = {state: Slot("newest", slot.index) for state, slot in self._vintages.items()}
        given = self._frame | self._vintages | self._by_step | taped
        given |= {node: newest[s] for node in stage.newest for s in node.arguments if isinstance(s, Expr)}
        kept = {node: slot for node, slot in self._tape.items() if node in stage.nodes and node not in taped}

        entries, reached = [], dict[_Draft, Value]()
        for posting in sweep.postings:
            draft, rows = self._drafts[posting.book], posting.row + 1
            place = draft.start + minimum(rows, draft.rows) * padded(posting.book.columns)
            entries.append(Entry(place, self._weight, posting.values))
            reached[draft] = maximum(rows, reached.get(draft, draft.reach))
        assignments: list[Assignment] = [(given[d.reach], x) for d, x in reached.items()]
        changed = [state for state in stage.states if sweep.updates[state] is not state]
        assignments += [
            (given[s] if s in self._by_step else self._frame[s], sweep.updates[s])
            for s in changed
            if not s.by_vintage
        ]
        assignments += [(newest[s], sweep.pushes[s]) for s in stage.states if s in sweep.pushes]
        by_vintage: list[Assignment] = [
            (slot, n) for n, slot in self._history.items() if n in sweep.remembered
        ]
        by_vintage += [(self._vintages[s], sweep.updates[s]) for s in changed if s.by_vintage]

        function = Function(f"sweep{len(earlier)}", given, kept, self._rows)
        goes_on = not earlier and sweep.updates[self._unfinished] > 0
        function.write(assignments, by_vintage, rising=sweep.backward, entries=entries, answer=goes_on)
        return function

    def run(
        self,
        inputs: Mapping[str, FloatArray],
        scenarios: Mapping[str, FloatArray],
        *,
        weights: FloatArray,
        counts: FloatArray,
        groups: IntArray,
        rows: Mapping[str, int],
        given: FloatArray | None = None,
    ) -> Output:
        """Sweep the policies in the order given, which is fastest if neighbours need as many steps.

        `weights` are the scenarios' probabilities and `rows` the length of each book. `Graph.given`
        reads the array `given`.
        """
        scenarios = {**scenarios, GIVEN: np.full(len(weights), float(len(self._arrays)))}
        sheets = int(groups.max(initial=0)) + 1
        shapes = [(sheets if b.by_group else 1, rows[b.name], b.columns) for b in self._books]
        layout = np.array(
            [(*shape, b.floored, padded(b.columns)) for shape, b in zip(shapes, self._books, strict=True)],
            dtype=np.int64,
        ).reshape(-1, 5)
        ends = np.cumsum(layout[:, :3].prod(axis=1))
        results = np.empty((len(self._results), len(weights), len(counts)))
        totals = np.zeros(ends.max(initial=0))
        arguments = (
            np.array(self._code.addresses),
            self._backward,
            self._arrays if given is None else np.concatenate([self._arrays, given.ravel()]),
            np.array([len(self._frame), len(self._tape) + len(self._by_step), *self._rows.values()]),
            self._count,
            np.array([inputs[name] for name in self.inputs], dtype=float).reshape(-1, len(counts)),
            np.array([scenarios[name] for name in self._scenario_inputs]).reshape(-1, len(weights)),
            np.array(weights, dtype=float),
            np.array(counts, dtype=float),
            np.array(groups, dtype=np.int64),
            layout,
            np.array(list(self._results.values()), dtype=np.int64),
            results,
            totals,
        )
        from thiele.valuation.kernel import driver  # numba is slow to import, and only workers need it

        for begin in range(0, len(counts), _AT_ONCE):
            driver.sweep(*arguments, begin, min(begin + _AT_ONCE, len(counts)))
        parts = np.split(totals, ends)
        return Output(
            dict(zip(self._results, results, strict=True)),
            {book.name: parts[i].reshape(shapes[i]) for i, book in enumerate(self._books)},
        )
