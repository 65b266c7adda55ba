"""One policy with its product and model, for the figures that are worked out for a single row."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from thiele.valuation.model.formula import Formula, evaluate
from thiele.valuation.model.model import DURATION, FACTOR, PRODUCT, SINCE, STATE, Model
from thiele.valuation.model.product import Product, Timing
from thiele.valuation.model.schedule import cover, schedule
from thiele.valuation.units import TOLERANCE, FloatArray


@dataclass(frozen=True, eq=False)
class Policy:
    """`row` has the equivalence premium, if one is needed. Times are years from the valuation date."""

    model: Model
    row: pd.DataFrame

    def __post_init__(self) -> None:
        if len(self.row) != 1:
            raise ValueError(f"a policy is one row, got {len(self.row)}")

    def __getitem__(self, column: str) -> float:
        return float(self.row[column].iloc[0])

    @cached_property
    def product(self) -> Product:
        return list(self.model.products.values())[int(self[PRODUCT])]

    @cached_property
    def state(self) -> str:
        """As the row has it, so perhaps a pool."""
        return self.model.states[int(self[STATE])]

    @cached_property
    def possible_states(self) -> tuple[str, ...]:
        return self.product.pools.get(self.state, (self.state,))

    @cached_property
    def start(self) -> float:
        """0, or the issue of a policy that starts later."""
        return float(cover(self.product, self.row).start[0]) + 0.0

    @cached_property
    def end(self) -> float:
        return max(float(cover(self.product, self.row).end[0]), self.start)

    @cached_property
    def entry(self) -> float:
        """When the present state was entered; the start if that is not known."""
        return self.start - float(np.nan_to_num(self[DURATION]))

    @property
    def factor(self) -> float:
        """That of a free policy; otherwise 1."""
        return self[FACTOR]

    def read(
        self,
        formula: Formula,
        t: FloatArray | float = 0.0,
        given: Mapping[Formula, FloatArray | float] | None = None,
        path: int | None = None,
    ) -> FloatArray:
        """The formula's values, in a shape that broadcasts against `t` and what is `given`."""
        return evaluate(formula, self.row, t, given, path)

    def dates(self, timing: Timing) -> FloatArray:
        """The dates still to come or, for a payment without dates, when it opens and closes."""
        entries = schedule(timing, self.row, cover(self.product, self.row))
        if not timing.dated:
            return np.concatenate([entries["opens"], entries["closes"]])
        return np.asarray(entries["first"] + np.arange(entries["number"][0]) / (timing.frequency or 1))

    def recurring(self, every: float, since: float) -> FloatArray:
        """The start, the times since + k * every after it and before the end, and the end."""
        steps = np.arange(np.floor((self.start - since) / every), np.ceil((self.end - since) / every) + 1)
        return self.within(since + steps * every)

    def within(self, times: FloatArray) -> FloatArray:
        """The start, the different ones of these times that lie in between, and the end; rising."""
        inner = np.sort(times[(times > self.start + TOLERANCE) & (times < self.end - TOLERANCE)])
        inner = inner[np.diff(inner, prepend=-np.inf) > TOLERANCE]
        return np.concatenate([[self.start], inner, [self.end] * (self.end > self.start + TOLERANCE)])

    def copies(self, state: str, times: FloatArray, durations: FloatArray | float) -> pd.DataFrame:
        """Rows that stand for the policy at these times, in a state and with these durations."""
        copies = self.row.iloc[np.zeros(len(times), dtype=int)].reset_index(drop=True)
        copies[SINCE], copies[STATE], copies[DURATION] = times, self.model.states.index(state), durations
        return copies
