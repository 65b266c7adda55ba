"""The charts of a study: estimates with their intervals."""

import numpy as np
import pandas as pd

from thiele.tasks.report.charts import FALL, RISE, TOTAL, Canvas, Chart, shortened
from thiele.valuation.units import FloatArray

_SMALL = (450, 240)
_TAIL = 0.002  # the share of the moves and of the exposure that is left out at each end of a clock
_GREY = "#9aa5b1"
_ROUND = np.array([1, 1.5, 2, 3, 4, 5, 6, 8, 10])  # where an axis can end


def _dots(canvas: Canvas, xs: FloatArray, ys: FloatArray, colour: str) -> None:
    for x, y in zip(xs, ys, strict=True):
        canvas.line([x], [y], colour, 6 if len(xs) < 40 else 4)


def intervals(rows: pd.DataFrame, figure: str, axis: str, *, numeric: bool, line: str = "") -> Chart | None:
    """`force` or `ratio` by level, in per cent; with the expected force if `line` names it.

    The axis is that of the levels with much exposure or many moves, so the others may run off its top.
    """
    rows = rows[rows[figure].notna() & (rows[f"{figure}_upper"] > 0)]
    if numeric:
        rows = rows[pd.to_numeric(rows["level"], errors="coerce").notna()]
        sizes = rows[["occurrences", "exposure"]]
        inner = [
            (sums > _TAIL * sizes.sum()).any(axis=1) for sums in (sizes.cumsum(), sizes[::-1].cumsum()[::-1])
        ]
        rows = rows[inner[0] & inner[1]]
    if len(rows) < 2:
        return None
    weight = rows["expected" if figure == "ratio" else "exposure"]
    value, lower, upper = (100 * rows[figure + end].to_numpy() for end in ("", "_lower", "_upper"))
    xs = rows["level"].to_numpy(dtype=float) if numeric else np.arange(len(rows), dtype=float)
    margin = 0.5 * float(np.diff(xs).min()) if len(xs) > 1 else 0.5
    low, span = xs[0] - margin, xs[-1] - xs[0] + 2 * margin
    reference = 100 * (rows["expected"] / rows["exposure"]).to_numpy() if line else np.full(len(xs), 100.0)
    unit = "Actual over expected, %" if figure == "ratio" else "Force, % a year"
    solid = ((weight >= 0.1 * weight.max()) | (rows["occurrences"] >= 10)).to_numpy()
    references = reference[solid] if line or figure == "ratio" else []
    needed = max(1.3 * value[solid].max(), np.median(upper[solid]), *references)
    ceiling = next(top for top in _ROUND * 10 ** np.floor(np.log10(needed)) if top >= needed)
    canvas = Canvas(_SMALL, span, np.array([0.999 * ceiling]), unit)
    if figure == "ratio":
        canvas.line([0, span], [100, 100], FALL, 1.5)
    for x, bottom, top in zip(xs - low, lower, upper, strict=True):
        canvas.line([x, x], np.minimum([bottom, top], ceiling), RISE, 1.5)
    if line:
        canvas.line((xs - low)[reference <= ceiling], reference[reference <= ceiling], FALL)
    _dots(canvas, (xs - low)[value <= ceiling], value[value <= ceiling], TOTAL)
    step = -(-len(xs) // 8)
    for x, level in zip((xs - low)[::step], rows["level"].iloc[::step], strict=True):
        canvas.label(x, shortened(f"{float(level):.6g}" if numeric else level, max(56 // len(xs[::step]), 6)))
    canvas.label(span / 2, axis, line=1)
    return Chart(canvas.svg(f"{unit}, by {axis}"), {"Actual": TOTAL, line: FALL} if line else {}, small=True)


def shrinkage(groups: pd.DataFrame) -> Chart:
    """Each group's own ratio and its factor, against the moves expected of it."""
    groups = groups[groups["ratio"].notna()].nlargest(500, "expected")
    xs, own, factors = (groups[name].to_numpy() for name in ("expected", "ratio", "factor"))
    shown = own <= 2 * factors.max()
    own = np.minimum(own, 2 * factors.max())
    canvas = Canvas((920, 280), 1.03 * xs.max(), 100 * np.append(own, factors), "%")
    canvas.line([0, 1.03 * xs.max()], [100, 100], FALL, 1.5)
    for x, start, end in zip(xs, own, factors, strict=True):
        canvas.line([x, x], [100 * start, 100 * end], _GREY, 1)
    _dots(canvas, xs[shown], 100 * own[shown], _GREY)
    _dots(canvas, xs, 100 * factors, TOTAL)
    canvas.range_axis("Moves expected of the group", 0.0)
    return Chart(canvas.svg("Group factors"), {"The group's own ratio": _GREY, "Its factor": TOTAL})
