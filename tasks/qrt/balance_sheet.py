"""S.02.01, the balance sheet."""

from thiele.tasks.qrt.layout import Grid, by_column
from thiele.valuation.solvency.assets import BONDS, EQUITIES, RECEIVABLES
from thiele.valuation.solvency.position import Position

_PARTICIPATIONS = ("equity_strategic_type1", "equity_strategic_type2")
_ASSETS = {
    "R0030": ("intangible",),
    "R0060": ("property_own_use",),
    "R0070": ("property", *EQUITIES, *BONDS),
    "R0080": ("property",),
    "R0090": _PARTICIPATIONS,
    "R0100": tuple(name for name in EQUITIES if name not in _PARTICIPATIONS),
    "R0110": ("equity_type1", "equity_long_term_type1"),
    "R0120": (
        "equity_type2",
        "equity_long_term_type2",
        "equity_infrastructure",
        "equity_infrastructure_corporate",
    ),
    "R0130": BONDS,
    "R0140": tuple(name for name in BONDS if name.startswith("government")),
    "R0150": ("corporate_bond", "covered_bond"),
    "R0220": ("unit_linked",),
    "R0360": RECEIVABLES,
    "R0410": ("cash",),
    "R0420": ("other",),
}
_LIABILITIES = {"R0810": "debt", "R0840": "payables", "R0880": "other"}
_PROVISIONS = {
    ("R0610", "R0630", "R0640"): ("health",),
    ("R0650", "R0670", "R0680"): ("with_profit", "other_life"),
    ("R0690", "R0710", "R0720"): ("unit_linked",),
}
"""The rows of the total, the best estimate and the risk margin, and their lines of business."""


def balance_sheet(position: Position) -> Grid:
    """Recoverables that are negative stay among the assets, and negative provisions among the liabilities."""
    sheet, held, owed = position.balance_sheet, position.assets.by_type(), position.liabilities
    segments, margins = position.segments, position.underwriting.risk_margin_by_line()

    def of_lines(column: str, *lines: str) -> float:
        return float(segments[column][segments["line"].isin(lines)].sum())

    rows = {row: sum(held[name] for name in types) for row, types in _ASSETS.items()}
    rows |= {row: owed["base"][owed["kind"] == kind].sum() for row, kind in _LIABILITIES.items()}
    for codes, lines in _PROVISIONS.items():
        estimate, margin = of_lines("base", *lines), sum(margins[line] for line in lines)
        rows |= zip(codes, (estimate + margin, estimate, margin), strict=True)
    subordinated = owed[owed["kind"] == "subordinated"]
    liabilities = ("technical_provisions", "subordinated_debt", "other_liabilities", "deferred_tax_liability")
    rows |= {
        "R0040": sheet["deferred_tax_asset"],
        "R0270": sheet["recoverables"],
        "R0310": of_lines("recoverable", "with_profit", "other_life", "health"),
        "R0320": of_lines("recoverable", "health"),
        "R0330": of_lines("recoverable", "with_profit", "other_life"),
        "R0340": of_lines("recoverable", "unit_linked"),
        "R0500": sheet["assets"] + sheet["recoverables"] + sheet["deferred_tax_asset"],
        "R0600": sheet["technical_provisions"] - rows["R0690"],
        "R0780": sheet["deferred_tax_liability"],
        "R0850": sheet["subordinated_debt"],
        "R0860": subordinated["base"][subordinated["tier"] == 0].sum(),
        "R0870": subordinated["base"][subordinated["tier"] > 0].sum(),
        "R0900": sum(sheet[name] for name in liabilities),
        "R1000": sheet["excess"],
    }
    return by_column({"C0010": rows})
