"""Each policy's term and payment dates, in years from the valuation date."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from thiele.valuation.model.formula import evaluate
from thiele.valuation.model.model import SINCE
from thiele.valuation.model.product import Product, Timing
from thiele.valuation.units import TOLERANCE, FloatArray


@dataclass(frozen=True)
class Cover:
    """The times between which things happen to a policy."""

    start: FloatArray  # when it is valued, or later for future business
    end: FloatArray  # negative if the term has ended


def since(policies: pd.DataFrame) -> FloatArray:
    """The time at which each policy is valued: 0, unless the frame says otherwise."""
    return policies[SINCE].to_numpy(dtype=float) if SINCE in policies else np.zeros(len(policies))


def cover(product: Product, policies: pd.DataFrame) -> Cover:
    policy_time = policies["policy_time"].to_numpy(dtype=float)
    return Cover(np.maximum(-policy_time, since(policies)), evaluate(product.term, policies) - policy_time)


def schedule(timing: Timing, policies: pd.DataFrame, term: Cover) -> dict[str, FloatArray]:
    """When a payment is still to be made.

    One without dates runs from `opens` until just before `closes`. One with dates is made `number` times,
    at `first` + k / frequency. A payment due at t = 0 is still to be made unless it is in arrears.
    """
    policy_time = policies["policy_time"].to_numpy(dtype=float)
    opens = evaluate(timing.start, policies) - policy_time
    until = term.end if timing.until is None else evaluate(timing.until, policies) - policy_time
    earliest, latest = np.maximum(opens, term.start), np.minimum(until, term.end)
    if timing.at is not None:
        at = evaluate(timing.at, policies) - policy_time
        return {"first": at, "number": 1.0 * ((at >= earliest - TOLERANCE) & (at <= latest + TOLERANCE))}
    if timing.frequency is None:
        return {"opens": earliest, "closes": latest}

    def dates_before(time: FloatArray) -> FloatArray:
        """How many of opens + k / frequency, k = 0, 1, ..., lie before `time`."""
        return np.asarray(np.maximum(np.ceil((time - opens) * (timing.frequency or 1)), 0.0))

    if timing.arrears:
        past, all_dates = dates_before(earliest + TOLERANCE), dates_before(latest + TOLERANCE)
    else:
        past = dates_before(earliest - TOLERANCE)
        all_dates = dates_before(latest - TOLERANCE)
    return {"first": opens + past / timing.frequency, "number": np.maximum(all_dates - past, 0.0)}
