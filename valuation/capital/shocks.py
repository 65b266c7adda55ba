"""The life underwriting shocks of the standard formula (Delegated Regulation 2015/35, Art. 137-143)."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass


@dataclass(frozen=True, eq=False)
class RateShock:
    """A change to the rates of some risks, in the form in which each rate is given."""

    name: str
    factors: Mapping[str, float]  # by risk
    largest_fall: float | None = None
    added: float = 0.0  # to the one-year probability
    one_year: bool = False  # whether it ends after a year,
    then: RateShock | None = None  # and what holds from then on; None is the best estimate
    by_policy: bool = True  # whether gains on one policy are left out, or offset losses on another

    def moves(self, risks: Iterable[str | None]) -> bool:
        return any(risk in self.factors for risk in risks)


@dataclass(frozen=True, slots=True)
class LifeShocks:
    """The sizes of the shocks; `data/solvency2/life.yaml` gives each one's meaning and article."""

    mortality: float
    longevity: float
    disability_first_year: float
    disability_later: float
    recovery: float
    expense: float
    expense_inflation: float
    revision: float
    lapse_up: float
    lapse_down: float
    lapse_largest_fall: float
    lapse_mass: float
    catastrophe: float

    def on_rates(self) -> list[RateShock]:
        later = RateShock(
            "disability_later", {"disability": self.disability_later, "recovery": self.recovery}
        )
        first_year = {"disability": self.disability_first_year, "recovery": self.recovery}
        return [
            RateShock("mortality", {"mortality": self.mortality}),
            RateShock("longevity", {"mortality": self.longevity}),
            RateShock("catastrophe", {"mortality": 1.0}, added=self.catastrophe, one_year=True),
            RateShock("lapse_up", {"lapse": self.lapse_up}),
            RateShock("lapse_down", {"lapse": self.lapse_down}, largest_fall=self.lapse_largest_fall),
            RateShock("disability", first_year, one_year=True, then=later, by_policy=False),
        ]
