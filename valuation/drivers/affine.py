"""Which products are affine in their drivers, so that Riccati equations give their forward rates exactly."""

from collections.abc import Mapping
from dataclasses import dataclass

from thiele.valuation.model.basis import Basis, Rate, drivers_of
from thiele.valuation.model.formula import Call, Driver, Duration, Formula, Number, uses
from thiele.valuation.model.process import Diffusion
from thiele.valuation.model.product import Product


def loadings(formula: Formula) -> dict[str, Formula] | None:
    """The b_i, by driver, of a formula that is a + sum_i b_i X_i; None if it is not written so."""
    if isinstance(formula, Driver):
        return {formula.process.name: Number(1.0)}
    if not uses(formula, Driver):
        return {}
    if not isinstance(formula, Call) or formula.function not in ("+", "-", "*", "/"):
        return None
    symbol, (left, right) = formula.function, formula.arguments
    first, second = loadings(left), loadings(right)
    if first is None or second is None:
        return None
    if symbol in ("+", "-"):
        both = (first, second)
        return {x: Call(symbol, tuple(b.get(x, Number(0.0)) for b in both)) for x in first | second}
    if not second:
        return {x: Call(symbol, (b, right)) for x, b in first.items()}
    return None if first or symbol == "/" else {x: Call("*", (left, b)) for x, b in second.items()}


def is_gaussian(rate: Rate) -> bool:
    """Whether the rate is a force that is affine in an Ornstein-Uhlenbeck driver, and so can be negative."""
    gaussian = any(process.law and process.law.gaussian for process in drivers_of([rate]).values())
    return gaussian and not rate.annual and loadings(rate.formula) is not None


@dataclass(frozen=True)
class Affine:
    """The states that drivers act on form a set that cannot be entered, and all leave it at the same `exits`.

    Moves within the set are not random. The probability of being in one of its states, given the drivers, is
    then a certain one times exp(-integral of sum_i b_i X_i), with b the sum of the exits' loadings.
    """

    laws: Mapping[str, Diffusion]
    exits: list[tuple[Rate, dict[str, Formula]]]  # each rate with its loadings


def affine_form(product: Product, basis: Basis) -> Affine | str:
    """Or the reason why a product with drivers has none."""
    driven = {move: rate for move, rate in basis.moves(product).items() if uses(rate.formula, Driver)}
    processes, inside = drivers_of(driven.values()), {move.source for move in driven}
    laws = {name: process.law for name, process in sorted(processes.items()) if process.law}
    if len(laws) < len(processes):
        return "the paths of a driver are given"
    if product.clock or product.pools:
        return "it has a clock" if product.clock else "it has a pooled state"
    if any(not law.gaussian and law.correlations.keys() & laws.keys() for law in laws.values()):
        return "a CIR driver is correlated with another"
    forms = {}
    for rate in driven.values():
        if rate.annual or (form := loadings(rate.formula)) is None:
            return f"rate {rate.name!r} is not an intensity of the form a + b * driver"
        if any(uses(loading, Duration) for loading in form.values()):
            return f"in rate {rate.name!r}, the factor on a driver depends on the duration"
        forms[rate.name] = (rate, form)
    for move in product.transitions:
        if move.target in inside and (move.source not in inside or move in driven):
            return f"the move {move.source} -> {move.target} leads to a state with a random rate"
    exits = {tuple(sorted(move.rate for move in driven if move.source == state)) for state in inside}
    if len(exits) > 1:
        return "its states do not all have the same random rates"
    return Affine(laws, [forms[name] for names in exits for name in names])


def is_simulated(product: Product, basis: Basis) -> bool:
    """Whether any of its figures is. Paths that are given are the whole law, and have no error."""
    return any(process.law for process in drivers_of(basis.moves(product).values()).values())


def is_affine(product: Product, basis: Basis) -> bool:
    """False for a product without drivers."""
    form = affine_form(product, basis)
    return isinstance(form, Affine) and bool(form.laws)
