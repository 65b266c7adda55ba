"""Counterparty default risk.

Amounts are in the close's currency, and a loss or a charge is at least 0. Articles are those of Delegated
Regulation (EU) 2015/35.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from thiele.valuation.solvency.assets import RECEIVABLES, Assets


@dataclass(frozen=True)
class DefaultRules:
    """The rules of one valuation date, from the parameters in data/solvency2/default.yaml."""

    parameters: Mapping[str, Any]

    def probability(self, step: int | None, *, bank: bool = False) -> float:
        """Of default within a year, by credit quality step; None is unrated. Art. 199."""
        rule = self.parameters["probability"]
        if step is None:
            return float(rule["unrated_bank" if bank else "unrated"])
        if step not in range(len(rule["by_step"])):
            raise ValueError(f"{step!r} is not a credit quality step")
        return float(rule["by_step"][int(step)])

    def reinsurer_loss(self, recoverable: float, mitigation: float, collateral: float) -> float:
        """Loss given default = max(50% (recoverable + 50% mitigation) - F collateral, 0).

        `mitigation` is the capital that the treaties save, and counts from 0; `collateral` is its
        risk-adjusted value. Art. 192(2), 196 and 197(7).
        """
        rule = self.parameters["reinsurer"]
        exposure = recoverable + rule["mitigation"] * max(mitigation, 0.0)
        return float(max(rule["loss_rate"] * exposure - rule["collateral"] * collateral, 0.0))

    def expected_loss(self, recoverable: float, duration: float, step: int | None) -> float:
        """max(50% p / (1 - p) duration recoverable, 0), to be taken off the recoverable.

        `duration` is its modified duration in years. A net debt to the reinsurer loses nothing. Art. 61.
        """
        p, rate = self.probability(step), self.parameters["expected_loss_rate"]
        return float(rate * p / (1 - p) * max(duration, 0.0) * max(recoverable, 0.0))

    def type1(self, names: Sequence[str], losses: ArrayLike, probabilities: ArrayLike) -> float:
        """A multiple of the standard deviation sqrt(V) of the loss, or all of it, by their ratio.

            V = sum_ij v_i v_j L_i L_j / (1.25 (p_i + p_j) - p_i p_j) + sum_i 1.5 v_i L_i^2 / (2.5 - p_i)

        with v = p (1 - p). A name, in any letter case and spacing, has the sum L of its losses given
        default, and their weighted probability p. Art. 199(1), 200 and 201.
        """
        amounts, chances = np.asarray(losses, dtype=float), np.asarray(probabilities, dtype=float)
        if not (np.all(amounts >= 0) and np.all((chances >= 0) & (chances <= 1))):
            raise ValueError("a loss given default is at least 0, and a probability between 0 and 1")
        if not amounts.any():
            return 0.0
        _, name = np.unique([" ".join(name.casefold().split()) for name in names], return_inverse=True)
        joined, expected = np.bincount(name, amounts), np.bincount(name, amounts * chances)
        loss = joined[expected > 0]
        p = expected[expected > 0] / loss
        levels, level = np.unique(p, return_inverse=True)  # keeps the double sum small
        weights = np.bincount(level, p * (1 - p) * loss)
        between = weights @ (1 / (1.25 * np.add.outer(levels, levels) - np.outer(levels, levels))) @ weights
        deviation = math.sqrt(between + np.sum(1.5 * p * (1 - p) * loss**2 / (2.5 - p)))
        for share, multiple in self.parameters["type1"]:
            if deviation <= share * amounts.sum():
                return float(multiple * deviation)
        return float(amounts.sum())

    def charges(
        self, assets: Assets | None, reinsurers: Sequence[tuple[str, float, float]]
    ) -> dict[str, float]:
        """total = sqrt(type1^2 + 2 rho type1 type2 + type2^2).

        Type 1 is of the reinsurers, each (name, loss given default, probability), and of cash, which is lost
        in full with its bank. Type 2 is a share of the receivables. Art. 189, 192(6) and 202.
        """
        exposures, second = list(reinsurers), 0.0
        if assets is not None:
            cash, held = assets.of("cash"), assets.by_type()
            steps = [None if math.isnan(step) else int(step) for step in cash["credit_quality_step"]]
            chances = [self.probability(step, bank=True) for step in steps]
            exposures += zip(cash["issuer"], cash["market_value"], chances, strict=True)
            second = float(sum(self.parameters["type2"][name] * held[name] for name in RECEIVABLES))
        first = self.type1(*zip(*exposures, strict=True)) if exposures else 0.0
        total = math.sqrt(first**2 + 2 * self.parameters["correlation"] * first * second + second**2)
        return {"type1": first, "type2": second, "total": total}
