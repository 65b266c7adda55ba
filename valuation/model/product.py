"""A multi-state contract: its states, the moves between them and what is paid."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property

from thiele.valuation.model.bonus import Bonus
from thiele.valuation.model.formula import FUND, Call, Duration, Formula, FundFigure, Number, Reserve, uses
from thiele.valuation.model.fund import Fund

KINDS = ("premium", "benefit", "expense", "surrender")
TECHNICAL_KINDS = ("premium", "benefit")  # what the technical reserve counts
RESERVED_KINDS: Mapping[Formula, tuple[str, ...]] = {
    Reserve(): TECHNICAL_KINDS,
    Reserve(premiums=False): ("benefit",),
}


@dataclass(frozen=True, slots=True)
class Transition:
    """A move between two states of a policy, at the basis's rate of that name."""

    source: str
    target: str
    rate: str
    option: str | None = None  # surrender or free_policy, if the move is the exercise of one

    def __post_init__(self) -> None:
        if self.source == self.target:
            raise ValueError(f"a transition needs two different states, got {self.source!r} twice")


@dataclass(frozen=True, slots=True)
class Timing:
    """When a payment is made, in policy time. With neither `frequency` nor `at` it has no dates."""

    start: Formula = Number(0.0)  # noqa: RUF009
    until: Formula | None = None  # None: the term
    frequency: int | None = None  # instalments a year
    at: Formula | None = None
    arrears: bool = False  # instalments, and moves on a clock: paid at the end of the period

    @property
    def dated(self) -> bool:
        return self.frequency is not None or self.at is not None


@dataclass(frozen=True, eq=False)
class Payment:
    """`amount`, without sign, is paid on `transition` or, without one, to a policy in `state`.

    An amount that reads the technical reserve is at least 0. A free policy's payments keep their names.
    """

    name: str
    kind: str
    amount: Formula
    state: str  # for a payment on a transition, its source
    transition: Transition | None = None
    timing: Timing = Timing()
    revisable: bool = False
    medical: bool = False  # whether the medical expense shock of health insurance moves it
    waiting: Formula | None = None  # the duration that must be exceeded

    def __post_init__(self) -> None:
        if self.kind not in KINDS:
            raise ValueError(f"payment {self.name!r} has the unknown kind {self.kind!r}")
        if self.transition and self.timing.dated:
            raise ValueError(f"payment {self.name!r} falls at a move and cannot have dates")

    @property
    def sign(self) -> float:
        """Outgo is positive, premiums are negative."""
        return -1.0 if self.kind == "premium" else 1.0

    @cached_property
    def reads_reserve(self) -> bool:
        return uses(self.amount, Reserve)

    @cached_property
    def condition(self) -> Formula:
        """1 once the waiting period is over, else 0."""
        return Call(">", (Duration(), self.waiting)) if self.waiting else Number(1.0)

    @cached_property
    def floored(self) -> Formula:
        return Call("max", (self.amount, Number(0.0))) if self.reads_reserve else self.amount

    @cached_property
    def formula(self) -> Formula:
        """What is paid: the amount, with its floor and its waiting period."""
        return Call("*", (self.condition, self.floored)) if self.waiting else self.floored


def _follows_the_fund(amount: Formula) -> bool:
    """Whether it is the fund, times or over what does not read the fund."""
    if isinstance(amount, Call) and amount.function in ("*", "/"):
        reading = [part for part in amount.arguments if uses(part, FundFigure)]
        return len(reading) == 1 and _follows_the_fund(reading[0])
    return amount == FUND


@dataclass(frozen=True, eq=False)
class Product:
    """`states`, `transitions` and `payments` include what the options add."""

    name: str
    states: tuple[str, ...]
    term: Formula  # in policy time
    transitions: tuple[Transition, ...]
    payments: tuple[Payment, ...]
    clock: float | None = None  # the step in years; None in continuous time
    ordered: bool = False  # on a clock: each move applies to those whom the earlier ones have left
    tracked: frozenset[str] = frozenset()  # states whose probability is wanted even if they do nothing
    free: Mapping[str, str] = field(default_factory=dict)  # each live state's copy for free policies
    pools: Mapping[str, tuple[str, ...]] = field(default_factory=dict)  # states that cannot be told apart
    added: tuple[str, ...] = ()  # the states that the close file does not list, pools included
    currency: str | None = None  # of its amounts; None is the close's
    health: bool = False  # whether it is SLT health insurance rather than life
    group_pension: bool = False  # whether it is the management of a group pension fund
    boundary: Formula | None = None  # the policy time of the contract boundary,
    bounded: frozenset[str] = frozenset()  # and the listed states in which nothing counts from then on
    fund: Fund | None = None  # of a unit-linked product
    bonus: Bonus | None = None

    def __post_init__(self) -> None:
        named = {state for move in self.transitions for state in (move.source, move.target)}
        if unknown := (named | {payment.state for payment in self.payments}) - set(self.states):
            raise ValueError(f"product {self.name!r} does not list the states {sorted(unknown)}")

    @cached_property
    def acting_states(self) -> frozenset[str]:
        """Those that can be left or that pay."""
        return frozenset([*(move.source for move in self.transitions), *(p.state for p in self.payments)])

    @cached_property
    def live_states(self) -> tuple[str, ...]:
        """The states that are acting or tracked. The reserve is 0 in all others."""
        return tuple(state for state in self.states if state in self.acting_states | self.tracked)

    @cached_property
    def timings(self) -> tuple[Timing, ...]:
        return tuple(dict.fromkeys(payment.timing for payment in self.payments))

    @cached_property
    def kinds(self) -> dict[str, str]:
        """By the payment's name."""
        return {payment.name: payment.kind for payment in self.payments}

    @property
    def reads_reserve(self) -> bool:
        return bool(self.free or self.bonus) or any(payment.reads_reserve for payment in self.payments)

    @property
    def line(self) -> str:
        """Its line of business."""
        kinds = {"with_profit": self.bonus, "unit_linked": self.fund, "health": self.health}
        return next((line for line, applies in kinds.items() if applies), "other_life")

    @property
    def has_options(self) -> bool:
        """Whether the policyholder can end or change it on terms that are guaranteed. With a fund: whether
        anything but a multiple of the fund is paid out."""
        if self.fund:
            paid = (p.amount for p in self.payments if p.kind in ("benefit", "surrender"))
            return not all(map(_follows_the_fund, paid))
        return bool(self.free) or "surrender" in self.kinds.values()

    def exits(self, state: str) -> list[Transition]:
        return [move for move in self.transitions if move.source == state]

    @property
    def listed_states(self) -> tuple[str, ...]:
        return tuple(state for state in self.states if state not in self.added)

    @property
    def listed_moves(self) -> tuple[Transition, ...]:
        return tuple(move for move in self.transitions if not (move.option or self.is_free(move.source)))

    def original(self, state: str) -> str:
        """The state of which this is the free copy; otherwise itself."""
        return next((paying for paying, free in self.free.items() if free == state), state)

    def is_free(self, state: str) -> bool:
        return state in self.free.values()

    def reachable(self, states: Iterable[str]) -> set[str]:
        """These states, and all that moves lead to from them."""
        found = set(states)
        while new := {move.target for move in self.transitions if move.source in found} - found:
            found |= new
        return found
