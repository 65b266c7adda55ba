"""The page's and the workbook's content."""

import pandas as pd

from thiele.tasks.change import tables
from thiele.tasks.change.analysis import LIMIT, Analysis
from thiele.tasks.report import charts
from thiele.tasks.report.exhibit import Money, Report, Section, Table, long_date, title_for
from thiele.valuation.movement.movement import CLOSING, GAPS, OPENING, REGROUPED
from thiele.valuation.movement.steps import EXITS, MATURITIES, STATE_CHANGES, UNEXPLAINED, Group
from thiele.valuation.movement.waterfall import Waterfall

WORKBOOK = "change.xlsx"
_MOST_BARS = 9
_MOST_ROWS = 50  # of a table on the page
_SHORT = {
    Group.UNWINDING.value: "Unwinding",
    Group.CASH_FLOWS.value: "Expected\ncash flows",
    Group.EXPERIENCE.value: "Exits and\nmoves",
    Group.METHOD.value: "New date",
    "Absorbed by provisions": "Absorbed:\nprovisions",
    "Absorbed by taxes": "Absorbed:\ntaxes",
    "Diversification": "Diversi-\nfication",
    "Recoverables": "Recover-\nables",
    "Concentration": "Concen-\ntration",
}


class _Sections:
    def __init__(self, analysis: Analysis) -> None:
        self._analysis = analysis
        moves = [abs(line.amount) for fall in analysis.waterfalls for line in fall.lines]
        self.money = Money.fitting(analysis.new.model.currency, max(*moves, analysis.gross_value / 100))
        self._names = {line.key: line.name for line in analysis.best_estimate.lines}
        self._names |= {OPENING: "Opening", REGROUPED: "Moved between cohorts", CLOSING: "Closing"}

    def _chart(self, title: str, bars: list[tuple[str, float, bool]]) -> charts.Chart:
        money = Money.fitting(self.money.currency, max(abs(amount) for _, amount, _ in bars))
        scaled = [
            (_SHORT.get(name, name), amount / money.divisor, is_total) for name, amount, is_total in bars
        ]
        return charts.waterfall(title, money.unit, scaled)

    def _waterfall(self, fall: Waterfall) -> charts.Chart:
        steps = [(name, amount, False) for name, amount in fall.groups().items()]
        return self._chart(
            fall.name, [("Opening", fall.opening, True), *steps, ("Closing", fall.closing, True)]
        )

    def _table(self, fall: Waterfall, *, folded: bool = False) -> Table:
        rows = [(f"At {long_date(self._analysis.old.day)}", "", fall.opening)]
        rows += [(line.name, line.group * (line.group != line.name), line.amount) for line in fall.lines]
        rows += [(f"At {long_date(self._analysis.new.day)}", "", fall.closing)]
        frame = pd.DataFrame(rows, columns=["Step", "Part of", "Amount"])
        frame = frame if frame["Part of"].ne("").any() else frame.drop(columns="Part of")
        return Table(fall.name, frame, totals=(0, len(rows) - 1), folded=folded)

    def best_estimate(self) -> Section:
        fall, money = self._analysis.best_estimate, self.money
        steps = [(name, amount, False) for name, amount in fall.groups().items()]
        shown = {
            "From close to close": self._waterfall(fall),
            "The steps alone": self._chart("Steps", [*steps, ("Change", fall.closing - fall.opening, True)]),
        }
        assumed = [
            (line.name, line.amount, False) for line in fall.lines if line.group == Group.ASSUMPTIONS.value
        ]
        if len(assumed) > 1:
            largest = sorted(assumed, key=lambda bar: -abs(bar[1]))[: _MOST_BARS - 2]
            others = [bar[1] for bar in assumed if bar not in largest]
            bars = [bar for bar in assumed if bar in largest] + [("Others", sum(others), False)] * bool(
                others
            )
            bars = [
                (name.removeprefix("Rate ").partition(" (")[0].replace("_", " "), size, False)
                for name, size, _ in bars
            ]
            total = ("All", sum(bar[1] for bar in assumed), True)
            shown["The assumptions"] = self._chart("Assumptions", [*bars, total])
        text = (
            f"The policies' best estimate, gross of reinsurance, went from {money(fall.opening)} to "
            f"{money(fall.closing)}. A positive step raises the liability. All steps before the assumptions "
            "are on the old basis and the old curve rolled forward. Each later one is made on top of those "
            "above it, so a joint effect falls to the later."
        )
        return Section("Best estimate", text, shown, [self._table(fall)])

    def experience(self) -> Section:
        moves = tables.moves(self._analysis)
        moves["step"] = moves["step"].map(
            {EXITS.key: "exit", STATE_CHANGES.key: "move", MATURITIES.key: "end"}
        )
        moves.columns = pd.Index(
            [
                "Product",
                "From",
                "To",
                "Kind",
                "Expected number",
                "Actual number",
                "Expected effect",
                "Actual effect",
                "Difference",
            ]
        )
        text = (
            "Where the old close's policies are at the new date, against where it expected them. An effect "
            "is the value there less the value had the policy stayed. What was paid on a move is not in it: "
            "the closes do not know the actual payments."
        )
        styles = ("money",) * 4 + ("years",) * 2 + ("money",) * 3
        return Section(
            "Exits and state changes",
            text,
            {},
            [Table("Moves", moves, style=styles, folded=len(moves) > 2 * _MOST_ROWS)] * bool(len(moves)),
        )

    def data(self) -> Section:
        frame = self._analysis.sums.data.astype({"rows": int})
        frame.columns = pd.Index(["Product", "Columns", "Rows", "Amount"])
        text = "Rows in both closes whose cells differ from what time alone would have made them."
        return Section("Changed policy data", text, {}, [Table("Policy data", frame)] * bool(len(frame)))

    def _by(self, key: str) -> list[Table]:
        """In groups on the page; step by step in the workbook."""
        table, heading = self._analysis.by(key), key.capitalize()
        groups = {line.key: line.group for line in self._analysis.best_estimate.lines}
        for run_off in (Group.UNWINDING, Group.CASH_FLOWS, Group.METHOD):
            groups |= {step: "Run-off" for step, group in groups.items() if group == run_off.value}
        groups |= {
            s: "Market" for s, group in groups.items() if group in (Group.CURVE.value, Group.EXCHANGE.value)
        }
        grouped = table.T.groupby(table.columns.map(self._names | groups), sort=False).sum().T
        sizes = grouped["Opening"].abs() + grouped["Closing"].abs()
        rest = ~grouped.index.isin(sizes.nlargest(_MOST_ROWS).index)
        ends = {"All others": grouped[rest].sum()} if rest.any() else {}
        page = pd.concat([grouped[~rest], pd.DataFrame(ends | {"Total": grouped.sum()}).T])
        whole = table.rename(columns=self._names).reset_index(names=heading)
        return [
            Table(
                f"By {key}", page.reset_index(names=heading), totals=(len(page) - 1,), folded=key == "cohort"
            ),
            Table(f"Steps by {key}", whole, on_page=False),
        ]

    def parts(self) -> Section:
        text = "Run-off is the unwinding, the expected cash flows and the effects of the new valuation date."
        return Section("Products and cohorts", text, {}, [*self._by("product"), *self._by("cohort")])

    def own_funds(self) -> Section:
        if not (fall := self._analysis.own_funds):
            return Section("Own funds", "There are no own funds to compare unless both closes have assets.")
        text = (
            "Those eligible for the SCR, from the two balance sheets. A positive step adds to them, so the "
            "best estimate's have the opposite sign. The period's actual premiums, payments and returns are "
            "in the assets."
        )
        old, new = (close.summary["solvency_ratio"] for close in self._analysis.closes.values())
        text += "" if None in (old, new) else f" The solvency ratio went from {old:.1%} to {new:.1%}."
        return Section(fall.name, text, {"": self._waterfall(fall)}, [self._table(fall)])

    def capital(self) -> Section:
        falls = self._analysis.capital
        whole = falls[0].key == "scr"
        text = (
            "Each step is the change of a charge taken by itself. Diversification, the aggregate less the "
            "sum of its parts, is a step of its own. Charges are net of reinsurance, and before the "
            "absorption of losses."
        )
        shown = {fall.name: self._waterfall(fall) for fall in falls}
        return Section("SCR", text, shown, [self._table(f, folded=whole and f.key != "scr") for f in falls])

    def journal(self, lines: pd.DataFrame, accounts: pd.DataFrame) -> Section:
        amounts = {"debit": float, "credit": float}
        totals = (
            accounts[(accounts["debit"] != 0) | (accounts["credit"] != 0)]
            .astype(amounts)
            .drop(columns="account")
        )
        totals = pd.concat(
            [totals, pd.DataFrame([["Total", "", *totals[list(amounts)].sum()]], columns=totals.columns)]
        )
        text = "The movement of the provisions and the recoverables by account. journal.csv has the entries."
        shown = [
            Table("Accounts", totals.rename(columns=str.capitalize), totals=(len(totals) - 1,)),
            Table("Journal", lines.astype(amounts).rename(columns=str.capitalize), on_page=False),
        ]
        return Section("Journal", text, {}, shown)

    def controls(self) -> Section:
        analysis = self._analysis
        opening, closing = (float(analysis.sums.steps[gap].sum()) for gap in GAPS)
        by_policy = float(analysis.sums.steps[UNEXPLAINED.key].sum())
        places = {
            "The old policies valued again, less their stored values": opening,
            "Their value at the new date, less what the projection expected": by_policy - opening - closing,
            "The new stored values, less those after the last step": closing,
            "The summaries' totals, less the sums of their policies": analysis.unexplained - by_policy,
            "Unexplained": analysis.unexplained,
            "The policies' unexplained parts without their signs": analysis.sums.unsigned,
        }
        checks = pd.DataFrame({"Where": list(places), "Amount": list(places.values())})
        checks["Share of the gross value"] = checks["Amount"].map(analysis.share)
        largest = analysis.sums.largest[["product", OPENING, CLOSING, UNEXPLAINED.key]].reset_index(
            names="policy"
        )
        closes = pd.DataFrame(
            [(name.capitalize(), str(c.location), c.manifest_hash) for name, c in analysis.closes.items()],
            columns=["Close", "Folder", "SHA-256 of manifest.json"],
        )
        text = (
            f"The unexplained part is {analysis.share(analysis.unexplained):.4%} of the gross value of "
            f"{self.money(analysis.gross_value)}, where {LIMIT:.1%} is allowed. No step is a balancing item: "
            "the ends are stored figures, the run-off is projected, and the other steps are valuations."
        )
        shown = [
            Table("Unexplained", checks, totals=(4,), style=("money", "money", "error")),
            Table(
                "Least explained policies",
                largest.rename(columns=str.capitalize),
                folded=not analysis.warnings(),
            ),
            Table("Closes", closes),
        ]
        return Section("Controls", text, {}, shown)


def report_of(analysis: Analysis, lines: pd.DataFrame, accounts: pd.DataFrame) -> Report:
    """`lines` are the journal's, and `accounts` their sums."""
    parts, company = _Sections(analysis), analysis.new.close_file.company
    details = [section for section in (parts.experience(), parts.data()) if section.tables]

    return Report(
        title=title_for(company, "analysis of change"),
        subtitle=f"From {long_date(analysis.old.day)} to {long_date(analysis.new.day)}.",
        money=parts.money,
        warning=" ".join(analysis.warnings()) or None,
        headline={f"{fall.name}, change": fall.closing - fall.opening for fall in analysis.leading}
        | {UNEXPLAINED.name: analysis.unexplained},
        sections=[
            parts.best_estimate(),
            *details,
            parts.parts(),
            parts.own_funds(),
            parts.capital(),
            parts.journal(lines, accounts),
            parts.controls(),
        ],
        notes=analysis.notes(),
        footer=f"{WORKBOOK} holds these tables unrounded.",
    )
