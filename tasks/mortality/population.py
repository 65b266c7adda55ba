"""The observations that a fit rests on, chosen from the files and checked."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from thiele.tasks.mortality.hmd import HmdFile, read_hmd, refusal, span
from thiele.tasks.mortality.request import Request
from thiele.tasks.problems import BadInput, counted, shown
from thiele.valuation.mortality.observed import Counts, Observed, Rates
from thiele.valuation.mortality.projection import CLOSING_AGES

_USUAL_YEARS, _FEWEST_YEARS = 50, 10
_USUAL_LAST_AGE, _LOWEST_LAST_AGE = 95, 80
_FEWEST_RATES = 3  # at an age or in a year: more than an age has parameters


@dataclass(frozen=True)
class Population:
    files: Mapping[str, HmdFile]
    ages: range
    years: range
    observed: Mapping[str, Observed]  # by sex

    @property
    def name(self) -> str | None:
        return next((file.population for file in self.files.values() if file.population), None)

    def refusal(self, sex: str, found: str, fix: str) -> BadInput:
        return refusal(next(iter(self.files.values())).path, found, fix, column=sex)

    def notes(self) -> Iterator[str]:
        files = list(self.files.values())
        if self.years != files[0].years or self.ages != files[0].ages:
            yield (
                f"{files[0].path.name} has the ages {span(files[0].ages)} and the years "
                f"{span(files[0].years)}, of which {span(self.ages)} and {span(self.years)} are fitted."
            )
        if len(files) > 1 and not all(file.population for file in files):
            yield "A file's title names no population, so the two files could be of different ones."
        if len({file.modified for file in files} - {None}) > 1:
            dates = " and ".join(str(file.modified) for file in files)
            yield f"The files were last modified on different dates, {dates}. Use two of one release."
        for sex, observed in self.observed.items():
            if isinstance(observed, Counts):
                missing = np.isnan(observed.deaths + observed.exposures)
                why = "no exposure"
            else:
                missing = np.isnan(observed.rates)
                why = "a rate of 0, which has no logarithm; the fit is too high at their ages"
            for cells, reason in ((missing, "a missing value"), (~observed.used & ~missing, why)):
                if cells.any():
                    rows = np.flatnonzero(cells.any(axis=1))
                    ages = self.ages[rows[0] : rows[-1] + 1]
                    where = f"ages {span(ages)}" if len(ages) > 1 else f"age {ages[0]}"
                    count = counted(int(cells.sum()), "cell")
                    yield f"{sex.capitalize()}: {count} at {where} left out for {reason}."


def _check_match(deaths: HmdFile, exposures: HmdFile, request: Request) -> None:
    if len({file.population.casefold() for file in (deaths, exposures) if file.population}) > 1:
        found = (
            f"this is of {shown(exposures.population)}, but {deaths.path} is of {shown(deaths.population)}"
        )
        raise refusal(exposures.path, found, "Give the two files of one population.")
    for name in ("ages", "years"):
        own, other = getattr(exposures, name), getattr(deaths, name)
        if own != other and getattr(request, name) is None:
            found = f"this has the {name} {span(own)}, but {deaths.path} has {span(other)}"
            raise refusal(
                exposures.path, found, f"Give two files of one release, or choose --{name} in both."
            )


def _check_size(file: HmdFile, ages: range, years: range) -> None:
    if len(years) < _FEWEST_YEARS:
        found = f"the years {span(years)} are too few to estimate a trend and its noise"
        raise refusal(file.path, found, f"Fit at least {_FEWEST_YEARS} years.")
    if len(ages) < CLOSING_AGES or ages[-1] < _LOWEST_LAST_AGE:
        found = f"the table cannot be closed at high ages from the ages {span(ages)}"
        raise refusal(
            file.path, found, f"Fit at least {CLOSING_AGES} ages, up to {_LOWEST_LAST_AGE} or more."
        )


def _check_rates(population: Population, sex: str) -> None:
    rates = population.observed[sex].rates
    for axis, name, values in ((1, "age", population.ages), (0, "year", population.years)):
        counts = (rates > 0).sum(axis=axis)
        if len(few := np.flatnonzero(counts < _FEWEST_RATES)):
            found = (
                f"the {name} {values[few[0]]} has {counted(int(counts[few[0]]), 'positive death rate')}, "
                f"and the fit needs {_FEWEST_RATES}"
            )
            raise population.refusal(sex, found, f"Choose --{name}s without it.")
    if (typical := np.nanmedian(rates)) >= 1:
        found = f"the median death rate is {typical:,.4g} a year"
        fix = f"Check what {' and '.join(f'--{kind}' for kind in population.files)} are given."
        raise population.refusal(sex, found, fix)


def read_population(request: Request) -> Population:
    files = {kind: read_hmd(path, kind, list(request.sexes)) for kind, path in request.files.items()}
    first, *others = files.values()
    for other in others:
        _check_match(first, other, request)
    ages = request.ages or range(first.ages[0], min(first.ages[-1], _USUAL_LAST_AGE) + 1) or first.ages
    years = request.years or first.years[-_USUAL_YEARS:]
    _check_size(first, ages, years)
    grids = {sex: [file.grid(sex, ages, years) for file in files.values()] for sex in request.sexes}
    observed = {sex: Counts(*grid) if others else Rates(*grid) for sex, grid in grids.items()}
    population = Population(files, ages, years, observed)
    for sex in observed:
        _check_rates(population, sex)
    return population
