"""A calculation over time for many policies: sweeps forward and backward over the same steps.

Each sweep is recorded as one step. Compiling sorts the nodes into functions: what depends on the policy alone
is computed once, and each sweep has a function. What a later sweep needs from an earlier one is kept on a
tape, so that it is not computed twice. Values by vintage are so many that only a few are kept, in a
history: those that a sweep remembers, and the results of loops over pieces.
Nodes that no result needs are dropped.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from thiele.valuation.kernel import driver
from thiele.valuation.kernel.graph import GIVEN, OVER_PIECES, Expr, Graph, Mask, Value, behind, where
from thiele.valuation.kernel.llvm import Assignment, Function, MachineCode, Slot
from thiele.valuation.units import FloatArray, IntArray

_AT_ONCE = 256 * driver.LANES  # policies; Ctrl-C is heard only between two calls of the compiled loop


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

    def carry(self, initial: Value) -> Expr:
        """A state that starts at `initial`, which may depend on the policy only."""
        state = self.graph.state()
        self.initial[state] = initial
        self.updates[state] = state
        return state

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
        self.postings.append(_Posting(book, where(when, row, -1.0), values))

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
        initial = {
            state: sweep.initial[state] for sweep in sweeps for state in sweep.initial if state in live
        }
        self._frame = frame = _slots("frame", [*inputs, *hoisted, *initial])
        self._tape = _slots("tape", _in_order({node for node in reused if not node.by_vintage}))
        self._history = _slots("history", _in_order({node for node in reused if node.by_vintage}))
        columns = [rows for sweep in sweeps for rows in sweep.columns if rows.own in live]
        self._vintages = _slots("vintages", [graph.vintage, *(rows.own for rows in columns)])
        self._rows = {"vintages": len(self._vintages), "history": len(self._history)}
        for own, following in columns:
            self._vintages[following] = Slot("vintages", self._vintages[own].index + self._rows["vintages"])

        set_up = Function("set_up", _slots("frame", inputs), {n: frame[n] for n in hoisted}, self._rows)
        set_up.write([(frame[state], value) for state, value in initial.items()])
        self._books = list(dict.fromkeys(p.book for sweep in sweeps for p in sweep.postings))
        self._frame_size = len(frame)
        self._postings: list[tuple[int, int, int]] = []  # the stage, the book and the first slot
        functions = [self._function(stage, stages[:number]) for number, stage in enumerate(stages)]

        self._code = MachineCode([set_up, *functions])
        self._backward = np.array([stage.sweep.backward for stage in stages])
        self._arrays = np.concatenate([*graph.arrays, np.zeros(1)])
        self._controls = np.array(
            [frame[unfinished].index, -1 if vintages is None else frame[vintages].index]
        )
        self._results = {name: frame[state].index for name, state in results.items()}

    def _function(self, stage: _Stage, earlier: Sequence[_Stage]) -> Function:
        sweep, stored = stage.sweep, self._tape | self._history
        taped = {node: slot for node, slot in stored.items() if any(node in other.nodes for other in earlier)}
        newest = {state: Slot("newest", slot.index) for state, slot in self._vintages.items()}
        given = self._frame | self._vintages | taped
        given |= {node: newest[s] for node in stage.newest for s in node.arguments if isinstance(s, Expr)}
        kept = {node: slot for node, slot in self._tape.items() if node in stage.nodes and node not in taped}

        assignments: list[Assignment] = []
        for posting in sweep.postings:
            self._postings.append((len(earlier), self._books.index(posting.book), self._frame_size))
            values = [posting.row, *posting.values]
            assignments += [(Slot("frame", self._frame_size + i), value) for i, value in enumerate(values)]
            self._frame_size += len(values)
        changed = [state for state in stage.states if sweep.updates[state] is not state]
        assignments += [(self._frame[s], sweep.updates[s]) for s in changed if not s.by_vintage]
        assignments += [(newest[s], sweep.pushes[s]) for s in stage.states if s in sweep.pushes]
        by_vintage: list[Assignment] = [
            (slot, n) for n, slot in self._history.items() if n in sweep.remembered
        ]
        by_vintage += [(self._vintages[s], sweep.updates[s]) for s in changed if s.by_vintage]

        function = Function(f"sweep{len(earlier)}", given, kept, self._rows)
        function.write(assignments, by_vintage, rising=sweep.backward)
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
            [(*shape, book.floored) for shape, book in zip(shapes, self._books, strict=True)], dtype=np.int64
        ).reshape(-1, 4)
        ends = np.cumsum(layout[:, :3].prod(axis=1))
        results = np.empty((len(self._results), len(weights), len(counts)))
        totals = np.zeros(ends.max(initial=0))
        arguments = (
            np.array(self._code.addresses),
            self._backward,
            self._arrays if given is None else np.concatenate([self._arrays, given.ravel()]),
            np.array([self._frame_size, len(self._tape), *self._rows.values()]),
            self._controls,
            np.array([inputs[name] for name in self.inputs], dtype=float).reshape(-1, len(counts)),
            np.array([scenarios[name] for name in self._scenario_inputs]).reshape(-1, len(weights)),
            np.array(weights, dtype=float),
            np.array(counts, dtype=float),
            np.array(groups, dtype=np.int64),
            np.array(self._postings, dtype=np.int64).reshape(-1, 3),
            layout,
            np.array(list(self._results.values()), dtype=np.int64),
            results,
            totals,
        )
        for begin in range(0, len(counts), _AT_ONCE):
            driver.sweep(*arguments, begin, min(begin + _AT_ONCE, len(counts)))
        parts = np.split(totals, ends)
        return Output(
            dict(zip(self._results, results, strict=True)),
            {book.name: parts[i].reshape(shapes[i]) for i, book in enumerate(self._books)},
        )
