"""The capital of each cohort, by Euler's principle: its own losses times the derivative of the total by them.

Every aggregate of the standard formula is homogeneous of degree 1, so the parts add up to it. A cohort that
gains where the others lose has a negative part. Reference: Tasche (2008), "Capital allocation to business
units and sub-portfolios: the Euler principle".
"""

import pandas as pd

from thiele.valuation.capital.life import ALL_SHOCKS, contributions
from thiele.valuation.solvency.position import Position
from thiele.valuation.solvency.undertaking import SIDES
from thiele.valuation.solvency.underwriting import MODULES, Underwriting

PROVISIONS, REST = -1, -2
"""Stand for a cohort: the provisions that are given, and what arises with no liability in particular."""


def allocated(underwriting: Underwriting, position: Position | None) -> pd.DataFrame:
    """By cohort: its part of the `life` and of the `health` module and, with assets, of the whole `scr`.

    The operational charge and the two adjustments follow the basic SCR in proportion.
    """
    book = underwriting.book
    case, by_cohort = book.case, book.sums["cohort_losses"]
    given = [
        {"cohort": PROVISIONS, "line": p.line}
        | {shock: p.shocks["gross"].get(shock, 0.0) for shock in ALL_SHOCKS}
        for p in case.undertaking.provisions
    ]
    by_cohort = by_cohort.assign(line=book.segments["line"][by_cohort["product"]].to_numpy())
    losses = pd.concat([by_cohort, *map(pd.DataFrame, [given] if given else [])], ignore_index=True)
    parts = {}
    for module, lines in MODULES.items():
        slopes = case.model.standard_formula.slopes(*(book.losses(side, *lines)[:1] for side in SIDES))
        parts[module] = (
            (losses[ALL_SHOCKS] @ slopes * losses["line"].isin(lines)).groupby(losses["cohort"]).sum()
        )
    table, rules = pd.DataFrame(parts), case.rules.capital.parameters
    health = underwriting.charges["gross"]["health"].iloc[0]
    within = contributions(
        {name: health[name] for name in rules["health_correlation"]}, rules["health_correlation"]
    )
    table["health"] *= within["slt"]
    if position or health["catastrophe"]:
        table.loc[REST] = [0.0, within["catastrophe"] * health["catastrophe"]]
    if position:
        modules, scr = position.modules("gross"), position.scr
        slope = contributions(modules, rules["correlation"])
        basic = table["life"] * slope["life"] + table["health"] * slope["health"]
        basic[REST] += sum(modules[name] * slope[name] for name in ("market", "default")) + scr["intangibles"]
        shared = basic * (scr["total"] - scr["add_on"]) / (scr["basic"] or 1.0)
        shared[REST] += scr["add_on"] if scr["basic"] else scr["total"]
        table["scr"] = shared
    return (table + 0.0).rename_axis("cohort").reset_index()
