"""The basis and the products of a close file, checked for sense."""

from collections.abc import Mapping

from thiele.tasks.ingest.document import Document, Place
from thiele.tasks.problems import choose_from, shown
from thiele.valuation.model.basis import Basis, Rate, Scenario
from thiele.valuation.model.formula import Formula, Number
from thiele.valuation.model.parser import FormulaError, parse
from thiele.valuation.model.product import Payment, Product, Timing, Transition
from thiele.valuation.model.table import Table

DEFAULT_TERM = "120 - issue_age"
_BASIS = ("bases", "best_estimate")
_CLOCKS = {"annual": 1.0, "monthly": 1 / 12}


def _states_of(move: str) -> tuple[str, ...]:
    return tuple(state.strip() for state in move.split("->"))


class ProductReader:
    """Reports each fault to the document and reads on. What rests on a faulty part is left out."""

    def __init__(self, document: Document, tables: Mapping[str, Table], year: float) -> None:
        self._document = document
        self._tables = tables
        self._year = year
        self._rate_names = document.entries(*_BASIS, "rates")
        rates = {name: rate for name in self._rate_names if (rate := self._rate(name))}
        self.basis = Basis(rates, document.get(*_BASIS, "expense_inflation", default=0.0), self._scenarios())
        self.products = {
            name: product for name in document.entries("products") if (product := self._product(name))
        }

    def _formula(self, *place: str | int) -> Formula | None:
        text = self._document.get(*place)
        if text is None:
            return None
        try:
            return parse(text, self._tables, self._year)
        except FormulaError as error:
            if error.name not in self._document.entries("tables"):  # such a table has its own message
                self._document.fault(place, f"in {shown(text)}, {error.found}", error.fix)
            return None

    def _rate(self, name: str) -> Rate | None:
        document, place = self._document, (*_BASIS, "rates", name)
        forms = [form for form in ("intensity", "annual") if document.has(*place, form)]
        if len(forms) != 1:
            if forms or document.is_sound(*place):
                fix = "Give either intensity (a force) or annual (a one-year probability)."
                document.fault(place, f"the rate has {'both forms' if forms else 'no value'}", fix)
            return None
        formula, annual = self._formula(*place, forms[0]), forms[0] == "annual"
        if isinstance(formula, Number) and (formula.value < 0 or (annual and formula.value > 1)):
            fix = "A rate is at least 0 and an annual one at most 1: write 4% as 0.04."
            document.fault((*place, forms[0]), f"{formula.value:g} is out of range", fix)
        return (
            Rate(name, formula, annual, document.get(*place, "risk"))
            if formula and document.is_sound(*place)
            else None
        )

    def _scenarios(self) -> tuple[Scenario, ...]:
        document, place = self._document, (*_BASIS, "scenarios")
        listed = document.get(*place, default=[{"weight": 1.0}])
        for i, scenario in enumerate(listed):
            for name in (name for name in scenario.get("factors", {}) if name not in self._rate_names):
                document.fault(
                    (*place, i, "factors", name),
                    f"{name!r} is not a rate",
                    choose_from(name, self._rate_names),
                )
        total = sum(scenario["weight"] for scenario in listed)
        if abs(total - 1) > 1e-9:
            document.fault(place, f"the weights add up to {total:.10g}", "Make them add up to 1.")
            return (Scenario(),)
        return tuple(Scenario(s["weight"] / total, s.get("factors", {})) for s in listed if s["weight"])

    def _product(self, name: str) -> Product | None:
        document, place = self._document, ("products", name)
        states = tuple(
            dict.fromkeys(str(state).strip() for state in document.get(*place, "states", default=()))
        )
        clock = _CLOCKS.get(document.get(*place, "clock"))
        if document.has(*place, "decrements") and not document.has(*place, "clock"):
            fix = "Add clock: annual or monthly, or remove it: in continuous time the order plays no part."
            document.fault((*place, "decrements"), "the product has no clock", fix)
        term = self._formula(*place, "term") if document.has(*place, "term") else parse(DEFAULT_TERM, {}, 0)
        moves = self._transitions(place, states)
        payments = [self._payment(place, key, states, moves) for key in document.entries(*place, "payments")]
        transitions = tuple(move for move in moves.values() if move and move.rate in self.basis.rates)
        if not (term and document.is_sound(*place) and all(payments) and len(transitions) == len(moves)):
            return None
        ordered = document.get(*place, "decrements") == "ordered"
        return Product(name, states, term, transitions, tuple(filter(None, payments)), clock, ordered)

    def _is_state(self, place: Place, state: str, states: tuple[str, ...]) -> bool:
        if states and state not in states:
            self._document.fault(
                place, f"{state!r} is not a state of the product", choose_from(state, states)
            )
        return state in states

    def _transitions(
        self, product: Place, states: tuple[str, ...]
    ) -> dict[tuple[str, ...], Transition | None]:
        document = self._document
        moves: dict[tuple[str, ...], Transition | None] = {}
        for key in document.entries(*product, "transitions"):
            place, ends = (*product, "transitions", key), _states_of(key)
            rate = document.get(*place)
            if rate is not None and rate not in self._rate_names:
                document.fault(
                    place, f"{rate!r} is not a rate of the basis", choose_from(rate, self._rate_names)
                )
            if len(ends) != 2 or ends[0] == ends[1]:
                document.fault(
                    place, f"{key!r} is not a move between two states", "Write it as alive -> dead."
                )
            elif ends in moves:
                document.fault(place, "the move is given twice", "Remove one, or add up their rates.")
            else:
                known = [self._is_state(place, state, states) for state in ends]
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
            key: self._formula(*place, key) for key in ("amount", "from", "until", "at") if key in keys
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
        elif state is not None and not self._is_state((*place, "state"), str(state).strip(), states):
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
            name, document.get(*place, "kind"), amount, str(state).strip(), transition, timing, revisable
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
