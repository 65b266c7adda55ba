"""A product's states and moves as inline SVG."""

import itertools
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np
from markupsafe import Markup

from thiele.tasks.report.charts import INK, TOTAL, Chart, shortened
from thiele.tasks.report.layout import places
from thiele.valuation.model.product import Product, Transition
from thiele.valuation.units import BoolArray, FloatArray

_LISTED, _ADDED, _ARROW, _OPTION = "#dbe5ef", "#fbe9d3", "#566373", "#a85f14"
_BOX = np.array([69.0, 23.0])  # half of a state's width and height
_CELL = np.array([262.0, 128.0])
_LETTER, _LINE = 7.2, 17.0  # the room for a label's letter, and its height
_LONGEST_LABEL, _LONGEST_LINE = 26, 15  # letters of a rate's name, and in a line of a state's
_BENDS = (0, 26, -26, 60, -60, 100, -100, 150, -150)  # how far an arrow's middle may be pulled aside
_ZOOMS = (1.0, 1.2, 1.45, 1.8)  # of the distances between states, until the labels find room
_ALONG = np.linspace(0, 1, 161)[:, None]


@dataclass(frozen=True)
class _Label:
    centre: FloatArray
    half: FloatArray  # of its width and height


def _inside(points: FloatArray, centre: FloatArray, half: FloatArray) -> BoolArray:
    return np.asarray((np.abs(points - centre) < half).all(axis=-1))


def _curve(tail: FloatArray, head: FloatArray, centres: FloatArray, two_way: bool) -> FloatArray:
    """Points along the straightest arrow that clears the other states, from one's edge to the other's."""
    normal = np.array([1, -1]) * (head - tail)[::-1] / np.linalg.norm(head - tail)
    aside = two_way * normal * (12 + 32 * abs(normal[0]))
    curves = []
    for bend in (bend for bend in _BENDS if bend >= 0 or not two_way):
        points = tail + aside + _ALONG * (head - tail) + 4 * _ALONG * (1 - _ALONG) * bend * normal
        curves.append(points[~(_inside(points, tail, _BOX + 2) | _inside(points, head, _BOX + 3))])
    others = centres[(centres != tail).any(axis=1) & (centres != head).any(axis=1)]
    return np.asarray(min(curves, key=lambda points: int(_inside(points[:, None], others, _BOX + 7).sum())))


def _labels(
    texts: Sequence[str], curves: Sequence[FloatArray], centres: FloatArray
) -> tuple[list[_Label], bool]:
    """A place on each arrow for its text, and whether all clear the states, the tips and each other.

    Each label in turn takes its best place given the others. It keeps off other arrows where it can.
    """
    labels: dict[int, _Label] = {}
    clashes = np.zeros(len(texts))
    for _, (i, text) in itertools.product(range(3), enumerate(texts)):
        half, curve = np.array([_LETTER * len(text) + 6, _LINE]) / 2, curves[i]
        spots = curve[:, None]
        clash = _inside(spots, centres, _BOX + half + 2).sum(axis=1)
        clash += sum(
            _inside(curve, other.centre, other.half + half + 2) for j, other in labels.items() if j != i
        )
        covered = sum(_inside(spots, other, half + 2).any(axis=1) for j, other in enumerate(curves) if j != i)
        tips = _inside(spots, np.array([other[-1] for other in curves]), half + 11).sum(axis=1)
        best = np.argmin(100 * clash + 6 * tips + 2 * covered + np.abs(np.linspace(-1, 1, len(curve))))
        labels[i], clashes[i] = _Label(curve[best], half), clash[best] + tips[best]
    return list(labels.values()), not clashes.any()


def _arrow(curve: FloatArray, colour: str) -> Markup:
    forward = (curve[-1] - curve[-3]) / np.linalg.norm(curve[-1] - curve[-3])
    back, wing = curve[-1] - 11 * forward, 4.5 * np.array([1, -1]) * forward[::-1]
    line, head = (
        [f"{x:.1f},{y:.1f}" for x, y in points]
        for points in ([*curve[:-3:4], back], [curve[-1], back + wing, back - wing])
    )
    shape = '<polyline points="{0}" fill="none" stroke="{2}" stroke-width="1.4"/>'
    shape += '<polygon points="{1}" fill="{2}"/>'
    return Markup(shape).format(" ".join(line), " ".join(head), colour)


def _label(label: _Label, text: str, move: Transition) -> Markup:
    shape = (
        '<g class="move"><title>{} \u2192 {}: {}</title>'
        '<rect x="{:.1f}" y="{:.1f}" width="{:.1f}" height="{:.1f}" rx="4" fill="#fff"/>'
        '<text x="{:.1f}" y="{:.1f}" dy="4" text-anchor="middle" fill="{}">{}</text></g>'
    )
    box = (*(label.centre - label.half), *(2 * label.half))
    return Markup(shape).format(
        move.source, move.target, move.rate, *box, *label.centre, _OPTION if move.option else INK, text
    )


def _state(name: str, centre: FloatArray, fill: str) -> Markup:
    cuts = [i + 1 for i, letter in enumerate(name[:_LONGEST_LINE]) if letter in " _-"] or [_LONGEST_LINE]
    cut = min(cuts, key=lambda i: (name[i : i + 1] != "(", max(i, len(name) - i)))
    lines = [name] if len(name) <= _LONGEST_LINE else [name[:cut], shortened(name[cut:], _LONGEST_LINE)]
    texts = [
        Markup('<text x="{:.1f}" y="{:.1f}" text-anchor="middle" fill="{}">{}</text>').format(
            centre[0], centre[1] + 13 + 16 * (i - len(lines) / 2), "#fff" if fill == TOTAL else INK, line
        )
        for i, line in enumerate(lines)
    ]
    shape = (
        '<g class="state"><title>{}</title><rect x="{:.1f}" y="{:.1f}" width="{:.1f}" height="{:.1f}" rx="8" '
        'fill="{}" stroke="{}"/>{}</g>'
    )
    return Markup(shape).format(name, *(centre - _BOX), *(2 * _BOX), fill, _ARROW, Markup("").join(texts))


def state_diagram(product: Product, present: Collection[str]) -> Chart:
    """`present` are the states that the policy may be in now. A pool is no state, and is not drawn."""
    states, moves = [state for state in product.states if state not in product.pools], product.transitions
    arrows = [(states.index(move.source), states.index(move.target)) for move in moves]
    texts = [shortened(move.rate, _LONGEST_LABEL) for move in moves]
    cells = places(len(states), arrows)
    for zoom in _ZOOMS:
        centres = cells * _CELL * zoom
        curves = [_curve(centres[a], centres[b], centres, (b, a) in arrows) for a, b in arrows]
        labels, clear = _labels(texts, curves, centres)
        if clear:
            break

    fills = [TOTAL if s in present else _ADDED if s in product.added else _LISTED for s in states]
    parts = [
        _arrow(curve, _OPTION if move.option else _ARROW) for curve, move in zip(curves, moves, strict=True)
    ]
    parts += [*map(_label, labels, texts, moves), *map(_state, states, centres, fills)]
    corners = [label.centre + sign * label.half for label in labels for sign in (-1, 1)]
    extent = np.vstack([centres - _BOX, centres + _BOX, *curves, *corners])
    origin, size = extent.min(axis=0) - 10, np.ptp(extent, axis=0) + 20
    frame = (
        '<svg class="diagram" viewBox="{:.0f} {:.0f} {:.0f} {:.0f}" style="max-width: {:.0f}px" role="img" '
        'aria-label="State diagram">{}</svg>'
    )
    now = "Present state" if len(present) == 1 else "The present state is one of these"
    legend = {now: TOTAL, "Listed state": _LISTED, "Added by an option": _ADDED}
    return Chart(
        Markup(frame).format(*origin, *size, size[0], Markup("").join(parts)),
        {name: colour for name, colour in legend.items() if colour in fills},
    )
