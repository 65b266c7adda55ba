"""A product's options and pooled states, checked for sense."""

from dataclasses import replace

from thiele.tasks.ingest.bases import BasisReader
from thiele.tasks.ingest.document import Place
from thiele.tasks.ingest.formulas import AMOUNT, NO_TECHNICAL_BASIS, FormulaReader
from thiele.valuation.model.options import (
    SURRENDER_PAYMENT,
    SURRENDERED,
    Option,
    disproportionate,
    free_name,
    with_free_policy,
    with_surrender,
)
from thiele.valuation.model.product import Product


class OptionReader:
    """Reports the faults that show in the close file alone; `added_to` then those that need the product."""

    def __init__(
        self, formulas: FormulaReader, bases: BasisReader, product: Place, states: tuple[str, ...]
    ) -> None:
        self._document = document = formulas.document
        self._bases = bases
        self._place = place = (*product, "options")
        self._pool_place = (*product, "pooled_states")
        self._states = states
        if document.entries(*place) and not document.has("bases", "technical"):
            document.fault(place, "an option needs a technical basis", NO_TECHNICAL_BASIS)
        self._options = {
            name: self._option(name) for name in ("surrender", "free_policy") if document.has(*place, name)
        }
        self._value = (
            formulas.read(*place, "surrender", "value", may_use=AMOUNT) if document.is_sound(*place) else None
        )
        self._pools = {
            name: self._listed(*self._pool_place, name) for name in document.entries(*self._pool_place)
        }

    def _listed(self, *place: str | int) -> tuple[str, ...]:
        entry = self._document.get(*place, default=[])
        names = tuple(
            dict.fromkeys(str(name).strip() for name in (entry if isinstance(entry, list) else [entry]))
        )
        for name in names:
            self._document.is_among(place, name, self._states, "a state of the product")
        return names

    def _option(self, name: str) -> Option:
        self._bases.require_lapse((*self._place, name, "rate"))
        return Option(
            self._listed(*self._place, name, "state"), self._document.get(*self._place, name, "rate")
        )

    def added_to(self, product: Product) -> Product | None:
        surrender, conversion = self._options.get("surrender"), self._options.get("free_policy")
        if not all(self._bases.has_sound(option.rate) for option in self._options.values()):
            return None
        for name, option in self._options.items():
            for state in (state for state in option.states if state not in product.live_states):
                found = (
                    f"nothing is paid in the state {state!r} and no move leaves it, so the policy has ended"
                )
                self._document.fault(
                    (*self._place, name, "state"), found, "Offer the option in another state."
                )
        for name, states in self._pools.items():
            self._check_pool(product, name, states)
        product = replace(
            product,
            states=(*product.states, *self._pools),
            added=tuple(self._pools),
            pools=self._pools,
            tracked=frozenset(product.states[:1] * len(self._pools)).union(*self._pools.values()),
        )
        if surrender:
            self._check_surrender(product, surrender)
            if not self._value:
                return None
            product = with_surrender(product, surrender, self._value)
        if conversion:
            for state in (state for state in product.states if free_name(state) in product.states):
                found = f"the option adds the state {free_name(state)!r}, which the product lists"
                self._document.fault((*self._place, "free_policy"), found, "Rename the listed state.")
            product = with_free_policy(product, conversion)
            self._check_conversion(product, conversion)
        return product

    def _check_surrender(self, product: Product, option: Option) -> None:
        place = (*self._place, "surrender")
        if SURRENDER_PAYMENT in product.kinds:
            found = f"the option adds the payment {SURRENDER_PAYMENT!r}, which the product lists"
            self._document.fault(place, found, "Rename the listed payment.")
        entered = any(
            move.target == SURRENDERED and move.source in option.states for move in product.transitions
        )
        if entered or SURRENDERED in (*product.live_states, *product.pools, *option.states):
            found = f"the option leads to the state {SURRENDERED!r}, which the product uses itself"
            self._document.fault(place, found, "Rename that state, or remove it: the option adds its own.")

    def _check_conversion(self, product: Product, option: Option) -> None:
        place = (*self._place, "free_policy")
        if pooled := set(option.states).intersection(
            state for states in self._pools.values() for state in states
        ):
            self._document.fault(
                place, f"the state {min(pooled)!r} is pooled", "Offer the option in other states."
            )
        if (payments := disproportionate(product)) and (
            len(option.states) > 1 or self._bases.is_semi_markov(product)
        ):
            found = (
                f"payment {payments[0].name!r} is not in proportion to technical_reserve, which cannot be "
                "valued for a free policy that is offered in several states, or that can enter a state "
                "with a duration"
            )
            self._document.fault(place, found, "Write the amount as a factor times technical_reserve.")

    def _check_pool(self, product: Product, name: str, states: tuple[str, ...]) -> None:
        place = (*self._pool_place, name)
        left_for = {move.target for move in product.transitions if move.source in states} - set(states)
        if name in product.states:
            self._document.fault(
                place, f"{name!r} is a state of the product", "Give the pool a name of its own."
            )
        elif product.states[0] in states:
            fix = "List first the state in which policies are issued, and pool only states that they move to."
            self._document.fault(place, f"{product.states[0]!r} is the product's first state", fix)
        elif product.reachable(left_for) & set(states):
            found = "a policy that has left the pool can enter it again"
            self._document.fault(
                place, found, "Pool only states that are entered once, as those of retirement are."
            )
