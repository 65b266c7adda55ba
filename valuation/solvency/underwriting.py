"""The capital for the risks that go with the liabilities, now and in every later year, and the risk margin.

Articles are those of Delegated Regulation (EU) 2015/35.
"""

from functools import cached_property

import numpy as np
import pandas as pd

from thiele.valuation.capital.life import MEDICAL_SHOCKS
from thiele.valuation.refusal import NoAnswer
from thiele.valuation.solvency.assets import Assets
from thiele.valuation.solvency.book import Book
from thiele.valuation.solvency.capital import absorbed_by_provisions
from thiele.valuation.solvency.undertaking import LINES, SIDES
from thiele.valuation.units import FloatArray

MODULES = {"life": ("with_profit", "unit_linked", "other_life"), "health": ("health",)}
"""The lines of business in each."""

_GUARANTEED = [line for line in LINES if line != "unit_linked"]


class Underwriting:
    """Frames and arrays have a row for each t = 0, 1, 2, ..., in money of that time."""

    def __init__(self, book: Book) -> None:
        self.book = book
        self._formula = book.case.model.standard_formula
        self._rules, self._undertaking = book.case.rules, book.case.undertaking
        self.charges = {side: self._charges(side, reinsured=True) for side in SIDES}
        self.before_reinsurance = self._charges("gross", reinsured=False)

    def _charges(self, side: str, *, reinsured: bool) -> dict[str, pd.DataFrame]:
        """By module. A health catastrophe charge, which is given, runs off with the SLT charge."""
        life, health = (
            self._formula.life_capital(
                *(self.book.losses(s, *lines, reinsured=reinsured) for s in (side, "net"))
            )
            for lines in MODULES.values()
        )
        slt = health["total"].to_numpy()
        catastrophe = self._undertaking.health_catastrophe * (
            slt / slt[0] if slt[0] else self.book.while_held(1)
        )
        total = self._rules.capital.health(slt, catastrophe)
        return {
            "life": life.drop(columns=MEDICAL_SHOCKS),
            "health": health.drop(columns="total").assign(slt=slt, catastrophe=catastrophe, total=total),
        }

    @cached_property
    def _reinsurers(self) -> list[list[tuple[str, float, float]]]:
        """At each t, each treaty's reinsurer, loss given default and probability of default.

        The capital that the treaties save, and what becomes of the recoverables after t = 0, is divided by
        their shares of the ceded outgo. Art. 107, 192 and 196.
        """
        book, rules = self.book, self._rules.default
        saved = sum(
            (self.before_reinsurance[m]["total"] - self.charges["gross"][m]["total"]).to_numpy()
            for m in MODULES
        )
        later = book.run_off("ceded base", *LINES)
        return [
            [
                (
                    treaty.reinsurer or treaty.name,
                    rules.reinsurer_loss(share * ceded if t else now, share * mitigation, treaty.collateral),
                    rules.probability(treaty.credit_quality_step),
                )
                for treaty, now, share in zip(
                    book.case.model.treaties,
                    book.treaties["recoverable"],
                    book.treaties["share"],
                    strict=True,
                )
            ]
            for t, (ceded, mitigation) in enumerate(zip(later, np.asarray(saved), strict=True))
        ]

    def default(self, assets: Assets | None, t: int = 0) -> dict[str, float]:
        return self._rules.default.charges(assets, self._reinsurers[t])

    @cached_property
    def premiums(self) -> FloatArray:
        """Those earned in the year before the last, in the last, and expected in each year to come."""
        expected, undertaking = -self.book.by_year("premium", *_GUARANTEED), self._undertaking
        last = expected[0] if undertaking.premiums_earned is None else undertaking.premiums_earned
        before = last if undertaking.premiums_earned_before is None else undertaking.premiums_earned_before
        return np.concatenate([[before, last], expected])

    def operational(self, basic: FloatArray | float) -> FloatArray:
        """With that basic SCR. Unit-linked expenses are the last year's while such provisions that are given
        are held, and at least the policies' own in the year to come."""
        book = self.book
        linked = [p.duration for p in self._undertaking.provisions if p.line == "unit_linked"]
        stated = self._undertaking.unit_linked_expenses * book.while_held(max(linked, default=1))
        expected = book.by_year("expense", "unit_linked") * ((book.horizon > 0) | (stated == 0))
        return self._rules.capital.operational(
            basic,
            premiums=self.premiums[1:-1],
            before=self.premiums[:-2],
            provisions=book.run_off("base", *_GUARANTEED),
            expenses=np.maximum(stated, expected),
        )

    @cached_property
    def run_off(self) -> pd.DataFrame:
        """The SCR of an insurer that takes over the liabilities and bears no market risk, by its parts.

        SCR(t) = BSCR(life, health, default of the reinsurers) + operational + Adj_TP. Art. 38 and 58.
        """
        book = self.book
        default = [self.default(None, t)["total"] for t in book.horizon]
        modules = {
            side: pd.DataFrame({m: self.charges[side][m]["total"] for m in MODULES}).assign(default=default)
            for side in SIDES
        }
        basic, net = (self._rules.capital.basic(modules[side].assign(market=0.0)) for side in SIDES)
        discretionary = book.bonus_to_come.clip(0) + sum(
            p.discretionary * book.while_held(p.duration) for p in self._undertaking.provisions
        )
        operational, absorbed = self.operational(basic), absorbed_by_provisions(basic, net, discretionary)
        table = modules["gross"].assign(
            operational=operational, adjustment=absorbed, total=basic + operational + absorbed
        )
        table = table.join(self.charges["gross"]["life"][list(self._formula.correlation)])
        if not self._undertaking.proportional:
            return table
        driver = book.run_off("base", *LINES) - book.run_off("ceded base", *LINES)
        if driver[0] <= 0 or (driver < -1e-9 * driver[0]).any():
            t = int(np.argmax(driver < -1e-9 * max(driver[0], 0)))
            found = (
                f"in {book.case.label}, the capital cannot run off with the best estimate, which is not "
                f"above 0 at t = {t}"
            )
            fix = "Remove the key, to project the capital in full."
            raise NoAnswer(found, fix, place=("solvency", "risk_margin"))
        return pd.DataFrame(np.outer(np.maximum(driver, 0) / driver[0], table.iloc[0]), columns=table.columns)

    def _cost(self, capital: pd.Series) -> float:
        model = self.book.case.model
        return self._formula.cost_of_capital.risk_margin(
            capital.to_numpy(), model.risk_free[model.currency].basic["base"]
        )

    @cached_property
    def risk_margin(self) -> float:
        return self._cost(self.run_off["total"])

    def risk_margin_by_line(self) -> dict[str, float]:
        """In proportion to the cost of each line's own underwriting capital, or else its size. Art. 37."""
        book = self.book
        alone = {line: self._formula.life_capital(book.losses("net", line)) for line in MODULES["life"]}
        alone["health"] = self.charges["net"]["health"]
        weights = np.array([self._cost(alone[line]["total"]) for line in LINES])
        if not weights.any():
            weights = (
                book.segments["base"]
                .abs()
                .groupby(book.segments["line"])
                .sum()
                .reindex(LINES)
                .fillna(0)
                .to_numpy()
            )
        return dict(zip(LINES, (self.risk_margin * weights / (weights.sum() or 1)).tolist(), strict=True))
