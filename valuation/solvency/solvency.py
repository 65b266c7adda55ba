"""The capital figures of a close and of its other cases."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from thiele.valuation.solvency.book import Book
from thiele.valuation.solvency.position import Position
from thiele.valuation.solvency.scenarios import COLUMNS
from thiele.valuation.solvency.undertaking import SIDES, Case
from thiele.valuation.solvency.underwriting import Underwriting


class Solvency:
    """`cases` begin with the close itself. `sums` has the tables of `exposures` for it, under its label, and
    for each other case that is revalued.
    """

    def __init__(self, cases: Sequence[Case], sums: Mapping[str, Mapping[str, pd.DataFrame]]) -> None:
        self.cases = cases
        self._underwriting = [
            Underwriting(Book(case, sums[case.label if case.revalued else cases[0].label])) for case in cases
        ]
        self.underwriting = self._underwriting[0]
        self._margins = [underwriting.risk_margin for underwriting in self._underwriting]
        self.positions: list[Position] = []  # of each case, if there are assets
        for case, underwriting in zip(cases, self._underwriting, strict=True):
            if case.undertaking.assets:
                self.positions.append(Position(underwriting, case.undertaking.assets, self.position))

    @property
    def position(self) -> Position | None:
        return self.positions[0] if self.positions else None

    def figures(self, best_estimate: float) -> dict[str, Any]:
        """Technical provisions = best estimate of the policies + other provisions + risk margin."""
        underwriting, segments = self.underwriting, self.underwriting.book.segments
        others = float(segments["base"][segments["kind"] != "policies"].sum())
        scr = {module: charges.iloc[0].to_dict() for module, charges in underwriting.charges["gross"].items()}
        position = self.position.figures() if self.position else {}
        return {
            "rules": "from_2027" if self.cases[0].rules.reviewed else "before_2027",
            "other_provisions": others,
            "future_discretionary_benefits": float(segments["discretionary"].sum()),
            "risk_margin": underwriting.risk_margin,
            "technical_provisions": best_estimate + others + underwriting.risk_margin,
            "premiums_earned": float(underwriting.premiums[1]),
            **position,
            "scr": scr | position.get("scr", {}),
        }

    def market_scenarios(self) -> pd.DataFrame:
        """`chosen` is false for the milder of two alternatives. Without assets there are no rows."""
        table = pd.DataFrame(columns=[*COLUMNS, *SIDES], index=pd.Index([], dtype="str"), dtype=float)
        counting: list[str] = []
        if self.position:
            table, market = self.position.market.table, self.position.market
            counting = [market.interest_scenario, *market.currency_scenarios]
        alternatives = table.index.str.startswith(("interest", "currency"))
        return table.assign(chosen=~alternatives | table.index.isin(counting)).reset_index(names="scenario")

    def comparison(self) -> pd.DataFrame:
        """The main figures of each case. Its best estimate includes the other provisions."""
        rows = []
        for case, underwriting, margin in zip(self.cases, self._underwriting, self._margins, strict=True):
            best_estimate = float(underwriting.book.segments["base"].sum())
            rows.append(
                {
                    "case": case.name,
                    "kind": case.kind,
                    "best_estimate": best_estimate,
                    "risk_margin": margin,
                    "technical_provisions": best_estimate + margin,
                    "life_scr": float(underwriting.charges["gross"]["life"]["total"][0]),
                }
            )
        for row, position in zip(rows, self.positions, strict=False):
            figures = position.figures()
            row |= {"basic_own_funds": sum(position.basic_funds), "scr": position.scr["total"]}
            row |= {
                name: figures[name] for name in ("assets", "own_funds", "solvency_ratio", "mcr", "mcr_ratio")
            }
            row["own_funds_for_mcr"] = sum(position.eligible[1])
        return pd.DataFrame(rows)
