"""The `market` of a close file."""

import weakref
from typing import Any

import numpy as np

from thiele.tasks.ingest.document import shipped
from thiele.tasks.ingest.inputs import Inputs
from thiele.tasks.ingest.scenario_file import read_scenario_file
from thiele.valuation.economy.economy import Economy, Unfitted
from thiele.valuation.economy.gaussian import Vasicek
from thiele.valuation.economy.given import GivenScenarios
from thiele.valuation.economy.interest_chain import InterestChain
from thiele.valuation.market.curve import Curve
from thiele.valuation.market.hedging import HullWhite
from thiele.valuation.market.risk_free import YEARS

_RATE, _SCENARIOS = ("market", "short_rate"), ("market", "scenarios")
_KEYS = {
    "hull_white": (("mean_reversion", "volatility"), ()),
    "vasicek": (("start", "mean", "mean_reversion", "volatility"), ("market_price_of_risk",)),
    "markov_chain": (("rates", "transitions", "state"), ()),
}
"""Those that each model needs, and those that it may have."""

_SLOWEST = 0.001  # Vasicek's mean reversion
_STEEPEST = 0.5  # its forward force
_ADDING_UP = 1e-6  # how far probabilities may be from doing so
_COMPARED = 50  # years over which a model's curve is held against the close's

_read: weakref.WeakKeyDictionary[Inputs, Unfitted | None] = weakref.WeakKeyDictionary()


def has_unfitted(inputs: Inputs) -> bool:
    """Whether the close file names such interest, sound or not."""
    document = inputs.document
    return document.has(*_SCENARIOS, "file") or (
        document.has(*_RATE) and document.get(*_RATE, "model") != "hull_white"
    )


def read_unfitted(inputs: Inputs) -> Unfitted | None:
    """None if there is none, or it has a fault. The curve may need it too, and it is read only once."""
    if inputs not in _read:
        _read[inputs] = None
        _check_keys(inputs)
        entry = inputs.document.get(*_RATE, default={})
        if inputs.document.has(*_SCENARIOS, "file"):
            with inputs.reading():
                if source := inputs.sources(*_SCENARIOS):
                    _read[inputs] = read_scenario_file(source, inputs.notes)
        elif entry.get("model") == "vasicek":
            _read[inputs] = _vasicek(inputs, entry)
        elif entry.get("model") == "markov_chain":
            _read[inputs] = _chain(inputs, entry)
    return _read[inputs]


def _check_keys(inputs: Inputs) -> None:
    document = inputs.document

    def refuse(place: tuple[str, ...], found: str) -> None:
        if document.get(*place) is not None:
            document.fault(place, found, "Remove it.")

    if model := document.get(*_RATE, "model"):
        (needed, optional), keys = _KEYS[model], document.entries(*_RATE)
        for key in (key for key in keys if key not in ("model", *needed, *optional)):
            refuse((*_RATE, key), f"the model {model} has no {key}")
        for key in (key for key in needed if key not in keys):
            document.fault(
                (*_RATE, key), "the key is missing", f"The model {model} needs {', '.join(needed)}."
            )
    if model == "markov_chain" and document.get("market", "equity", "correlation"):
        refuse(("market", "equity", "correlation"), "equity cannot be correlated with a Markov chain")
    if document.has(*_SCENARIOS, "file"):
        simulating = [(*_SCENARIOS, "count"), (*_SCENARIOS, "seed"), ("market", "equity")]
        for place in simulating + [_RATE] * (model != "hull_white"):
            refuse(place, "the scenarios come from a file, so this would have no effect")
    else:
        for key in shipped("file.schema.yaml"):
            refuse((*_SCENARIOS, key), "there is no file to which it could apply")


def _vasicek(inputs: Inputs, entry: dict[str, Any]) -> Vasicek | None:
    if entry["mean_reversion"] < _SLOWEST:
        found = f"Vasicek's model needs a mean reversion of at least {_SLOWEST:g}"
        inputs.document.fault((*_RATE, "mean_reversion"), found, "Raise it, or use model: hull_white.")
        return None
    dynamics = HullWhite(entry["mean_reversion"], entry["volatility"])
    model = Vasicek(dynamics, entry["start"], entry["mean"], entry.get("market_price_of_risk", 0.0))
    if (forces := np.abs(model.forward_forces(YEARS))).max() > _STEEPEST:
        found = (
            f"its forward rate is beyond {_STEEPEST:.0%} in size from {YEARS[forces > _STEEPEST][0]:g} years"
        )
        inputs.document.fault(_RATE, found, "Lower the volatility, or raise the mean reversion.")
        return None
    return model


def _chain(inputs: Inputs, entry: dict[str, Any]) -> InterestChain | None:
    document, states, place = inputs.document, len(entry["rates"]), (*_RATE, "transitions")
    if entry["state"] > states:
        found = f"there is no state {entry['state']}"
        document.fault((*_RATE, "state"), found, f"Give a place in the list of rates, from 1 to {states}.")
    if len(entry["transitions"]) != states:
        found = f"the number of rows is {len(entry['transitions'])}, and that of the rates {states}"
        document.fault(place, found, "Give a row for each rate.")
    for i, row in enumerate(entry["transitions"]):
        if len(row) != states:
            found = f"the row's length is {len(row)}, and the number of rates {states}"
            document.fault((*place, i), found, "Give a probability for each rate.")
        elif abs(sum(row) - 1) > _ADDING_UP:
            found = f"the probabilities add up to {sum(row):.7g}"
            document.fault((*place, i), found, "Make them add up to 1, with that of staying.")
    if not document.is_sound(*_RATE):
        return None
    transitions = np.array(entry["transitions"], dtype=float)
    transitions /= transitions.sum(axis=1, keepdims=True)
    return InterestChain(
        np.log1p(np.array(entry["rates"], dtype=float)), transitions, int(entry["state"]) - 1
    )


def read_economy(inputs: Inputs, curve: Curve) -> Economy:
    """`curve` is the close's own."""
    document, default, unfitted = inputs.document, Economy(), read_unfitted(inputs)
    rate, equity, scenarios = (
        document.get("market", key, default={}) for key in ("short_rate", "equity", "scenarios")
    )
    given = unfitted if isinstance(unfitted, GivenScenarios) else None
    economy = Economy(
        HullWhite(rate["mean_reversion"], rate["volatility"]) if "volatility" in rate else HullWhite(),
        given.equity_volatility if given else equity.get("volatility", 0.0),
        equity.get("correlation", 0.0),
        given.count if given else int(scenarios.get("count", default.scenarios)),
        int(scenarios.get("seed", default.seed)),
        scenarios.get("accuracy", default.accuracy),
        unfitted=unfitted,
        own_curve=curve,
        gives_curve=bool(unfitted) and document.has("curve", "implied_by"),
        is_asked_for=document.has(*_SCENARIOS),
    )
    inputs.notes += _notes(economy, states_dynamics="volatility" in rate)
    return economy


def _notes(economy: Economy, states_dynamics: bool) -> list[str]:
    unfitted, notes = economy.unfitted, []
    assumed = f"a mean reversion of {economy.short_rate.mean_reversion:g} and no volatility"
    if isinstance(unfitted, InterestChain):
        notes.append(f"Hedges are not those of the Markov chain, but of Hull-White with {assumed}.")
    elif not states_dynamics:
        notes.append(f"No market.short_rate: hedges use {assumed}.")
    elif economy.given:
        notes.append("market.short_rate serves the hedges alone: the scenarios are those of the file.")
    if unfitted and not economy.gives_curve and not economy.given:
        years = YEARS[:_COMPARED]
        gaps = np.abs(unfitted.log_prices(years) - economy.own_curve.log_discount(years)) / years
        notes.append(
            f"market.short_rate is not fitted to the curve: up to {_COMPARED} years their yields differ by "
            f"at most {gaps.max() * 10_000:.1f} bp, at t = {years[gaps.argmax()]:g}. Values that are not "
            "simulated, and hedges, rest on the curve. For the model's own, use curve: {implied_by: market}."
        )
    return notes
