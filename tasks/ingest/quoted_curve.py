"""Builds a curve from the quotes of a close file, by the method before the review or that from it on."""

import datetime
import math
from typing import Any

import numpy as np

from thiele.tasks.ingest.curve_entry import BEFORE, FROM, CurveEntry, Faulty
from thiele.tasks.ingest.curves import read_quotes
from thiele.tasks.ingest.interest_rules import interest_stress, shifted_stress
from thiele.tasks.ingest.rules import parameters
from thiele.valuation.market.extrapolation import ExtrapolatedRates, Extrapolation
from thiele.valuation.market.quotes import Quotes
from thiele.valuation.market.risk_free import YEARS
from thiele.valuation.market.smith_wilson import Convergence, SmithWilsonRates
from thiele.valuation.market.volatility_adjustment import VolatilityAdjustment


def quotes_of(entry: CurveEntry) -> tuple[Quotes, str] | None:
    """The quotes and the name of their file, if the entry has any."""
    key = next((key for key in ("swaps", "zero_rates") if key in entry.keys), None)
    if key is None:
        return None
    if key == "swaps" and "coupon_frequency" not in entry.keys:
        entry.note("No coupon_frequency: the curve's swaps pay once a year.")
    source, frequency = entry.source(key), int(entry.keys.get("coupon_frequency", 1)) if key == "swaps" else 0
    quotes = read_quotes(source, frequency, entry.keys["cra"], entry.inputs.notes)
    return quotes, source.name


def smith_wilson(
    entry: CurveEntry, quotes: Quotes, name: str, rules: datetime.date
) -> tuple[SmithWilsonRates, str]:
    keys, law = entry.keys[BEFORE], parameters("interest", rules)["smith_wilson"]
    last = keys["last_liquid_point"]
    _check_quoted(entry, (BEFORE, "last_liquid_point"), last, quotes, name)
    if "alpha_with_va" in keys and not keys.get("va"):
        entry.fault((BEFORE, "alpha_with_va"), "there is no volatility adjustment", "Give va, or remove it.")
    if not entry.is_sound:
        raise Faulty
    usual = max(law["least_convergence"], law["earliest_convergence_point"] - last)
    period = keys.get("convergence", law["convergence_by_currency"].get(entry.currency, usual))
    if "convergence" not in keys:
        entry.note(f"No {BEFORE}.convergence: the curve converges {period:g} years after {last:g}.")
    if quotes.maturities[-1] > last:
        entry.note(
            f"Smith-Wilson leaves out the quotes of {name} after the last liquid point, {last:g} years."
        )
    liquid = quotes.up_to(last)
    convergence = Convergence(entry.keys["ufr"], last + period, law["tolerance"], law["least_alpha"])
    rates = SmithWilsonRates(
        liquid,
        np.union1d(YEARS, liquid.maturities),
        convergence,
        interest_stress(rules),
        keys.get("va", 0.0),
        keys.get("alpha"),
        keys.get("alpha_with_va"),
    )
    for key, fit in {"alpha": rates.basic, "alpha_with_va": rates.adjusted}.items():
        gap = fit.gap(convergence.point)
        if key in keys and (gap > convergence.tolerance or fit.alpha < convergence.least_alpha):
            entry.note(
                f"{BEFORE}.{key} breaks the rule for alpha (at least {convergence.least_alpha:g}, and within "
                f"{_points(convergence.tolerance)} of the UFR at {convergence.point:g} years): it is "
                f"{fit.alpha:g}, and leaves {_points(gap)}."
            )
    description = f"Smith-Wilson from {name}, UFR {convergence.ufr:.2%}, alpha {rates.basic.alpha:.6f}"
    return rates, description + va_text(rates.va) + f" (alpha {rates.adjusted.alpha:.6f})" * bool(rates.va)


def extrapolated(
    entry: CurveEntry, quotes: Quotes, name: str, rules: datetime.date
) -> tuple[ExtrapolatedRates, str]:
    keys, law = entry.keys[FROM], parameters("interest", rules)
    point = keys["first_smoothing_point"]
    _check_quoted(entry, (FROM, "first_smoothing_point"), point, quotes, name)
    weights = _weights(entry, point, quotes, name) if entry.is_sound else {}
    va = _va(entry, keys.get("va", 0.0), VolatilityAdjustment(**law["volatility_adjustment"]))
    if not entry.is_sound:
        raise Faulty
    speeds = law["extrapolation"]
    speed = keys.get("speed", speeds["speed_by_currency"].get(entry.currency, speeds["speed"]))
    if "speed" not in keys:
        entry.note(f"No {FROM}.speed: the curve converges at {speed:.0%} a year, without a phase-in.")
    before = float(quotes.maturities[quotes.maturities < point].max(initial=0))
    method = Extrapolation(entry.keys["ufr"], speed, point, before, weights)
    rates = ExtrapolatedRates.of(quotes, method, shifted_stress(rules), va)
    return rates, (
        f"extrapolated from {name} after {point:g} years, UFR {method.ufr:.2%}, "
        f"LLFR {method.llfr(rates.liquid):.4%}, speed {speed:.1%}{va_text(va)}"
    )


def va_text(va: float) -> str:
    return f", with a volatility adjustment of {_points(va)}" if va else ", without volatility adjustment"


def _points(rate: float) -> str:
    return f"{round(rate * 10_000, 2):g} bp"


def _check_quoted(entry: CurveEntry, keys: tuple[str, ...], years: float, quotes: Quotes, name: str) -> None:
    if years not in quotes.maturities:
        entry.fault(keys, f"{name} has no quote at {years:g} years", "Add it, or name a quoted maturity.")


def _weights(entry: CurveEntry, point: float, quotes: Quotes, name: str) -> dict[float, float]:
    place, weights = (FROM, "llfr_weights"), {}
    for key, weight in entry.keys[FROM]["llfr_weights"].items():
        at = (*place, str(key))
        try:
            maturity = float(key)
        except ValueError:
            entry.fault(at, f"{key!r} is not a maturity", "Give years, such as {20: 0.4, 30: 0.6}.")
            continue
        if maturity in weights:
            entry.fault(at, f"{maturity:g} years are given twice", "Remove one of the two.")
        elif maturity < point:
            entry.fault(
                at, f"{key} is before the first smoothing point, {point:g}", "Correct one of the two."
            )
        else:
            _check_quoted(entry, at, maturity, quotes, name)
        weights[maturity] = weight
    if entry.is_sound and point not in weights:
        entry.fault(
            place, f"the first smoothing point, {point:g}, has no weight", "Give EIOPA's weight for it."
        )
    elif entry.is_sound and abs((total := math.fsum(weights.values())) - 1) > 1e-9:
        entry.fault(place, f"the weights add up to {total:.10g}", "Make them add up to 1.")
    return weights


def _va(entry: CurveEntry, given: Any, law: VolatilityAdjustment) -> float:
    if not isinstance(given, dict):
        return float(given)
    macro = [key for key in ("country_spread", "debt_share") if key in given]
    if len(macro) == 1:
        found = f"{macro[0]} alone does not give the macro add-on"
        entry.fault((FROM, "va", macro[0]), found, "Give both country_spread and debt_share, or neither.")
    elif macro and entry.currency not in ("EUR", None):
        found = f"the macro add-on is for the euro, not for {entry.currency}"
        entry.fault((FROM, "va", macro[0]), found, "Remove country_spread and debt_share.")
    elif not macro and entry.currency == "EUR":
        entry.note(f"No {FROM}.va.country_spread: the volatility adjustment has no macro add-on.")
    return law.rate(**given)
