"""The sums over partitions against pandas' own grouping."""

import numpy as np
import pandas as pd
import pytest

from thiele.valuation.close.sums import KEYS, Sums, add


@pytest.mark.parametrize("rows", [0, 1, 300])
@pytest.mark.parametrize("name", ["hedge", "timing"])
def test_parts_add_up_by_their_keys_and_keep_what_is_missing(name, rows):
    random = np.random.default_rng(rows)
    keys = {key: random.integers(-1, 3, rows) * (0.5 if key == "start" else 1) for key in KEYS[name]}
    amounts = random.integers(-(2**30), 2**30, rows) / 1024  # whose sum is exact in any order
    table = pd.DataFrame({"amount": amounts, **keys, "whole": random.integers(0, 9, rows)})
    parts = [table[:-3].assign(partial=1.0), table[-3:]]
    expected = pd.concat(parts).groupby(KEYS[name], as_index=False).sum(skipna=False)
    found = add(Sums({name: part}) for part in parts).tables[name]
    pd.testing.assert_frame_equal(found, expected, check_exact=True)
