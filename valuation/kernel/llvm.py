"""Writes recorded arithmetic as LLVM functions on vectors, and compiles them for this processor.

Every function has the form `void f(frame, tape, arrays)`. A slot of the frame or of the tape holds one
number for each of `LANES` policies. Only operation names and numbers reach the text that is compiled.
"""

import struct
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from llvmlite import binding

from thiele.valuation.kernel.driver import LANES
from thiele.valuation.kernel.graph import Expr, Value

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
    return _repeat(f"double 0x{struct.pack('>d', number).hex()}")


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

_DECLARATIONS = [
    *(f"declare {_NUMBERS} @llvm.{name}.v{LANES}f64({_NUMBERS})" for name in _INTRINSICS.values()),
    f"declare {_NUMBERS} {_GATHER}({_POINTERS}, i32, {_TRUTHS}, {_NUMBERS})",
]


@dataclass(frozen=True, slots=True)
class Slot:
    memory: str  # "frame" or "tape"
    index: int


class Function:
    """The text of one function, written a node at a time.

    A node with a place in `slots` is stored there when this function computes it, and loaded from there
    when the function only needs it.
    """

    def __init__(self, name: str, slots: Mapping[Expr, Slot]) -> None:
        self.name = name
        self._slots = slots
        self._present: set[Expr] = set()
        self._lines: list[str] = []

    def compute(self, nodes: Iterable[Expr]) -> None:
        for node in sorted(nodes, key=lambda node: node.order):
            if node.operation == "take":
                operands = [self._operand(node.arguments[0]), str(node.arguments[1])]
            else:
                operands = [self._operand(argument) for argument in node.arguments]
            self._lines.append(_INSTRUCTIONS[node.operation].format(*operands, r=f"%n{node.order}"))
            self._present.add(node)
            if node in self._slots:
                self.store([(self._slots[node], node)])

    def store(self, assignments: Iterable[tuple[Slot, Value]]) -> None:
        """Read all values, then write them all: states may be swapped."""
        for slot, value, operand in [(slot, value, self._operand(value)) for slot, value in assignments]:
            address = self._address(slot)
            if isinstance(value, Expr) and value.is_truth:
                self._lines.append(f"{address}.0 = sext {_TRUTHS} {operand} to {_BITS}")
                self._lines.append(f"store {_BITS} {address}.0, ptr {address}, align 8")
            else:
                self._lines.append(f"store {_NUMBERS} {operand}, ptr {address}, align 8")

    def text(self) -> str:
        head = f"define void @{self.name}(ptr noalias %frame, ptr noalias %tape, ptr noalias %arrays) #0 {{"
        return "\n".join([head, *self._lines, "ret void", "}"])

    def _address(self, slot: Slot) -> str:
        name = f"%a{len(self._lines)}"
        self._lines.append(f"{name} = getelementptr double, ptr %{slot.memory}, i64 {slot.index * LANES}")
        return name

    def _operand(self, value: Value) -> str:
        if not isinstance(value, Expr):
            return _literal(value)
        name = f"%n{value.order}"
        if value not in self._present:
            self._present.add(value)
            address = self._address(self._slots[value])
            if value.is_truth:
                self._lines.append(f"{name}.0 = load {_BITS}, ptr {address}, align 8")
                self._lines.append(f"{name} = icmp slt {_BITS} {name}.0, zeroinitializer")
            else:
                self._lines.append(f"{name} = load {_NUMBERS}, ptr {address}, align 8")
        return name


class MachineCode:
    """Compiled functions. Their addresses hold for as long as this object lives."""

    def __init__(self, functions: list[Function]) -> None:
        binding.initialize_native_target()
        binding.initialize_native_asmprinter()
        machine = binding.Target.from_triple(binding.get_process_triple()).create_target_machine(
            cpu=binding.get_host_cpu_name(), features=_host_features(), opt=2, jit=True
        )
        text = [*_DECLARATIONS, *(function.text() for function in functions), "attributes #0 = { nounwind }"]
        module = binding.parse_assembly("\n".join(text))
        module.verify()
        self._engine = binding.create_mcjit_compiler(module, machine)
        self._engine.finalize_object()
        self.addresses = tuple(int(self._engine.get_function_address(f.name)) for f in functions)


def _host_features() -> str:
    try:
        return str(binding.get_host_cpu_features().flatten())
    except RuntimeError:  # LLVM cannot list them on every platform; the processor's name then decides
        return ""
