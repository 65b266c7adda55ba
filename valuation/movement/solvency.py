"""The movement of the own funds and of the SCR, from the two closes' summaries."""

from collections.abc import Mapping
from typing import Any, TypeAlias

from thiele.valuation.movement.steps import UNEXPLAINED
from thiele.valuation.movement.waterfall import Line, Waterfall, remainder
from thiele.valuation.solvency.undertaking import Undertaking

Summary: TypeAlias = Mapping[str, Any]
_Items: TypeAlias = dict[tuple[str, str, str], float]  # by key, name and group

_LIFE = ("mortality", "longevity", "disability", "expense", "revision", "lapse", "catastrophe")
_MARKET = ("interest", "equity", "property", "spread", "concentration", "currency")
_SUB_MODULES = {"market": _MARKET, "life": _LIFE, "health": _LIFE}


def _changes(before: _Items, after: _Items) -> list[Line]:
    """Items that are 0 in both closes are left out."""
    return [Line(*item, after[item] - before[item] + 0.0) for item in before if before[item] or after[item]]


def _named(key: str, name: str = "") -> tuple[str, str, str]:
    name = name or key.replace("_", " ").capitalize()
    return key, name, name


def _funds(summary: Summary, undertaking: Undertaking) -> _Items:
    """The eligible own funds, in parts, without the policies' best estimate. Liabilities are negative."""
    sheet, basic = summary["balance_sheet"], summary["tiers"]["basic"]
    counted_debt = basic["restricted"] + basic["tier_2"] + basic["tier_3"] - sheet["deferred_tax_asset"]
    others = {
        ("other_liabilities", "Other liabilities"): -sheet["other_liabilities"],
        ("subordinated_debt", "Subordinated debt outside own funds"): counted_debt
        - sheet["subordinated_debt"],
        ("foreseeable_dividends", "Foreseeable dividends"): -undertaking.foreseeable_dividends,
        ("ancillary_funds", "Ancillary own funds"): undertaking.ancillary_funds,
    }
    return {
        _named("assets"): sheet["assets"],
        _named("recoverables"): sheet["recoverables"],
        _named("other_provisions"): -summary["other_provisions"],
        _named("risk_margin"): -summary["risk_margin"],
        _named("deferred_tax"): sheet["deferred_tax_asset"] - sheet["deferred_tax_liability"],
        **{(*item, "Other items"): amount for item, amount in others.items()},
        _named("eligibility_limits"): summary["own_funds"] - basic["total"] - undertaking.ancillary_funds,
    }


def own_funds(
    old: tuple[Summary, Undertaking], new: tuple[Summary, Undertaking], best_estimate: Waterfall
) -> Waterfall:
    """Of those eligible for the SCR. Sign: positive adds to them, so the best estimate's steps are reversed.

    The last line is the best estimate's unexplained part, with any by which a balance sheet does not add up.
    """
    opening, closing = old[0]["own_funds"], new[0]["own_funds"]
    items = _changes(_funds(*old), _funds(*new))
    assets = [line for line in items if line.key == "assets"]
    reversed_steps = [
        Line(f"best_estimate:{line.key}", line.name, "Best estimate", 0.0 - line.amount)
        for line in best_estimate.lines
        if line.key != UNEXPLAINED.key
    ]
    lines = [*assets, *reversed_steps, *items[len(assets) :]]
    rest = Line(*_named(UNEXPLAINED.key), remainder(opening, lines, closing))
    return Waterfall("own_funds", "Own funds", opening, (*lines, rest), closing)


def _modules(scr: Summary) -> _Items:
    modules = {
        _named(name): scr[name] if name == "default" else scr[name]["total"]
        for name in ("market", "default", "life", "health")
    }
    return modules | {
        _named("diversification"): scr["basic"] - scr["intangibles"] - sum(modules.values()),
        _named("intangibles"): scr["intangibles"],
        _named("operational"): scr["operational"],
        _named("adjustment_provisions", "Absorbed by provisions"): scr["adjustment_provisions"],
        _named("adjustment_tax", "Absorbed by taxes"): scr["adjustment_tax"],
        _named("add_on", "Capital add-on"): scr["add_on"],
    }


def _sub_modules(charges: Summary, names: tuple[str, ...]) -> _Items:
    alone = {_named(name): charges[name] for name in names}
    return alone | {_named("diversification"): charges["total"] - sum(alone.values())}


def capital(old: Summary, new: Summary) -> list[Waterfall]:
    """The SCR by module if both closes have assets, and each module that has a charge by sub-module.

    Each line is the change of a charge by itself. Diversification, the aggregate less the sum of its parts,
    is a line of its own, so no order and no allocation plays a part.
    """
    before, after, waterfalls = old["scr"], new["scr"], []
    if "total" in before and "total" in after:
        lines = _changes(_modules(before), _modules(after))
        waterfalls.append(Waterfall("scr", "SCR", before["total"], tuple(lines), after["total"]))
    for module, names in _SUB_MODULES.items():
        if module in before and module in after:
            opening, closing = before[module]["total"], after[module]["total"]
            lines = _changes(_sub_modules(before[module], names), _sub_modules(after[module], names))
            if lines or module == "life":
                name = f"{module.capitalize()} SCR"
                waterfalls.append(Waterfall(f"scr_{module}", name, opening, tuple(lines), closing))
    return waterfalls
