"""The sample company's assets, and the other amounts that go with the size of its book."""

from collections.abc import Sequence

import pandas as pd

from thiele.tasks.sample.policies import mix

_TYPICAL = {
    "term": (-350, 600, 410),
    "endowment": (15_000, 1_100, 2_300),
    "savings": (14_500, 1_100, 2_000),
    "annuity": (106_000, 8_400, 0),
    "guaranteed_annuity": (81_000, 5_600, 0),
    "deferred_pension": (24_000, 3_900, 3_500),
    "disability": (5_100, 3_100, 780),
    "income_protection": (4_200, 3_000, 500),
    "joint_life": (2_000, 1_300, 530),
    "last_survivor": (78_000, 5_600, 0),
    "widow": (14_400, 600, 0),
    "orphan": (-90, 260, 110),
    "care": (2_700, 3_300, 740),
    "retirement": (51_000, 5_300, 4_500),
    "with_profit": (17_000, 900, 2_000),
    "unit_linked": (-1_500, 2_500, 0),  # beyond its fund
}
"""Roughly, for one policy: its technical provisions, its own underwriting capital and a year's premiums."""

_FOUNDING_CAPITAL = 5e6  # keeps a tiny book above the MCR's floor
_DOLLAR = 0.92


def sizes(templates: Sequence[str], policies: int) -> dict[str, int]:
    """The amounts that the sample's close file leaves open, and the `assets`, to three digits."""
    provisions, capital, premiums = (
        policies * sum(share * _TYPICAL[product][i] for product, share in mix(templates).items())
        for i in range(3)
    )
    funds = _FOUNDING_CAPITAL + 0.9 * capital + 0.07 * max(provisions, 0)
    amounts = {
        "premiums": premiums,
        "premiums_before": 0.96 * premiums,
        "reported": 0.04 * premiums + 0.002 * max(provisions, 0),
        "unreported": 0.02 * premiums,
        "payables": 0.03 * funds,
        "subordinated": 0.15 * funds,
        "deferred_tax": 0.08 * funds,
        "share_capital": 0.3 * funds,
    }
    owed = max(provisions, 0) + sum(
        amounts[name] for name in ("reported", "unreported", "payables", "deferred_tax")
    )
    return {name: round(float(f"{x:.3g}")) for name, x in (amounts | {"assets": owed + funds}).items()}


def holdings(total: float, funds: float) -> pd.DataFrame:
    """Mostly bonds, a little shorter than the liabilities; and the units of the policies' `funds`."""
    rows: list[tuple[object, ...]] = []
    for maturity, share in {2: 0.06, 5: 0.1, 8: 0.1, 12: 0.11, 17: 0.09, 24: 0.07, 30: 0.04}.items():
        terms = (0.024 + 0.0003 * maturity, maturity + 0.4, 1)
        rows.append((f"GOV{maturity}", "government_bond", share, *terms, "Republic", "EUR"))
    for n in range(20):
        step = (1, 2, 2, 3)[n % 4]
        terms = (0.028 + 0.003 * step, 2.25 + n % 9, step)
        rows.append((f"CORP{n + 1}", "corporate_bond", 0.013, *terms, f"Company {n + 1}", "EUR"))
    no_terms = (None, None)
    for n in range(6):
        rows.append(
            (f"EQ{n + 1}", "equity_type1", 0.01, *no_terms, 2, f"Company {n + 1}", "USD" if n < 2 else "EUR")
        )
    rows += [
        ("PE1", "equity_type2", 0.01, *no_terms, None, "Company 21", "EUR"),
        ("OFFICE", "property", 0.035, *no_terms, None, "Office block", "EUR"),
        ("FLATS", "property", 0.03, *no_terms, None, "Block of flats", "EUR"),
        ("BANK", "cash", 0.03, *no_terms, 2, "House bank", "EUR"),
        ("DUE", "receivable", 0.005, *no_terms, None, "Policyholders", "EUR"),
    ]
    rows += [("UNITS", "unit_linked", funds / total, *no_terms, None, "Index fund", "EUR")] * bool(funds)
    columns = [
        "asset_id",
        "type",
        "market_value",
        "coupon",
        "maturity",
        "credit_quality_step",
        "issuer",
        "currency",
    ]
    table = pd.DataFrame(rows, columns=columns).astype({"credit_quality_step": "Int64"})
    values = total * table["market_value"] / table["currency"].map({"EUR": 1.0, "USD": _DOLLAR})
    table.insert(3, "nominal", (0.985 * values).round(-2).where(table["maturity"].notna()).astype("Int64"))
    return table.assign(market_value=values.round().astype(int), coupon=table["coupon"].round(5))
