"""Notes on what a close file may say, but is more likely a slip than meant."""

from collections.abc import Iterator

from thiele.valuation.model.boundary import BOUNDARY_PAYMENT
from thiele.valuation.model.formula import (
    COMPARISONS,
    Call,
    Column,
    Duration,
    Formula,
    Number,
    Time,
    uses,
    walk,
)
from thiele.valuation.model.model import Model
from thiele.valuation.model.options import SURRENDER_PAYMENT
from thiele.valuation.model.product import Product


def cautions(model: Model) -> list[str]:
    notes = [
        note
        for product in model.products.values()
        for of_product in (_on_rates, _on_payments, _on_treaties)
        for note in of_product(model, product)
    ]
    return list(dict.fromkeys(notes))


def _standing_ages(formula: Formula) -> Iterator[str]:
    """Ages that meet the time neither apart from the insured's own age, nor in a comparison with it."""
    moving = [
        part
        for part in walk(formula)
        if uses(part, Time)
        and (Column("age") not in walk(part) or (isinstance(part, Call) and part.function in COMPARISONS))
    ]
    for column in (part for part in walk(formula) if isinstance(part, Column)):
        if column.name.endswith("_age") and not any(column in walk(part) for part in moving):
            yield column.name


def _on_rates(model: Model, product: Product) -> Iterator[str]:
    for rate in [*model.rates(product), *model.technical_moves(product).values()]:
        for name in _standing_ages(rate.formula):
            yield f"In rate {rate.name!r}, {name} stays as it is; an age that advances is {name} + t."
    for move in model.technical_moves(product):
        if any(p.transition == move and p.kind == "surrender" for p in product.payments):
            yield (
                f"The technical basis has the rate {move.rate!r}, but counts no payment of the kind "
                f"surrender: product {product.name!r} is priced as if that move paid nothing."
            )


def _on_payments(_: Model, product: Product) -> Iterator[str]:
    for payment in product.payments:
        timing, named = payment.timing, f"Payment {payment.name!r} of product {product.name!r}"
        between = product.clock and (not timing.dated or (timing.frequency or 0) > round(1 / product.clock))
        if between and not payment.transition and uses(payment.formula, Duration):
            yield (
                f"{named} falls between the clock's ticks, but its waiting period and its duration are "
                "those of the last tick."
            )
        lost = product.boundary and payment.state in product.bounded and BOUNDARY_PAYMENT not in product.kinds
        if lost and payment.kind == "benefit" and not payment.transition:
            yield f"{named} is lost after the contract boundary, which has no value to stand for it."
        fixed = not (payment.reads_reserve or payment.amount == Number(0.0))
        if product.free and payment.name == SURRENDER_PAYMENT and fixed:
            yield f"{named} does not use technical_reserve, so a free policy gets it in full."


def _on_treaties(model: Model, product: Product) -> Iterator[str]:
    for treaty in model.treaties_of(product):
        shared = {product.kinds[name] for name in treaty.covers[product.name]}
        if "premium" in set(product.kinds.values()) - shared:
            yield (
                f"Treaty {treaty.name!r} shares no premium of product {product.name!r}: its cover counts as "
                "paid for, and there is no commission."
            )
