"""The analyses that a close is asked for."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

from thiele.valuation.market.key_rates import KeyRates
from thiele.valuation.model.product import Product
from thiele.valuation.units import HORIZON, FloatArray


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
class Capital:
    """What is held on top of the reserves, as multiples of three amounts at each whole t."""

    scr: float = 0.0  # the run-off that the risk margin rests on
    reserve: float = 0.0
    death_benefit: float = 0.0
    cost: float | None = None  # charged at the start of each year; None is the return that is forgone


@dataclass(frozen=True)
class ProfitTest:
    """What a profit test assumes beyond the two bases. Rates are annual effective."""

    risk_discount_rate: float
    earned_rate: float | None = None  # None: the forward rates of the liabilities' curves
    negative_reserves: bool = True  # otherwise each policy's is floored at 0
    tax: float = 0.0
    capital: Capital = Capital(scr=1.0)
    net_assets: float | None = None  # None: from the balance sheet, if there are assets


FEWEST_BLOCKS = 4
"""Of every four blocks of scenarios, two choose the assets, one says how many, and one judges the result."""


@dataclass(frozen=True)
class Replication:
    """What is asked of the replicating portfolio. Strikes that are None are taken from the scenarios."""

    bucket_years: int = HORIZON
    equity: bool = True
    puts: tuple[float, ...] | None = None  # multiples of the index now
    calls: tuple[float, ...] = ()
    floorlets: tuple[float, ...] | None = None  # annual rates
    expiries: tuple[int, ...] | None = None  # of options; None is every year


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
