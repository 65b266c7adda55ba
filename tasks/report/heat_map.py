"""A heat map of signed values as inline SVG."""

import math
from collections.abc import Sequence

import numpy as np
from markupsafe import Markup

from thiele.tasks.report.charts import Chart, shortened
from thiele.valuation.units import FloatArray

_WIDTH, _TOP, _BOTTOM, _RIGHT = 920, 6, 42, 12
_NOTHING, _ABOVE, _BELOW = np.array([246, 247, 249]), np.array([166, 48, 34]), np.array([24, 72, 122])
_TEXT = Markup('<text x="{:.1f}" y="{:.1f}" text-anchor="{}" class="axis">{}</text>')
_CELL = Markup('<rect x="{:.2f}" y="{:.2f}" width="{:.2f}" height="{:.2f}" fill="{}">{}</rect>')
_MOST_WITH_TIPS = 3000  # cells


def _colour(share: float) -> str:
    """The depth goes with the square root, so that small values still show."""
    channels = _NOTHING + math.sqrt(abs(share)) * ((_ABOVE if share > 0 else _BELOW) - _NOTHING)
    return "#" + "".join(f"{round(channel):02x}" for channel in channels)


def _figure(value: float) -> str:
    return f"{float(f'{value:.3g}') + 0:,.10g}".replace("-", "\u2212")


def heat_map(
    title: str, unit: str, rows: Sequence[str], axis: str, columns: Sequence[int], values: FloatArray
) -> Chart:
    """`values` are rows by columns, and left blank where NaN. `axis` names the columns' numbers."""
    largest = float(np.abs(np.nan_to_num(values)).max(initial=0)) or 1.0
    labels = [shortened(row, 28) for row in rows]
    left = 12 + 7 * max(map(len, labels))
    width, height = (_WIDTH - left - _RIGHT) / len(columns), min(max(360 / len(rows), 3.0), 26.0)
    gap, bottom = (2 if height > 12 else -0.3), _TOP + height * len(rows)
    parts = []
    for row, column in np.argwhere(np.isfinite(values)).tolist():
        value, tip = float(values[row, column]), Markup("")
        if values.size <= _MOST_WITH_TIPS:
            tip = Markup("<title>{}, {}: {}</title>").format(rows[row], columns[column], _figure(value))
        x, y = left + column * width, _TOP + row * height
        parts.append(_CELL.format(x, y, width + 0.3, height - gap, _colour(value / largest), tip))
    for row in range(0, len(rows), 1 if height > 12 else 5 * math.ceil(3 / height)):
        parts.append(_TEXT.format(left - 7, _TOP + (row + 0.5) * height + 3, "end", labels[row]))
    every = next((n for n in (1, 2, 5, 10, 20) if n * width >= 40), 50)
    for column, number in enumerate(columns):
        if number % every == 0:
            parts.append(_TEXT.format(left + (column + 0.5) * width, bottom + 17, "middle", number))
    parts.append(_TEXT.format((left + _WIDTH) / 2, bottom + 33, "middle", axis))
    frame = Markup('<svg viewBox="0 0 {} {:.0f}" role="img" aria-label="{}">{}</svg>')
    legend = {_figure(share * largest): _colour(share) for share in (-1, -0.25, 0, 0.25)}
    legend[f"{_figure(largest)} {unit}".strip()] = _colour(1)
    return Chart(frame.format(_WIDTH, bottom + _BOTTOM, title, Markup("").join(parts)), legend)
