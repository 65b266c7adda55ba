"""The sections of the report on capital and own funds."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from thiele.tasks.report.exhibit import Money, Section, Table
from thiele.tasks.report.parts import TABULATED_COHORTS, amount_columns, build_up, listed, with_total
from thiele.valuation.capital.life import LAPSE_SHOCKS, MEDICAL_SHOCKS
from thiele.valuation.solvency.undertaking import Case

_SHOCKS = {
    "lapse_up": "Lapse rates up",
    "lapse_down": "Lapse rates down",
    "lapse_mass": "Mass lapse",
    "medical_up": "Medical payments up",
    "medical_down": "Medical payments down",
}
_CASES = {
    "case": ("Case", "money"),
    "best_estimate": ("Best estimate", "money"),
    "risk_margin": ("Risk margin", "money"),
    "life_scr": ("Life SCR", "money"),
    "own_funds": ("Own funds", "money"),
    "scr": ("SCR", "money"),
    "solvency_ratio": ("Ratio", "ratio"),
    "change": ("Change in points", "points"),
}


def spoken(name: str) -> str:
    words = name.replace("_", " ").replace("type", "type ")
    return words[0].upper() + words[1:]


def _diversified(charges: Mapping[str, float], name: str, total: float) -> list[tuple[str, float, bool]]:
    steps = [(spoken(part), charge, False) for part, charge in charges.items()]
    return [*steps, ("Diversification", total - sum(charges.values()), False), (name, total, True)]


def scr_section(summary: Mapping[str, Any], money: Money) -> Section:
    scr = summary["scr"]
    modules = {name: scr[name]["total"] for name in ("market", "life", "health")}
    modules |= {name: scr[name] for name in ("default", "intangibles")}
    later = {
        "Operational": scr["operational"],
        "Absorbed by provisions": scr["adjustment_provisions"],
        "Absorbed by taxes": scr["adjustment_tax"],
        "Add-on": scr["add_on"],
    }
    steps = _diversified({name: x for name, x in modules.items() if x}, "Basic SCR", scr["basic"])
    steps += [*((name, x, False) for name, x in later.items() if x), ("SCR", scr["total"], True)]
    text = (
        f"The solvency capital requirement is {money(scr['total'])}. Its parts are losses net of "
        "reinsurance, and those that are 0 are left out. The operational charge rests on premiums "
        f"earned of {money(summary['premiums_earned'])}."
    )
    return build_up("SCR", text, steps, money)


def cases_section(summary: Mapping[str, Any], cases: pd.DataFrame) -> Section:
    if "solvency_ratio" in cases:
        ratios = cases["solvency_ratio"].astype(float)
        cases = cases.assign(solvency_ratio=ratios, change=100 * (ratios - ratios[0]))
    columns = {name: _CASES[name] for name in _CASES if name in cases}
    table = cases[list(columns)].set_axis([title for title, _ in columns.values()], axis=1)
    styles = tuple(style for _, style in columns.values())
    tables = [Table("Other cases", table, (0,), styles)]
    amounts = table[[title for title, style in columns.values() if style == "money"]].set_index("Case")
    tables.append(
        Table("Differences from the close", (amounts[1:] - amounts.iloc[0]).reset_index(), folded=True)
    )
    text = "The same book in other circumstances, each with its capital worked out afresh."
    text += " The best estimate includes the other provisions." * bool(summary["other_provisions"])
    return Section("Other cases", text, tables=tables)


class SolvencySections:
    def __init__(
        self, case: Case, summary: Mapping[str, Any], tables: Mapping[str, pd.DataFrame], money: Money
    ) -> None:
        self._case, self._summary, self._tables, self._money = case, summary, tables, money
        self._model, self._scr = case.model, summary["scr"]
        self._has_assets = "assets" in summary

    def leading(self) -> list[Section]:
        """Those that open the report."""
        sections, cases = [], self._tables["cases"]
        if self._has_assets:
            sections = [self._position(), scr_section(self._summary, self._money), self._balance_sheet()]
        return sections + ([cases_section(self._summary, cases)] if len(cases) > 1 else [])

    def modules(self) -> list[Section]:
        return [
            *([self._market()] if self._has_assets else []),
            self._underwriting("life", "total", LAPSE_SHOCKS),
            *(
                [self._underwriting("health", "slt", LAPSE_SHOCKS + MEDICAL_SHOCKS)]
                if self._scr["health"]["total"]
                else []
            ),
            self._allocation(),
        ]

    def _position(self) -> Section:
        summary, money, scr = self._summary, self._money, self._scr["total"]
        rules = f"the rules {'from' if summary['rules'] == 'from_2027' else 'before'} 30 January 2027"
        text = f"On the standard formula and {rules}, eligible own funds of {money(summary['own_funds'])} "
        text += (
            f"are {summary['solvency_ratio']:.0%} of the SCR of {money(scr)}. "
            if scr
            else "meet an SCR of 0. "
        )
        for_mcr = summary["tiers"]["eligible_for_mcr"]["total"]
        text += f"Those eligible for the MCR of {money(summary['mcr'])} are {money(for_mcr)}."
        short = [
            name
            for name, gap in (("SCR", summary["own_funds"] - scr), ("MCR", for_mcr - summary["mcr"]))
            if gap < 0
        ]
        text += f" They do not cover the {' or the '.join(short)}." * bool(short)
        tiers = pd.DataFrame(summary["tiers"]).T.set_axis(
            ["Tier 1", "Tier 1, restricted", "Tier 2", "Tier 3", "Total"], axis=1
        )
        tiers.insert(0, "Own funds", ["Basic", "Eligible for the SCR", "Eligible for the MCR"])
        steps = {
            "linear": "Linear",
            "floor": "25% of the SCR",
            "cap": "45% of the SCR",
            "absolute": "Absolute floor",
        }
        minimum = {
            steps.get(name) or spoken(name): x for name, x in summary["minimum"].items() if name != "combined"
        }
        minimum["MCR"] = summary["mcr"]
        bars = {
            "Own funds": summary["own_funds"],
            "SCR": scr,
            "Own funds\nfor the MCR": for_mcr,
            "MCR": summary["mcr"],
        }
        return Section(
            "Solvency position",
            text,
            {"": amount_columns("Solvency position", bars, money)},
            [Table("Own funds", tiers), Table("MCR", listed(minimum), (len(minimum) - 1,), folded=True)],
        )

    def _balance_sheet(self) -> Section:
        sheet, summary = self._summary["balance_sheet"], self._summary
        assets = {spoken(name): value for name, value in summary["assets_by_type"].items()}
        assets |= {
            "Recoverable from reinsurers": sheet["recoverables"],
            "Deferred tax asset": sheet["deferred_tax_asset"],
        }
        owed = {
            "Best estimate of the policies": summary["best_estimate"],
            "Other provisions": summary["other_provisions"],
            "Risk margin": summary["risk_margin"],
        } | {
            spoken(name): sheet[name]
            for name in ("subordinated_debt", "other_liabilities", "deferred_tax_liability")
        }
        items: dict[str, float] = {}
        for side, total in ((assets, "Assets"), (owed, "Liabilities")):
            items |= {name: value for name, value in side.items() if value} | {total: sum(side.values())}
        items["Excess of assets"] = sheet["excess"]
        totals = tuple(list(items).index(name) for name in ("Assets", "Liabilities", "Excess of assets"))
        text = f"At market values, the assets exceed the liabilities by {self._money(sheet['excess'])}."
        text += " The recoverables are less the expected loss by default." * bool(self._model.treaties)
        return Section("Balance sheet", text, tables=[Table("Balance sheet", listed(items), totals)])

    def _market(self) -> Section:
        market, scenarios = self._scr["market"], self._tables["market_scenarios"].set_index("scenario")
        parts = ("interest", "equity", "property", "spread", "currency", "concentration")
        columns = {
            "assets": "Assets",
            "assets_after": "Assets after",
            "liabilities": "Liabilities",
            "liabilities_gross": "Liabilities after",
            "gross": "Loss",
        } | ({"net": "Loss after cuts"} if self._summary["future_discretionary_benefits"] else {})
        table = scenarios[list(columns)].rename(index=spoken, columns=columns)
        text = (
            f"The capital for market risk is {self._money(market['total'])}. The interest shock that "
            f"counts is the {'fall' if scenarios['chosen']['interest_down'] else 'rise'}, and the equity "
            f"shock's symmetric adjustment is {self._case.undertaking.symmetric_adjustment:.2%}."
        )
        steps = _diversified({name: market[name] for name in parts}, "Market risk", market["total"])
        moved = Table("Market scenarios", table[table.any(axis=1)].reset_index(names="Scenario"), folded=True)
        return build_up("Market risk", text, steps, self._money, moved)

    def _underwriting(self, module: str, total: str, alternatives: list[str]) -> Section:
        figures, title = self._scr[module], f"{module.capitalize()} SCR"
        names = [
            name
            for name in self._model.standard_formula.correlation
            if total == "total" or name != "catastrophe"
        ]
        charges = {name: figures[name] for name in names}
        text = f"The capital for {module} underwriting risk is {self._money(figures['total'])}"
        text += (
            f", and its largest part is {max(charges, key=charges.__getitem__)} risk."
            if figures[total]
            else "."
        )
        text += " It is net of reinsurance." * bool(self._model.treaties)
        if total == "slt":
            text += f" It includes a charge of {self._money(figures['catastrophe'])} for catastrophes."
        elif not self._has_assets:
            text += " The close has no assets, so there is no market risk and no whole SCR."
        shocks = listed({_SHOCKS[name]: figures[name] for name in alternatives})
        if self._summary["future_discretionary_benefits"]:
            text += (
                " Of alternative shocks, the one counts that costs most once discretionary benefits are cut."
            )
            if self._has_assets:
                shocks["After cuts"] = [self._scr["net"][module][name] for name in alternatives]
        steps = _diversified(charges, "SLT health" if total == "slt" else title, figures[total])
        return build_up(
            title, text, steps, self._money, Table(f"Alternative {module} shocks", shocks, folded=True)
        )

    def _allocation(self) -> Section:
        table = self._tables["capital"].set_index("cohort")
        table = table.loc[:, table.any() | (table.columns == "life")]
        largest = table.iloc[:, -1].abs().sort_values(ascending=False, kind="stable").index
        shown = table.loc[largest[:TABULATED_COHORTS]]
        if len(shown) < len(table):
            shown.loc["(all others)"] = table.loc[largest[TABULATED_COHORTS:]].sum()
        titles = {"life": "Life SCR", "health": "Health SCR", "scr": "SCR"}
        frame = with_total(shown.rename(columns=titles).reset_index(names="Cohort"))
        text = (
            "Each cohort's own losses, weighted by how much they add to the total at the margin. It is "
            "negative where a cohort offsets the risk of others."
        )
        text += " Market and default risk belong to no cohort." * self._has_assets
        bars = dict(shown.iloc[:8, -1])
        chart = amount_columns(
            "Capital by cohort",
            {str(name).replace("/", "\n", 1): float(x) for name, x in bars.items()},
            self._money,
        )
        caption = (
            f"{frame.columns[-1]}, the eight largest parts" if len(table) > len(bars) else frame.columns[-1]
        )
        return Section(
            "Capital by cohort",
            text,
            {caption: chart},
            [Table("Capital by cohort", frame, (len(shown),), folded=True)],
        )
