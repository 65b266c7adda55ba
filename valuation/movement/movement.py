"""The movement of the best estimate: policy by policy, and in sums that add up over parts of the book."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from thiele.valuation.movement import steps
from thiele.valuation.movement.experience import FIGURES, MOVE, Experience
from thiele.valuation.movement.matching import (
    COHORT_NAME,
    PRODUCT_NAME,
    SHARED,
    STORED,
    STORED_BONUS,
    Book,
    matched,
)
from thiele.valuation.movement.revaluation import Revaluation
from thiele.valuation.movement.stages import Stages
from thiele.valuation.units import FloatArray

OPENING, CLOSING = "opening", "closing"
REGROUPED = "regrouped"  # the value that has come from other cohorts, less what has gone to them
GAPS = ["opening_gap", "closing_gap"]
_LARGEST = 10


@dataclass(frozen=True)
class Sums:
    """`steps` has the opening, each step, `REGROUPED`, the two gaps and the closing, by product and cohort.

    A gap is the part of the unexplained that lies between a close's stored figures and their revaluation.
    """

    steps: pd.DataFrame
    moves: pd.DataFrame  # the `FIGURES` by product and `MOVE`
    data: pd.DataFrame  # the `rows` and the `amount` by product and changed `columns`
    largest: pd.DataFrame  # the policies with the most that is unexplained
    unsigned: float  # the sum of the policies' unexplained parts without their signs
    shared: int  # rows that are in both closes
    deferred: int  # rows that some stage could not value


def _summed(tables: Iterable[pd.DataFrame], keys: list[str], figures: list[str]) -> pd.DataFrame:
    filled = [table for table in tables if len(table)]
    if not filled:
        return pd.DataFrame(columns=[*keys, *figures]).astype(dict.fromkeys(figures, float))
    return pd.concat(filled).groupby(keys, as_index=False)[figures].sum()


class Movement:
    def __init__(self, stages: Stages) -> None:
        self._stages = stages
        self.steps = [*steps.ON_THE_OLD_BASIS, *stages.steps, steps.BONUS, steps.UNEXPLAINED]
        self._keys = [step.key for step in self.steps]
        self._figures = [OPENING, *self._keys, REGROUPED, *GAPS, CLOSING]
        self.sums = self._added([])

    def add(self, old: Book, new: Book) -> pd.DataFrame:
        """Adds these policies to `sums`, and returns the steps of each, labelled by id."""
        before, after = matched(old, new, self._stages.period)
        sides, moves, data, deferred = [self._side(before[:0], {})], [], [], 0
        for name, earlier, later in self._by_product(before, after):
            experience = Experience(self._stages, name, earlier, later) if len(earlier) else None
            if experience:
                bonus = earlier[STORED_BONUS].to_numpy()
                ends = {OPENING: earlier[STORED].to_numpy() + bonus, REGROUPED: -experience.carried}
                ends[steps.BONUS.key] = -bonus
                sides.append(
                    self._side(earlier, experience.amounts | ends | {GAPS[0]: experience.opening_gap})
                )
                moves.append(experience.moves.assign(product=name))
            if len(later):
                revalued = Revaluation(self._stages, name, later, experience)
                bonus = later[STORED_BONUS].to_numpy()
                ends = {CLOSING: later[STORED].to_numpy() + bonus, REGROUPED: revalued.carried}
                ends[steps.BONUS.key] = bonus
                sides.append(self._side(later, revalued.amounts | ends | {GAPS[1]: revalued.closing_gap}))
                changes = {"columns": revalued.changed, "amount": revalued.amounts[steps.DATA.key]}
                data.append(pd.DataFrame(changes).assign(product=name, rows=1)[revalued.changed != ""])
                deferred += int(revalued.deferred.sum())
        rows = pd.concat(sides)
        by_id = rows.groupby(level=0, sort=False)
        policies = by_id[["product", "cohort"]].last().join(by_id[[OPENING, *self._keys, CLOSING]].sum())
        policies = policies.rename_axis("policy_id")
        unexplained = policies[steps.UNEXPLAINED.key].abs()
        largest = policies.loc[unexplained.nlargest(_LARGEST).index]
        part = Sums(
            rows,
            _summed(moves, ["product", *MOVE], FIGURES),
            _summed(data, ["product", "columns"], ["rows", "amount"]),
            largest,
            float(unexplained.sum()),
            int(after[SHARED].sum()),
            deferred,
        )
        self.sums = self._added([self.sums, part])
        return policies

    def _by_product(
        self, before: pd.DataFrame, after: pd.DataFrame
    ) -> Iterator[tuple[str, pd.DataFrame, pd.DataFrame]]:
        for name in self._stages.first:
            yield name, before[before[PRODUCT_NAME] == name], after[after[PRODUCT_NAME] == name]

    def _side(self, policies: pd.DataFrame, amounts: Mapping[str, FloatArray]) -> pd.DataFrame:
        """One close's part of the way. The unexplained is what the other steps leave of it."""
        nothing = np.zeros(len(policies))
        table = pd.DataFrame({key: amounts.get(key, nothing) + 0.0 for key in self._figures}, policies.index)
        explained = table[[OPENING, *self._keys, REGROUPED]].to_numpy().sum(axis=1)
        table[steps.UNEXPLAINED.key] = table[CLOSING] - explained
        return table.assign(product=policies[PRODUCT_NAME], cohort=policies[COHORT_NAME])

    def _added(self, parts: list[Sums]) -> Sums:
        none = pd.DataFrame(columns=["product", "cohort", OPENING, *self._keys, CLOSING])
        largest = pd.concat([part.largest for part in parts if len(part.largest)] or [none])
        return Sums(
            _summed((part.steps for part in parts), ["product", "cohort"], self._figures),
            _summed((part.moves for part in parts), ["product", *MOVE], FIGURES),
            _summed((part.data for part in parts), ["product", "columns"], ["rows", "amount"]),
            largest.sort_values(steps.UNEXPLAINED.key, key=abs, ascending=False)[:_LARGEST],
            sum(part.unsigned for part in parts),
            sum(part.shared for part in parts),
            sum(part.deferred for part in parts),
        )
