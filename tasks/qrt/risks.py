"""S.26.01 and S.26.03: market and life risk, with the assets and liabilities before and after each shock."""

from thiele.tasks.qrt.layout import Grid, by_column
from thiele.valuation.solvency.position import Position
from thiele.valuation.solvency.underwriting import MODULES

_CHARGES = {"C0060": "net", "C0080": "gross"}
_MARKET_COLUMNS = {
    "C0020": "assets",
    "C0030": "liabilities",
    "C0040": "assets_after",
    "C0050": "liabilities_net",
    "C0070": "liabilities_gross",
} | _CHARGES
_MARKET_SHOCKS = {
    "R0110": "interest_down",
    "R0120": "interest_up",
    "R0210": "equity_type1",
    "R0250": "equity_type2",
    "R0291": "equity_infrastructure_corporate",
    "R0295": "equity_infrastructure",
    "R0300": "property",
    "R0410": "spread",
}
_EQUITIES = {
    "R0221": "equity_type1",
    "R0230": "equity_strategic_type1",
    "R0231": "equity_long_term_type1",
    "R0261": "equity_type2",
    "R0270": "equity_strategic_type2",
    "R0271": "equity_long_term_type2",
}
_MARKET = {
    "R0100": "interest",
    "R0200": "equity",
    "R0300": "property",
    "R0400": "spread",
    "R0500": "concentration",
    "R0600": "currency",
}
_LIFE = {
    "R0100": "mortality",
    "R0200": "longevity",
    "R0300": "disability",
    "R0400": "lapse",
    "R0500": "expense",
    "R0600": "revision",
    "R0700": "catastrophe",
}
_LAPSES = {"R0410": "lapse_up", "R0420": "lapse_down", "R0430": "lapse_mass"}


def market_risk(position: Position) -> Grid:
    """Each foreign currency is in the row of the direction that was chosen for it, and not in the other."""
    market, held = position.market, position.assets.by_type()
    scenarios = {row: [name] for row, name in _MARKET_SHOCKS.items()} | {
        row: [name for name in market.currency_scenarios if name.startswith(direction)]
        for row, direction in (("R0610", "currency_up"), ("R0620", "currency_down"))
    }
    columns = {
        column: {row: market.table[figure][names].sum() for row, names in scenarios.items()}
        for column, figure in _MARKET_COLUMNS.items()
    }
    columns["C0020"]["R0500"] = market.table["assets"]["concentration"]
    groups = position.book.case.rules.market.equity_falls(position.undertaking.symmetric_adjustment)
    falls = {name: fall for group in groups.values() for name, fall in group.items()}
    for row, name in _EQUITIES.items():
        columns["C0020"][row], columns["C0040"][row] = held[name], held[name] * (1 - falls[name])
    for column in ("C0020", "C0040"):
        columns[column]["R0221"] += market.on_the_index[_MARKET_COLUMNS[column]]
    for column, side in _CHARGES.items():
        charges = market.charges(side)
        parts = {row: charges[name] for row, name in _MARKET.items()}
        columns[column] |= parts | {
            "R0700": charges["total"] - sum(parts.values()),
            "R0800": charges["total"],
        }
    return by_column(columns)


def life_risk(position: Position) -> Grid:
    """The best estimate moves by the loss before reinsurance, and the recoverables by its ceded part."""
    book, lines = position.book, MODULES["life"]
    segments = book.segments[book.segments["line"].isin(lines)]
    assets, liabilities = segments["ceded base"].sum(), segments["base"].sum()
    gross, net = (book.losses(side, *lines, reinsured=False).iloc[0] for side in ("gross", "net"))
    retained = book.losses("gross", *lines).iloc[0]
    shocks = {row: name for row, name in (_LIFE | _LAPSES).items() if name != "lapse"}
    columns = {
        "C0020": dict.fromkeys(shocks, assets),
        "C0030": dict.fromkeys(shocks, liabilities),
        "C0040": {row: assets + gross[name] - retained[name] for row, name in shocks.items()},
        "C0050": {row: liabilities + net[name] for row, name in shocks.items()},
        "C0070": {row: liabilities + gross[name] for row, name in shocks.items()},
    }
    for column, side in _CHARGES.items():
        charges = position.underwriting.charges[side]["life"].iloc[0]
        columns[column] = {row: charges[name] for row, name in (_LIFE | _LAPSES).items()} | {
            "R0800": charges["total"] - charges[list(_LIFE.values())].sum(),
            "R0900": charges["total"],
        }
    return by_column(columns)
