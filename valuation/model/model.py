"""Everything that a valuation needs apart from the policies."""

import uuid
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

from thiele.valuation.capital.life import StandardFormula
from thiele.valuation.market.curve import Curve
from thiele.valuation.market.hedging import Hedging
from thiele.valuation.model.basis import Basis, Rate
from thiele.valuation.model.formula import Code, Column, Formula, walk
from thiele.valuation.model.product import Product

# A frame of policies has these three columns, `count`, `policy_time`, and what the products read.
PRODUCT = "product code"  # a position in the model's products
STATE = "state code"  # a position in the model's states
COHORT = "cohort code"  # any whole number


@dataclass(frozen=True)
class Model:
    """Two models are equal if one is a copy of the other, so that a worker compiles each only once."""

    products: Mapping[str, Product] = field(compare=False)
    basis: Basis = field(compare=False)
    curve: Curve = field(compare=False)  # discounts the best estimate
    basic_curve: Curve = field(compare=False)  # without volatility adjustment: discounts the risk margin
    hedging: Hedging = field(compare=False)
    standard_formula: StandardFormula = field(compare=False)
    future_business: bool = field(default=True, compare=False)  # whether it counts in the totals
    refinement: int = field(default=1, compare=False)  # into how many parts each step is cut
    identity: uuid.UUID = field(default_factory=uuid.uuid4, init=False, repr=False)

    @cached_property
    def states(self) -> tuple[str, ...]:
        """The states of all products. Policies and sums refer to a state by its position here."""
        return tuple(dict.fromkeys(state for product in self.products.values() for state in product.states))

    def rates(self, product: Product) -> list[Rate]:
        return [self.basis.rates[name] for name in dict.fromkeys(move.rate for move in product.transitions)]

    def dates(self, product: Product) -> dict[str, Formula]:
        """A product's formulas that are read once, at t = 0, by their place in the close file."""
        dates = {f"products.{product.name}.term": product.term}
        for payment in product.payments:
            timing = {"from": payment.timing.start, "until": payment.timing.until, "at": payment.timing.at}
            place = f"products.{product.name}.payments.{payment.name}"
            dates |= {f"{place}.{key}": formula for key, formula in timing.items() if formula is not None}
        return dates

    def columns(self, product: Product) -> dict[Column | Code, str]:
        """What a product reads from a policy's row, each with the first place that does."""
        formulas = {
            **{f"bases.best_estimate.rates.{rate.name}": rate.formula for rate in self.rates(product)},
            **{f"products.{product.name}.payments.{p.name}": p.amount for p in product.payments},
            **self.dates(product),
        }
        columns: dict[Column | Code, str] = {}
        for place, formula in formulas.items():
            for part in walk(formula):
                if isinstance(part, Column | Code):
                    columns.setdefault(part, place)
        return columns
