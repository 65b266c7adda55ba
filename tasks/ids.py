"""Finds the ids that a policy file has more than once."""

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from thiele.tasks.problems import InputProblem, Places

_HASHED = 128  # bytes of an id
_FIRST_BYTES = np.array([(1 << 8 * count) - 1 for count in range(9)], dtype=np.uint64)
_ODD = np.uint64(0x9E3779B97F4A7C15)


def repeated_ids(ids: pd.Series, first_rows: dict[str, int], places: Places) -> dict[int, InputProblem]:
    """A problem for each row whose id is in `first_rows` already; the other ids are added to it."""
    return {
        row: places.problem(
            row,
            f"{policy_id!r} is also the id of {places.row(first_rows[policy_id])}",
            "Give each row its own id, or remove the copy.",
            column="policy_id",
            policy_id=policy_id,
        )
        for row, policy_id in zip(ids.index.tolist(), ids, strict=True)
        if first_rows.setdefault(policy_id, row) != row
    }


def id_hashes(ids: pd.Series) -> NDArray[np.uint64]:
    """Equal for equal ids, and seldom otherwise. Each round takes 8 more bytes of all ids that have them."""
    texts = pa.chunked_array(ids.array.__arrow_array__()).cast(pa.large_string()).combine_chunks()
    _, offsets, content = texts.buffers()
    if not len(texts):
        return np.zeros(0, np.uint64)
    ends = np.frombuffer(offsets, np.int64)[texts.offset : texts.offset + len(texts) + 1]
    padded = np.concatenate([np.frombuffer(content, np.uint8), np.zeros(8, np.uint8)])
    words = np.ndarray((len(padded) - 7,), "<u8", padded, strides=(1,))
    starts, sizes = ends[:-1], np.diff(ends)
    hashes = sizes.astype(np.uint64)
    for skipped in range(0, min(int(sizes.max()), _HASHED), 8):
        left = (sizes - skipped).clip(0, 8)
        mixed = (hashes ^ (words[np.minimum(starts + skipped, len(words) - 1)] & _FIRST_BYTES[left])) * _ODD
        hashes = np.where(left > 0, mixed ^ (mixed >> np.uint64(29)), hashes)
    return hashes
