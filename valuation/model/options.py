"""The policyholder's options, as states, moves and payments that are added to a product.

Reference: Furrer, "Multi-state modeling in the mathematics of life insurance", sections 1.1.2 and 3.2.
"""

from dataclasses import dataclass, replace

from thiele.valuation.model.formula import Call, Factor, Formula, Number, Reserve, substitute, uses
from thiele.valuation.model.product import Payment, Product, Timing, Transition

SURRENDERED = "surrendered"
SURRENDER_PAYMENT = "surrender_option"

_BENEFITS = Reserve(premiums=False)
_SHARE = Call("/", (Reserve(), Call("max", (_BENEFITS, Number(1e-12)))))
CONVERSION_FACTOR = Call("min", (Call("max", (_SHARE, Number(0.0))), Number(1.0)))
"""rho = V* / V*+, the technical reserve over the technical value of the benefits, kept within 0 and 1."""


@dataclass(frozen=True, slots=True)
class Option:
    states: tuple[str, ...]  # in which it can be exercised
    rate: str


def free_name(state: str) -> str:
    return f"{state} (free)"


def with_surrender(product: Product, option: Option, value: Formula) -> Product:
    moves = [Transition(state, SURRENDERED, option.rate, "surrender") for state in option.states]
    payments = [
        Payment(SURRENDER_PAYMENT, "surrender", value, move.source, move, Timing(arrears=True))
        for move in moves
    ]
    added = () if SURRENDERED in product.states else (SURRENDERED,)
    return replace(
        product,
        states=product.states + added,
        added=product.added + added,
        transitions=(*product.transitions, *moves),
        payments=(*product.payments, *payments),
    )


def _free_amount(payment: Payment) -> Formula:
    """A benefit is scaled. Other amounts read the scaled technical value of the benefits as their reserve.

    A listed surrender payment that does not read the reserve is scaled like a benefit.
    """
    scaled = payment.kind == "surrender" and payment.name != SURRENDER_PAYMENT and not payment.reads_reserve
    if scaled or payment.kind == "benefit":
        return Call("*", (Factor(), substitute(payment.amount, {Reserve(): _BENEFITS})))
    return substitute(payment.amount, {Reserve(): Call("*", (Factor(), _BENEFITS))})


def with_free_policy(product: Product, option: Option) -> Product:
    """Every live state gets a copy without premiums. Add the other options and the pools first."""
    live = {*product.live_states, *option.states, *product.pools}
    free = {state: free_name(state) for state in product.states if state in live}
    moves = {
        move: replace(move, source=free[move.source], target=free.get(move.target, move.target))
        for move in product.transitions
    }
    payments = [
        replace(
            payment,
            amount=_free_amount(payment),
            state=free[payment.state],
            transition=payment.transition and moves[payment.transition],
        )
        for payment in product.payments
        if payment.kind != "premium"
    ]
    conversions = [Transition(state, free[state], option.rate, "free_policy") for state in option.states]
    pools = {free[name]: tuple(free.get(s, s) for s in states) for name, states in product.pools.items()}
    return replace(
        product,
        states=(*product.states, *free.values()),
        added=(*product.added, *free.values()),
        transitions=(*product.transitions, *conversions, *moves.values()),
        payments=(*product.payments, *payments),
        tracked=product.tracked | set(free.values()) - set(pools),
        free=free,
        pools={**product.pools, **pools},
    )


def with_all_states(product: Product) -> Product:
    """The same contract with every state tracked. Free policies get copies of the final states too."""
    final = [s for s in product.states if product.free and s not in product.free and not product.is_free(s)]
    copies = {state: free_name(state) for state in final}
    states = (*product.states, *copies.values())
    moves = {
        move: replace(move, target=copies.get(move.target, move.target))
        if product.is_free(move.source)
        else move
        for move in product.transitions
    }
    return replace(
        product,
        states=states,
        added=(*product.added, *copies.values()),
        transitions=tuple(moves.values()),
        payments=tuple(replace(p, transition=p.transition and moves[p.transition]) for p in product.payments),
        free={**product.free, **copies},
        tracked=frozenset(states) - set(product.pools),
    )


def _is_proportional(formula: Formula) -> bool:
    """Whether the formula is the factor times something that does not depend on it."""
    if not isinstance(formula, Call):
        return isinstance(formula, Factor)
    first, last = formula.arguments[0], formula.arguments[-1]
    if formula.function in ("+", "-", "min", "max"):
        return all(_is_proportional(part) or part == Number(0.0) for part in formula.arguments)
    if formula.function in ("*", "/") and not uses(last, Factor):
        return _is_proportional(first)
    return formula.function == "*" and not uses(first, Factor) and _is_proportional(last)


def disproportionate(product: Product) -> list[Payment]:
    """The payments of a free policy that depend on its factor, but not in proportion."""
    return [p for p in product.payments if uses(p.amount, Factor) and not _is_proportional(p.amount)]
