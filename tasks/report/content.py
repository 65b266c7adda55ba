"""Puts the report together, and says how far its figures can be relied on."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from thiele.tasks.ingest.close_file import CloseFile
from thiele.tasks.problems import counted
from thiele.tasks.rejects import Rejects
from thiele.tasks.report.exhibit import Report, Section, Table, long_date, title_for
from thiele.tasks.report.headline import amounts, ratios, warnings
from thiele.tasks.report.matching_section import matching_section
from thiele.tasks.report.optional_sections import optional_sections
from thiele.tasks.report.parts import CHECK_NAMES, accuracy_table, files_table, money_of
from thiele.tasks.report.profit_sections import profit_sections
from thiele.tasks.report.replication_section import replication_section
from thiele.tasks.report.risk_sections import RiskSections
from thiele.tasks.report.scenario_sections import scenario_sections
from thiele.tasks.report.sections import Sections, cash_flow_section
from thiele.tasks.report.simulation import NAMES
from thiele.tasks.report.solvency_sections import SolvencySections


def report_of(
    close_file: CloseFile,
    summary: Mapping[str, Any],
    tables: Mapping[str, pd.DataFrame],
    rejects: Rejects,
    inputs: Mapping[str, Any],
) -> Report:
    money = money_of(summary)
    writer = Sections(close_file, summary, tables, money)
    capital = SolvencySections(close_file.cases[0], summary, tables, money)
    curve = close_file.model.risk_free[close_file.currency].description
    test = close_file.model.analyses.profit_test
    return Report(
        title=title_for(close_file.company, "valuation report"),
        subtitle=f"At {long_date(close_file.valuation_date)}. Curve: {curve}.",
        money=money,
        warning=" ".join(warnings(summary)) or None,
        headline=amounts(summary),
        ratios=ratios(summary),
        sections=[
            *capital.leading(),
            writer.technical_provisions(),
            writer.provisions(),
            *optional_sections(summary, tables, money),
            *capital.modules(),
            writer.risk_margin(),
            cash_flow_section(tables["cash_flows"], money),
            *writer.forward_rates(),
            writer.hedges(),
            *([matching_section(summary, tables, money)] if "matching" in summary else []),
            *([replication_section(summary, tables, money)] if "replication" in summary else []),
            *(profit_sections(test, summary, tables, money) if test else []),
            *RiskSections(close_file.model, summary, tables, money).all(),
            *scenario_sections(summary, tables, money),
            _controls(summary, rejects, inputs),
        ],
        notes=summary["notes"],
    )


def _controls(summary: Mapping[str, Any], rejects: Rejects, inputs: Mapping[str, Any]) -> Section:
    checks = [(CHECK_NAMES[name], check) for name, check in summary["checks"].items()]
    checks += [(NAMES[name], check) for name, check in summary.get("drivers", {}).get("errors", {}).items()]
    if test := summary.get("profit_test"):
        title = "Sources of profit against the reserve less the best estimate"
        checks.append((title, test["check"] | {"policies": summary["policies"]["valued"]}))
    tables = [accuracy_table(checks), files_table(inputs)]
    if summary["controls"]:
        rows = [
            (c["control"], c["found"], c["expected"], c["tolerance"], "passed" if c["passed"] else "MISSED")
            for c in summary["controls"]
        ]
        frame = pd.DataFrame(rows, columns=["Control", "Found", "Expected", "Tolerance", "Outcome"])
        frame = frame.astype(dict.fromkeys(["Found", "Expected", "Tolerance"], float))
        styles = ("number", "number", "number", "rate", "number")
        tables.insert(1, Table("Controls of the close file", frame, style=styles))
    if rejects.rows:
        faults = [(str(p.row), p.policy_id or "", p.column or "", p.found) for p in rejects.examples]
        tables.append(
            Table(
                "Examples of rejected rows",
                pd.DataFrame(faults, columns=["Row", "Policy", "Column", "Fault"]),
            )
        )
    policies = summary["policies"]
    text = (
        f"{counted(policies['read'], 'policy row')} read: {policies['valued']:,} valued and "
        f"{policies['rejected']:,} rejected. Errors are relative to the policy's gross value, with premiums "
        "and outgo both counted as positive."
    )
    return Section("Controls", text, tables=tables)
