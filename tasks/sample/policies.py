"""Seeded policies for the product templates."""

import datetime
from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from thiele.valuation.units import BoolArray, FloatArray

_SEED = 1838
_SHARES = {
    "term": {"term": 0.33},
    "endowment": {"endowment": 0.14},
    "savings": {"savings": 0.1},
    "annuity": {"annuity": 0.14},
    "guaranteed_annuity": {"guaranteed_annuity": 0.02},
    "deferred_pension": {"deferred_pension": 0.03},
    "disability": {"disability": 0.17},
    "income_protection": {"income_protection": 0.01},
    "two_lives": {"joint_life": 0.015, "last_survivor": 0.01, "widow": 0.01},
    "orphan": {"orphan": 0.01},
    "care": {"care": 0.01},
    "retirement": {"retirement": 0.005},
    "with_profit": {"with_profit": 0.05},
    "unit_linked": {"unit_linked": 0.03},
}
"""Of the sample company's policies, by template and product."""


def mix(templates: Sequence[str]) -> dict[str, float]:
    """Each product's share of a book with these templates."""
    shares = {product: share for name in templates for product, share in _SHARES[name].items()}
    return {product: share / sum(shares.values()) for product, share in shares.items()}


def death_probability(age: FloatArray, male: BoolArray) -> FloatArray:
    """Makeham's law, levelling off at the oldest ages. Life expectancy at 65 is about 19 and 22 years."""
    ageing = np.where(male, 7e-6, 3e-6) * np.exp(np.where(male, 0.110, 0.116) * age)
    return np.asarray(-np.expm1(-(np.where(male, 3e-4, 1.5e-4) + ageing / (1 + 0.9 * ageing))))


class Book:
    """The rows from `first` on. Times are in years before the valuation date `day`."""

    def __init__(self, templates: Sequence[str], first: int, size: int, day: datetime.date) -> None:
        self._rng = rng = np.random.default_rng([_SEED, first])
        self._first, self._size, self._day = first, size, day
        shares = mix(templates)
        self._names = list(shares)
        self._product = rng.choice(len(shares), size, p=list(shares.values()))
        self._male = rng.random(size) < 0.54
        self._fixed_term = self._of(
            "term", "endowment", "savings", "joint_life", "with_profit", "unit_linked"
        )
        self._in_payment = self._of("annuity", "guaranteed_annuity", "last_survivor", "widow")
        self._couple = self._of("joint_life", "last_survivor", "widow", "orphan")

        deferred = self._of("annuity", "guaranteed_annuity") & self._some(0.25)
        self._deferment = np.where(deferred, rng.choice([5, 10, 15], size), 0)
        self._issue_age = np.select(
            [self._in_payment, self._of("care", "retirement")],
            [rng.uniform(60, 69, size) - self._deferment, rng.uniform(40, 58, size)],
            rng.triangular(21, 33, 53, size),
        )
        years = rng.choice([10, 15, 20, 25, 30], size, p=[0.1, 0.2, 0.35, 0.2, 0.15])
        self._years = np.where(
            self._fixed_term, np.minimum(years, 5 * ((72 - self._issue_age) // 5)), 65 - self._issue_age
        )
        longest = np.select(
            [self._in_payment, self._of("care", "retirement"), self._of("orphan")],
            [26, 38, 16],
            np.minimum(self._years - 0.1, 28),
        )
        signed = ~self._in_payment & self._some(0.01)  # but still to start
        self._elapsed = np.where(signed, -rng.uniform(0.01, 0.25, size), longest * rng.beta(1, 1.5, size))
        self._age = self._issue_age + self._elapsed

    def _of(self, *products: str) -> BoolArray:
        return np.isin(self._product, [self._names.index(name) for name in products if name in self._names])

    def _some(self, share: float | FloatArray) -> BoolArray:
        return self._rng.random(self._size) < share

    def _dates(self, years: FloatArray, given: BoolArray | None = None) -> pa.Array:
        days = np.datetime64(self._day) - np.rint(365.25 * years).astype(int)
        return pa.array(days, mask=None if given is None else ~given)

    def _states(self) -> dict[str, pa.Array]:
        age, settled = self._age, self._elapsed > 1
        claiming = settled & self._some(0.0012 * (age - 20))
        bereaved = self._of("last_survivor", "widow") & self._some(0.012 * self._elapsed)
        in_care = self._of("care") & self._some(0.008 * (age - 70))
        retired = self._of("retirement") & self._some(0.2 * (age - 61))
        states = {
            "disabled": self._of("disability") & claiming,
            "sick": self._of("income_protection") & claiming,
            "spouse_only": bereaved,
            "at_home": in_care & self._some(0.7),
            "in_nursing": in_care,
            "retired": retired,
            "both": self._couple,
            "active": self._of("disability", "income_protection", "care", "retirement"),
        }
        since = np.where(retired, age - 60, np.minimum(self._elapsed, 4)) * self._rng.uniform(
            0.05, 0.95, self._size
        )
        free = self._of("savings", "with_profit") & settled & self._some(0.012 * self._elapsed)
        factor = self._elapsed / self._years * self._rng.uniform(0.3, 1, self._size)
        return {
            "state": pa.array([*states, "alive"]).take(
                np.select(list(states.values()), range(len(states)), len(states))
            ),
            "state_date": self._dates(since, states["sick"] | (retired & self._some(0.5))),
            "free_policy_factor": pa.array(factor.round(4), mask=~free),
        }

    def _amounts(self) -> dict[str, pa.Array]:
        rng, size, years, issue_age = self._rng, self._size, self._years, self._issue_age
        sum_assured = (
            np.where(self._of("term", "joint_life"), 160_000, 42_000) * rng.lognormal(0, 0.5, size)
        ).round(-3)
        cover = self._of("disability", "income_protection", "care")
        annuity = (np.where(cover, 15_000, 5_500) * rng.lognormal(0, 0.45, size)).round(-2)
        risk = death_probability(issue_age + 0.55 * years, self._male)
        premiums = {
            "term": 1.3 * risk * sum_assured + 70,
            "endowment": sum_assured * (0.015 / (1.015**years - 1) + 0.4 * risk) + 80,
            "disability": annuity * (0.034 + 0.0011 * (issue_age - 25)) + 60,
            "income_protection": annuity * (0.022 + 0.0009 * (issue_age - 25)),
        }
        premium = np.select([self._of(name) for name in premiums], list(premiums.values()))
        linked, grown = self._of("unit_linked"), np.exp(0.035 * self._elapsed + 0.2 * np.cos(self._elapsed))
        return {
            "years": pa.array(years.astype(int), mask=~self._fixed_term),
            "sum_assured": pa.array(sum_assured.astype(int), mask=~self._fixed_term | linked),
            "guarantee": pa.array((0.5 * sum_assured).astype(int), mask=~linked),
            "fund_value": pa.array((0.55 * sum_assured * grown).round(2), mask=~linked),
            "premium": pa.array(premium.round(2), mask=~self._of(*premiums)),
            "annuity": pa.array(annuity.astype(int), mask=self._fixed_term),
            "deferment": pa.array(self._deferment, mask=~self._of("annuity", "guaranteed_annuity")),
        }

    def table(self) -> pa.Table:
        rng, size, sexes = self._rng, self._size, pa.array(["F", "M"])
        spouse_age = self._age + np.where(self._male, -2, 2) + rng.uniform(-2.5, 2.5, size)
        child_age = np.maximum(self._elapsed, 0) + rng.uniform(0, 4, size)
        return pa.table(
            {
                "policy_id": np.char.add(
                    "P", np.char.zfill((self._first + 1 + np.arange(size)).astype(str), 8)
                ),
                "product": pa.array(self._names).take(self._product),
                "sex": sexes.take(self._male.astype(int)),
                "count": np.ones(size, dtype=int),
                "birth_date": self._dates(self._age),
                "issue_date": self._dates(self._elapsed),
                **self._states(),
                **self._amounts(),
                "spouse_sex": sexes.take(pa.array((~self._male).astype(int), mask=~self._couple)),
                "spouse_birth_date": self._dates(spouse_age, self._couple),
                "child_birth_date": self._dates(child_age, self._of("orphan")),
            }
        )
