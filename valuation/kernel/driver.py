"""The loops around a compiled step: over policies, scenarios and time, adding up what the steps post."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic

from thiele.valuation.units import FloatArray, IntArray

LANES = 8
"""How many policies take each step together. It stands here so that a change renews numba's cache."""

_Function = TypeVar("_Function", bound=Callable[..., Any])
_SHEETS, _ROWS, _COLUMNS, _FLOORED = range(4)  # what `layout` holds for each book


def _compiled(function: _Function) -> _Function:
    try:
        return cast(_Function, numba.njit(function, cache=True, nogil=True))
    except RuntimeError:  # no folder for the cache can be written: compile in every process
        return cast(_Function, numba.njit(function, nogil=True))


@intrinsic  # type: ignore[untyped-decorator]
def _call(typing_context: Any, function: Any, frame: Any, tape: Any, arrays: Any) -> Any:
    """Call the function at the first address with the other three."""

    def generate(context: Any, builder: Any, signature: Any, addresses: Any) -> Any:
        pointer = ir.DoubleType().as_pointer()
        target = builder.inttoptr(addresses[0], ir.FunctionType(ir.VoidType(), [pointer] * 3).as_pointer())
        builder.call(target, [builder.inttoptr(address, pointer) for address in addresses[1:]])
        return context.get_dummy_value()

    return numba.void(*[numba.int64] * 4), generate


@_compiled
def _post(
    frame: FloatArray,
    postings: IntArray,
    layout: IntArray,
    starts: IntArray,
    weight: float,
    drafts: FloatArray,
    reach: IntArray,
) -> None:
    """Add one step's postings to each lane's own draft of the books; `reach` counts the rows in use."""
    for posting in range(len(postings)):
        book, slot = postings[posting, 0], np.uint64(postings[posting, 1])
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
    set_up: int,
    forward: int,
    backward: int,
    arrays: FloatArray,
    frame_size: int,
    tape_size: int,
    unfinished: int,
    inputs: FloatArray,
    scenario_inputs: FloatArray,
    weights: FloatArray,
    counts: FloatArray,
    groups: IntArray,
    forward_postings: IntArray,
    backward_postings: IntArray,
    layout: IntArray,
    result_slots: IntArray,
    results: FloatArray,
    totals: FloatArray,
) -> None:
    """Run a program: fill `results` (result, scenario, policy), and add to the books in `totals`.

    It returns no array, because numba can crash on Ctrl-C while it hands one back.
    """
    policies, books = len(counts), len(layout)
    starts, total_starts = np.zeros(books + 1, np.int64), np.zeros(books + 1, np.int64)
    for book in range(books):
        cells = layout[book, _ROWS] * layout[book, _COLUMNS]
        starts[book + 1] = starts[book] + cells
        total_starts[book + 1] = total_starts[book] + cells * layout[book, _SHEETS]
    drafts, reach = np.zeros((LANES, starts[books])), np.zeros((LANES, books), np.int64)
    frame, tape = np.zeros((frame_size, LANES)), np.empty((256, tape_size, LANES))
    stride = tape_size * LANES * 8

    for first in range(0, policies, LANES):
        lanes = min(LANES, policies - first)
        for slot in range(len(inputs)):
            for lane in range(LANES):  # spare lanes repeat the last policy
                frame[slot, lane] = inputs[slot, first + min(lane, lanes - 1)]
        for scenario in range(len(weights)):
            for slot in range(len(scenario_inputs)):
                for lane in range(LANES):
                    frame[len(inputs) + slot, lane] = scenario_inputs[slot, scenario]
            _call(set_up, frame.ctypes.data, 0, arrays.ctypes.data)
            steps, waiting = 0, 1.0
            while waiting > 0:
                if steps == len(tape):
                    tape = np.concatenate((tape, tape))
                _call(
                    forward,
                    frame.ctypes.data,
                    np.int64(tape.ctypes.data) + steps * stride,
                    arrays.ctypes.data,
                )
                if len(forward_postings):
                    _post(frame, forward_postings, layout, starts, weights[scenario], drafts, reach)
                steps, waiting = steps + 1, 0.0
                for lane in range(LANES):
                    waiting += frame[unfinished, lane]
            for step in range(steps - 1 if backward else -1, -1, -1):
                _call(
                    backward,
                    frame.ctypes.data,
                    np.int64(tape.ctypes.data) + step * stride,
                    arrays.ctypes.data,
                )
                if len(backward_postings):
                    _post(frame, backward_postings, layout, starts, weights[scenario], drafts, reach)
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
