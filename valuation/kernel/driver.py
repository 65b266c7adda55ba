"""The loops around a compiled step: over policies, scenarios and time, adding up what the steps post."""

from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic

from thiele.valuation.kernel.jit import jitted
from thiele.valuation.units import BoolArray, FloatArray, IntArray

LANES = 8
"""How many policies take each step together. It stands here so that a change renews numba's cache."""

_compiled = jitted()
_SHEETS, _ROWS, _COLUMNS, _FLOORED = range(4)  # what `layout` holds for each book


@intrinsic  # type: ignore[untyped-decorator]
def _call(
    context: Any, function: Any, frame: Any, tape: Any, arrays: Any, vintages: Any, history: Any, count: Any
) -> Any:
    """Call the function at the first address with the other five, and the number of vintages."""

    def generate(context: Any, builder: Any, signature: Any, numbers: Any) -> Any:
        pointer = ir.DoubleType().as_pointer()
        kind = ir.FunctionType(ir.VoidType(), [*[pointer] * 5, ir.IntType(64)])
        addresses = [builder.inttoptr(address, pointer) for address in numbers[1:-1]]
        builder.call(builder.inttoptr(numbers[0], kind.as_pointer()), [*addresses, numbers[-1]])
        return context.get_dummy_value()

    return numba.void(*[numba.int64] * 7), generate


@_compiled
def _longer(rows: FloatArray) -> FloatArray:
    return np.concatenate((rows, rows))


@_compiled
def _largest(frame: FloatArray, slot: int) -> float:
    largest = 0.0
    for lane in range(LANES):
        largest = max(largest, frame[slot, lane])
    return largest


@_compiled
def _post(
    frame: FloatArray,
    postings: IntArray,
    stage: int,
    layout: IntArray,
    starts: IntArray,
    weight: float,
    drafts: FloatArray,
    reach: IntArray,
) -> None:
    """Add one step's postings to each lane's own draft of the books; `reach` counts the rows in use."""
    for posting in range(len(postings)):
        if postings[posting, 0] != stage:
            continue
        book, slot = postings[posting, 1], np.uint64(postings[posting, 2])
        columns = np.uint64(layout[book, _COLUMNS])
        for lane in range(LANES):
            if frame[slot, lane] >= 0:
                row = int(frame[slot, lane])
                if row >= layout[book, _ROWS]:
                    raise IndexError("a step posted beyond the end of its book")
                reach[lane, book] = max(reach[lane, book], row + 1)
                cell = np.uint64(starts[book]) + np.uint64(row) * columns
                for column in range(columns):
                    drafts[lane, cell + column] += weight * frame[slot + np.uint64(1) + column, lane]


@_compiled
def _enter(draft: FloatArray, total: FloatArray, rows: int, columns: int, floored: int, count: float) -> None:
    """Add one policy's draft of a book to its group's sheet, and clear the draft."""
    for row in range(rows):
        for column in range(floored):
            cell = np.uint64(row * columns + column)
            draft[cell] = max(draft[cell], 0.0)
    for index in range(rows * columns):
        total[index] += count * draft[index]
        draft[index] = 0.0


@_compiled
def sweep(
    functions: IntArray,
    backward: BoolArray,
    arrays: FloatArray,
    sizes: IntArray,
    controls: IntArray,
    inputs: FloatArray,
    scenario_inputs: FloatArray,
    weights: FloatArray,
    counts: FloatArray,
    groups: IntArray,
    postings: IntArray,
    layout: IntArray,
    result_slots: IntArray,
    results: FloatArray,
    totals: FloatArray,
    begin: int,
    end: int,
) -> None:
    """Run a program on the policies from `begin` to `end`: fill `results` (result, scenario, policy), and add
    to the books in `totals`.

    `functions` are the set-up and then the sweeps. `sizes` are the slots in the frame, and in a row of the
    tape, the vintages and their history. `controls` are the slots of `unfinished` and `vintages`.
    It returns no array, because numba can crash on Ctrl-C while it hands one back.
    """
    books = len(layout)
    starts, total_starts = np.zeros(books + 1, np.int64), np.zeros(books + 1, np.int64)
    for book in range(books):
        cells = layout[book, _ROWS] * layout[book, _COLUMNS]
        starts[book + 1] = starts[book] + cells
        total_starts[book + 1] = total_starts[book] + cells * layout[book, _SHEETS]
    drafts, reach = np.zeros((LANES, starts[books])), np.zeros((LANES, books), np.int64)
    frame, tape = np.zeros((sizes[0], LANES)), np.empty((256, sizes[1], LANES))
    vintages, history = np.empty((64, sizes[2], LANES)), np.empty((1024, sizes[3], LANES))
    rows = np.zeros(len(tape) + 1, np.int64)  # of the history, before each step
    posts = np.zeros(len(backward), np.bool_)
    for posting in range(len(postings)):
        posts[postings[posting, 0]] = True

    for first in range(begin, end, LANES):
        lanes = min(LANES, end - first)
        for slot in range(len(inputs)):
            for lane in range(LANES):  # spare lanes repeat the last policy
                frame[slot, lane] = inputs[slot, first + min(lane, lanes - 1)]
        for scenario in range(len(weights)):
            for slot in range(len(scenario_inputs)):
                for lane in range(LANES):
                    frame[len(inputs) + slot, lane] = scenario_inputs[slot, scenario]
            _call(functions[0], frame.ctypes.data, 0, arrays.ctypes.data, 0, 0, 0)
            steps, cleared = 1, 0  # the first sweep finds out how many more steps there are
            for stage in range(len(backward)):
                done = 0
                while done < steps:
                    step = steps - 1 - done if backward[stage] else done
                    if stage == 0 and step == len(tape):
                        tape, rows = _longer(tape), np.concatenate((rows, rows))
                    if stage == 0 and controls[1] >= 0:
                        count = int(_largest(frame, controls[1]))
                        rows[step + 1] = rows[step] + count
                        if rows[step + 1] > len(history):
                            history = _longer(history)
                        if count == len(vintages):
                            vintages = _longer(vintages)
                        while cleared <= count:
                            vintages[cleared], vintages[cleared, 0] = 0.0, cleared
                            cleared += 1
                    _call(
                        functions[stage + 1],
                        frame.ctypes.data,
                        np.int64(tape.ctypes.data) + step * sizes[1] * LANES * 8,
                        arrays.ctypes.data,
                        vintages.ctypes.data,
                        np.int64(history.ctypes.data) + rows[step] * sizes[3] * LANES * 8,
                        rows[step + 1] - rows[step],
                    )
                    if posts[stage]:
                        _post(frame, postings, stage, layout, starts, weights[scenario], drafts, reach)
                    done += 1
                    if stage == 0 and _largest(frame, controls[0]) > 0:
                        steps += 1
            for result in range(len(result_slots)):
                for lane in range(lanes):
                    results[result, scenario, first + lane] = frame[result_slots[result], lane]
        for lane in range(lanes):
            for book in range(books):
                sheet = groups[first + lane] if layout[book, _SHEETS] > 1 else 0
                total = totals[total_starts[book] + sheet * (starts[book + 1] - starts[book]) :]
                columns, floored = layout[book, _COLUMNS], layout[book, _FLOORED]
                _enter(
                    drafts[lane, starts[book] :],
                    total,
                    reach[lane, book],
                    columns,
                    floored,
                    counts[first + lane],
                )
                reach[lane, book] = 0
