"""Which of a product's states depend on the time spent in them."""

from thiele.valuation.model.basis import Basis, TechnicalBasis
from thiele.valuation.model.formula import Duration, uses
from thiele.valuation.model.product import Product


def duration_states(product: Product, basis: Basis, technical: TechnicalBasis | None) -> tuple[str, ...]:
    """The states in which a rate or an amount uses the duration, and their free copies."""
    rates = [*basis.moves(product).items(), *(technical.moves(product).items() if technical else ())]
    formulas = [(move.source, rate.formula) for move, rate in rates]
    formulas += [(payment.state, payment.formula) for payment in product.payments]
    found = {product.original(state) for state, formula in formulas if uses(formula, Duration)}
    return tuple(state for state in product.live_states if product.original(state) in found)


def is_semi_markov(product: Product, basis: Basis, technical: TechnicalBasis | None) -> bool:
    """Whether such a state can be entered, so that it comes to hold many durations."""
    timed = duration_states(product, basis, technical)
    return any(move.target in timed and move.option != "free_policy" for move in product.transitions)
