"""The fund of a product, checked for sense, and what a close cannot do with one."""

import math
from dataclasses import replace

from thiele.tasks.ingest.document import Document, Place
from thiele.tasks.ingest.formulas import FormulaReader
from thiele.tasks.problems import choose_from
from thiele.valuation.model.basis import Basis
from thiele.valuation.model.formula import (
    BASE,
    EQUIVALENCE,
    FUND,
    FUND_FIGURES,
    TAKE_UP,
    Driver,
    Duration,
    Formula,
    FundFigure,
    Number,
    uses,
    walk,
)
from thiele.valuation.model.fund import Fund, TakeUp
from thiele.valuation.model.model import Model
from thiele.valuation.model.product import Product
from thiele.valuation.solver.black import has_options, obstacle

_KEYS = {FUND: ("fund",), BASE: ("fund", "base"), TAKE_UP: ("fund", "take_up")}


class FundReader:
    """Reports the faults that show in the close file alone; `added_to` then those that need the product."""

    def __init__(self, formulas: FormulaReader, basis: Basis, product: Place) -> None:
        self._document = formulas.document
        self._formulas, self._basis, self._product = formulas, basis, product
        self._place = (*product, "fund")
        self._fund = self._read() if self._document.has(*self._place) else None

    def _running(self, *keys: str) -> Formula | None:
        return self._formulas.read(*self._place, *keys, may_use=FUND_FIGURES)

    def _read(self) -> Fund | None:
        document, place, read = self._document, self._place, self._formulas.read
        value, names = read(*place, "value"), document.entries(*place, "premiums")
        fund = Fund(
            value or Number(0.0),
            charge=read(*place, "charge") or Number(0.0),
            premiums={name: share for name in names if (share := self._running("premiums", name))},
            withdrawals=tuple(map(str, document.get(*place, "withdrawals", default=()))),
            fee=self._running("fee", "amount"),
            fee_period=1 / document.get(*place, "fee", "frequency", default=1),
            base=read(*place, "base", "value"),
            ratchet_period=document.get(*place, "base", "ratchet_every"),
            take_up=self._take_up(),
            simulate=document.get(*place, "simulate", default=False),
        )
        return fund if value else None

    def _take_up(self) -> TakeUp | None:
        document, place = self._document, (*self._place, "take_up")
        moves: dict[tuple[float, float], Formula] = {}
        for key in document.entries(*place, "moves"):
            try:
                source, target = map(float, key.split("->"))
            except ValueError:
                source = target = math.nan
            if not (0 <= source < math.inf and 0 <= target < math.inf) or source == target:
                found = f"{key!r} is not a move between two levels"
                document.fault(
                    (*place, "moves", key), found, "Write it as 0 -> 1, with numbers of at least 0."
                )
            elif (source, target) in moves:
                document.fault((*place, "moves", key), "the move is given twice", "Remove one.")
            elif chance := self._running("take_up", "moves", key):
                moves[source, target] = chance
        value = self._formulas.read(*place, "value")
        return TakeUp(value, moves) if value else None

    def added_to(self, product: Product) -> Product:
        """`product` has its options and its boundary."""
        document, fund = self._document, self._fund
        users = [(f"payment {p.name!r}", p.state, p.amount) for p in product.payments]
        users += [(f"rate {r.name!r}", m.source, r.formula) for m, r in self._basis.moves(product).items()]
        running = [(f"fund.{key}", "", formula) for key, formula in (fund.running if fund else {}).items()]
        for user, _, formula in [*users, *running]:
            for figure, keys in _KEYS.items():
                if figure in walk(formula) and not document.has(*self._product, *keys):
                    found = f"{user} uses {figure.name}, but the product has no {'.'.join(keys)}"
                    document.fault(self._product, found, f"Add {'.'.join(keys)} with its value.")
            if uses(formula, Driver) and uses(formula, FundFigure):
                found = f"{user} uses both a driver and the fund"
                document.fault(self._product, found, "Split it into two moves, or leave one of them out.")
        if fund is None or not document.is_sound(*self._place):
            return product
        states = {state for _, state, formula in users if uses(formula, FundFigure)}
        if not any(uses(payment.amount, FundFigure) for payment in product.payments) and not fund.withdrawals:
            fix = "The best estimate is the value of the listed payments: use fund in their amounts."
            document.fault(self._place, "no payment uses the fund", fix)
        self._check_company(product)
        if fund.has_flows:
            self._check_flows(product, fund, states)
        return replace(product, fund=fund)

    def _check_company(self, product: Product) -> None:
        """What a fund cannot go with."""
        document, place = self._document, self._product
        for keys in (("options", "free_policy"), ("pooled_states",)):
            if document.has(*place, *keys):
                document.fault((*place, *keys), "it cannot go with a fund", "Remove one of the two.")
        for payment in product.payments if not product.free else ():
            if payment.reads_reserve or EQUIVALENCE in walk(payment.amount):
                found = f"payment {payment.name!r} rests on the technical basis, which a fund does not follow"
                document.fault(self._place, found, "Use fund in its amount, or a column.")
        if product.boundary and not document.has(*place, "contract_boundary", "value"):
            fix = "Say what a policy is worth there, such as value: fund."
            document.fault((*place, "contract_boundary"), "the fund would be lost at the boundary", fix)

    def _check_flows(self, product: Product, fund: Fund, states: set[str]) -> None:
        """The fund must not depend on the states that a policy has been in."""
        document, payments = self._document, {payment.name: payment for payment in product.payments}
        for key, names in (("premiums", fund.premiums), ("withdrawals", fund.withdrawals)):
            for name in names:
                place, payment = (*self._place, key), payments.get(name)
                if payment is None:
                    document.fault(place, f"{name!r} is not a payment", choose_from(name, list(payments)))
                elif (payment.kind == "premium") != (key == "premiums") or payment.kind == "expense":
                    fix = "Premiums enter a fund; benefits and surrenders leave it. For a charge, use fee."
                    document.fault(place, f"payment {name!r} is of the kind {payment.kind}", fix)
                elif not payment.timing.dated or uses(payment.formula, Duration):
                    found = f"payment {name!r} has no dates, or depends on the duration"
                    document.fault(place, found, "Give it a frequency or at, and no waiting or duration.")
                else:
                    states.add(payment.state)
        entered = states & {move.target for move in product.transitions}
        if len(states) > 1 or entered:
            found = (
                "money enters or leaves the fund, which would then depend on the time spent in "
                f"{', '.join(sorted(entered or states))}"
            )
            fix = "Use the fund, its premiums and its withdrawals in one state, which no move leads to."
            document.fault(self._place, found, fix)


def check_funds(document: Document, model: Model) -> list[str]:
    """Reports what the rest of the close file lacks or asks in vain, and returns the notes."""
    notes, analyses = [], model.analyses
    for name, product in model.products.items():
        if not product.fund:
            continue
        reason, place = obstacle(model, product), ("products", name, "fund")
        described = document.has("market", "equity") or document.has("market", "scenarios", "file")
        if (reason or has_options(product)) and not described:
            fix = "Add market: {equity: {volatility: 0.2}}, with the volatility of the fund."
            document.fault(place, "its guarantees cannot be valued without the volatility of equity", fix)
        notes.append(
            f"Product {name!r} has a fund. Standard deviations count who dies and lapses, not the market, "
            "and are left empty in its rows."
            + " Its technical reserve is the fund; it has no savings or risk premium."
            * bool(model.technical)
        )
        if not reason:
            for key in ("sensitivities", "variance"):
                if product.clock and getattr(analyses, key):
                    found = f"this does not apply to product {name!r}, which reads its fund on a clock"
                    document.fault(("analyses", key), found, "Remove it, or the product's clock.")
            continue
        asked = dict.fromkeys(
            (key for key in ("sensitivities", "variance", "forward_rates") if getattr(analyses, key)),
            "Remove it, or set it to false.",
        )
        for key, request in (("worst_case", analyses.worst_case), ("netting", analyses.netting)):
            asked |= (
                {key: "List the other products under products."}
                if request and name in request.products
                else {}
            )
        for key, fix in asked.items():
            found = f"this does not apply to product {name!r}, which is simulated because {reason}"
            document.fault(("analyses", key), found, fix)
    return notes
