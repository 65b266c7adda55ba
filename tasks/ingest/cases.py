"""The close, and the other circumstances in which the same book is valued."""

import datetime
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from thiele.tasks.ingest.inputs import Inputs
from thiele.tasks.ingest.risk_free import read_risk_free
from thiele.tasks.ingest.rules import LAST_DAY_BEFORE, REVIEW, rules_of, standard_formula
from thiele.tasks.ingest.undertaking import UndertakingReader, symmetric_adjustment
from thiele.valuation.economy.use import follows_the_market
from thiele.valuation.market.quotes import NoCurve
from thiele.valuation.market.risk_free import RiskFree, basic_curves
from thiele.valuation.model.model import Model
from thiele.valuation.solvency.undertaking import Case, Rules


def read_currencies(
    inputs: Inputs, day: datetime.date | None, rules: datetime.date
) -> tuple[dict[str, float], dict[str, RiskFree]]:
    """The exchange rates and the curves that are sound, the close's own first."""
    document = inputs.document
    own = document.get("currency", default="")
    if document.has("currencies", own):
        document.fault(("currencies", own), "this is the close's own currency", "Remove it.")
    foreign = [currency for currency in document.entries("currencies") if currency != own]
    rates = {currency: document.get("currencies", currency, "rate") for currency in foreign}
    places = {own: ("curve",)} | {currency: ("currencies", currency, "curve") for currency in foreign}
    curves = {
        currency: read_risk_free(inputs, place, currency, day, rules) for currency, place in places.items()
    }
    return (
        {own: 1.0} | {currency: float(rate) for currency, rate in rates.items() if rate},
        {currency: curve for currency, curve in curves.items() if curve},
    )


def with_equity_shock(inputs: Inputs, model: Model, rules: Rules) -> Model:
    """The index that funds and with-profit assets follow is equity of type 1."""
    fall = rules.market.equity_falls(symmetric_adjustment(inputs, rules))["equity_type1"]["equity_type1"]
    return replace(model, economy=replace(model.economy, equity_fall=fall))


def read_cases(inputs: Inputs, model: Model, day: datetime.date, *, compare_regimes: bool) -> list[Case]:
    """The close comes first. There are no others if the close file has a fault."""
    rules = rules_of(day)
    close = Case("Close", "close", model, UndertakingReader(inputs, model, rules).undertaking(), rules)
    document = inputs.document
    for name in document.entries("what_if"):
        if not name.strip() or name.strip().lower() == "close":
            document.fault(("what_if", name), "the name does not tell it from the close", "Give it another.")
        for rate in document.entries("what_if", name, "rates"):
            known = document.entries("bases", "best_estimate", "rates")
            document.is_among(
                ("what_if", name, "rates", rate), rate, known or ["(none)"], "a rate of the basis"
            )
        if not document.has("assets") and {"equity", "property", "spread"} & {
            *document.entries("what_if", name)
        }:
            document.fault(
                ("what_if", name), "it moves assets, but the close has none", "Add assets, or remove that."
            )
    if document.problems or inputs.problems:
        return [close]
    cases = [
        close,
        *_without_va(close),
        *(_what_if(inputs, close, name) for name in document.entries("what_if")),
    ]
    if compare_regimes or document.get("solvency", "compare_regimes"):
        cases += _other_regime(inputs, close, day)
    return cases


def _without_va(close: Case) -> Iterator[Case]:
    risk_free = close.model.risk_free
    if close.undertaking.assets and any(rates.has_va for rates in risk_free.values()):
        model = replace(
            close.model, risk_free={currency: rates.without_va() for currency, rates in risk_free.items()}
        )
        yield replace(
            close, name="Without the volatility adjustment", kind="without_va", model=model, revalued=True
        )


def _what_if(inputs: Inputs, close: Case, name: str) -> Case:
    """Factors on forces come on top of those of each scenario."""
    entry, model, assets = inputs.document.get("what_if", name), close.model, close.undertaking.assets
    if entry.keys() - {"curve"} and any(p.shocks["gross"] for p in close.undertaking.provisions):
        inputs.notes.append(
            f"what_if.{name} leaves the other provisions as they are, but for any shift of the curve."
        )
    shift, factors = entry.get("curve", 0.0), entry.get("rates", {})
    if shift:
        try:
            model = replace(
                model, risk_free={c: rates.shifted(shift) for c, rates in model.risk_free.items()}
            )
        except NoCurve:
            inputs.document.fault(
                ("what_if", name, "curve"), "no curve fits the shifted rates", "Shift them by less."
            )
        assets = assets and assets.on_curves(basic_curves(model.risk_free))
    if factors:
        scenarios = tuple(
            replace(
                s,
                factors={**s.factors, **{rate: s.factors.get(rate, 1.0) * x for rate, x in factors.items()}},
            )
            for s in model.basis.scenarios
        )
        model = replace(model, basis=replace(model.basis, scenarios=scenarios))
    moves = {key: entry[key] for key in ("equity", "property", "spread") if key in entry}
    assets = assets and assets.moved(**moves, funds=close.undertaking.held_for_funds(model))
    on_index = bool(moves.get("equity")) and any(map(follows_the_market, model.products.values()))
    if on_index:
        model = replace(model, economy=replace(model.economy, equity_level=1 + moves["equity"]))
    undertaking = replace(close.undertaking, assets=assets)
    return Case(name, "what_if", model, undertaking, close.rules, bool(shift or factors or on_index))


def _other_regime(inputs: Inputs, close: Case, day: datetime.date) -> Iterator[Case]:
    """Assets keep their market values."""
    other = LAST_DAY_BEFORE if close.rules.reviewed else REVIEW
    rules, (_, risk_free) = rules_of(other), read_currencies(inputs, day, other)
    if risk_free.keys() != close.model.risk_free.keys():
        return
    assets = close.undertaking.assets and close.undertaking.assets.refitted(basic_curves(risk_free))
    undertaking = replace(
        close.undertaking, assets=assets, symmetric_adjustment=symmetric_adjustment(inputs, rules)
    )
    same = all(
        np.array_equal(new.curve.maturities, old.curve.maturities)
        and np.array_equal(new.curve.spots, old.curve.spots)
        for new, old in zip(risk_free.values(), close.model.risk_free.values(), strict=True)
    )
    if abs(inputs.document.get("solvency", "symmetric_adjustment", default=0)) == close.rules.market.corridor:
        inputs.notes.append(
            "The symmetric adjustment is at its limit. To compare the rules, give equity_index instead."
        )
    if any(new.has_va and not close.model.risk_free[currency].has_va for currency, new in risk_free.items()):
        inputs.notes.append("The other rules' curve has a volatility adjustment, and the close's has none.")
    name = f"Rules {'from' if rules.reviewed else 'before'} {REVIEW.day} {REVIEW:%B %Y}"
    model = replace(close.model, risk_free=risk_free, standard_formula=standard_formula(other))
    model = with_equity_shock(inputs, model, rules)
    if any(map(follows_the_market, model.products.values())):
        same = False  # they are valued on the shocked curves and equity, which the rules set
    yield Case(name, "regime", model, undertaking, rules, revalued=not same)
