"""The analyses of systematic risk that a close is asked for."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

from thiele.valuation.matching.key_rates import KeyRates
from thiele.valuation.model.product import Product
from thiele.valuation.profit.assumptions import ProfitTest
from thiele.valuation.replication.request import Replication
from thiele.valuation.units import FloatArray


class Band(NamedTuple):
    """Factors on a force."""

    lower: float
    upper: float


Bands = tuple[tuple[str, Band], ...]
"""By the rate's name."""


@dataclass(frozen=True)
class BiometricNoise:
    """With m a best-estimate force, W a Brownian motion and sigma the volatility:

    relative:  mu = m (1 + sigma W)
    additive:  mu = m + X,  dX = sigma (m + X) dW
    """

    rates: tuple[str, ...]
    volatility: float
    additive: bool


@dataclass(frozen=True)
class InterestNoise:
    """Adds weight * (X - E X) to the curve's forward force, where

    Vasicek:  dX = speed (mean - X) dt + volatility dW
    CIR:      dX = speed (mean - X) dt + volatility sqrt(X) dW
    """

    speed: float
    volatility: float
    weight: float = 1.0
    cir: bool = False
    start: float = 0.0
    mean: float = 0.0


@dataclass(frozen=True, eq=False)
class Variance:
    noises: Mapping[str, BiometricNoise | InterestNoise]
    correlations: FloatArray  # of their Brownian motions
    paths: int = 0  # to simulate
    rows: int = 20  # of each cohort that are revalued on every path
    seed: int = 0

    def on_rates_of(self, product: Product) -> dict[str, BiometricNoise]:
        used = {move.rate for move in product.transitions}
        return {
            name: noise
            for name, noise in self.noises.items()
            if isinstance(noise, BiometricNoise) and used.intersection(noise.rates)
        }


@dataclass(frozen=True)
class WorstCase:
    bands: Bands
    products: frozenset[str]
    approaches: frozenset[str] = frozenset()  # beside II: I, III and sum_at_risk
    written: bool | frozenset[str] = False  # whose rates are written out: all policies', or by id


@dataclass(frozen=True)
class Coupling:
    by_age: bool = False  # whether there is a factor for each age, or for each time
    periods: int = 1  # a year


@dataclass(frozen=True)
class Mix:
    payments: frozenset[str]  # the death benefits
    least: float  # the scales to search between
    most: float


@dataclass(frozen=True)
class Netting:
    rates: tuple[str, ...]
    band: Band
    products: frozenset[str]
    coupling: Coupling | None = None
    mix: Mix | None = None

    @property
    def bands(self) -> Bands:
        return tuple((rate, self.band) for rate in self.rates)


@dataclass(frozen=True)
class Analyses:
    sensitivities: bool = False
    variance: Variance | None = None
    worst_case: WorstCase | None = None
    netting: Netting | None = None
    forward_rates: bool = False  # whether by all definitions, with their errors
    matching: KeyRates | None = None
    profit_test: ProfitTest | None = None
    interest_moments: frozenset[str] = frozenset()  # the products that they cover
    replication: Replication | None = None
