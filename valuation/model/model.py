"""Everything that a valuation needs apart from the policies."""

import uuid
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from thiele.valuation.capital.life import StandardFormula
from thiele.valuation.economy.economy import Economy
from thiele.valuation.market.curve import Curve
from thiele.valuation.market.hedging import Hedging
from thiele.valuation.market.risk_free import RiskFree
from thiele.valuation.model import durations
from thiele.valuation.model.analyses import Analyses
from thiele.valuation.model.basis import Basis, Rate, TechnicalBasis
from thiele.valuation.model.formula import EQUIVALENCE, Code, Column, Formula, Number, walk
from thiele.valuation.model.product import TECHNICAL_KINDS, Product, Transition
from thiele.valuation.model.reinsurance import Treaty
from thiele.valuation.units import BoolArray

# A frame of policies has these columns, `count`, `policy_time`, and what the products read.
PRODUCT = "product code"  # a position in the model's products
STATE = "state code"  # a position in the model's states
COHORT = "cohort code"  # any whole number
DURATION = "years in the state"  # NaN for a pooled state whose date of entry is not known
FACTOR = "free policy factor"  # 1 for a policy that is not free
SINCE = "valued at"  # optional: the t at which the policy is in that state, with that duration
CUT = "cut at"  # for a run-off: the t at which the projection is divided. It may be infinite


@dataclass(frozen=True)
class Model:
    """Two models are equal if one is a copy of the other, so that a worker compiles each only once."""

    products: Mapping[str, Product] = field(compare=False)
    basis: Basis = field(compare=False)
    currency: str = field(compare=False)  # of the results
    exchange: Mapping[str, float] = field(compare=False)  # how much of it a unit of each currency is worth
    risk_free: Mapping[str, RiskFree] = field(compare=False)  # by currency
    hedging: Hedging = field(compare=False)
    standard_formula: StandardFormula = field(compare=False)
    technical: TechnicalBasis | None = field(default=None, compare=False)
    treaties: tuple[Treaty, ...] = field(default=(), compare=False)
    moments: bool = field(default=False, compare=False)  # whether those of each row's value are wanted
    economy: Economy = field(default_factory=Economy, compare=False)
    analyses: Analyses = field(default_factory=Analyses, compare=False)
    future_business: bool = field(default=True, compare=False)  # whether it counts in the totals
    lapses_by_date: bool = field(default=False, compare=False)  # whether lapse shocks follow the strain
    refinement: int = field(default=1, compare=False)  # into how many parts each step is cut
    spreading: bool = field(default=True, compare=False)  # whether a step may pass monthly instalments
    identity: uuid.UUID = field(default_factory=uuid.uuid4, init=False, repr=False)

    @cached_property
    def states(self) -> tuple[str, ...]:
        """The states of all products. Policies and sums refer to a state by its position here."""
        return tuple(dict.fromkeys(state for product in self.products.values() for state in product.states))

    @property
    def curve(self) -> Curve:
        return self.risk_free[self.currency].curve

    def code_of(self, product: Product) -> int:
        """Its position, by which policies and sums refer to it."""
        return list(self.products).index(product.name)

    def currency_code_of(self, product: Product) -> int:
        """The position of its currency in `exchange`, by which sums refer to that."""
        return list(self.exchange).index(self.currency_of(product))

    def currency_of(self, product: Product) -> str:
        return product.currency or self.currency

    def curve_of(self, product: Product) -> Curve:
        return self.risk_free[self.currency_of(product)].curve

    def exchange_of(self, product: Product) -> float:
        return self.exchange[self.currency_of(product)]

    def are_in(self, policies: pd.DataFrame, states: Iterable[str]) -> BoolArray:
        return np.isin(policies[STATE].to_numpy(), [self.states.index(state) for state in states])

    def rates(self, product: Product) -> list[Rate]:
        return [self.basis.rates[name] for name in dict.fromkeys(move.rate for move in product.transitions)]

    def mass_lapse_moves(self, product: Product, state: str) -> list[Transition]:
        """The ways in which a mass lapse may leave the state: by surrender if it can, else by any lapse."""
        lapses = [move for move in product.exits(state) if self.basis.rates[move.rate].risk == "lapse"]
        return [move for move in lapses if move.option == "surrender"] or lapses

    def mass_lapse_share(self, product: Product) -> float:
        shocks = self.standard_formula.shocks
        return shocks.group_lapse_mass if product.group_pension else shocks.lapse_mass

    def technical_of(self, product: Product) -> TechnicalBasis | None:
        """A product with a fund has none."""
        return None if product.fund else self.technical

    def technical_moves(self, product: Product) -> dict[Transition, Rate]:
        technical = self.technical_of(product)
        return technical.moves(product) if technical else {}

    def technical_only(self, name: str) -> "Model":
        """The model without what that product's technical reserve does not rest on."""
        product = self.products[name]
        bare = replace(
            product,
            transitions=product.listed_moves,
            payments=tuple(
                p for p in product.payments if p.kind in TECHNICAL_KINDS and not product.is_free(p.state)
            ),
            tracked=frozenset(product.listed_states[:1]),
            free={},
            pools={},
            boundary=None,
        )
        basis = Basis({rate: Rate(rate, Number(0.0), annual=False) for rate in self.basis.rates})
        return replace(self, products={**self.products, name: bare}, basis=basis, treaties=())

    def duration_states(self, product: Product) -> tuple[str, ...]:
        return durations.duration_states(product, self.basis, self.technical_of(product))

    def is_semi_markov(self, product: Product) -> bool:
        return durations.is_semi_markov(product, self.basis, self.technical_of(product))

    def treaties_of(self, product: Product) -> list[Treaty]:
        return [treaty for treaty in self.treaties if product.name in treaty.covers]

    def has_equivalence(self, product: Product) -> bool:
        return any(EQUIVALENCE in walk(payment.amount) for payment in product.payments)

    def constants(self, product: Product) -> dict[str, Formula]:
        """A product's formulas that are read once, at t = 0, by their place in the close file."""
        constants: dict[str, Formula | None] = {f"products.{product.name}.term": product.term}
        constants[f"products.{product.name}.contract_boundary.at"] = product.boundary
        for payment in product.payments:
            timing, place = payment.timing, f"products.{product.name}.payments.{payment.name}"
            keys = {"from": timing.start, "until": timing.until, "at": timing.at, "waiting": payment.waiting}
            constants |= {f"{place}.{key}": formula for key, formula in keys.items()}
        if technical := self.technical_of(product):
            constants["bases.technical.interest"] = technical.interest
        for key, formula in product.fund.constants.items() if product.fund else ():
            constants[f"products.{product.name}.fund.{key}"] = formula
        for treaty in self.treaties_of(product):
            constants |= {f"reinsurance.{treaty.name}.{key}": term for key, term in treaty.terms.items()}
        return {place: formula for place, formula in constants.items() if formula is not None}

    def columns(self, product: Product) -> dict[Column | Code, str]:
        """What a product reads from a policy's row, each with the first place that does."""
        rates = [*self.rates(product), *self.technical_moves(product).values()]
        running = product.fund.running if product.fund else {}
        formulas = [
            *((f"bases.{rate.basis}.rates.{rate.name}", rate.formula) for rate in rates),
            *((f"products.{product.name}.payments.{p.name}", p.amount) for p in product.payments),
            *self.constants(product).items(),
            *((f"products.{product.name}.fund.{key}", formula) for key, formula in running.items()),
        ]
        columns: dict[Column | Code, str] = {}
        for place, formula in formulas:
            for part in walk(formula):
                if isinstance(part, Column | Code) and part != EQUIVALENCE:
                    columns.setdefault(part, place)
        return columns
