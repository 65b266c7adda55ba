"""What a profit test assumes beyond the two bases. Rates are annual effective."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Capital:
    """What is held on top of the reserves, as multiples of three amounts at each whole t."""

    scr: float = 0.0  # the run-off that the risk margin rests on
    reserve: float = 0.0
    death_benefit: float = 0.0
    cost: float | None = None  # charged at the start of each year; None is the return that is forgone


@dataclass(frozen=True)
class ProfitTest:
    risk_discount_rate: float
    earned_rate: float | None = None  # None: the forward rates of the liabilities' curves
    negative_reserves: bool = True  # otherwise each policy's is floored at 0
    tax: float = 0.0
    capital: Capital = Capital(scr=1.0)
    net_assets: float | None = None  # None: from the balance sheet, if there are assets
