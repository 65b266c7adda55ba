"""What a study reads from the spells of each product and state."""

from dataclasses import dataclass, field

from thiele.valuation.experience.study import CLOCKS, Study, clocks_of
from thiele.valuation.model.formula import EQUIVALENCE, Code, Column, Formula, walk
from thiele.valuation.model.product import Product


@dataclass
class Needs:
    """Each with the first reason for it."""

    clocks: dict[str, str] = field(default_factory=dict)
    columns: dict[Column | Code, str] = field(default_factory=dict)

    def add(self, formula: Formula, year: float, reason: str) -> None:
        for clock in clocks_of(formula, year):
            self.clocks.setdefault("year" if clock == "t" else clock, reason)
        for part in walk(formula):
            if isinstance(part, Code) or (isinstance(part, Column) and part.name not in CLOCKS):
                self.columns.setdefault(part, reason)


def needs_of(study: Study, product: Product, state: str) -> Needs:
    """Time can be split by a duration that is not known: it then has a band of its own."""
    needs, exits = Needs(), product.exits(state)
    if not exits:
        return needs
    needs.clocks |= {clock: "split lists it" for clock in study.split if clock != "duration"}
    for rate in (study.basis.rates[move.rate] for move in exits if move.rate in study.basis.rates):
        needs.add(rate.formula, study.year, f"rate {rate.name!r} uses it")
        if product.clock:
            needs.clocks.setdefault("policy_time", f"product {product.name!r} has a clock")
    model, paying = study.model, product.original(state)
    if model and any(move.source == paying for move in model.technical_moves(product)):
        technical, reason = model.technical_only(product.name), "the sums at risk need it"
        bare = technical.products[product.name]
        for part in technical.columns(bare):
            needs.add(part, study.year, reason)
        timed = paying in technical.duration_states(bare)
        needs.clocks = dict.fromkeys(["year", "policy_time", *["duration"] * timed], reason) | needs.clocks
    needs.columns.pop(EQUIVALENCE, None)
    return needs
