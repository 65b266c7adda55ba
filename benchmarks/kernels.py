"""How far the compiled steps use vector instructions, and how near they are to the processor's limits."""

import ctypes
import re
import time
from unittest import mock

import numpy as np
from llvmlite import binding
from timing import REPEATS, Result, best_seconds, digits, read

from thiele.valuation.kernel import driver, machine
from thiele.valuation.kernel.instructions import LANES, NUMBERS, literal
from thiele.valuation.solver.engine import solve

POLICIES = 20_000
ARITHMETIC = re.compile(r"= (?:fadd|fsub|fmul|fdiv|call(?=.*sqrt))(?: contract)? <(\d+) x double>")
MEMORY = re.compile(r"(?:= load|store|= call(?=.*gather)) <(\d+) x (?:double|i64)>(?!.*ptr %c\d)")
X86 = re.compile(r"^\tv?(?:add|sub|mul|div|sqrt|fn?m(?:add|sub)\d+)([ps])d\t", re.MULTILINE)
ARM = re.compile(r"^\tf(?:add|sub|mul|div|sqrt|mla|mls|n?m(?:add|sub))(?:\.2d)?\t([vzd])", re.MULTILINE)


def counting(text, counters):
    """The same functions, but each block adds its operations on numbers and its bytes to the counters."""
    lines, block = [], [0, 0]
    for number, line in enumerate(text.splitlines()):
        for place, (pattern, unit) in enumerate([(ARITHMETIC, 1), (MEMORY, 8)]):
            block[place] += sum(unit * int(width) for width in pattern.findall(line))
        if line.startswith(("br ", "ret ")):
            for place, count in enumerate(block):
                address = f"ptr inttoptr (i64 {counters[place:].ctypes.data} to ptr)"
                lines.append(f"%count{number}.{place} = atomicrmw add {address}, i64 {count} monotonic")
            block = [0, 0]
        lines.append(line)
    return "\n".join(lines)


def vector_share(text):
    """Of the arithmetic instructions in the machine code."""
    assembly = machine.target_machine().emit_assembly(binding.parse_assembly(text))
    kinds = X86.findall(assembly) + ARM.findall(assembly)
    return sum(kind in "pvz" for kind in kinds) / len(kinds)


def rounds_a_second(body, after=()):
    """Of a compiled loop, which may use 8 KiB at %memory."""
    rounds = 2_000_000
    text = "\n".join(body), "\n".join(after)
    engine = machine.compiled(f"""define void @limit(ptr %memory) {{
        start: br label %loop
        loop: %i = phi i64 [0, %start], [%j, %loop]
        {text[0]}
        %j = add i64 %i, 1
        %more = icmp slt i64 %j, {rounds}
        br i1 %more, label %loop, label %end
        end: {text[1]}
        ret void }}""")
    function = ctypes.CFUNCTYPE(None, ctypes.c_void_p)(engine.get_function_address("limit"))
    memory = np.zeros(1024 + LANES)
    return rounds / best_seconds(lambda: function(memory.ctypes.data + -memory.ctypes.data % 64))


def arithmetic_limit():
    """Operations a second, in nothing but independent multiply-adds on registers."""
    chains, half = range(12), literal(0.5)
    body = [f"%x{i} = phi {NUMBERS} [{literal(i + 2.0)}, %start], [%y{i}, %loop]" for i in chains]
    body += [f"%p{i} = fmul contract {NUMBERS} %x{i}, {half}" for i in chains]
    body += [f"%y{i} = fadd contract {NUMBERS} %p{i}, {half}" for i in chains]
    kept = [f"store volatile {NUMBERS} %y{i}, ptr %memory" for i in chains]
    return 2 * LANES * len(chains) * rounds_a_second(body, kept)


def memory_limit():
    """Bytes a second, in nothing but two loads for each store within the first cache."""
    slots = range(24)
    body = [f"%a{i} = getelementptr {NUMBERS}, ptr %memory, i64 {i}" for i in slots]
    for i in slots[::3]:
        body += [f"%x{k} = load volatile {NUMBERS}, ptr %a{k}" for k in (i, i + 1)]
        body.append(f"store volatile {NUMBERS} %x{i}, ptr %a{i + 2}")
    return 8 * LANES * len(slots) * rounds_a_second(body)


def profile(path, product, scope):
    """The policies, the seconds in the sweeps, their operations and bytes, and the share of vectors."""
    counters, texts, seconds, compiled, sweep = np.zeros(2, np.int64), [], [], machine.compiled, driver.sweep

    def counted(text):
        texts.append(text)
        return compiled(counting(text, counters))

    def timed(*arguments):
        started = time.perf_counter()
        sweep(*arguments)
        seconds[-1] += time.perf_counter() - started

    for patch, repeats in (
        (mock.patch.object(machine, "compiled", counted), 1),
        (mock.patch.object(driver, "sweep", timed), REPEATS),
    ):
        model, policies = read(path, product)  # a new model, so it is recorded anew
        with patch:
            for _ in range(repeats):
                seconds.append(0.0)
                solve(model, model.products[product], policies[:POLICIES], scope)
    (text,) = texts
    return len(policies[:POLICIES]), min(seconds[1:]), *counters, vector_share(text)


def measure(kernels):
    arithmetic, memory = arithmetic_limit(), memory_limit()
    rows = [["Kernel", "µs a policy", "Vector share", "GFLOP/s", "Of the limit", "GB/s", "Of the limit"]]
    for label, kernel in kernels.items():
        policies, seconds, operations, size, share = profile(*kernel)
        rates = [(operations / seconds, arithmetic), (size / seconds, memory)]
        cells = [cell for rate, limit in rates for cell in (digits(rate / 1e9), f"{rate / limit:.0%}")]
        rows.append([label, digits(1e6 * seconds / policies), f"{share:.0%}", *cells])
    return Result(
        [*rows, ["The limits of one core", "", "", digits(arithmetic / 1e9), "", digits(memory / 1e9), ""]]
    )
