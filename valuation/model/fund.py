"""The fund of a unit-linked product: what goes in and out of it, and what its guarantees rest on."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from thiele.valuation.model.formula import Formula, Number


@dataclass(frozen=True)
class TakeUp:
    """A Markov chain on levels of withdrawal, which moves on each policy anniversary."""

    value: Formula  # the level now
    moves: Mapping[tuple[float, float], Formula]  # the probability from one level to another

    @property
    def levels(self) -> tuple[float, ...]:
        return tuple(dict.fromkeys(level for move in self.moves for level in move))


@dataclass(frozen=True)
class Fund:
    """On a date the base is ratcheted and the take-up moves; then the payments due are read; then the fee and
    the withdrawals leave the fund, as far as it goes, and the premiums enter it. Periods are in policy time.
    """

    value: Formula  # at t = 0
    charge: Formula = Number(0.0)  # a force  # noqa: RUF009
    premiums: Mapping[str, Formula] = field(default_factory=dict)  # the share of each that buys units
    withdrawals: tuple[str, ...] = ()  # the payments that are taken from it
    fee: Formula | None = None  # an amount a year that is taken from it, and is no cash flow,
    fee_period: float = 1.0  # at the end of each of these
    base: Formula | None = None  # the benefit base at t = 0. Premiums add to it,
    ratchet_period: float | None = None  # and it rises to the fund at the end of each of these
    take_up: TakeUp | None = None
    simulate: bool = False  # even if there is a closed form

    @property
    def has_flows(self) -> bool:
        return bool(self.premiums or self.withdrawals or self.fee)

    @property
    def constants(self) -> dict[str, Formula]:
        """The formulas that are read at t = 0, by their key under `fund`."""
        formulas = {"value": self.value, "charge": self.charge, "base.value": self.base}
        formulas["take_up.value"] = self.take_up.value if self.take_up else None
        return {key: formula for key, formula in formulas.items() if formula}

    @property
    def running(self) -> dict[str, Formula]:
        """Those that are read on each of their dates."""
        moves = self.take_up.moves if self.take_up else {}
        return (
            {f"premiums.{name}": share for name, share in self.premiums.items()}
            | ({"fee.amount": self.fee} if self.fee else {})
            | {f"take_up.moves.{source:g} -> {target:g}": p for (source, target), p in moves.items()}
        )
