"""The provisions and the other liabilities that a close file gives as amounts, checked for sense."""

import itertools
from collections.abc import Mapping
from typing import Any

from thiele.tasks.ingest.document import Place
from thiele.tasks.ingest.inputs import Inputs
from thiele.valuation.capital.life import BY_POLICY, MEDICAL_SHOCKS
from thiele.valuation.market.risk_free import RiskFree
from thiele.valuation.model.model import Model
from thiele.valuation.solvency.undertaking import SIDES, Liability, Provision


def has_curve(inputs: Inputs, model: Model, place: Place, currency: str) -> bool:
    """Whether liabilities can be valued in a currency. If not, that is a fault, unless its curve has one."""
    document = inputs.document
    if currency != model.currency and not document.has("currencies", currency, "curve"):
        fix = f"Add currencies.{currency}, with its rate and its curve."
        document.fault(place, f"there is no curve for {currency}", fix)
    return currency in model.risk_free and currency in model.exchange


class ItemReader:
    """An item with a fault is reported to the document, and may be left out."""

    def __init__(self, inputs: Inputs, model: Model) -> None:
        self._inputs, self._document, self._model = inputs, inputs.document, model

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

    def provision(self, name: str) -> Provision | None:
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

    def liability(self, name: str) -> Liability | None:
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
