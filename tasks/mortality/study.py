"""Fits each sex, and projects them together."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from thiele.tasks.mortality.hmd import span
from thiele.tasks.mortality.population import Population
from thiele.tasks.mortality.request import Request
from thiele.tasks.problems import counted
from thiele.valuation.mortality.lee_carter import LeeCarter, NoFit, deviance, fit
from thiele.valuation.mortality.projection import (
    UNCHANGING_AGE,
    Projection,
    closed,
    jumping_off,
    life_expectancy,
)
from thiele.valuation.mortality.walk import RandomWalk
from thiele.valuation.units import FloatArray

_SHELF_LIFE = 20  # years after the data in which a life of the first age can still be valued to 120
_RETIREMENT = 65
_OUTLYING = 3.0  # standard deviations of a step
_WIDE = 4.0  # the upper factor of a band
_HIGHEST_FORCE = 20.0  # above it, a probability of death keeps few of the force's digits


@dataclass(frozen=True)
class Study:
    request: Request
    population: Population
    fits: Mapping[str, LeeCarter]  # by sex, as are the projections
    walk: RandomWalk
    projections: Mapping[str, Projection]

    @property
    def last_year(self) -> int:
        """Of the fit."""
        return self.population.years[-1]

    @property
    def years(self) -> range:
        """Of the table."""
        return next(iter(self.projections.values())).years

    @property
    def youngest(self) -> int:
        """The year of birth of those who have the first age in the last fitted year."""
        return self.last_year - self.population.ages[0]

    @property
    def level(self) -> str:
        """Of the band's confidence."""
        return f"{100 * self.request.confidence:g}%"

    @property
    def quoted_age(self) -> int:
        """At which the page gives life expectancies."""
        return max(_RETIREMENT, self.population.ages[0])

    def residuals(self, sex: str) -> FloatArray:
        return self.population.observed[sex].residuals(self.fits[sex].log_rates)

    def observed_life_expectancy(self, sex: str, age: int) -> FloatArray:
        """By fitted year, with the table's rates where none is observed."""
        seen = self.population.observed[sex].rates[age - self.population.ages[0] :]
        forces = self.projections[sex].forces(age)[:, : seen.shape[1]]
        forces[: len(seen)] = np.where(np.isnan(seen), forces[: len(seen)], seen)
        return life_expectancy(forces)

    def figures(self, sex: str) -> dict[str, float]:
        observed, place = self.population.observed[sex], list(self.fits).index(sex)
        ages, years = observed.rates.shape
        cells, volatility = int(observed.used.sum()), float(self.walk.volatility[place])
        return {
            "cells": cells,
            "degrees_of_freedom": cells - (2 * ages + years - 2),
            "deviance": deviance(observed, self.fits[sex]),
            "drift": float(self.walk.drift[place]),
            "drift_standard_error": volatility / (years - 1) ** 0.5,
            "volatility": volatility,
        }

    @cached_property
    def bands(self) -> pd.DataFrame:
        """For each cohort from that of the last fitted age to the last that the table follows to the end."""
        births = range(self.last_year - self.population.ages[-1], self.youngest + _SHELF_LIFE + 1)
        widths = {
            (sex, born): projection.half_width(born, self.request.confidence)
            for sex, projection in self.projections.items()
            for born in births
        }
        half = pd.Series(widths).rename_axis(["sex", "birth_year"])
        return pd.DataFrame({"lower": np.exp(-half), "upper": np.exp(half)}).reset_index()

    @property
    def band(self) -> tuple[float, float]:
        """The widest of those up to the `youngest`, rounded outward."""
        bands = self.bands[self.bands["birth_year"] <= self.youngest]
        return float(np.floor(1e4 * bands["lower"].min()) / 1e4), float(
            np.ceil(1e4 * bands["upper"].max()) / 1e4
        )

    def notes(self) -> list[str]:
        return [*self.population.notes(), *(note for sex in self.fits for note in self._cautions(sex))]

    def _cautions(self, sex: str) -> Iterator[str]:
        model, figures, name = self.fits[sex], self.figures(sex), sex.capitalize()
        rising = [self.population.ages[row] for row in np.flatnonzero(model.beta * figures["drift"] > 0)]
        if rising:
            listed = ", ".join(map(str, rising[:10])) + ", ..." * (len(rising) > 10)
            yield f"{name}: the table's mortality rises for ever at {counted(len(rising), 'age')} ({listed})."
        if abs(figures["drift"]) < 2 * figures["drift_standard_error"]:
            yield f"{name}: the drift is within two standard errors of 0. Fit more years."
        own = self.bands[(self.bands["sex"] == sex) & (self.bands["birth_year"] <= self.youngest)]
        if (widest := own["upper"].max()) > _WIDE:
            yield f"{name}: the band reaches {widest:,.1f} times the forecast. Check beta for noise."
        steps = np.abs(np.diff(model.kappa) - figures["drift"])
        outlying = np.flatnonzero(steps > _OUTLYING * figures["volatility"] + 1e-6)
        if years := ", ".join(str(self.population.years[step + 1]) for step in outlying):
            yield (
                f"{name}: kappa's step into {years} is over {_OUTLYING:g} standard deviations. "
                "The projection takes such a shock to last, and it widens the band."
            )


def _fitted(population: Population, sex: str, jump_off: str) -> tuple[LeeCarter, LeeCarter]:
    """The fit, and the closed model that is projected."""
    observed = population.observed[sex]
    last = observed.rates[:, -1]
    if jump_off == "observed" and len(lacking := np.flatnonzero(~(last > 0))):
        found = (
            f"age {population.ages[lacking[0]]} has no positive rate in {population.years[-1]} to start from"
        )
        raise population.refusal(sex, found, "Use --jump-off fitted, or choose --ages without it.")
    try:
        model = fit(observed)
        return model, closed(
            jumping_off(model, last) if jump_off == "observed" else model, population.ages[-1]
        )
    except NoFit as error:
        found = f"on the ages {span(population.ages)} and the years {span(population.years)}, {error}"
        raise population.refusal(sex, found, "Choose --ages with more deaths, or more --years.") from None


def study_of(request: Request, population: Population) -> Study:
    models = {sex: _fitted(population, sex, request.jump_off) for sex in request.sexes}
    walk = RandomWalk.through(np.array([model.kappa for model, _ in models.values()]))
    ages, years = population.ages, population.years
    ahead = walk.central(UNCHANGING_AGE + _SHELF_LIFE - ages[0])[:, 1:]
    projections = {}
    for (sex, (_, model)), kappa, volatility in zip(models.items(), ahead, walk.volatility, strict=True):
        continued = LeeCarter(model.alpha, model.beta, np.append(model.kappa, kappa))
        if len(beyond := np.argwhere(continued.log_rates > np.log(_HIGHEST_FORCE))):
            row, column = beyond[0]
            found = (
                f"the rate at age {ages[0] + row} would pass {_HIGHEST_FORCE:g} a year in {years[0] + column}"
            )
            raise population.refusal(sex, found, "Choose --ages with more deaths, or more --years.")
        projections[sex] = Projection(continued, ages[0], years[0], years[-1], float(volatility))
    return Study(request, population, {sex: model for sex, (model, _) in models.items()}, walk, projections)
