"""The conventions that every figure shares.

Time is in years, and t = 0 is the end of the valuation date. Money paid out is positive.
"""

import numpy as np
from numpy.typing import NDArray

FloatArray = NDArray[np.float64]
IntArray = NDArray[np.int64]
BoolArray = NDArray[np.bool_]

TOLERANCE = 1e-9
"""Two times this close are equal, and a number this close below a step has reached it."""

HORIZON = 200
"""No policy is projected for more years than this."""

GOLDEN = (5**0.5 - 1) / 2
"""Its multiples fill the unit interval more evenly than those of any other number."""
