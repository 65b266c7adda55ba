"""The section that shows the distribution of the policy's present value."""

import numpy as np
import pandas as pd

from thiele.tasks.report import charts
from thiele.tasks.report.exhibit import Money, Section, Table
from thiele.valuation.distribution.law import Distribution
from thiele.valuation.units import FloatArray

TITLE = "Distribution"
LEVELS = np.array([0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95, 0.975, 0.99, 0.995])
_ATOMS = 10
_ROWS = 2000  # of the sheet, if the distribution has more values than that
_DRAWN = (0.001, 0.999)  # the levels between which the chart runs


def _amounts(distribution: Distribution) -> FloatArray:
    """All values if they are few. Otherwise evenly spaced quantiles and values, and the largest atoms."""
    values = distribution.values
    if len(values) <= _ROWS:
        return values
    evenly = values[
        np.searchsorted(values, np.linspace(values[0], values[-1], _ROWS // 4)).clip(0, len(values) - 1)
    ]
    quantiles = distribution.quantiles(np.linspace(0, 1, _ROWS + 1))
    return np.unique(np.concatenate([quantiles, evenly, distribution.atoms(_ATOMS)[0]]))


def distribution_section(distribution: Distribution, currency: str) -> Section:
    amounts = _amounts(distribution)
    below, at_most = distribution.below(amounts), distribution.at_most(amounts)
    quantiles = pd.DataFrame({"Level": LEVELS, "Quantile": distribution.quantiles(LEVELS)})
    atoms = pd.DataFrame(dict(zip(["Present value", "Probability"], distribution.atoms(_ATOMS), strict=True)))
    function = pd.DataFrame({"u": amounts, "P(Z < u)": below, "P(Z <= u)": at_most})
    tables = [
        Table("Quantiles", quantiles, style=("rate", "money")),
        Table("Largest atoms", atoms, style=("money", "fraction")),
        Table("Distribution function", function, style=("money", "fraction", "fraction"), on_page=False),
    ]
    text = (
        "Z is the present value of all that one policy will pay and be paid, gross of reinsurance and on "
        "today's curve. A quantile is the smallest u with P(Z \u2264 u) at or above the level, and an atom "
        "is a value with a probability of its own. "
    )
    text += (
        f"Moves are sampled with a fixed seed, each with a probability of at most {distribution.grain:.1e}."
        if distribution.grain
        else "Every path of the policy is counted, and none is sampled."
    )
    drawn, shown = {}, (at_most >= _DRAWN[0]) & (below <= _DRAWN[1])
    if shown.sum() < 2:
        shown[:] = True
    if len(amounts) > 1:
        scale = Money.fitting(currency, np.abs(amounts[shown]).max())
        drawn[""] = charts.distribution(
            "Distribution function",
            f"Present value, {scale.unit}",
            amounts[shown] / scale.divisor,
            below[shown],
            at_most[shown],
            distribution.mean / scale.divisor,
        )
    if not shown.all():
        text += f" The chart omits up to {_DRAWN[0]:.1%} on each side; the workbook has it all."
    return Section(TITLE, text, drawn, [table for table in tables if len(table.frame)])
