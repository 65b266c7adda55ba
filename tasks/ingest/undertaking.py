"""The parts of a close file that make up the rest of the balance sheet, checked for sense."""

import dataclasses

from thiele.tasks.ingest.assets import read_assets
from thiele.tasks.ingest.document import Place
from thiele.tasks.ingest.inputs import Inputs
from thiele.tasks.ingest.other_items import ItemReader
from thiele.valuation.capital.life import ALL_SHOCKS
from thiele.valuation.market.risk_free import basic_curves
from thiele.valuation.model.model import Model
from thiele.valuation.solvency.assets import Assets
from thiele.valuation.solvency.undertaking import Rules, Undertaking

_AMOUNTS = [field.name for field in dataclasses.fields(Undertaking)][4:]  # each is a key under solvency
_WITHOUT_ASSETS = ("premiums_earned", "premiums_earned_before", "unit_linked_expenses", "health_catastrophe")
_NIL = ("share_premium", "surplus_funds", "foreseeable_dividends", "ancillary_funds", "capital_add_on")
_DEFAULTS = {
    "tax_rate": "0, so deferred taxes absorb no loss",
    "deferred_tax": "0",
    "share_capital": "0, so all of the excess of assets is reconciliation reserve",
}


def symmetric_adjustment(inputs: Inputs, rules: Rules) -> float:
    """From the equity index, or as it is given but within the corridor of these rules."""
    document, market = inputs.document, rules.market
    if index := document.get("solvency", "equity_index"):
        return market.symmetric_adjustment(index["now"], index["average"])
    given = document.get("solvency", "symmetric_adjustment", default=0.0)
    return float(min(max(given, -market.corridor), market.corridor))


class UndertakingReader:
    def __init__(self, inputs: Inputs, model: Model, rules: Rules) -> None:
        self._inputs, self._document, self._model, self._rules = inputs, inputs.document, model, rules

    def undertaking(self) -> Undertaking:
        document = self._document
        self._check_keys()
        amounts = {
            key: document.get("solvency", key)
            for key in _AMOUNTS
            if document.get("solvency", key) is not None
        }
        amounts = {key: float(amount) for key, amount in amounts.items()}
        amounts["symmetric_adjustment"] = symmetric_adjustment(self._inputs, self._rules)
        if document.has("assets") and "absolute_minimum" not in amounts:
            amounts["absolute_minimum"] = self._absolute_minimum()
        items = ItemReader(self._inputs, self._model)
        undertaking = Undertaking(
            self._assets(),
            tuple(filter(None, map(items.provision, document.entries("other_provisions")))),
            tuple(filter(None, map(items.liability, document.entries("other_liabilities")))),
            document.get("solvency", "risk_margin") == "proportional",
            **amounts,
        )
        self._note_defaults(undertaking)
        self._check_unit_linked(undertaking)
        return undertaking

    def _check_keys(self) -> None:
        document = self._document
        places: list[Place] = [
            ("solvency", k) for k in [*_AMOUNTS, "equity_index"] if k not in _WITHOUT_ASSETS
        ]
        for place in [*places, ("other_liabilities",)] if not document.has("assets") else ():
            if document.has(*place):
                self._inputs.notes.append(
                    f"Without assets there is no balance sheet, so {'.'.join(map(str, place))} is not used."
                )
        for name in document.entries("other_provisions") if not document.has("assets") else ():
            if set(document.entries("other_provisions", name, "shocks")) - set(ALL_SHOCKS):
                self._inputs.notes.append(
                    f"Without assets, the market shocks of other_provisions.{name} are not used."
                )
        given, corridor = document.get("solvency", "symmetric_adjustment"), self._rules.market.corridor
        if given is not None and document.has("solvency", "equity_index"):
            document.fault(
                ("solvency", "equity_index"), "it cannot go with symmetric_adjustment", "Remove one of them."
            )
        elif abs(given or 0) > corridor:
            fix = f"Give a share from {-corridor:g} to {corridor:g}, such as 0.05 for 5%."
            document.fault(("solvency", "symmetric_adjustment"), f"{given:g} is outside the corridor", fix)

    def _absolute_minimum(self) -> float:
        model, euros = self._model, self._rules.capital.parameters["minimum"]["absolute"]
        if "EUR" not in model.exchange:
            self._inputs.notes.append(
                f"No solvency.absolute_minimum and no rate for EUR: the MCR's floor of EUR {euros:,} is "
                f"taken as {model.currency} {euros:,}."
            )
        return float(euros * model.exchange.get("EUR", 1.0))

    def _assets(self) -> Assets | None:
        inputs, model = self._inputs, self._model
        source, listed = inputs.sources("assets"), inputs.document.entries("currencies")
        curves = basic_curves(model.risk_free)
        wanted = {model.currency, *(c for c in listed if inputs.document.has("currencies", c, "curve"))}
        if source and wanted <= curves.keys() and set(listed) <= model.exchange.keys():
            with inputs.reading():
                assets, notes = read_assets(source, model.currency, model.exchange, curves)
                inputs.notes += notes
                return assets
        return None

    def _check_unit_linked(self, undertaking: Undertaking) -> None:
        """Such assets bear no charge, so they must not be own funds."""
        if not undertaking.assets or not self._document.is_sound("other_provisions"):
            return
        held = undertaking.assets.by_type()["unit_linked"]
        owed = sum(p.amount for p in undertaking.provisions if p.line == "unit_linked")
        if any(product.fund for product in self._model.products.values()):
            if held <= owed:
                fix = "Add the units that are held for them to the asset file, with the type unit_linked."
                self._document.fault(
                    ("assets",), "no unit-linked assets are left for the products' funds", fix
                )
        elif held and not owed:
            fix = "Add their provisions under other_provisions, with line_of_business: unit_linked."
            self._document.fault(("assets",), "there are unit-linked assets, but no such provisions", fix)
        elif abs(held - owed) > 0.1 * max(held, owed):
            self._inputs.notes.append(
                f"Unit-linked assets are {held:,.0f} but their provisions {owed:,.0f}. No market shock moves "
                "either, so the difference bears no charge."
            )

    def _note_defaults(self, undertaking: Undertaking) -> None:
        document, model = self._document, self._model
        lines = {provision.line for provision in undertaking.provisions}
        health = "health" in lines or any(product.health for product in model.products.values())
        defaults = {"premiums_earned": "those expected in the coming year"}
        if document.has("solvency", "premiums_earned"):
            defaults["premiums_earned_before"] = "the same as in the last year"
        if any(product.fund for product in model.products.values()):
            defaults["unit_linked_expenses"] = "those that the policies expect in the coming year"
        elif "unit_linked" in lines:
            defaults["unit_linked_expenses"] = "0"
        if health:
            defaults["health_catastrophe"] = "0, since Thiele does not compute that charge"
        if document.has("assets"):
            defaults |= _DEFAULTS | (
                {} if document.has("solvency", "equity_index") else {"symmetric_adjustment": "0"}
            )
            if undertaking.tax_rate:
                defaults["future_profits"] = "0, so only a deferred tax liability absorbs loss"
        notes = [
            f"No solvency.{key}: taken as {text}."
            for key, text in defaults.items()
            if not document.has("solvency", key)
        ]
        notes += [
            f"No reinsurance.{treaty.name}.credit_quality_step: the reinsurer counts as unrated."
            for treaty in model.treaties
            if treaty.credit_quality_step is None
        ]
        if document.has("assets") and (nil := [key for key in _NIL if not document.has("solvency", key)]):
            notes.append(f"Not given under solvency, and taken as 0: {', '.join(nil)}.")
        self._inputs.notes += notes
