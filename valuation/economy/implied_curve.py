"""The curve of interest that is not fitted to one."""

import math

import numpy as np

from thiele.valuation.economy.economy import Unfitted
from thiele.valuation.economy.given import GivenScenarios
from thiele.valuation.market.curve import Curve
from thiele.valuation.market.risk_free import YEARS

_BEND = 5e-6  # the share by which a discount factor between two maturities may miss the model's
_MOST_A_YEAR = 52


def implied_curve(interest: Unfitted, refinement: int) -> Curve:
    """Exact at whole years, with as many maturities between them as the bend of ln P(0, t) needs."""
    if isinstance(interest, GivenScenarios):
        return interest.curve
    start, middle, end = (interest.log_prices(YEARS - back) for back in (1.0, 0.5, 0.0))
    parts = np.minimum(np.sqrt(np.abs(middle - (start + end) / 2) / _BEND), _MOST_A_YEAR) * refinement
    times = np.concatenate(
        [np.linspace(year, year + 1, max(math.ceil(n), 1) + 1)[1:] for year, n in enumerate(parts)]
    )
    return Curve(times, np.expm1(-interest.log_prices(times) / times))
