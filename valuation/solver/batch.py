"""Policies of one product, as the kernels beside the close's own take them."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from thiele.valuation.model.model import COHORT, Model
from thiele.valuation.model.product import Product
from thiele.valuation.refusal import NoAnswer
from thiele.valuation.solver.engine import Solution
from thiele.valuation.solver.projection import Projection
from thiele.valuation.units import TOLERANCE, BoolArray, FloatArray, IntArray

_FACTOR_A_PART = 1.6  # steps are sized by the best estimate, and cut into a part for each so much of a factor


@dataclass(frozen=True)
class Batch:
    """Figures are gross, and for one policy of each row. `scales` multiply the payments of those names."""

    model: Model
    product: Product
    policies: pd.DataFrame
    scales: Mapping[str, FloatArray] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.policies)

    def __getitem__(self, positions: IntArray) -> "Batch":
        scales = {name: scale[positions] for name, scale in self.scales.items()}
        return replace(self, policies=self.policies.iloc[positions], scales=scales)

    @property
    def included(self) -> BoolArray:
        """Whether each row is in the totals, which may leave out future business."""
        return np.asarray(
            (self.policies["policy_time"].to_numpy() >= -TOLERANCE) | self.model.future_business
        )

    @property
    def counts(self) -> FloatArray:
        """With which the rows count in the totals."""
        return np.asarray(self.policies["count"].to_numpy(dtype=float) * self.included)

    @property
    def cohorts(self) -> IntArray:
        return self.policies[COHORT].to_numpy(dtype=np.int64)

    def by_cohort(self, figures: Mapping[str, FloatArray]) -> pd.DataFrame:
        sums = pd.DataFrame({name: self.counts * values for name, values in figures.items()})
        return sums.groupby(self.cohorts).sum(skipna=False).rename_axis("cohort")

    def inputs(self, sweeps: Projection, largest_factor: float = 1.0) -> dict[str, FloatArray]:
        """With steps short enough for forces up to that many times the best estimate's."""
        refinement = self.model.refinement * math.ceil(max(largest_factor, 1) / _FACTOR_A_PART)
        inputs = sweeps.terms.of_policies(self.policies, refinement)
        return inputs | {f"retained {name}": scale for name, scale in self.scales.items()}

    def sound(self, solution: Solution, found: str = "{}", fix: str = "{}") -> Solution:
        """The solution, unless it has a finding. That raises `NoAnswer`, with its words in place of `{}`."""
        for finding in solution.findings:
            row = int(self.policies.index[finding.position])
            raise NoAnswer(found.format(finding.found), fix.format(finding.fix), row)
        return solution
