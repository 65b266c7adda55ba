"""How a with-profit product shares its surplus."""

from dataclasses import dataclass

from thiele.valuation.model.formula import Call, Column, Formula, Number, Reserve, walk

SHORT_RATE, EARNED_RETURN, TECHNICAL_RATE, ASSETS, GUARANTEES = VARIABLES = tuple(
    map(Column, ("short_rate", "earned_return", "technical_rate", "assets", "guarantees"))
)
"""What a second-order rate may read, beside time and the portfolio's technical reserve."""


def quoted_rate(quote: float) -> Formula:
    """technical rate + quote * max(earned return - technical rate, 0).

    Reference: Koller, "Stochastic Models in Life Insurance", chapter 12.
    """
    profit = Call("max", (Call("-", (EARNED_RETURN, TECHNICAL_RATE)), Number(0.0)))
    return Call("+", (TECHNICAL_RATE, Call("*", (Number(quote), profit))))


@dataclass(frozen=True)
class Bonus:
    """The product's policies are one portfolio, with assets of its own."""

    rate: Formula  # the second-order rate, annual effective
    buys: frozenset[str] = frozenset()  # a dividend that can buy none of these payments is paid in cash,
    accumulated: bool = False  # unless it goes to an account
    state_independent: bool = False  # whether a policy's units grow alike in all states
    pays_shareholders: bool = False  # whether they get each year's earned return less what is credited
    assets: float | None = None  # at t = 0, in the product's currency; None is the technical reserve
    equity: float = 0.0  # the share of the assets held in equity,
    bonds: float = 0.0  # and in a zero-coupon bond; the rest is in the bank
    bond_term: float = 10.0
    periods: int = 4  # a year

    def reads(self, *variables: Formula) -> bool:
        return any(part in variables for part in walk(self.rate))

    @property
    def follows_market(self) -> bool:
        return self.reads(SHORT_RATE, EARNED_RETURN, ASSETS, GUARANTEES)

    @property
    def has_feedback(self) -> bool:
        """Whether the rate depends on the bonus that has been given."""
        return self.reads(ASSETS, GUARANTEES, Reserve())
