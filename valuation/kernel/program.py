"""A calculation over time for many policies: a forward sweep, then a backward sweep over the same steps.

Each sweep is recorded as one step. Compiling sorts the nodes into three functions: what depends on the
policy alone is computed once; the forward step follows; and whatever the backward step needs from it is
kept on a tape, so that nothing is computed twice. Nodes that no result needs are dropped.
"""

from collections.abc import Container, Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from thiele.valuation.kernel import driver
from thiele.valuation.kernel.graph import Expr, Graph, Mask, Value, where
from thiele.valuation.kernel.llvm import Function, MachineCode, Slot
from thiele.valuation.units import FloatArray, IntArray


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


@dataclass
class Sweep:
    """One step, as the states it carries and the postings it makes."""

    graph: Graph
    initial: dict[Expr, Value] = field(default_factory=dict)
    updates: dict[Expr, Value] = field(default_factory=dict)
    postings: list[_Posting] = field(default_factory=list)

    def carry(self, initial: Value) -> Expr:
        """A state that starts at `initial`, which may depend on the policy only."""
        state = self.graph.state()
        self.initial[state] = initial
        self.updates[state] = state
        return state

    def update(self, state: Expr, value: Value, when: Mask = True) -> None:
        self.updates[state] = where(when, value, state)

    def post(self, book: Book, row: Value, values: Sequence[Value], when: Mask) -> None:
        self.postings.append(_Posting(book, where(when, row, -1.0), values))

    def posted(self) -> list[Value]:
        return [value for posting in self.postings for value in (posting.row, *posting.values)]


@dataclass(frozen=True)
class Output:
    """`results[name]` is scenarios by policies; `books[name]` is groups by rows by columns."""

    results: dict[str, FloatArray]
    books: dict[str, FloatArray]


def _needed(roots: Iterable[Value], updates: Mapping[Expr, Value], known: Container[Expr] = ()) -> set[Expr]:
    """The nodes behind `roots` and behind the `updates` of the states among them; none behind `known`."""
    found: set[Expr] = set()
    pending = list(roots)
    while pending:
        node = pending.pop()
        if isinstance(node, Expr) and node not in found:
            found.add(node)
            if node not in known:
                pending.extend([updates[node]] if node in updates else node.arguments)
    return found


class Program:
    """Two compiled sweeps. The forward one is repeated until the state `unfinished` is 0 for all policies.

    `results` are states, read when both sweeps have ended. The inputs named in `scenario_inputs` are given
    by scenario and not by policy.
    """

    def __init__(
        self,
        forward: Sweep,
        backward: Sweep,
        *,
        unfinished: Expr,
        results: Mapping[str, Expr],
        scenario_inputs: Sequence[str] = (),
    ) -> None:
        graph = forward.graph
        sweeps = (forward, backward)
        roots = [unfinished, *results.values(), *forward.posted(), *backward.posted()]
        live = _needed(roots, forward.updates | backward.updates)
        ahead, behind = ([state for state in sweep.updates if state in live] for sweep in sweeps)
        initial = {state: (forward.initial | backward.initial)[state] for state in ahead + behind}
        forward_roots = [*ahead, *(forward.updates[state] for state in ahead), *forward.posted()]
        backward_roots = [*(backward.updates[state] for state in behind), *backward.posted()]
        in_forward = {node for node in _needed(forward_roots, {}) if node.varies}
        in_backward = {node for node in _needed(backward_roots, {}, in_forward) if node.varies}
        constant = {node for node in live | _needed(initial.values(), {}) if not node.varies}

        def arguments(nodes: set[Expr]) -> set[Value]:
            return {argument for node in nodes for argument in node.arguments}

        read = arguments(in_forward | in_backward) | {*forward_roots, *backward_roots}
        given = {name: node for name, node in graph.inputs.items() if node in constant}
        self.inputs = [name for name in given if name not in scenario_inputs]
        self._scenario_inputs = [name for name in given if name in scenario_inputs]
        inputs = [given[name] for name in self.inputs + self._scenario_inputs]
        hoisted = sorted((constant & read) - set(inputs), key=lambda node: node.order)
        frame = {node: Slot("frame", i) for i, node in enumerate([*inputs, *hoisted, *initial])}
        taped = sorted(in_forward & in_backward, key=lambda node: node.order)
        tape = {node: Slot("tape", i) for i, node in enumerate(taped)}

        set_up = Function("set_up", frame)
        set_up.compute(constant - set(inputs))
        set_up.store((frame[state], value) for state, value in initial.items())
        step_ahead = Function("forward", tape | frame)
        step_ahead.store((tape[state], state) for state in ahead if state in tape)
        step_ahead.compute(in_forward - set(ahead))
        step_back = Function("backward", frame | tape)
        step_back.compute(in_backward - in_forward - set(behind))

        self._books = list(dict.fromkeys(p.book for sweep in sweeps for p in sweep.postings))
        self._frame_size = len(frame)
        self._postings = []
        for function, sweep, states in ((step_ahead, forward, ahead), (step_back, backward, behind)):
            self._postings.append(self._store_postings(function, sweep))
            function.store((frame[state], sweep.updates[state]) for state in states)

        self._code = MachineCode([set_up, step_ahead, step_back])
        self._arrays = np.concatenate([*graph.arrays, np.zeros(1)])
        self._tape_size = len(tape)
        self._unfinished = frame[unfinished].index
        self._results = {name: frame[state].index for name, state in results.items()}
        self._sweeps_back = bool(backward_roots)

    def _store_postings(self, function: Function, sweep: Sweep) -> IntArray:
        """Give each posting slots for its row and values; return its book and first slot."""
        places = []
        for posting in sweep.postings:
            places.append((self._books.index(posting.book), self._frame_size))
            values = [posting.row, *posting.values]
            function.store((Slot("frame", self._frame_size + i), value) for i, value in enumerate(values))
            self._frame_size += len(values)
        return np.array(places, dtype=np.int64).reshape(-1, 2)

    def run(
        self,
        inputs: Mapping[str, FloatArray],
        scenarios: Mapping[str, FloatArray],
        *,
        weights: FloatArray,
        counts: FloatArray,
        groups: IntArray,
        rows: Mapping[str, int],
    ) -> Output:
        """Sweep the policies in the order given, which is fastest if neighbours need as many steps.

        `weights` are the scenarios' probabilities and `rows` the length of each book.
        """
        sheets = int(groups.max(initial=0)) + 1
        shapes = [(sheets if b.by_group else 1, rows[b.name], b.columns) for b in self._books]
        layout = np.array(
            [(*shape, book.floored) for shape, book in zip(shapes, self._books, strict=True)], dtype=np.int64
        ).reshape(-1, 4)
        ends = np.cumsum(layout[:, :3].prod(axis=1))
        results = np.empty((len(self._results), len(weights), len(counts)))
        totals = np.zeros(ends.max(initial=0))
        driver.sweep(
            self._code.addresses[0],
            self._code.addresses[1],
            self._code.addresses[2] if self._sweeps_back else 0,
            self._arrays,
            self._frame_size,
            self._tape_size,
            self._unfinished,
            np.array([inputs[name] for name in self.inputs], dtype=float).reshape(-1, len(counts)),
            np.array([scenarios[name] for name in self._scenario_inputs]).reshape(-1, len(weights)),
            np.array(weights, dtype=float),
            np.array(counts, dtype=float),
            np.array(groups, dtype=np.int64),
            self._postings[0],
            self._postings[1],
            layout,
            np.array(list(self._results.values()), dtype=np.int64),
            results,
            totals,
        )
        parts = np.split(totals, ends)
        return Output(
            dict(zip(self._results, results, strict=True)),
            {book.name: parts[i].reshape(shapes[i]) for i, book in enumerate(self._books)},
        )
