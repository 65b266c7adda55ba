"""Writes recorded arithmetic as LLVM functions on vectors.

Every function has the form `i64 f(frame, tape, arrays, vintages, history, drafts, count)`. A slot of memory
holds one number for each of `LANES` policies; `vintages` and `history` have a row of slots for each of
`count` vintages. Only operation names and numbers reach the text that is compiled.
"""

import contextlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

from thiele.valuation.kernel.graph import OVER_PIECES, OVER_VINTAGES, SELDOM, Expr, Mask, Value, behind
from thiele.valuation.kernel.instructions import (
    ADDRESS,
    ANY,
    BITS,
    INDICES,
    INSTRUCTIONS,
    LANES,
    LARGER,
    LOAD,
    LOAD_TRUTHS,
    NUMBERS,
    TRUTHS,
    literal,
    shuffle,
)


@dataclass(frozen=True, slots=True)
class Slot:
    memory: str  # frame or tape; a vintage's row in `vintages` or `history`; or `newest`, row 0
    index: int


Assignment = tuple[Slot, Value]


@dataclass(frozen=True)
class Entry:
    """Adds the values, times the weight, to each policy's own place in the drafts and the cells after it."""

    place: Value
    weight: Value
    values: Sequence[Value]


def padded(columns: int) -> int:
    """How many cells a row of a draft has, so that whole vectors can be added to it."""
    return 1 << (columns - 1).bit_length() if columns < LANES else -(-columns // LANES) * LANES


class Function:
    """The text of one function.

    The nodes in `given` are loaded from their slots. Those in `kept` are stored as they are computed.
    `rows` has the number of slots in a row of `vintages` and of `history`.
    """

    def __init__(
        self, name: str, given: Mapping[Expr, Slot], kept: Mapping[Expr, Slot], rows: Mapping[str, int]
    ) -> None:
        self.name = name
        self._given = given
        self._kept = kept
        self._rows = rows
        self._names: dict[Expr, str] = {}
        self._cells: list[str] = []
        self._lines: list[str] = []
        self._bases = {"frame": "%frame", "tape": "%tape", "newest": "%vintages"}
        self._rounds: dict[Expr, int] = {}  # how many loops over the vintages come before each node
        self._by_vintage: Sequence[Assignment] = ()
        self._last_round = 0
        self._rising = True

    def write(
        self,
        assignments: Sequence[Assignment],
        by_vintage: Sequence[Assignment] = (),
        *,
        rising: bool = True,
        entries: Sequence[Entry] = (),
        answer: Mask = False,
    ) -> None:
        """Compute and store the values. Those `by_vintage` are stored in the last loop over the vintages.

        The function returns 1 if `answer` holds for any policy.
        """
        self._rising = rising
        for node in (node for node, slot in self._given.items() if slot.memory == "newest"):
            self._operand(node)  # before a loop changes it
        entered = [value for entry in entries for value in (entry.place, entry.weight, *entry.values)]
        roots = [*self._kept, *(value for _, value in [*assignments, *by_vintage]), *entered, answer]
        wanted = self._missing(roots)
        for node in wanted:
            before = [self._rounds.get(a, 0) for a in node.arguments if isinstance(a, Expr)]
            self._rounds[node] = max(before, default=0) + (node.operation in OVER_VINTAGES)
        stored = [self._rounds.get(value, 0) + 1 for _, value in by_vintage if isinstance(value, Expr)]
        self._by_vintage, self._last_round = by_vintage, max([1, *self._rounds.values(), *stored])
        self._compute([node for node in wanted if not (node.by_vintage or node.in_piece)], wanted)
        if self._by_vintage:
            self._loop_over_vintages(self._last_round, wanted)
        for entry in entries:
            self._enter(entry)
        result = self._emit("{r} = zext i1 {0} to i64", self._any(answer))
        self._store(
            [*((slot, node) for node, slot in self._kept.items() if node in self._given), *assignments]
        )
        self._lines.append(f"ret i64 {result}")

    def text(self) -> str:
        memories = ("frame", "tape", "arrays", "vintages", "history", "drafts")
        pointers = ", ".join(f"ptr noalias %{name}" for name in memories)
        head = f"define i64 @{self.name}({pointers}, i64 %count) #0 {{"
        return "\n".join([head, *self._cells, *self._lines, "}"])

    def _missing(self, roots: Iterable[Value]) -> list[Expr]:
        """What must be computed to have the roots, arguments first, but for what is seldom needed."""

        def is_there(node: Expr) -> bool:
            return node in self._names or node in self._given

        def needed(node: Expr) -> Sequence[Value]:
            return () if is_there(node) else node.arguments[:: 2 if node.operation == SELDOM else 1]

        found = behind(roots, needed)
        return sorted((node for node in found if not is_there(node)), key=lambda node: node.order)

    def _compute(self, nodes: Sequence[Expr], wanted: Sequence[Expr]) -> None:
        """Write the nodes. One that needs a loop shares it with its like among those `wanted`."""
        for node in nodes:
            if node in self._names:
                continue
            if node.operation in OVER_VINTAGES:
                self._loop_over_vintages(self._rounds[node], wanted)
            elif node.operation in OVER_PIECES:
                self._loop_over_pieces(node, wanted)
            elif node.operation == SELDOM:
                self._seldom(node, nodes)
            elif node.operation == "take":
                index, offset = node.arguments
                self._define(node, self._emit(INSTRUCTIONS["take"], self._operand(index), str(offset)))
            else:
                self._define(
                    node, self._emit(INSTRUCTIONS[node.operation], *map(self._operand, node.arguments))
                )

    def _seldom(self, first: Expr, wanted: Sequence[Expr]) -> None:
        """One branch serves all that have the same mask and are ready, and computes what only they need."""
        mask, eager = first.arguments[0], set(wanted)

        def outside(node: Expr) -> list[Expr]:
            return [
                n for n in self._missing(node.arguments[1:]) if n in eager or n.operation in OVER_VINTAGES
            ]

        alike = [
            n for n in wanted if n.operation == SELDOM and n.arguments[0] is mask and n not in self._names
        ]
        results = [first, *(node for node in alike if node is not first and not outside(node))]
        self._compute(self._missing(outside(first)), wanted)
        label, others = f"s{len(self._lines)}", [self._operand(node.arguments[2]) for node in results]
        truths, names = self._operand(mask), dict(self._names)
        self._lines += [f"br label %{label}.test", f"{label}.test:"]
        self._lines += [self._branch(mask, label), f"{label}.body:"]
        inner = self._missing(node.arguments[1] for node in results)
        self._compute(inner, inner)
        thens = [self._operand(node.arguments[1]) for node in results]
        chosen = [
            self._emit(INSTRUCTIONS["where"], truths, *pair) for pair in zip(thens, others, strict=True)
        ]
        self._lines += [
            f"br label %{label}.last",
            f"{label}.last:",
            f"br label %{label}.end",
            f"{label}.end:",
        ]
        self._names = names
        joined = f"{{r}} = phi {NUMBERS} [{{0}}, %{label}.last], [{{1}}, %{label}.test]"
        for node, name in [
            (n, self._emit(joined, *pair)) for n, *pair in zip(results, chosen, others, strict=True)
        ]:
            self._define(node, name)

    def _enter(self, entry: Entry) -> None:
        """The columns are transposed, so that each policy adds its row with one instruction for up to 8."""
        places = self._emit(f"{{r}} = fptosi {NUMBERS} {{0}} to {INDICES}", self._operand(entry.place))
        lanes = [self._emit(f"{{r}} = extractelement {INDICES} {{0}}, i32 {i}", places) for i in range(LANES)]
        rows = [self._emit("{r} = getelementptr double, ptr %drafts, i32 {0}", lane) for lane in lanes]
        weight = self._operand(entry.weight)
        columns = [*map(self._operand, entry.values), *[literal(0.0)] * LANES][: padded(len(entry.values))]
        for first in range(0, len(columns), LANES):
            vectors = columns[first : first + LANES]
            width, kind = len(vectors), f"<{len(vectors)} x double>"
            for _ in range(width.bit_length() - 1):  # a perfect shuffle; after the last, rows lie end to end
                vectors = [
                    self._emit(shuffle(start + i // 2 + i % 2 * LANES for i in range(LANES)), left, right)
                    for left, right in zip(vectors, vectors[width // 2 :], strict=False)
                    for start in (0, LANES // 2)
                ]
            weights = self._emit(shuffle(range(width)), weight, weight)
            for lane, row in enumerate(rows):
                vector, start = divmod(lane * width, LANES)
                values = self._emit(shuffle(range(start, start + width)), vectors[vector], vectors[vector])
                cells = self._emit(ADDRESS, row, str(first))
                self._emit(
                    f"""{{r}}.0 = load {kind}, ptr {{0}}, align 8
                    {{r}}.1 = fmul contract {kind} {{1}}, {{2}}
                    {{r}} = fadd contract {kind} {{r}}.0, {{r}}.1
                    store {kind} {{r}}, ptr {{0}}, align 8""",
                    cells,
                    weights,
                    values,
                )

    def _loop_over_vintages(self, number: int, wanted: Sequence[Expr]) -> None:
        results = [n for n in wanted if n.operation in OVER_VINTAGES and self._rounds[n] == number]
        stores = self._by_vintage if number == self._last_round else ()
        values = [*(node.arguments[0] for node in results), *(value for _, value in stores)]
        self._compute([n for n in self._missing(values) if not (n.by_vintage or n.in_piece)], wanted)
        self._by_vintage = () if stores else self._by_vintage
        with self._gathering(results) as gathered:
            counter, label = self._cell("i64", "0"), f"v{len(self._lines)}"
            self._lines += [f"br label %{label}.test", f"{label}.test:"]
            index = self._emit("{r} = load i64, ptr {0}", counter)
            more = self._emit("{r} = icmp slt i64 {0}, %count", index)
            self._lines += [f"br i1 {more}, label %{label}.body, label %{label}.end", f"{label}.body:"]
            falling = self._emit("{r}.0 = sub i64 %count, {0}\n{r} = sub i64 {r}.0, 1", index)
            self._bases |= {
                memory: self._row(memory, index if self._rising else falling) for memory in self._rows
            }
            inner = self._missing(values)
            self._compute([node for node in inner if not node.in_piece], inner)
            self._gather(gathered)
            self._store(stores)
            self._lines.append(f"store i64 {self._emit('{r} = add i64 {0}, 1', index)}, ptr {counter}")
            self._lines += [f"br label %{label}.test", f"{label}.end:"]

    def _loop_over_pieces(self, result: Expr, wanted: Sequence[Expr]) -> None:
        _, position, first, following, more, needs = result.arguments
        assert isinstance(position, Expr)
        results = [n for n in wanted if n.operation in OVER_PIECES and n.arguments[1] is position]
        results = [node for node in results if node.by_vintage == result.by_vintage]
        results = [node for node in results if node is result or self._is_ready(node)]
        values = [*(node.arguments[0] for node in results), following, more]
        self._compute([node for node in self._missing([first, needs, *values]) if not node.in_piece], wanted)
        with self._gathering(results) as gathered:
            cell, label = self._cell(NUMBERS, self._operand(first)), f"p{len(self._lines)}"
            self._lines += [self._branch(needs, label), f"{label}.body:"]
            self._names[position] = self._emit(LOAD, cell)
            self._compute(self._missing(values), ())
            self._gather(gathered)
            self._lines.append(f"store {NUMBERS} {self._operand(following)}, ptr {cell}, align 8")
            self._lines += [self._branch(more, label), f"{label}.end:"]

    def _is_ready(self, result: Expr) -> bool:
        """Whether a loop's result is still to be computed, and needs no other one over the same pieces."""
        needed = (n.arguments[1] for n in self._missing([result.arguments[0]]) if n.operation in OVER_PIECES)
        return result not in self._names and all(position is not result.arguments[1] for position in needed)

    def _any(self, mask: Value) -> str:
        return self._emit(ANY, self._operand(mask)) if isinstance(mask, Expr) else str(bool(mask)).lower()

    def _branch(self, mask: Value, label: str) -> str:
        """To a loop's body if the mask holds for any policy, else to its end."""
        return f"br i1 {self._any(mask)}, label %{label}.body, label %{label}.end"

    @contextlib.contextmanager
    def _gathering(self, results: Sequence[Expr]) -> Iterator[dict[Expr, str]]:
        """Around a loop. Each result has a cell that starts at 0; the loop's own names end with it."""
        cells = {node: self._cell(NUMBERS, literal(0.0)) for node in results}
        names = dict(self._names)
        yield cells
        self._names = names
        for node, cell in cells.items():
            self._define(node, self._emit(LOAD, cell))

    def _gather(self, cells: Mapping[Expr, str]) -> None:
        for node, cell in cells.items():
            operands = self._operand(node.arguments[0]), self._emit(LOAD, cell)
            new = self._emit(INSTRUCTIONS["+"] if node.operation.startswith("sum") else LARGER, *operands)
            self._lines.append(f"store {NUMBERS} {new}, ptr {cell}, align 8")

    def _emit(self, instruction: str, *operands: str) -> str:
        name = f"%n{len(self._lines)}"
        self._lines.append(instruction.format(*operands, r=name))
        return name

    def _define(self, node: Expr, name: str) -> None:
        self._names[node] = name
        if node in self._kept:
            self._store([(self._kept[node], node)])

    def _cell(self, kind: str, initial: str) -> str:
        """A local variable."""
        name = f"%c{len(self._cells)}"
        self._cells.append(f"{name} = alloca {kind}")
        self._lines.append(f"store {kind} {initial}, ptr {name}, align 8")
        return name

    def _row(self, memory: str, index: str) -> str:
        offset = self._emit("{r} = mul i64 {0}, {1}", index, str(self._rows[memory] * LANES))
        return self._emit(ADDRESS, f"%{memory}", offset)

    def _address(self, slot: Slot) -> str:
        return self._emit(ADDRESS, self._bases[slot.memory], str(slot.index * LANES))

    def _store(self, assignments: Iterable[Assignment]) -> None:
        """Read all values, then write them all: states may be swapped."""
        for slot, value, operand in [(slot, value, self._operand(value)) for slot, value in assignments]:
            if isinstance(value, Expr) and value.is_truth:
                bits = self._emit(f"{{r}} = sext {TRUTHS} {{0}} to {BITS}", operand)
                self._lines.append(f"store {BITS} {bits}, ptr {self._address(slot)}, align 8")
            else:
                self._lines.append(f"store {NUMBERS} {operand}, ptr {self._address(slot)}, align 8")

    def _operand(self, value: Value) -> str:
        if not isinstance(value, Expr):
            return literal(value)
        if value not in self._names:
            address = self._address(self._given[value])
            self._names[value] = self._emit(LOAD_TRUTHS if value.is_truth else LOAD, address)
        return self._names[value]
