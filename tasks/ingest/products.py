"""The products of a close file, checked for sense."""

from dataclasses import replace

from thiele.tasks.ingest.bases import BasisReader
from thiele.tasks.ingest.bonus import with_bonus
from thiele.tasks.ingest.document import Place
from thiele.tasks.ingest.formulas import AMOUNT, FormulaReader
from thiele.tasks.ingest.funds import FundReader
from thiele.tasks.ingest.options import OptionReader
from thiele.tasks.problems import choose_from
from thiele.valuation.model.boundary import BOUNDARY_PAYMENT, with_boundary_value
from thiele.valuation.model.formula import EQUIVALENCE, Number, walk
from thiele.valuation.model.parser import parse
from thiele.valuation.model.product import Payment, Product, Timing, Transition

DEFAULT_TERM = "120 - issue_age"
_CLOCKS = {"annual": 1.0, "monthly": 1 / 12}


def _states_of(move: str) -> tuple[str, ...]:
    return tuple(state.strip() for state in move.split("->"))


class ProductReader:
    """Reports each fault to the document and reads on. What rests on a faulty part is left out."""

    def __init__(self, formulas: FormulaReader, bases: BasisReader) -> None:
        self._document = formulas.document
        self._formulas = formulas
        self._bases = bases
        self.products = {
            name: product for name in self._document.entries("products") if (product := self._product(name))
        }

    def _product(self, name: str) -> Product | None:
        document, place = self._document, ("products", name)
        states = tuple(
            dict.fromkeys(str(state).strip() for state in document.get(*place, "states", default=()))
        )
        clock = _CLOCKS.get(document.get(*place, "clock"))
        if document.has(*place, "decrements") and not document.has(*place, "clock"):
            fix = "Add clock: annual or monthly, or remove it: in continuous time the order plays no part."
            document.fault((*place, "decrements"), "the product has no clock", fix)
        term = (
            self._formulas.read(*place, "term")
            if document.has(*place, "term")
            else parse(DEFAULT_TERM, {}, 0)
        )
        moves = self._transitions(place, states)
        payments = [self._payment(place, key, states, moves) for key in document.entries(*place, "payments")]
        transitions = tuple(move for move in moves.values() if move and self._bases.has_sound(move.rate))
        options = OptionReader(self._formulas, self._bases, place, states)
        fund = FundReader(self._formulas, self._bases.best_estimate, place)
        if not (term and document.is_sound(*place) and all(payments) and len(transitions) == len(moves)):
            return None
        ordered = document.get(*place, "decrements") == "ordered"
        product = Product(name, states, term, transitions, tuple(filter(None, payments)), clock, ordered)
        extended = options.added_to(self._classified(place, product))
        extended = extended and self._with_boundary_value(place, extended)
        extended = extended and fund.added_to(extended)
        extended = extended and with_bonus(self._formulas, extended)
        self._check_equivalence(place, extended or product)
        return extended if document.is_sound(*place) and self._bases.cover(product) else None

    def _classified(self, place: Place, product: Product) -> Product:
        """With what Solvency II asks about it."""
        document, boundary = self._document, (*place, "contract_boundary")
        health, group = (
            document.get(*place, "line_of_business") == "health",
            document.get(*place, "group_pension"),
        )
        if health and group:
            document.fault(
                (*place, "group_pension"), "it cannot go with health insurance", "Remove one of the two."
            )
        for payment in (payment for payment in product.payments if payment.medical):
            if not health or payment.kind != "benefit":
                fix = (
                    "It marks a benefit of a product with line_of_business: health. Add that, or remove this."
                )
                document.fault((*place, "payments", payment.name, "medical"), "no shock would use it", fix)
        bounded = [
            str(state).strip() for state in document.get(*boundary, "states", default=product.states[:1])
        ]
        for state in bounded:
            document.is_among((*boundary, "states"), state, product.states, "a state of the product")
        return replace(
            product,
            currency=document.get(*place, "currency"),
            health=health,
            group_pension=bool(group),
            boundary=self._formulas.read(*boundary, "at"),
            bounded=frozenset(bounded),
        )

    def _with_boundary_value(self, place: Place, product: Product) -> Product:
        """A boundary ends the cover that later premiums would buy. What has been saved must not vanish."""
        document, boundary = self._document, (*place, "contract_boundary")
        if BOUNDARY_PAYMENT in product.kinds:
            document.fault(
                (*place, "payments", BOUNDARY_PAYMENT), "the name is reserved", "Rename the payment."
            )
        if not product.boundary:
            return product
        for state in sorted(product.bounded.intersection(product.states).difference(product.live_states)):
            document.fault(
                (*boundary, "states"), f"nothing happens in {state!r}", "List the states that pay premiums."
            )
        if value := self._formulas.read(*boundary, "value", may_use=AMOUNT):
            return (
                with_boundary_value(product, product.boundary, value)
                if document.is_sound(*boundary)
                else product
            )
        saves = any(p.kind == "surrender" and p.state in product.bounded for p in product.payments)
        saves |= any(move.option and move.source in product.bounded for move in product.transitions)
        if saves and not document.has(*boundary, "value"):
            fix = "Say what a policy is worth there, such as value: technical_reserve, or 0."
            document.fault(
                (*boundary, "value"),
                "the product has a surrender value or an option, but this is missing",
                fix,
            )
        return product

    def _check_equivalence(self, place: Place, product: Product) -> None:
        users = [payment for payment in product.payments if EQUIVALENCE in walk(payment.amount)]
        if users and not any(payment.kind == "premium" for payment in users):
            found = f"payment {users[0].name!r} uses equivalence, but no premium does"
            self._document.fault((*place, "payments"), found, "Give a premium the amount equivalence.")

    def _transitions(
        self, product: Place, states: tuple[str, ...]
    ) -> dict[tuple[str, ...], Transition | None]:
        document = self._document
        moves: dict[tuple[str, ...], Transition | None] = {}
        for key in document.entries(*product, "transitions"):
            place, ends = (*product, "transitions", key), _states_of(key)
            rate = document.get(*place)
            self._bases.require_rate(place)
            if len(ends) != 2 or ends[0] == ends[1]:
                document.fault(
                    place, f"{key!r} is not a move between two states", "Write it as alive -> dead."
                )
            elif ends in moves:
                document.fault(place, "the move is given twice", "Remove one, or add up their rates.")
            else:
                known = [document.is_among(place, state, states, "a state of the product") for state in ends]
                moves[ends] = (
                    Transition(ends[0], ends[1], rate) if all(known) and document.is_sound(*place) else None
                )
        return moves

    def _payment(
        self,
        product: Place,
        name: str,
        states: tuple[str, ...],
        moves: dict[tuple[str, ...], Transition | None],
    ) -> Payment | None:
        document, place = self._document, (*product, "payments", name)
        keys = document.entries(*place)
        formulas = {
            key: self._formulas.read(*place, key, may_use=AMOUNT if key == "amount" else ())
            for key in ("amount", "from", "until", "at", "waiting")
            if key in keys
        }
        self._check_keys(place, keys, on_clock=document.has(*product, "clock"))
        amount, transition, state = formulas.get("amount"), None, document.get(*place, "state")
        if isinstance(amount, Number) and amount.value < 0:
            document.fault(
                (*place, "amount"),
                f"{amount.value:g} is negative",
                "Write it without sign: kind says who pays.",
            )
        if (move := document.get(*place, "transition")) is not None:
            if _states_of(move) not in moves:
                fix = choose_from(move, [" -> ".join(ends) for ends in moves])
                document.fault((*place, "transition"), f"{move!r} is not a transition of the product", fix)
            transition = moves.get(_states_of(move))
            state = transition and transition.source
        elif state is not None and not document.is_among(
            (*place, "state"), str(state).strip(), states, "a state of the product"
        ):
            return None
        if state is None or amount is None or not document.is_sound(*place) or not all(formulas.values()):
            return None
        timing = Timing(
            start=formulas.get("from") or Number(0.0),
            until=formulas.get("until"),
            frequency=int(document.get(*place, "frequency", default=0)) or None,
            at=formulas.get("at"),
            arrears=document.get(*place, "timing", default="arrears" if transition else "advance")
            == "arrears",
        )
        revisable = document.get(*place, "revisable", default=False)
        return Payment(
            name,
            document.get(*place, "kind"),
            amount,
            str(state).strip(),
            transition,
            timing,
            revisable,
            document.get(*place, "medical", default=False),
            formulas.get("waiting"),
        )

    def _check_keys(self, place: Place, keys: list[str], on_clock: bool) -> None:
        document = self._document
        if "state" not in keys and "transition" not in keys and document.is_sound(*place):
            document.fault(place, "the payment has neither a state nor a transition", "Give one of the two.")
        for first, second in (
            ("transition", "state"),
            ("transition", "frequency"),
            ("transition", "at"),
            ("frequency", "at"),
        ):
            if first in keys and second in keys:
                document.fault((*place, second), f"{second} cannot go with {first}", "Remove one of them.")
        timed = "frequency" in keys or ("transition" in keys and on_clock)
        if "timing" in keys and not timed and document.is_sound(*place):
            fix = (
                "Remove it: it applies to a payment with a frequency, or on a transition of a product with "
                "a clock."
            )
            document.fault(
                (*place, "timing"), "the payment has no period to fall at the start or end of", fix
            )
