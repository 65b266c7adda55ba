"""Charts as inline SVG, so that the page is one file that needs no script."""

import itertools
import math
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from markupsafe import Markup

from thiele.valuation.units import FloatArray

COLOURS: tuple[str, ...] = (
    "#1f4e79",
    "#d1802b",
    "#3d8f7e",
    "#9a5b96",
    "#b5483a",
    "#7c8a99",
    "#a59a2d",
    "#5aa2d0",
)
COLOURS += ("#6b4a2b", "#e08fa8", "#8fc46b", "#4b3f8f", "#e6c04a", "#37474f")
INK, RISE, FALL, TOTAL = "#1d2733", "#5b8db8", "#d1802b", "#1f4e79"
_YEARS = "Years from the valuation date"
_LEFT, _RIGHT, _TOP, _BOTTOM = 58, 12, 26, 42


@dataclass(frozen=True)
class Chart:
    svg: Markup
    legend: Mapping[str, str] = field(default_factory=dict)  # colours by name
    small: bool = False  # whether two fit side by side


def shortened(label: str, length: int) -> str:
    return label if len(label) <= length else f"{label[: length - 1]}\u2026"


def _ticks(low: float, high: float, about: int = 5) -> FloatArray:
    """Round numbers that enclose the range."""
    rough = (high - low or 1.0) / about
    power = 10 ** math.floor(math.log10(rough))
    step = next(power * factor for factor in (1, 2, 5, 10) if power * factor >= rough)
    return np.arange(
        math.floor(low / step), max(math.ceil(high / step), math.floor(low / step) + 1) + 1
    ) * float(step)


class Canvas:
    """A plot area for x from 0 to `span`, with a value axis."""

    def __init__(
        self, size: tuple[int, int], span: float, values: FloatArray, unit: str, logarithmic: bool = False
    ) -> None:
        self._width, self._height = size
        self._span = span
        self._scale = np.log10 if logarithmic else np.asarray
        if logarithmic:
            ticks = 10.0 ** np.arange(
                math.floor(np.log10(values.min())), math.floor(np.log10(values.max())) + 2
            )
        else:
            ticks = _ticks(min(values.min(initial=0), 0), max(values.max(initial=0), 0))
        self._low, self._high = float(self._scale(ticks[0])), float(self._scale(ticks[-1]))
        self._parts: list[Markup] = []
        self.text(2, 12, unit, "start")
        for tick in ticks:
            self.line([0, span], [tick, tick], "#9aa5b1" if tick == 0 else "#e6eaee", 1)
            self.text(_LEFT - 7, self.y(tick) + 4, f"{tick + 0:,.10g}".replace("-", "\u2212"), "end")

    def x(self, position: float) -> float:
        return _LEFT + (self._width - _LEFT - _RIGHT) * position / self._span

    def y(self, value: float) -> float:
        return _TOP + (self._height - _TOP - _BOTTOM) * (self._high - float(self._scale(value))) / (
            self._high - self._low
        )

    def text(self, x: float, y: float, text: str, anchor: str = "middle", style: str = "axis") -> None:
        self._parts.append(
            Markup('<text x="{:.1f}" y="{:.1f}" text-anchor="{}" class="{}">{}</text>').format(
                x, y, anchor, style, text
            )
        )

    def label(self, position: float, text: str, line: int = 0) -> None:
        self.text(self.x(position), self._height - _BOTTOM + 17 + 16 * line, text)

    def number_axis(self, title: str, shift: float = 0.0) -> None:
        for tick in _ticks(0, max(self._span, 8), 8):
            if 0 <= tick + shift <= self._span:
                self.label(tick + shift, f"{tick:g}")
        self.label(self._span / 2, title, line=1)

    def range_axis(self, title: str, low: float) -> None:
        """For a plot area that begins at `low`."""
        for tick in _ticks(low, low + self._span, self._width // 100):
            if -1e-9 <= (tick - low) / self._span <= 1 + 1e-9:
                self.label(tick - low, f"{tick + 0:,.10g}".replace("-", "\u2212"))
        self.label(self._span / 2, title, line=1)

    def band(self, xs: FloatArray, lower: FloatArray, upper: FloatArray, colour: str) -> None:
        outline = [*zip(xs, upper, strict=True), *zip(xs[::-1], lower[::-1], strict=True)]
        points = " ".join(f"{self.x(x):.1f},{self.y(y):.1f}" for x, y in outline)
        self._parts.append(Markup('<polygon points="{}" fill="{}" opacity="0.9"/>').format(points, colour))

    def line(
        self,
        xs: Sequence[float] | FloatArray,
        ys: Sequence[float] | FloatArray,
        colour: str,
        width: float = 2,
    ) -> None:
        points = " ".join(f"{self.x(x):.1f},{self.y(y):.1f}" for x, y in zip(xs, ys, strict=True))
        shape = '<polyline points="{0} {1}" fill="none" stroke="{2}" stroke-width="{3}"/>'
        self._parts.append(Markup(shape).format(points, points.rpartition(" ")[2], colour, width))

    def bar(self, slot: int, start: float, end: float, colour: str, tip: str) -> None:
        width = min(0.76 * (self.x(1) - self.x(0)), 84)
        top, bottom = sorted((self.y(start), self.y(end)))
        shape = (
            '<rect x="{:.1f}" y="{:.1f}" width="{:.1f}" height="{:.1f}" fill="{}"><title>{}</title></rect>'
        )
        self._parts.append(
            Markup(shape).format(
                self.x(slot + 0.5) - width / 2, top, width, max(bottom - top, 0.3), colour, tip
            )
        )

    def svg(self, title: str) -> Markup:
        frame = '<svg viewBox="0 0 {} {}" role="img" aria-label="{}">{}</svg>'
        return Markup(frame).format(self._width, self._height, title, Markup("").join(self._parts))


def _figure(value: float) -> str:
    return f"{round(value, 1) + 0:,.1f}".replace("-", "\u2212")


def columns(title: str, unit: str, bars: Sequence[tuple[str, float, float, str]]) -> Chart:
    """Labelled bars, each as (name, start, end, colour)."""
    ends = np.array([[start, end] for _, start, end, _ in bars])
    canvas = Canvas((920, 300), len(bars), 1.06 * ends, unit)
    for slot, (name, start, end, colour) in enumerate(bars):
        canvas.bar(slot, start, end, colour, f"{name}: {_figure(end - start)}")
        canvas.text(canvas.x(slot + 0.5), canvas.y(max(start, end)) - 6, _figure(end - start), style="figure")
        room = max(135 // len(bars), 4)
        for line, words in enumerate(name.split("\n") if "\n" in name else textwrap.wrap(name, room)[:2]):
            canvas.label(slot + 0.5, shortened(words, room), line)
    return Chart(canvas.svg(title))


def waterfall(title: str, unit: str, steps: Sequence[tuple[str, float, bool]]) -> Chart:
    """Each step is (name, amount, whether it is a total)."""
    bars, level = [], 0.0
    for name, amount, is_total in steps:
        start, level = (0.0, amount) if is_total else (level, level + amount)
        bars.append((name, start, level, TOTAL if is_total else RISE if amount >= 0 else FALL))
    return columns(title, unit, bars)


def stacked(
    title: str,
    unit: str,
    axis: str,
    series: Mapping[str, FloatArray],
    first: int,
    line: tuple[str, FloatArray],
) -> Chart:
    """Bars for the years from `first` on, stacked upward or downward by sign, and a line."""
    values = np.array(list(series.values())).reshape(-1, len(line[1]))
    above, below = np.maximum(values, 0).cumsum(axis=0), np.minimum(values, 0).cumsum(axis=0)
    canvas = Canvas((920, 300), len(line[1]), np.concatenate([above.ravel(), below.ravel(), line[1]]), unit)
    legend = dict(zip(series, COLOURS, strict=False))
    for row, name in enumerate(series):
        for slot in np.flatnonzero(values[row]).tolist():
            value = values[row, slot]
            end = above[row, slot] if value > 0 else below[row, slot]
            canvas.bar(slot, end - value, end, legend[name], f"{name}, {slot + first}: {_figure(value)}")
    canvas.line(np.arange(0.5, len(line[1]), dtype=float), line[1], INK)
    canvas.number_axis(axis, shift=0.5 - first)
    return Chart(canvas.svg(title), legend | {line[0]: INK})


def rates(title: str, series: Mapping[str, tuple[FloatArray, FloatArray]]) -> Chart:
    """Lines of positive forces against time, in per cent on a logarithmic axis."""
    span = max(max(times.max() for times, _ in series.values()), 1)
    percentages = {
        name: (times, np.clip(100 * forces, 1e-4, 1e5)) for name, (times, forces) in series.items()
    }
    values = np.concatenate([forces for _, forces in percentages.values()])
    canvas = Canvas((450, 250), span, values, "% a year, logarithmic", logarithmic=True)
    legend = {name: COLOURS[i % len(COLOURS)] for i, name in enumerate(series)}
    for name, (times, forces) in percentages.items():
        canvas.line(times, forces, legend[name])
    canvas.number_axis(_YEARS)
    return Chart(canvas.svg(title), legend, small=True)


def palette(names: Iterable[str]) -> dict[str, str]:
    return dict(zip(names, itertools.cycle(COLOURS)))


def lines(
    title: str,
    unit: str,
    times: FloatArray,
    series: Mapping[str, FloatArray],
    colours: Mapping[str, str],
    small: bool,
) -> Chart:
    """Amounts against time, with a gap at a NaN. Earlier lines are wider, so that equal ones all show."""
    values = np.nan_to_num(np.concatenate(list(series.values())))
    canvas = Canvas((450 if small else 920, 250), times[-1], values * (np.abs(values) > 1e-9), unit)
    for place, (name, amounts) in enumerate(series.items()):
        hidden = any(np.allclose(amounts, later) for later in list(series.values())[place + 1 :])
        known = np.flatnonzero(np.isfinite(amounts))
        for run in np.split(known, np.flatnonzero(np.diff(known) > 1) + 1) if len(known) else ():
            canvas.line(times[run], amounts[run], colours[name], 5 if hidden else 2)
    canvas.range_axis(_YEARS, 0.0)
    return Chart(canvas.svg(title), {name: colours[name] for name in series}, small)


def shares(
    title: str, times: FloatArray, series: Mapping[str, FloatArray], colours: Mapping[str, str]
) -> Chart:
    """Probabilities against time, stacked."""
    canvas = Canvas((920, 280), times[-1], np.array([100.0]), "%")
    lower = np.zeros(len(times))
    for name, probabilities in series.items():
        canvas.band(times, lower, lower + 100 * probabilities, colours[name])
        lower = lower + 100 * probabilities
    canvas.range_axis(_YEARS, 0.0)
    return Chart(canvas.svg(title), {name: colours[name] for name in series})


def distribution(
    title: str, axis: str, amounts: FloatArray, below: FloatArray, at_most: FloatArray, mean: float
) -> Chart:
    """A distribution function through rising amounts, with its jump at each, and the mean."""
    low, high = min(amounts[0], mean), max(amounts[-1], mean)
    margin = 0.04 * (high - low)
    low, span = low - margin, high - low + 2 * margin
    canvas = Canvas((920, 300), span, np.array([100.0]), "Probability of at most that value, %")
    canvas.line([mean - low] * 2, [0, 100], FALL, 1.5)
    heights = np.concatenate([below[:1], np.column_stack([below, at_most]).ravel(), at_most[-1:]])
    canvas.line(np.concatenate([[0], np.repeat(amounts - low, 2), [span]]), 100 * heights, TOTAL)
    canvas.range_axis(axis, low)
    return Chart(canvas.svg(title), {"Distribution function": TOTAL, "Mean": FALL})
