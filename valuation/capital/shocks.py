"""The life and SLT health shocks of the standard formula (Delegated Regulation 2015/35, Art. 137-159)."""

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
    persistency: float | None = None  # the factor on 1 - q instead, where a recovery's q is a half or more
    one_year: bool = False  # whether it ends after a year,
    then: RateShock | None = None  # and what holds from then on; None is the best estimate
    by_policy: bool = True  # whether gains on one policy are left out, or offset losses on another
    strain: float = 0.0  # if 1 or -1, it moves a rate only while the move's sum at risk has this sign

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
    persistency: float
    medical: float
    medical_inflation: float
    expense: float
    expense_inflation: float
    revision: float
    health_revision: float
    lapse_up: float
    lapse_down: float
    lapse_largest_fall: float
    lapse_mass: float
    group_lapse_mass: float
    catastrophe: float

    def on_rates(self, *, health: bool, lapses_by_date: bool) -> list[RateShock]:
        persistency, strain = self.persistency if health else None, float(lapses_by_date)
        later, first_year = (
            {"disability": factor, "recovery": self.recovery}
            for factor in (self.disability_later, self.disability_first_year)
        )
        then = RateShock("disability_later", later, persistency=persistency)
        catastrophe = RateShock("catastrophe", {"mortality": 1.0}, added=self.catastrophe, one_year=True)
        return [
            RateShock("mortality", {"mortality": self.mortality}),
            RateShock("longevity", {"mortality": self.longevity}),
            *[catastrophe] * (not health),
            RateShock("lapse_up", {"lapse": self.lapse_up}, strain=strain),
            RateShock("lapse_down", {"lapse": self.lapse_down}, self.lapse_largest_fall, strain=-strain),
            RateShock(
                "disability", first_year, persistency=persistency, one_year=True, then=then, by_policy=False
            ),
        ]
