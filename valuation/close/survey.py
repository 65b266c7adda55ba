"""Questions that are put to every policy, round after round, wherever the policies are."""

from collections.abc import Callable, Iterable
from typing import TypeAlias

import pandas as pd

from thiele.valuation.solver.batch import Batch

Question: TypeAlias = Callable[[Batch], pd.DataFrame]
"""The answer's index holds its keys, and its columns add up. It must be possible to pickle a question."""

Survey: TypeAlias = Callable[[Question], pd.DataFrame]
"""The sum of the answers of all policies."""

PORTFOLIO, PORTFOLIO_NAME = -1, "(portfolio)"
"""In place of a cohort's number, and of its name."""


def added(answers: Iterable[pd.DataFrame]) -> pd.DataFrame:
    """In the order given, so that the same answers always give the same bits."""
    answers = [answer for answer in answers if len(answer)]
    if not answers:
        return pd.DataFrame()
    table = pd.concat(answers)
    return table.groupby(level=table.index.names).sum(skipna=False)
