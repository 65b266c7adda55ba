"""A multi-state contract: its states, the moves between them and what is paid."""

from dataclasses import dataclass
from functools import cached_property

from thiele.valuation.model.formula import Formula, Number

KINDS = ("premium", "benefit", "expense", "surrender")


@dataclass(frozen=True, slots=True)
class Transition:
    """A move between two states of a policy, at the basis's rate of that name."""

    source: str
    target: str
    rate: str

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


@dataclass(frozen=True, slots=True, eq=False)
class Payment:
    """`amount`, without sign, is paid on `transition` or, without one, to a policy in `state`."""

    name: str
    kind: str
    amount: Formula
    state: str  # for a payment on a transition, its source
    transition: Transition | None = None
    timing: Timing = Timing()
    revisable: bool = False

    def __post_init__(self) -> None:
        if self.kind not in KINDS:
            raise ValueError(f"payment {self.name!r} has the unknown kind {self.kind!r}")
        if self.transition and self.timing.dated:
            raise ValueError(f"payment {self.name!r} falls at a move and cannot have dates")

    @property
    def sign(self) -> float:
        """Outgo is positive, premiums are negative."""
        return -1.0 if self.kind == "premium" else 1.0


@dataclass(frozen=True, eq=False)
class Product:
    name: str
    states: tuple[str, ...]
    term: Formula  # in policy time
    transitions: tuple[Transition, ...]
    payments: tuple[Payment, ...]
    clock: float | None = None  # the step in years; None in continuous time
    ordered: bool = False  # on a clock: each move applies to those whom the earlier ones have left
    tracked: frozenset[str] = frozenset()  # states whose probability is wanted even if they do nothing

    def __post_init__(self) -> None:
        named = {state for move in self.transitions for state in (move.source, move.target)}
        if unknown := (named | {payment.state for payment in self.payments}) - set(self.states):
            raise ValueError(f"product {self.name!r} does not list the states {sorted(unknown)}")

    @cached_property
    def live_states(self) -> tuple[str, ...]:
        """The states that can be left, that pay or that are tracked. The reserve is 0 in all others."""
        live = {move.source for move in self.transitions} | {payment.state for payment in self.payments}
        return tuple(state for state in self.states if state in live | self.tracked)

    @cached_property
    def timings(self) -> tuple[Timing, ...]:
        return tuple(dict.fromkeys(payment.timing for payment in self.payments))

    def exits(self, state: str) -> list[Transition]:
        return [move for move in self.transitions if move.source == state]
