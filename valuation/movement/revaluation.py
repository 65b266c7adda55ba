"""The new close's policies of one product, taken from the old basis to the new one."""

from collections import defaultdict

import numpy as np
import pandas as pd

from thiele.valuation.model.formula import Column, text_column
from thiele.valuation.model.model import DURATION, FACTOR
from thiele.valuation.movement import steps
from thiele.valuation.movement.experience import Experience
from thiele.valuation.movement.matching import REASON, SHARED, STORED
from thiele.valuation.movement.stages import Stages
from thiele.valuation.movement.valuer import STATE_NAME, Valuer
from thiele.valuation.units import TOLERANCE, FloatArray


def _read_by(valuer: Valuer) -> dict[str, str]:
    """The columns of a frame that the values rest on, each with its name in the policy file."""
    names = {"policy_time": "policy_time", DURATION: "duration", FACTOR: "free_policy_factor"}
    for part in valuer.model.columns(valuer.product):
        names |= (
            {part.name: part.name} if isinstance(part, Column) else {text_column(part.column): part.column}
        )
    return names


def _differs(old: pd.Series, new: pd.Series) -> pd.Series:
    same = (old - new).abs() <= TOLERANCE if old.dtype == float else old == new
    return ~(same | (old.isna() & new.isna()))


class Revaluation:
    """`amounts` are by step's key and row, and include `count`. `changed` names the columns of each row that
    differ from what time alone would have made them.

    A policy that a stage cannot value, for want of a column, a state or a table's row, keeps its value until
    one can; `deferred` marks those. A new one enters there.
    """

    def __init__(self, stages: Stages, name: str, new: pd.DataFrame, before: Experience | None) -> None:
        self.amounts: dict[str, FloatArray] = defaultdict(lambda: np.zeros(len(new)))
        self.changed = pd.Series("", new.index, dtype="str")
        self.carried, self._kept = np.zeros(len(new)), np.zeros(len(new))
        self.deferred = np.zeros(len(new), dtype=bool)
        if before and new[SHARED].any():
            new = self._joined(stages, name, new, before)
        self._new, self._counts = new, new["count"].to_numpy(dtype=float)
        self._each = np.full(len(new), np.nan)  # the latest value of one policy

        valuer = stages.first[name].valuer
        priced = valuer.priced(new)
        values = valuer.values(priced)
        self._take(steps.DATA, stages.first[name].worth(values))
        self.amounts[steps.DATA.key] *= (self.changed != "").to_numpy()
        if valuer.product.fund:
            self.amounts[steps.FUNDS.key], self.changed[:] = self.amounts.pop(steps.DATA.key), ""
        for step, stage in stages.later[name]:
            if stage.valuer is not valuer:
                priced = priced if stage.valuer.pricing is valuer.pricing else stage.valuer.priced(new)
                valuer, values = stage.valuer, stage.valuer.values(priced)
            self._take(step, stage.worth(values))
        self.closing_gap = new[STORED].to_numpy() - self._value()

    def _joined(self, stages: Stages, name: str, new: pd.DataFrame, before: Experience) -> pd.DataFrame:
        """The new rows, with the old ones' cells for what only the old basis reads."""
        shared, valuer = new[SHARED].to_numpy(), stages.first[name].valuer
        places = before.aged.index.get_indexer(new.index[shared])
        self.carried[shared], self._kept[shared] = before.carried[places], before.kept[places]
        aged, new = before.aged.reindex(new.index), new.copy()
        for column, label in _read_by(valuer).items():
            if column == DURATION:
                unread = shared & ~new[STATE_NAME].isin(stages.closing_timed_states(name))
                new[column] = new[column].mask(unread, aged[column])
            else:
                new[column] = new[column].fillna(aged[column]) if column in new else aged[column]
            differs = shared & _differs(aged[column], new[column])
            if column == DURATION:
                differs &= new[STATE_NAME].isin(valuer.timed_states)
            self.changed = self.changed.mask(differs, self.changed + f", {label}")
        self.changed = self.changed.str.removeprefix(", ")
        return new

    def _value(self) -> FloatArray:
        return np.where(np.isnan(self._each), self.carried, self._counts * self._each)

    def _take(self, step: steps.Step, each: FloatArray) -> None:
        before, first = self._value(), np.isnan(self._each) & ~np.isnan(each)
        self.deferred |= np.isnan(each)
        self._each = np.where(np.isnan(each), self._each, each)
        entering = np.where(first, (self._counts - self._kept) * each, 0.0)
        self.amounts[step.key] += self._value() - before - entering
        for key in self._new[REASON][entering != 0].unique():
            self.amounts[key] += entering * (self._new[REASON] == key).to_numpy()
