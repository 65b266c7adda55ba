"""The section that explains a policy's fund."""

from dataclasses import replace

import numpy as np
import pandas as pd

from thiele.tasks.explain.value import Valued
from thiele.tasks.report.exhibit import Section, Table
from thiele.tasks.report.unit_linked import COLUMNS, fund_warnings
from thiele.valuation.close.rows import Rows
from thiele.valuation.fund import sums, totals
from thiele.valuation.solver.black import obstacle


def fund_section(valued: Valued) -> tuple[Section, list[str]]:
    """For one policy of the row. Also the warning, if it has too few scenarios."""
    policy, first = valued.policy, np.zeros(1, dtype=np.int64)
    model = policy.model if policy.model.future_business else replace(policy.model, future_business=True)
    rows = Rows(model, policy.product, policy.row.assign(count=1.0), valued.rows.gross, valued.rows.gross)
    figures = totals.figures(model, sums.of_rows(rows, first, first))
    reason, names = obstacle(model, policy.product), COLUMNS | {"standard_error": "Standard error"}
    text = f"The value is simulated, because {reason}." if reason else "The value has a closed form."
    text += (
        " Delta and gamma are the first and second derivative for a relative change of equity. Vega is the "
        "change for one point more of volatility, and rho for one point of interest. Later reserves depend "
        "on the market, and are not shown."
    )
    amounts = np.array([figures["unit_linked"][key] for key in names], dtype=float)
    table = Table("Fund and Greeks", pd.DataFrame({"Item": list(names.values()), "One policy": amounts}))
    return Section("Fund", text, tables=[table]), fund_warnings(figures)
