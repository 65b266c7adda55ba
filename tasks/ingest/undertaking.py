"""The parts of a close file that make up the rest of the balance sheet, checked for sense."""

import dataclasses
import itertools
from collections.abc import Mapping
from typing import Any

from thiele.tasks.ingest.assets import read_assets
from thiele.tasks.ingest.document import Place
from thiele.tasks.ingest.inputs import Inputs
from thiele.valuation.capital.life import ALL_SHOCKS, BY_POLICY, MEDICAL_SHOCKS
from thiele.valuation.market.risk_free import RiskFree
from thiele.valuation.model.model import Model
from thiele.valuation.solvency.assets import Assets
from thiele.valuation.solvency.undertaking import SIDES, Liability, Provision, Rules, Undertaking

_AMOUNTS = [field.name for field in dataclasses.fields(Undertaking)][4:]  # each is a key under solvency
_WITHOUT_ASSETS = ("premiums_earned", "premiums_earned_before", "unit_linked_expenses", "health_catastrophe")
_NIL = ("share_premium", "surplus_funds", "foreseeable_dividends", "ancillary_funds", "capital_add_on")
_DEFAULTS = {
    "tax_rate": "0, so deferred taxes absorb no loss",
    "deferred_tax": "0",
    "share_capital": "0, so all of the excess of assets is reconciliation reserve",
}


def has_curve(inputs: Inputs, model: Model, place: Place, currency: str) -> bool:
    """Whether liabilities can be valued in a currency. If not, that is a fault, unless its curve has one."""
    document = inputs.document
    if currency != model.currency and not document.has("currencies", currency, "curve"):
        fix = f"Add currencies.{currency}, with its rate and its curve."
        document.fault(place, f"there is no curve for {currency}", fix)
    return currency in model.risk_free and currency in model.exchange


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
        undertaking = Undertaking(
            self._assets(),
            tuple(filter(None, map(self._provision, document.entries("other_provisions")))),
            tuple(filter(None, map(self._liability, document.entries("other_liabilities")))),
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
        source, listed = inputs.source("assets"), inputs.document.entries("currencies")
        curves = {currency: rates.basic["base"] for currency, rates in model.risk_free.items()}
        wanted = {model.currency, *(c for c in listed if inputs.document.has("currencies", c, "curve"))}
        if source and wanted <= curves.keys() and set(listed) <= model.exchange.keys():
            with inputs.reading():
                assets, notes = read_assets(source, model.currency, model.exchange, curves)
                inputs.notes += notes
                return assets
        return None

    def _terms(self, place: Place) -> tuple[Mapping[str, Any], str, float, RiskFree] | None:
        """An item's entry, its currency with that one's exchange rate, and its curves."""
        document, model = self._document, self._model
        currency = document.get(*place, "currency", default=model.currency)
        if not has_curve(self._inputs, model, (*place, "currency"), currency) or not document.is_sound(
            *place
        ):
            return None
        entry = document.get(*place)
        if "duration" not in entry:
            self._inputs.notes.append(
                f"No {'.'.join(map(str, place))}.duration: it is due at once, and interest does not move it."
            )
        return entry, currency, model.exchange[currency], model.risk_free[currency]

    def _provision(self, name: str) -> Provision | None:
        place = ("other_provisions", name)
        if not (terms := self._terms(place)):
            return None
        entry, currency, exchange, rates = terms
        line, duration = entry.get("line_of_business", "other_life"), entry.get("duration", 0.0)
        self._check_provision(place, entry, line)
        shocks: dict[str, dict[str, float]] = {side: {} for side in SIDES}
        for side, (shock, given) in itertools.product(SIDES, entry.get("shocks", {}).items()):
            rise = exchange * (given[side] if isinstance(given, dict) else given)
            shocks[side][shock] = max(rise, 0.0) if shock in BY_POLICY else rise
        amount = exchange * entry["amount"]
        return Provision(
            name,
            entry["kind"],
            entry.get("reason", ""),
            line,
            currency,
            amount,
            amount / float(rates.curve.discount(duration)),
            duration,
            exchange * entry.get("future_discretionary_benefits", 0.0),
            exchange * entry.get("capital_at_risk", 0.0),
            shocks,
        )

    def _check_provision(self, place: Place, entry: Mapping[str, Any], line: str) -> None:
        document, kind, discretionary = (
            self._document,
            entry["kind"],
            entry.get("future_discretionary_benefits", 0),
        )
        if kind in ("unmodelled", "adjustment") and not entry.get("reason", "").strip():
            document.fault(
                (*place, "reason"),
                "the reason is missing",
                "Say why it is not modelled; the report shows it.",
            )
        if kind.endswith("claims") and entry["amount"] < 0:
            document.fault(
                (*place, "amount"),
                "a claims provision is negative",
                "Give it without sign, or as an adjustment.",
            )
        if discretionary and (line != "with_profit" or discretionary > entry["amount"]):
            fix = "They are part of the amount, and need line_of_business: with_profit."
            document.fault((*place, "future_discretionary_benefits"), f"{discretionary:g} cannot be", fix)
        for shock, rise in entry.get("shocks", {}).items():
            if shock in (["catastrophe"] if line == "health" else MEDICAL_SHOCKS):
                fix = "Medical shocks are for health, whose catastrophe is solvency.health_catastrophe."
                document.fault((*place, "shocks", shock), f"the shock does not apply to {line}", fix)
            elif isinstance(rise, dict) and rise["gross"] != rise["net"] and not discretionary:
                fix = "Give future_discretionary_benefits, which make the difference, or one number."
                document.fault((*place, "shocks", shock), "gross and net differ", fix)
            elif (
                line == "unit_linked"
                and shock in ("equity", "property", "spread")
                and not isinstance(rise, dict)
                and rise < 0
            ):
                fix = "No shock moves unit-linked assets, so give only the loss of charges and on guarantees."
                document.fault((*place, "shocks", shock), "the provision falls", fix)
        if kind == "unmodelled" and not entry.get("shocks"):
            self._inputs.notes.append(
                f"No {'.'.join(map(str, place))}.shocks: it bears no underwriting risk."
            )

    def _liability(self, name: str) -> Liability | None:
        place = ("other_liabilities", name)
        if not (terms := self._terms(place)):
            return None
        entry, currency, exchange, rates = terms
        if "tier" in entry and entry["kind"] != "subordinated":
            self._document.fault((*place, "tier"), "only subordinated debt has a tier", "Remove it.")
        if "tier" not in entry and entry["kind"] == "subordinated":
            self._inputs.notes.append(f"No other_liabilities.{name}.tier: it does not count as own funds.")
        duration = entry.get("duration", 0.0)
        payment = exchange * entry["amount"] / float(rates.basic["base"].discount(duration))
        return Liability(name, entry["kind"], currency, payment, duration, entry.get("tier"))

    def _check_unit_linked(self, undertaking: Undertaking) -> None:
        """Such assets bear no charge, so they must not be own funds."""
        if not undertaking.assets or not self._document.is_sound("other_provisions"):
            return
        held = undertaking.assets.by_type()["unit_linked"]
        owed = sum(p.amount for p in undertaking.provisions if p.line == "unit_linked")
        if held and not owed:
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
        if "unit_linked" in lines:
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
