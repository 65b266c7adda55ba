"""What an experience study counts, and the clocks by which it divides the time."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from thiele.valuation.dates import Dates
from thiele.valuation.experience.pieces import Bands
from thiele.valuation.model.basis import Basis
from thiele.valuation.model.formula import Call, Column, Duration, Formula, Lookup, Number, Time, walk
from thiele.valuation.model.model import Model
from thiele.valuation.model.product import Product
from thiele.valuation.units import FloatArray

# A frame of spells is one of policies, with ages and policy times as at t = 0, and has these columns too.
START = "observed from"  # a spell is the time START < t <= END in one state
END = "observed until"
ENTERED = "entry into the state"  # NaN if that t is not known
NEXT = "next state code"  # the state to which the policy moves at END, or -1
PROFILE = "profile code"  # spells with one code are summed together

CLOCKS = ("age", "policy_time", "year", "duration")
_DAYS = np.array([31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])


@dataclass(frozen=True)
class Study:
    """`basis` may lack a rate, of which nothing is then expected. `model` is for the sums at risk."""

    products: Mapping[str, Product]
    basis: Basis
    year: float  # calendar time at t = 0
    split: Mapping[str, Bands]  # by clock
    period: tuple[float, float]  # in t; either end may be infinite
    model: Model | None = None

    @cached_property
    def states(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(state for product in self.products.values() for state in product.states))

    @cached_property
    def moves(self) -> list[tuple[str, str, str]]:
        """The rate, source and target of each. Sums refer to a move by its position here."""
        moves = (move for product in self.products.values() for move in product.transitions)
        return list(dict.fromkeys((move.rate, move.source, move.target) for move in moves))

    def origin(self, clock: str, spells: pd.DataFrame) -> FloatArray:
        """What a clock reads at t = 0."""
        if clock == "year":
            return np.full(len(spells), self.year)
        return -spells[ENTERED].to_numpy() if clock == "duration" else spells[clock].to_numpy()


def calendar_time(dates: Dates) -> FloatArray:
    """The years at the end of each day; NaN for a missing one. 30 September 2026 is 2026.75.

    A month is a twelfth, and 29 February counts as the 28th. Times then add up over spells, and every
    anniversary is a whole number of years away.
    """
    known = ~np.isnat(dates)
    days = np.where(known, dates.astype("datetime64[D]"), np.datetime64(0, "D"))
    months = days.astype("datetime64[M]")
    share = np.minimum(((days - months).astype(int) + 1) / _DAYS[months.astype(int) % 12], 1)
    return np.where(known, 1970 + (months.astype(int) + share) / 12, np.nan)


def clocks_of(formula: Formula, year: float) -> list[str]:
    """The clocks that a formula reads, and `t` if it reads that apart from them."""
    with_t = (Column("age"), Column("policy_time"), Number(year))

    def reads_t(part: Formula) -> bool:
        if isinstance(part, Call) and part in [Call("+", (start, Time())) for start in with_t]:
            return False
        return any(map(reads_t, part.arguments)) if isinstance(part, Call | Lookup) else part == Time()

    parts, marks = list(walk(formula)), (*with_t[:2], Call("+", (Number(year), Time())), Duration())
    read = [clock for clock, mark in zip(CLOCKS, marks, strict=True) if mark in parts]
    return read + ["t"] * reads_t(formula)
