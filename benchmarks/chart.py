"""The chart of docs/speed.md."""

from html import escape

WIDTH, LEFT, LONGEST, LINE = 720, 110, 520, 22


def chart(groups):
    """SVG. Each group of bars has its own scale, from zero."""
    parts, y = [], 0
    for title, bars in groups.items():
        y += LINE + 10
        parts.append(f'<text x="10" y="{y}" font-weight="bold">{escape(title)}</text>')
        for name, seconds in sorted(bars.items(), key=lambda bar: -bar[1]):
            y, length = y + LINE, LONGEST * seconds / max(bars.values())
            colour = "#1f5fa8" if name == "Thiele" else "#a9b1bb"
            parts += [
                f'<text x="{LEFT - 8}" y="{y}" text-anchor="end">{escape(name)}</text>',
                f'<rect x="{LEFT}" y="{y - 13}" width="{length:.1f}" height="17" fill="{colour}"/>',
                f'<text x="{LEFT + length + 6:.1f}" y="{y}">{seconds:.3g} s</text>',
            ]
    size = f'width="{WIDTH}" height="{y + 18}" viewBox="0 0 {WIDTH} {y + 18}"'
    head = (
        f'<svg xmlns="http://www.w3.org/2000/svg" {size} font-family="sans-serif" font-size="13" fill="#222">'
    )
    return "\n".join([head, '<rect width="100%" height="100%" fill="white"/>', *parts, "</svg>\n"])
