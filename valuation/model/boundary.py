"""What a policy is taken to be paid at its contract boundary."""

from dataclasses import replace

from thiele.valuation.model.formula import Call, Formula, Number
from thiele.valuation.model.product import Payment, Product, Timing

BOUNDARY_PAYMENT = "contract_boundary"


def next_tick(product: Product, policy_time: Formula) -> Formula:
    """That policy time or, on a clock, the first tick from it on."""
    if not product.clock:
        return policy_time
    back = Number(-product.clock)
    return Call("*", (Call("floor", (Call("/", (policy_time, back)),)), back))


def with_boundary_value(product: Product, boundary: Formula, value: Formula) -> Product:
    """`value` stands for all that falls due from the boundary on, so its reserve is that before those."""
    timing = Timing(at=next_tick(product, boundary))
    states = [state for state in product.states if state in product.bounded]
    payments = [Payment(BOUNDARY_PAYMENT, "surrender", value, state, timing=timing) for state in states]
    return replace(product, payments=(*product.payments, *payments))
