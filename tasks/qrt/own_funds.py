"""S.22.01 and S.23.01: the own funds, and what the volatility adjustment does to them."""

from thiele.tasks.qrt.layout import Grid, by_column
from thiele.valuation.solvency.capital import Tiers
from thiele.valuation.solvency.position import Position

_TIERS = ("C0020", "C0030", "C0040", "C0050")


def _main_figures(position: Position) -> dict[str, float]:
    for_scr, for_mcr = position.eligible
    return {
        "R0010": position.balance_sheet["technical_provisions"],
        "R0020": sum(position.basic_funds),
        "R0030": position.balance_sheet["excess"],
        "R0050": sum(for_scr),
        "R0060": for_scr.unrestricted + for_scr.restricted,
        "R0070": for_scr.tier_2,
        "R0080": for_scr.tier_3,
        "R0090": position.scr["total"],
        "R0100": sum(for_mcr),
        "R0110": position.mcr["total"],
    }


def long_term_guarantees(position: Position, without_va: Position) -> Grid:
    """A close has no transitional and no matching adjustment, so removing those changes nothing."""
    reported, without = _main_figures(position), _main_figures(without_va)
    impact = {row: without[row] - reported[row] for row in reported}
    return by_column(
        dict.fromkeys(["C0010", "C0020", "C0040"], reported)
        | dict.fromkeys(["C0030", "C0050", "C0090"], dict.fromkeys(reported, 0.0))
        | dict.fromkeys(["C0060", "C0080"], without)
        | dict.fromkeys(["C0070", "C0100"], impact)
    )


def _by_tier(funds: Tiers, tiers: int = len(_TIERS)) -> dict[str, float]:
    """The best `tiers`, and their total."""
    return {"C0010": sum(funds[:tiers])} | dict(zip(_TIERS[:tiers], funds, strict=False))


def own_funds(position: Position) -> Grid:
    given, sheet, basic = position.undertaking, position.balance_sheet, position.basic_funds
    figures, owed, (for_scr, for_mcr) = position.figures(), position.liabilities, position.eligible
    paid_in = {"R0010": given.share_capital, "R0030": given.share_premium, "R0070": given.surplus_funds}
    reserve = basic.unrestricted - sum(paid_in.values())
    debt = {column: owed["base"][owed["tier"] == tier].sum() for tier, column in enumerate(_TIERS[1:], 1)}
    ratios = {"R0620": figures["solvency_ratio"], "R0640": figures["mcr_ratio"]}
    reconciliation = {
        "R0700": sheet["excess"],
        "R0720": given.foreseeable_dividends,
        "R0730": sum(paid_in.values()) + sheet["deferred_tax_asset"],
        "R0760": reserve,
    }
    return {
        **{row: dict.fromkeys(["C0010", "C0020"], x) for row, x in (paid_in | {"R0130": reserve}).items()},
        "R0140": {"C0010": sum(debt.values()), **debt},
        "R0160": dict.fromkeys(["C0010", "C0050"], sheet["deferred_tax_asset"]),
        "R0290": _by_tier(basic),
        "R0400": dict.fromkeys(["C0010", "C0040"], given.ancillary_funds),
        "R0500": _by_tier(basic._replace(tier_2=basic.tier_2 + given.ancillary_funds)),
        "R0510": _by_tier(basic, 3),
        "R0540": _by_tier(for_scr),
        "R0550": _by_tier(for_mcr, 3),
        "R0580": {"C0010": position.scr["total"]},
        "R0600": {"C0010": position.mcr["total"]},
        **{row: {"C0010": ratio} for row, ratio in ratios.items() if ratio is not None},
        **by_column({"C0060": reconciliation}),
    }
