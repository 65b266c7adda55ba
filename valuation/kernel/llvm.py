"""Writes recorded arithmetic as LLVM functions on vectors, and compiles them for this processor.

Every function has the form `void f(frame, tape, arrays, vintages, history, count)`. A slot of memory holds
one number for each of `LANES` policies; `vintages` and `history` have a row of slots for each of `count`
vintages. Only operation names and numbers reach the text that is compiled.
"""

import contextlib
import functools
import struct
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import llvmlite
from llvmlite import binding

from thiele.valuation.kernel import keeping
from thiele.valuation.kernel.driver import LANES
from thiele.valuation.kernel.graph import OVER_PIECES, OVER_VINTAGES, Expr, Value, behind

_NUMBERS = f"<{LANES} x double>"
_TRUTHS = f"<{LANES} x i1>"
_BITS = f"<{LANES} x i64>"
_INDICES = f"<{LANES} x i32>"
_POINTERS = f"<{LANES} x ptr>"
_GATHER = f"@llvm.masked.gather.v{LANES}f64.v{LANES}p0"
_INTRINSICS = {"abs": "fabs", "floor": "floor", "sqrt": "sqrt"}


def _repeat(element: str) -> str:
    return "<" + ", ".join([element] * LANES) + ">"


def _literal(number: float) -> str:
    return f"splat (double 0x{struct.pack('>d', number).hex()})"


_TRUE = _repeat("i1 true")
_SHIFT = _repeat("i64 52")

# {0}, {1}, {2} are the arguments; {r} is the result.
_INSTRUCTIONS = {
    **{
        symbol: f"{{r}} = {name} contract {_NUMBERS} {{0}}, {{1}}"
        for symbol, name in {"+": "fadd", "-": "fsub", "*": "fmul", "/": "fdiv"}.items()
    },
    **{
        symbol: f"{{r}} = fcmp {name} {_NUMBERS} {{0}}, {{1}}"
        for symbol, name in {"<": "olt", "<=": "ole", "==": "oeq", "unordered": "uno"}.items()
    },
    **{
        symbol: f"{{r}} = call {_NUMBERS} @llvm.{name}.v{LANES}f64({_NUMBERS} {{0}})"
        for symbol, name in _INTRINSICS.items()
    },
    "negative": f"{{r}} = fneg contract {_NUMBERS} {{0}}",
    "and": f"{{r}} = and {_TRUTHS} {{0}}, {{1}}",
    "or": f"{{r}} = or {_TRUTHS} {{0}}, {{1}}",
    "not": f"{{r}} = xor {_TRUTHS} {{0}}, {_TRUE}",
    "where": f"{{r}} = select {_TRUTHS} {{0}}, {_NUMBERS} {{1}}, {_NUMBERS} {{2}}",
    # Adding 2^52 moves a whole number into the low bits, from where a shift makes it an exponent.
    "two to the": f"""{{r}}.0 = fadd {_NUMBERS} {{0}}, {_literal(2.0**52 + 1023)}
        {{r}}.1 = bitcast {_NUMBERS} {{r}}.0 to {_BITS}
        {{r}}.2 = shl {_BITS} {{r}}.1, {_SHIFT}
        {{r}} = bitcast {_BITS} {{r}}.2 to {_NUMBERS}""",
    "exponent": f"""{{r}}.0 = bitcast {_NUMBERS} {{0}} to {_BITS}
        {{r}}.1 = lshr {_BITS} {{r}}.0, {_SHIFT}
        {{r}}.2 = or {_BITS} {{r}}.1, {_repeat(f"i64 {0x433 << 52}")}
        {{r}}.3 = bitcast {_BITS} {{r}}.2 to {_NUMBERS}
        {{r}} = fsub {_NUMBERS} {{r}}.3, {_literal(2.0**52 + 1023)}""",
    "take": f"""{{r}}.0 = fptosi {_NUMBERS} {{0}} to {_INDICES}
        {{r}}.1 = getelementptr double, ptr %arrays, i64 {{1}}
        {{r}}.2 = getelementptr double, ptr {{r}}.1, {_INDICES} {{r}}.0
        {{r}} = call {_NUMBERS} {_GATHER}(
            {_POINTERS} {{r}}.2, i32 8, {_TRUTHS} {_TRUE}, {_NUMBERS} poison)""",
}

_ADDRESS = "{r} = getelementptr double, ptr {0}, i64 {1}"
_LOAD = f"{{r}} = load {_NUMBERS}, ptr {{0}}, align 8"
_LOAD_TRUTHS = f"""{{r}}.0 = load {_BITS}, ptr {{0}}, align 8
    {{r}} = icmp slt {_BITS} {{r}}.0, zeroinitializer"""
_LARGER = f"""{{r}}.0 = fcmp ogt {_NUMBERS} {{0}}, {{1}}
    {{r}} = select {_TRUTHS} {{r}}.0, {_NUMBERS} {{0}}, {_NUMBERS} {{1}}"""
_ANY = f"{{r}} = call i1 @llvm.vector.reduce.or.v{LANES}i1({_TRUTHS} {{0}})"

_DECLARATIONS = [
    *(f"declare {_NUMBERS} @llvm.{name}.v{LANES}f64({_NUMBERS})" for name in _INTRINSICS.values()),
    f"declare {_NUMBERS} {_GATHER}({_POINTERS}, i32, {_TRUTHS}, {_NUMBERS})",
    f"declare i1 @llvm.vector.reduce.or.v{LANES}i1({_TRUTHS})",
]


@dataclass(frozen=True, slots=True)
class Slot:
    memory: str  # frame or tape; a vintage's row in `vintages` or `history`; or `newest`, row 0
    index: int


Assignment = tuple[Slot, Value]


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
        self, assignments: Sequence[Assignment], by_vintage: Sequence[Assignment] = (), *, rising: bool = True
    ) -> None:
        """Compute and store the values. Those `by_vintage` are stored in the last loop over the vintages."""
        self._rising = rising
        for node in (node for node, slot in self._given.items() if slot.memory == "newest"):
            self._operand(node)  # before a loop changes it
        wanted = self._missing([*self._kept, *(value for _, value in [*assignments, *by_vintage])])
        for node in wanted:
            before = [self._rounds.get(a, 0) for a in node.arguments if isinstance(a, Expr)]
            self._rounds[node] = max(before, default=0) + (node.operation in OVER_VINTAGES)
        stored = [self._rounds.get(value, 0) + 1 for _, value in by_vintage if isinstance(value, Expr)]
        self._by_vintage, self._last_round = by_vintage, max([1, *self._rounds.values(), *stored])
        self._compute([node for node in wanted if not (node.by_vintage or node.in_piece)], wanted)
        if self._by_vintage:
            self._loop_over_vintages(self._last_round, wanted)
        self._store(
            [*((slot, node) for node, slot in self._kept.items() if node in self._given), *assignments]
        )

    def text(self) -> str:
        pointers = ", ".join(f"ptr noalias %{p}" for p in ("frame", "tape", "arrays", "vintages", "history"))
        head = f"define void @{self.name}({pointers}, i64 %count) #0 {{"
        return "\n".join([head, *self._cells, *self._lines, "ret void", "}"])

    def _missing(self, roots: Iterable[Value]) -> list[Expr]:
        """What must be computed to have the roots, arguments first."""

        def is_there(node: Expr) -> bool:
            return node in self._names or node in self._given

        found = behind(roots, lambda node: () if is_there(node) else node.arguments)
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
            elif node.operation == "take":
                index, offset = node.arguments
                self._define(node, self._emit(_INSTRUCTIONS["take"], self._operand(index), str(offset)))
            else:
                self._define(
                    node, self._emit(_INSTRUCTIONS[node.operation], *map(self._operand, node.arguments))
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
            cell, label = self._cell(_NUMBERS, self._operand(first)), f"p{len(self._lines)}"
            self._lines += [self._branch(needs, label), f"{label}.body:"]
            self._names[position] = self._emit(_LOAD, cell)
            self._compute(self._missing(values), ())
            self._gather(gathered)
            self._lines.append(f"store {_NUMBERS} {self._operand(following)}, ptr {cell}, align 8")
            self._lines += [self._branch(more, label), f"{label}.end:"]

    def _is_ready(self, result: Expr) -> bool:
        """Whether a loop's result is still to be computed, and needs no other one over the same pieces."""
        needed = (n.arguments[1] for n in self._missing([result.arguments[0]]) if n.operation in OVER_PIECES)
        return result not in self._names and all(position is not result.arguments[1] for position in needed)

    def _branch(self, mask: Value, label: str) -> str:
        """To a loop's body if the mask holds for any policy, else to its end."""
        holds = self._emit(_ANY, self._operand(mask)) if isinstance(mask, Expr) else str(bool(mask)).lower()
        return f"br i1 {holds}, label %{label}.body, label %{label}.end"

    @contextlib.contextmanager
    def _gathering(self, results: Sequence[Expr]) -> Iterator[dict[Expr, str]]:
        """Around a loop. Each result has a cell that starts at 0; the loop's own names end with it."""
        cells = {node: self._cell(_NUMBERS, _literal(0.0)) for node in results}
        names = dict(self._names)
        yield cells
        self._names = names
        for node, cell in cells.items():
            self._define(node, self._emit(_LOAD, cell))

    def _gather(self, cells: Mapping[Expr, str]) -> None:
        for node, cell in cells.items():
            operands = self._operand(node.arguments[0]), self._emit(_LOAD, cell)
            new = self._emit(_INSTRUCTIONS["+"] if node.operation.startswith("sum") else _LARGER, *operands)
            self._lines.append(f"store {_NUMBERS} {new}, ptr {cell}, align 8")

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
        return self._emit(_ADDRESS, f"%{memory}", offset)

    def _address(self, slot: Slot) -> str:
        return self._emit(_ADDRESS, self._bases[slot.memory], str(slot.index * LANES))

    def _store(self, assignments: Iterable[Assignment]) -> None:
        """Read all values, then write them all: states may be swapped."""
        for slot, value, operand in [(slot, value, self._operand(value)) for slot, value in assignments]:
            if isinstance(value, Expr) and value.is_truth:
                bits = self._emit(f"{{r}} = sext {_TRUTHS} {{0}} to {_BITS}", operand)
                self._lines.append(f"store {_BITS} {bits}, ptr {self._address(slot)}, align 8")
            else:
                self._lines.append(f"store {_NUMBERS} {operand}, ptr {self._address(slot)}, align 8")

    def _operand(self, value: Value) -> str:
        if not isinstance(value, Expr):
            return _literal(value)
        if value not in self._names:
            address = self._address(self._given[value])
            self._names[value] = self._emit(_LOAD_TRUTHS if value.is_truth else _LOAD, address)
        return self._names[value]


class MachineCode:
    """Compiled functions. Their addresses hold for as long as this object lives."""

    def __init__(self, functions: list[Function]) -> None:
        text = [*_DECLARATIONS, *(function.text() for function in functions), "attributes #0 = { nounwind }"]
        self._engine = compiled("\n".join(text))
        self.addresses = tuple(int(self._engine.get_function_address(f.name)) for f in functions)


@functools.lru_cache(maxsize=256)
def compiled(text: str) -> binding.ExecutionEngine:
    """A worker that outlasts a close meets the same text again when the close is rerun."""
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    triple = binding.get_process_triple()
    settings = {"cpu": binding.get_host_cpu_name(), "features": _host_features(), "opt": 2, "jit": True}
    machine = binding.Target.from_triple(triple).create_target_machine(**settings)

    def build() -> bytes:
        module = binding.parse_assembly(text)
        module.triple, module.data_layout = machine.triple, str(machine.target_data)
        module.verify()
        return bytes(machine.emit_object(module))

    compiler = llvmlite.__version__, binding.llvm_version_info, triple, settings
    code = keeping.keeper(f"{compiler}\n{text}", build)
    engine = binding.create_mcjit_compiler(binding.parse_assembly(""), machine)
    engine.add_object_file(binding.ObjectFileRef.from_data(code))
    engine.finalize_object()
    return engine


def _host_features() -> str:
    try:
        return str(binding.get_host_cpu_features().flatten())
    except RuntimeError:  # LLVM cannot list them on every platform; the processor's name then decides
        return ""
