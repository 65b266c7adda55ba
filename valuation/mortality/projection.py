"""From a fit to a table for all higher ages and later years."""

from dataclasses import dataclass

import numpy as np

from thiele.valuation.mortality.band import half_width
from thiele.valuation.mortality.lee_carter import LeeCarter, NoFit
from thiele.valuation.units import FloatArray

LAST_AGE = 130
"""Of the table: the highest that a policy may have."""

UNCHANGING_AGE = 120
"""From here on, mortality does not change with time."""

CLOSING_AGES = 10
"""How many of the highest fitted ages the closing rests on."""


def jumping_off(model: LeeCarter, rates: FloatArray) -> LeeCarter:
    """The model with alpha moved so that it has these rates in its last year (Lee and Miller, 2001)."""
    return LeeCarter(np.log(rates) - model.beta * model.kappa[-1], model.beta, model.kappa)


def closed(model: LeeCarter, last_age: int) -> LeeCarter:
    """The model continued from its `last_age` to `LAST_AGE`, in the same form.

    In its last year the rates follow Kannisto's law, ln(m / (1 - m)) = a + b x, fitted by least squares to
    its highest ages (Thatcher, Kannisto and Vaupel, 1998). beta falls in a line to 0 at `UNCHANGING_AGE`,
    from the end of a line fitted to the same ages: its own last value is the noisiest of all.
    """
    rates = np.exp(model.log_rates[-CLOSING_AGES:, -1])
    if rates.max() >= 1:
        raise NoFit("a rate at the highest ages is 1 or more, so Kannisto's law cannot close the table")
    before = np.arange(1 - CLOSING_AGES, 1)
    slope, level = np.polyfit(before, np.log(rates / (1 - rates)), 1)
    if slope <= 0:
        raise NoFit("the rates at the highest ages do not rise, so Kannisto's law cannot close the table")
    beyond = np.arange(1, LAST_AGE - last_age + 1)
    _, last_beta = np.polyfit(before, model.beta[-CLOSING_AGES:], 1)
    beta = last_beta * (1 - beyond / (UNCHANGING_AGE - last_age)).clip(0) + 0.0
    alpha = -np.logaddexp(0, -level - slope * beyond) - beta * model.kappa[-1]
    return LeeCarter(np.append(model.alpha, alpha), np.append(model.beta, beta), model.kappa)


def life_expectancy(forces: FloatArray) -> FloatArray:
    """The years that remain, for a force mu_n in each year of age along the first axis, and none after them.

    e = sum_n exp(-mu_0 - ... - mu_(n-1)) (1 - exp(-mu_n)) / mu_n
    """
    from scipy.special import exprel

    return np.asarray((np.exp(forces - forces.cumsum(axis=0)) * exprel(-forces)).sum(axis=0))


@dataclass(frozen=True, eq=False)
class Projection:
    """A closed model whose kappa goes on along the central forecast."""

    model: LeeCarter
    first_age: int
    first_year: int
    last_fitted_year: int
    volatility: float  # of a yearly step of kappa

    @property
    def ages(self) -> range:
        return range(self.first_age, LAST_AGE + 1)

    @property
    def years(self) -> range:
        return range(self.first_year, self.first_year + len(self.model.kappa))

    def kappa_at(self, deviations: float) -> FloatArray:
        """By year, so many standard deviations above the central forecast."""
        ahead = (np.array(self.years) - self.last_fitted_year).clip(0)
        return np.asarray(self.model.kappa + deviations * self.volatility * np.sqrt(ahead))

    def forces(self, age: int, deviations: float = 0.0) -> FloatArray:
        """By age from `age` on, and by year."""
        model = LeeCarter(self.model.alpha, self.model.beta, self.kappa_at(deviations))
        return np.exp(model.log_rates[age - self.first_age :])

    def cohort_life_expectancy(self, age: int) -> FloatArray:
        """For those who reach `age` as each year begins; NaN if the table ends before their lives do."""
        forces = self.forces(age)
        padded = np.pad(forces, ((0, 0), (0, len(forces))), constant_values=np.nan)
        later = np.arange(len(forces))[:, None]
        return life_expectancy(padded[later, later + np.arange(len(self.years))])

    def half_width(self, birth_year: int, confidence: float) -> float:
        """Of the band for those aged x in the year birth_year + x, from the table's first age on."""
        rows = np.arange(self.last_fitted_year + 1 - birth_year, LAST_AGE + 1) - self.first_age
        betas = np.where(rows >= 0, self.model.beta[rows.clip(0)], 0)
        return half_width(betas, self.volatility, confidence)
