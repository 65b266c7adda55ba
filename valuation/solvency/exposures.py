"""What the capital calculation needs of the policies, as sums over a product's rows."""

import numpy as np
import pandas as pd

from thiele.valuation.capital.life import ALL_SHOCKS
from thiele.valuation.close.rows import PRESENT_VALUES, Rows
from thiele.valuation.market.curve import Curve
from thiele.valuation.model.model import Model
from thiele.valuation.model.product import KINDS
from thiele.valuation.model.reinsurance import cessions
from thiele.valuation.solver.calendar import added_inflation, knots
from thiele.valuation.solver.engine import Solution
from thiele.valuation.solver.losses import CAPITAL_AT_RISK, NOW, PAYMENTS_AT_RISK
from thiele.valuation.solver.postings import CENTRE
from thiele.valuation.units import FloatArray, IntArray

KEYS = {
    "present_values": ["product"],
    "timing": ["product", "start", "end"],
    "payments": ["product", "t"],
    "cessions": ["product", "treaty"],
    "losses": ["product", "t"],
    "gross_losses": ["product", "t"],
    "cohort_losses": ["cohort", "product"],
}
"""Losses are net of reinsurance, but for `gross_losses`. `timing` is what `revalued` reads."""

_POWERS = range(3)


def _losses(model: Model, solution: Solution, *, by_group: bool = False) -> pd.DataFrame:
    """The loss under each shock applied at t = 0, 1, 2, ..., in money of that time; or at 0 by group.

    With E the value of the expenses to come, and E' that with the added inflation g running from t = 0:
    expense loss = factor * E' exp(-g t) - E. Medical payments are treated alike.
    """
    shocks, product = model.standard_formula.shocks, solution.product
    books = {
        name: solution.books[name + NOW][:, 0] if by_group else solution.books[name][0, :-1]
        for name in solution.shock_columns
    }
    t = np.arange(len(books["other_shocks"])) * (not by_group)
    discounts = model.curve.discount(t)
    sums = {name: np.zeros(len(t)) for name in [*ALL_SHOCKS, *PAYMENTS_AT_RISK, CAPITAL_AT_RISK]}
    for book, names in solution.shock_columns.items():
        for name, column in zip(names, books[book].T, strict=True):
            sums[name] += column / discounts
    for name, base, factor, points in (
        ("expense", "expenses", shocks.expense, shocks.expense_inflation),
        ("medical_up", "medical", 1 + shocks.medical, shocks.medical_inflation),
        ("medical_down", "medical", 1 - shocks.medical, -shocks.medical_inflation),
    ):
        sums[name] = factor * sums[name] * np.exp(-added_inflation(model, points) * t) - sums[base]
    sums["revision"] = ((shocks.health_revision if product.health else shocks.revision) - 1) * sums[
        "revisable"
    ]
    sums["lapse_mass"] *= model.mass_lapse_share(product)
    return pd.DataFrame({name: sums[name] for name in [*ALL_SHOCKS, CAPITAL_AT_RISK]})


def of_rows(rows: Rows, cohorts: IntArray) -> dict[str, pd.DataFrame]:
    """`cohorts` are those of the books' groups."""
    model, product, gross, net = rows.model, rows.product, rows.gross, rows.net
    counts, times = rows.batch.counts, knots(model, product)
    times = times[times >= 0]
    timing = pd.DataFrame(
        {
            f"{side} {power}": solution.books["timing"][0, :, power]
            for side, solution in (("gross", gross), ("net", net))
            for power in _POWERS
        }
    )
    flows, retained = (solution.books["cash_flows"].sum(axis=0) for solution in (gross, net))
    payments = pd.DataFrame(flows, columns=list(KINDS)).assign(ceded=(flows - retained).sum(axis=1))
    treaties, ceded = [treaty.name for treaty in model.treaties], []
    for (treaty, payment), share in cessions(model.treaties, product, rows.policies).items():
        value = float(np.sum(counts * share * gross.figures[f"pv {payment}"]))
        ceded.append({"treaty": treaties.index(treaty), "recoverable": value, "outgo": max(value, 0.0)})
    losses = _losses(model, net)
    gross_losses = losses if gross is net else _losses(model, gross)
    tables = {
        "present_values": pd.DataFrame([(counts * gross.present_values).sum(axis=1)], columns=PRESENT_VALUES),
        "timing": timing.assign(start=times[:-1], end=times[1:])[timing.any(axis=1)],
        "payments": payments.rename_axis("t").reset_index(),
        "losses": losses.rename_axis("t").reset_index(),
        "gross_losses": gross_losses.rename_axis("t").reset_index(),
        "cohort_losses": _losses(model, net, by_group=True).assign(cohort=cohorts),
    } | ({"cessions": pd.DataFrame(ceded)} if ceded else {})
    code = model.code_of(product)
    return {name: table.assign(product=code) for name, table in tables.items()}


def revalued(timing: pd.DataFrame, side: str, old: Curve, new: Curve) -> FloatArray:
    """The value on a `new` curve of each interval's payments, `gross` or `net`, that were valued on `old`.

    Within an interval ln(new / old) is a line, with the value a at its centre c and the slope d. With m_n the
    sum of P_old(t) (t - c)^n over the payments:  value = exp(a) (m_0 + d m_1 + d^2 m_2 / 2) + O(d^3 / 48).
    """
    start, end = timing["start"].to_numpy(), timing["end"].to_numpy()
    first, last = (new.log_discount(t) - old.log_discount(t) for t in (start, end))
    slope = (last - first) / (end - start)
    value, mean, square = (timing[f"{side} {power}"].to_numpy() for power in _POWERS)
    return np.asarray(np.exp(first + CENTRE * slope) * (value + slope * (mean + slope * square / 2)))
