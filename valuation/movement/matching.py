"""Which policies two closes share, and why the others are in one only."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from thiele.valuation.movement import steps
from thiele.valuation.movement.ageing import Period

PRODUCT_NAME = "product name"
COHORT_NAME = "cohort name"
STORED = "stored value"  # the close's best estimate of the row, less
STORED_BONUS = "stored bonus"  # its future discretionary benefits
COUNTED = "in the totals"  # false for future business that the close leaves out
SHARED = "in both closes"
REASON = "reason of entry or exit"  # a step's key

_DAY_COUNT = 0.01  # years by which the rule for dates can lengthen a period


@dataclass(frozen=True)
class Book:
    """Some rows of a close, labelled by id. The other close's `Book` is for the same ids."""

    policies: pd.DataFrame  # those that it valued
    listed: pd.Index  # the ids in its file, with those that it rejected
    products: Collection[str]


def _with_reasons(own: Book, other: Book, keys: list[str], otherwise: ArrayLike) -> pd.DataFrame:
    policies = own.policies[own.policies[COUNTED]]
    theirs = other.policies[[PRODUCT_NAME, COUNTED]].reindex(policies.index)
    valued, counted = theirs[PRODUCT_NAME].notna(), theirs[COUNTED].eq(True)
    shared = counted & (theirs[PRODUCT_NAME] == policies[PRODUCT_NAME])
    cases = [
        shared,
        ~policies[PRODUCT_NAME].isin(other.products),
        ~valued & (other.listed.get_indexer(policies.index) >= 0),
        valued & ~counted,
        valued,
    ]
    keys = [*keys, steps.FUTURE_BUSINESS.key, steps.TRANSFERS.key]
    return policies.assign(**{SHARED: shared}).assign(**{REASON: np.select(cases, keys, otherwise)})


def matched(old: Book, new: Book, period: Period) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The rows in each close's totals. A shared one has the same id and product in both, and its `REASON`
    is that for a change of its count.
    """
    leaving = [steps.EXITS.key, steps.PRODUCTS_REMOVED.key, steps.REJECTED_NOW.key]
    entering = [steps.RAISED_COUNTS.key, steps.PRODUCTS_ADDED.key, steps.REJECTED_BEFORE.key]
    issued_before = new.policies["policy_time"][new.policies[COUNTED]] > period.years + _DAY_COUNT
    unlisted = np.where(issued_before, steps.LATE_ENTRIES.key, steps.NEW_BUSINESS.key)
    return _with_reasons(old, new, leaving, steps.EXITS.key), _with_reasons(new, old, entering, unlisted)
