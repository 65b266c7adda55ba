"""All that the capital calculation is told about the insurer apart from its policies.

Amounts are in the close's currency.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field

from thiele.valuation.model.model import Model
from thiele.valuation.solvency.assets import Assets
from thiele.valuation.solvency.capital import CapitalRules
from thiele.valuation.solvency.default import DefaultRules
from thiele.valuation.solvency.market import MarketRules

LINES = ("with_profit", "unit_linked", "other_life", "health")
SIDES = ("gross", "net")
"""A loss before and after future discretionary benefits are cut. Both are net of reinsurance."""


@dataclass(frozen=True)
class Provision:
    """A part of the best estimate that is given, not modelled: one `payment` after `duration` years."""

    name: str
    kind: str  # outstanding_claims, unreported_claims, unmodelled or adjustment
    reason: str
    line: str
    currency: str
    amount: float  # its value in the close
    payment: float
    duration: float
    discretionary: float = 0.0  # the future discretionary benefits in it
    capital_at_risk: float = 0.0
    shocks: Mapping[str, Mapping[str, float]] = field(default_factory=dict)  # its rise, by side and shock

    def value(self, model: Model, scenario: str = "base") -> float:
        """On the model's curve, or on that one shocked `up` or `down`. A unit-linked one goes with its
        assets, which no curve moves.
        """
        if self.line == "unit_linked":
            return self.amount
        return self.payment * float(
            model.risk_free[self.currency].liabilities[scenario].discount(self.duration)
        )


@dataclass(frozen=True)
class Liability:
    """One that is not insurance: a `payment` after `duration` years, on the basic curve."""

    name: str
    kind: str  # payables, debt, subordinated or other
    currency: str
    payment: float
    duration: float
    tier: int | None = None  # of subordinated debt that counts as own funds


@dataclass(frozen=True)
class Undertaking:
    assets: Assets | None = None
    provisions: tuple[Provision, ...] = ()
    liabilities: tuple[Liability, ...] = ()
    proportional: bool = False  # whether the risk margin's capital runs off with the best estimate
    symmetric_adjustment: float = 0.0
    absolute_minimum: float = 0.0
    premiums_earned: float | None = None  # None: those expected in the coming year
    premiums_earned_before: float | None = None  # None: the same
    unit_linked_expenses: float = 0.0
    health_catastrophe: float = 0.0
    capital_add_on: float = 0.0
    tax_rate: float = 0.0
    deferred_tax: float = 0.0  # net; positive is a liability
    future_profits: float = 0.0  # taxable and probable, beyond those that a deferred tax asset has used
    share_capital: float = 0.0
    share_premium: float = 0.0
    surplus_funds: float = 0.0
    foreseeable_dividends: float = 0.0
    ancillary_funds: float = 0.0

    def held_for_funds(self, model: Model) -> float:
        """If a product has a fund: the unit-linked assets beyond such provisions as are given."""
        if not (self.assets and any(product.fund for product in model.products.values())):
            return 0.0
        given = sum(p.amount for p in self.provisions if p.line == "unit_linked")
        return max(self.assets.by_type()["unit_linked"] - given, 0.0)


@dataclass(frozen=True)
class Rules:
    """Those of one valuation date. The model has the ones for life and health."""

    market: MarketRules
    default: DefaultRules
    capital: CapitalRules
    reviewed: bool  # whether they are those from 30 January 2027


@dataclass(frozen=True)
class Case:
    """The close itself, or the same book in other circumstances."""

    name: str
    kind: str  # close, without_va, regime or what_if
    model: Model
    undertaking: Undertaking
    rules: Rules
    revalued: bool = False  # whether the policies must be valued again, on other curves or forces

    @property
    def label(self) -> str:
        return f"what_if.{self.name}" if self.kind == "what_if" else f"the case {self.name!r}"
