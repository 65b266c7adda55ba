"""One page of a long list of cohorts or policies."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from thiele.flows.dashboard.addresses import Refusal
from thiele.valuation.units import FloatArray, IntArray

PAGE_ROWS = 50
ORDERS = {
    "size": "Largest first, of either sign",
    "highest": "Highest first",
    "lowest": "Lowest first",
    "file": "As in the results",
}
"""By the best estimate."""


@dataclass(frozen=True)
class Paging:
    search: str
    sort: str
    page: int

    @classmethod
    def asked(cls, query: Mapping[str, str]) -> "Paging":
        sort, page = query.get("sort", "size"), query.get("page", "1")
        if sort not in ORDERS:
            raise Refusal(400, f"The order {sort!r} is not one of {', '.join(ORDERS)}.")
        if not page.isdecimal() or len(page) > 12 or int(page) < 1:
            raise Refusal(400, f"The page {page!r} is not a whole number of at least 1.")
        return cls(query.get("search", "").strip(), sort, int(page))

    def of(self, estimates: FloatArray) -> "Page":
        """Ties stay in the order of the file, so that every row is on exactly one page."""
        pages = max(math.ceil(len(estimates) / PAGE_ROWS), 1)
        if self.page > pages:
            raise Refusal(404, f"There is no page {self.page:,}: the last is {pages:,}.")
        start = (self.page - 1) * PAGE_ROWS
        end = min(start + PAGE_ROWS, len(estimates))
        rows = np.arange(start, end)
        if self.sort != "file" and len(rows):
            keys = np.abs(estimates) if self.sort == "size" else estimates
            keys = keys if self.sort == "lowest" else -keys
            low, high = np.partition(keys, [start, end - 1])[[start, end - 1]]
            near = np.flatnonzero((low <= keys) & (keys <= high))
            rows = near[np.argsort(keys[near], kind="stable")][rows - np.count_nonzero(keys < low)]
        return Page(self, rows, start + 1, end, len(estimates), pages)


@dataclass(frozen=True)
class Page:
    asked: Paging
    rows: IntArray  # their places in the list
    first: int
    last: int
    matches: int
    pages: int
