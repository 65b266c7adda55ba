"""The loops around a compiled step: over policies, scenarios and time, adding up what the steps post."""

from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic

from thiele.valuation.kernel import instructions
from thiele.valuation.kernel.jit import jitted
from thiele.valuation.units import BoolArray, FloatArray, IntArray

LANES = 8
"""That of the instructions. It stands here too, so that a change renews numba's cache."""
assert LANES == instructions.LANES

_compiled = jitted()
_SHEETS, _ROWS, _COLUMNS, _FLOORED, _PADDED = range(5)  # what `layout` holds for each book


@intrinsic  # type: ignore[untyped-decorator]
def _call(context: Any, function: Any, memories: Any, count: Any) -> Any:
    """Call the function at the first address with those of the memories, and the number of vintages."""

    def generate(context: Any, builder: Any, signature: Any, numbers: Any) -> Any:
        pointer, whole = ir.DoubleType().as_pointer(), ir.IntType(64)
        kind = ir.FunctionType(whole, [*[pointer] * 6, whole])
        addresses = [builder.inttoptr(builder.extract_value(numbers[1], i), pointer) for i in range(6)]
        return builder.call(builder.inttoptr(numbers[0], kind.as_pointer()), [*addresses, numbers[2]])

    return numba.int64(numba.int64, numba.types.UniTuple(numba.int64, 6), numba.int64), generate


@jitted(inline="always")
def _address(array: FloatArray) -> int:
    return int(np.int64(array.ctypes.data))


@_compiled
def _slots(rows: int, width: int) -> FloatArray:
    """Full of NaN, and each on a cache line of its own: a vector that spans two takes twice as long."""
    memory = np.full((rows * width + 1) * LANES, np.nan)
    first = -_address(memory) // 8 % LANES
    return memory[first : first + rows * width * LANES].reshape(rows, width, LANES)


@_compiled
def _longer(rows: FloatArray) -> FloatArray:
    longer = _slots(2 * len(rows), rows.shape[1])
    longer.reshape(-1)[: rows.size] = rows.reshape(-1)
    return longer


@_compiled
def _largest(frame: FloatArray, slot: int) -> float:
    largest = 0.0
    for lane in range(LANES):
        largest = max(largest, frame[slot, lane])
    return largest


@jitted(inline="always")
def _step(
    function: int, memories: Any, taped: int, remembered: int, step: int, row: int, next_row: int
) -> Any:
    frame, tape, arrays, vintages, history, drafts = memories
    tape, history = tape + step * taped * LANES * 8, history + row * remembered * LANES * 8
    return _call(function, (frame, tape, arrays, vintages, history, drafts), next_row - row)


@_compiled
def _enter(draft: FloatArray, total: FloatArray, rows: int, book: IntArray, count: float) -> None:
    """Add one policy's draft of a book to its group's sheet, and clear the draft."""
    if rows > book[_ROWS]:
        raise IndexError("a step posted beyond the end of its book")
    columns, padded = np.uint64(book[_COLUMNS]), np.uint64(book[_PADDED])
    for row in range(np.uint64(rows)):
        for column in range(columns):
            posted = draft[row * padded + padded + column]
            total[row * columns + column] += count * (max(posted, 0.0) if column < book[_FLOORED] else posted)
    for cell in range((rows + 1) * book[_PADDED]):
        draft[np.uint64(cell)] = 0.0


@_compiled
def sweep(
    functions: IntArray,
    backward: BoolArray,
    arrays: FloatArray,
    sizes: IntArray,
    count_slot: int,
    inputs: FloatArray,
    scenario_inputs: FloatArray,
    weights: FloatArray,
    counts: FloatArray,
    groups: IntArray,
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
    tape, the vintages and their history. `count_slot` has the number of vintages, if there are any. The
    frame begins with the inputs, the scenario's weight, and the three slots of each book's draft.
    It returns no array, because numba can crash on Ctrl-C while it hands one back.
    """
    books = len(layout)
    starts, total_starts = np.zeros(books + 1, np.int64), np.zeros(books + 1, np.int64)
    for book in range(books):
        starts[book + 1] = starts[book] + (layout[book, _ROWS] + 1) * layout[book, _PADDED]
        starts[book + 1] += -starts[book + 1] % LANES
        cells = layout[book, _ROWS] * layout[book, _COLUMNS]
        total_starts[book + 1] = total_starts[book] + cells * layout[book, _SHEETS]
    drafts = _slots(LANES, starts[books] // LANES).reshape(LANES, starts[books])
    frame, tape = _slots(1, sizes[0])[0], _slots(256, sizes[1])
    vintages, history = _slots(64, sizes[2]), _slots(1024, sizes[3])
    rows = np.zeros(len(tape) + 1, np.int64)  # of the history, before each step
    weight_slot = len(inputs) + len(scenario_inputs)
    drafts[:], frame[:] = 0.0, 0.0
    for book in range(books):
        for lane in range(LANES):
            frame[weight_slot + 1 + 3 * book, lane] = lane * starts[books] + starts[book]
            frame[weight_slot + 2 + 3 * book, lane] = layout[book, _ROWS]

    for first in range(begin, end, LANES):
        lanes = min(LANES, end - first)
        for slot in range(len(inputs)):
            for lane in range(LANES):  # spare lanes repeat the last policy
                frame[slot, lane] = inputs[slot, first + min(lane, lanes - 1)]
        for scenario in range(len(weights)):
            for slot in range(len(scenario_inputs)):
                for lane in range(LANES):
                    frame[len(inputs) + slot, lane] = scenario_inputs[slot, scenario]
            for lane in range(LANES):
                frame[weight_slot, lane] = weights[scenario]
            _call(functions[0], (_address(frame), 0, _address(arrays), 0, 0, 0), 0)
            steps, cleared = 0, 0
            while True:  # the first sweep finds out how many steps there are
                if steps == len(tape):
                    tape, rows = _longer(tape), np.concatenate((rows, rows))
                if count_slot >= 0:
                    count = int(_largest(frame, count_slot))
                    rows[steps + 1] = rows[steps] + count
                    if rows[steps + 1] > len(history):
                        history = _longer(history)
                    if count == len(vintages):
                        vintages = _longer(vintages)
                    while cleared <= count:
                        vintages[cleared], vintages[cleared, 0] = 0.0, cleared
                        cleared += 1
                memories = (
                    _address(frame),
                    _address(tape),
                    _address(arrays),
                    _address(vintages),
                    _address(history),
                    _address(drafts),
                )
                steps += 1
                if not _step(
                    functions[1], memories, sizes[1], sizes[3], steps - 1, rows[steps - 1], rows[steps]
                ):
                    break
            for stage in range(1, len(backward)):
                for done in range(steps):
                    step = steps - 1 - done if backward[stage] else done
                    _step(
                        functions[stage + 1], memories, sizes[1], sizes[3], step, rows[step], rows[step + 1]
                    )
            for result in range(len(result_slots)):
                for lane in range(lanes):
                    results[result, scenario, first + lane] = frame[result_slots[result], lane]
        for book in range(books):
            reach, cells = weight_slot + 3 + 3 * book, layout[book, _ROWS] * layout[book, _COLUMNS]
            for lane in range(lanes):
                sheet = groups[first + lane] if layout[book, _SHEETS] > 1 else 0
                draft, total = drafts[lane, starts[book] :], totals[total_starts[book] + sheet * cells :]
                _enter(draft, total, int(frame[reach, lane]), layout[book], counts[first + lane])
                frame[reach, lane] = 0.0
