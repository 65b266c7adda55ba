"""S.25.01 and S.28.01: the SCR and the MCR."""

from thiele.tasks.qrt.layout import Grid, by_column
from thiele.valuation.solvency.position import Position
from thiele.valuation.solver.losses import CAPITAL_AT_RISK

_MODULES = {"R0010": "market", "R0020": "default", "R0030": "life", "R0040": "health"}
_VOLUMES = {
    "R0210": "with_profit_guaranteed",
    "R0220": "with_profit_discretionary",
    "R0230": "unit_linked",
    "R0240": "other",
}
_STEPS = {
    "R0300": "linear",
    "R0320": "cap",
    "R0330": "floor",
    "R0340": "combined",
    "R0350": "absolute",
    "R0400": "total",
}


def solvency_requirement(position: Position) -> Grid:
    """A loss first reverses the deferred tax liability, and only then rests on future profits."""
    scr = position.scr

    def basic(side: str, total: float) -> dict[str, float]:
        modules = position.modules(side)
        return {row: modules[name] for row, name in _MODULES.items()} | {
            "R0060": total - scr["intangibles"] - sum(modules.values()),
            "R0070": scr["intangibles"],
            "R0100": total,
        }

    by_tax = scr["adjustment_tax"]
    reversal = max(by_tax, -position.balance_sheet["deferred_tax_liability"])
    return by_column(
        {
            "C0030": basic("net", scr["net_basic"]),
            "C0040": basic("gross", scr["basic"]),
            "C0100": {
                "R0130": scr["operational"],
                "R0140": scr["adjustment_provisions"],
                "R0150": by_tax,
                "R0200": scr["total"] - scr["add_on"],
                "R0210": scr["add_on"],
                "R0220": scr["total"],
                "R0460": position.segments["discretionary"].sum(),
            },
            "C0130": {"R0640": by_tax, "R0650": reversal, "R0660": by_tax - reversal},
        }
    )


def minimum_requirement(position: Position) -> Grid:
    volumes, mcr = position.minimum_volumes, position.mcr
    return by_column(
        {
            "C0040": {"R0200": mcr["linear"]},
            "C0050": {row: volumes[name] for row, name in _VOLUMES.items()},
            "C0060": {"R0250": volumes[CAPITAL_AT_RISK]},
            "C0070": {row: mcr[name] for row, name in _STEPS.items()} | {"R0310": position.scr["total"]},
        }
    )
