"""What a close file asks of the replicating portfolio."""

from dataclasses import dataclass

from thiele.valuation.units import HORIZON

FEWEST_BLOCKS = 4
"""Of every four blocks of scenarios, two choose the assets, one says how many, and one judges the result."""


@dataclass(frozen=True)
class Replication:
    """Strikes that are None are taken from the scenarios."""

    bucket_years: int = HORIZON
    equity: bool = True
    puts: tuple[float, ...] | None = None  # multiples of the index now
    calls: tuple[float, ...] = ()
    floorlets: tuple[float, ...] | None = None  # annual rates
    expiries: tuple[int, ...] | None = None  # of options; None is every year
