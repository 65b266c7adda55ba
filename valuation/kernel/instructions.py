"""LLVM's instructions for each recorded operation, on vectors of `LANES` policies."""

import struct
from collections.abc import Iterable

LANES = 8
"""How many policies take each step together."""

NUMBERS = f"<{LANES} x double>"
TRUTHS = f"<{LANES} x i1>"
BITS = f"<{LANES} x i64>"
INDICES = f"<{LANES} x i32>"
_POINTERS = f"<{LANES} x ptr>"
_GATHER = f"@llvm.masked.gather.v{LANES}f64.v{LANES}p0"
_INTRINSICS = {"abs": "fabs", "floor": "floor", "sqrt": "sqrt"}


def _repeat(element: str) -> str:
    return "<" + ", ".join([element] * LANES) + ">"


def literal(number: float) -> str:
    return f"splat (double 0x{struct.pack('>d', number).hex()})"


_TRUE = _repeat("i1 true")
_SHIFT = _repeat("i64 52")

# {0}, {1}, {2} are the arguments; {r} is the result.
INSTRUCTIONS = {
    **{
        symbol: f"{{r}} = {name} contract {NUMBERS} {{0}}, {{1}}"
        for symbol, name in {"+": "fadd", "-": "fsub", "*": "fmul", "/": "fdiv"}.items()
    },
    **{
        symbol: f"{{r}} = fcmp {name} {NUMBERS} {{0}}, {{1}}"
        for symbol, name in {"<": "olt", "<=": "ole", "==": "oeq", "unordered": "uno"}.items()
    },
    **{
        symbol: f"{{r}} = call {NUMBERS} @llvm.{name}.v{LANES}f64({NUMBERS} {{0}})"
        for symbol, name in _INTRINSICS.items()
    },
    "negative": f"{{r}} = fneg contract {NUMBERS} {{0}}",
    "and": f"{{r}} = and {TRUTHS} {{0}}, {{1}}",
    "or": f"{{r}} = or {TRUTHS} {{0}}, {{1}}",
    "not": f"{{r}} = xor {TRUTHS} {{0}}, {_TRUE}",
    "where": f"{{r}} = select {TRUTHS} {{0}}, {NUMBERS} {{1}}, {NUMBERS} {{2}}",
    # Adding 2^52 moves a whole number into the low bits, from where a shift makes it an exponent.
    "two to the": f"""{{r}}.0 = fadd {NUMBERS} {{0}}, {literal(2.0**52 + 1023)}
        {{r}}.1 = bitcast {NUMBERS} {{r}}.0 to {BITS}
        {{r}}.2 = shl {BITS} {{r}}.1, {_SHIFT}
        {{r}} = bitcast {BITS} {{r}}.2 to {NUMBERS}""",
    "exponent": f"""{{r}}.0 = bitcast {NUMBERS} {{0}} to {BITS}
        {{r}}.1 = lshr {BITS} {{r}}.0, {_SHIFT}
        {{r}}.2 = or {BITS} {{r}}.1, {_repeat(f"i64 {0x433 << 52}")}
        {{r}}.3 = bitcast {BITS} {{r}}.2 to {NUMBERS}
        {{r}} = fsub {NUMBERS} {{r}}.3, {literal(2.0**52 + 1023)}""",
    "take": f"""{{r}}.0 = fptosi {NUMBERS} {{0}} to {INDICES}
        {{r}}.1 = getelementptr double, ptr %arrays, i64 {{1}}
        {{r}}.2 = getelementptr double, ptr {{r}}.1, {INDICES} {{r}}.0
        {{r}} = call {NUMBERS} {_GATHER}(
            {_POINTERS} {{r}}.2, i32 8, {TRUTHS} {_TRUE}, {NUMBERS} poison)""",
}

ADDRESS = "{r} = getelementptr double, ptr {0}, i64 {1}"
LOAD = f"{{r}} = load {NUMBERS}, ptr {{0}}, align 8"
LOAD_TRUTHS = f"""{{r}}.0 = load {BITS}, ptr {{0}}, align 8
    {{r}} = icmp slt {BITS} {{r}}.0, zeroinitializer"""
LARGER = f"""{{r}}.0 = fcmp ogt {NUMBERS} {{0}}, {{1}}
    {{r}} = select {TRUTHS} {{r}}.0, {NUMBERS} {{0}}, {NUMBERS} {{1}}"""
ANY = f"{{r}} = call i1 @llvm.vector.reduce.or.v{LANES}i1({TRUTHS} {{0}})"

DECLARATIONS = [
    *(f"declare {NUMBERS} @llvm.{name}.v{LANES}f64({NUMBERS})" for name in _INTRINSICS.values()),
    f"declare {NUMBERS} {_GATHER}({_POINTERS}, i32, {TRUTHS}, {NUMBERS})",
    f"declare i1 @llvm.vector.reduce.or.v{LANES}i1({TRUTHS})",
]


def shuffle(positions: Iterable[int]) -> str:
    """Picks from the numbers of {0} and then {1}."""
    picks = [f"i32 {position}" for position in positions]
    return (
        f"{{r}} = shufflevector {NUMBERS} {{0}}, {NUMBERS} {{1}}, <{len(picks)} x i32> <{', '.join(picks)}>"
    )
