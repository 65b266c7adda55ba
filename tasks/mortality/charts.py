"""Lines and fans against age or calendar year."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from thiele.tasks.report.charts import Canvas, Chart
from thiele.valuation.units import FloatArray


class Line(NamedTuple):
    values: FloatArray  # from the axis's start on; it ends with them, or at the first NaN
    colour: str


class Fan(NamedTuple):
    lower: FloatArray
    upper: FloatArray
    colour: str


def plot(
    title: str,
    unit: str,
    axis: str,
    along: range,
    lines: Mapping[str, Line],
    fans: Mapping[str, Fan] | None = None,
) -> Chart:
    """Half a page wide. `along` is the whole numbers of the axis; values beyond it are not drawn."""
    fans, size = fans or {}, len(along)
    edges: Sequence[FloatArray] = [edge for fan in fans.values() for edge in (fan.lower, fan.upper)]
    shown = np.concatenate([values[:size] for values in [*edges, *(line.values for line in lines.values())]])
    canvas = Canvas((450, 270), size - 1, shown[np.isfinite(shown)], unit)
    places = np.arange(size, dtype=float)
    for fan in fans.values():
        canvas.band(places, fan.lower[:size], fan.upper[:size], fan.colour)
    for line in lines.values():
        values = line.values[:size][np.isfinite(line.values[:size])]
        canvas.line(places[: len(values)], values, line.colour, 1.6)
    step = next(step for step in (5, 10, 20, 50, 100, size) if size <= 8 * step)
    for tick in along[-along[0] % step :: step]:
        canvas.label(tick - along[0], str(tick))
    canvas.label((size - 1) / 2, axis, line=1)
    legend = {name: part.colour for parts in (lines, fans) for name, part in parts.items()}
    return Chart(canvas.svg(title), legend, small=True)
