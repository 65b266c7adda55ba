"""Joins the product templates into one close file, as text, so that their comments are kept."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from importlib import resources

TEMPLATES = (
    "term",
    "endowment",
    "savings",
    "annuity",
    "guaranteed_annuity",
    "deferred_pension",
    "disability",
    "income_protection",
    "two_lives",
    "orphan",
    "care",
    "retirement",
    "with_profit",
    "unit_linked",
)
_SECTIONS = ("tables", "bases", "best_estimate", "technical", "rates", "products", "reinsurance")


@dataclass
class _Entry:
    """A key's lines with the comments above them. A section's own entries are kept apart."""

    lines: list[str] = field(default_factory=list)
    entries: dict[str, "_Entry"] = field(default_factory=dict)

    def add(self, other: "_Entry") -> None:
        """Templates that share a rate define it alike, so the first one stands."""
        for key, entry in other.entries.items():
            if key in self.entries:
                self.entries[key].add(entry)
            else:
                self.entries[key] = entry

    def text(self) -> str:
        kept = (entry for key, entry in self.entries.items() if entry.entries or key not in _SECTIONS)
        return "".join([*self.lines, *(entry.text() for entry in kept)])


def _read(name: str) -> _Entry:
    """Each level is indented by two spaces more."""
    path, above = [_Entry()], []
    for line in (resources.files("thiele.data") / name).read_text("utf-8").splitlines(keepends=True):
        depth, key = (len(line) - len(line.lstrip(" "))) // 2, line.split(":")[0].strip()
        if not key or key.startswith("#"):
            above.append(line)
            continue
        parent = path[min(depth, len(path) - 1)]
        if depth < len(path):
            parent.entries[key] = entry = _Entry()
            path[depth + 1 :] = [entry] if key in _SECTIONS else []
        entry.lines += [*above, line]
        above = []
    return path[0]


def close_file(templates: Sequence[str]) -> str:
    """A template's first line describes it, and is put above its first product."""
    whole = _read("sample/close.yaml")
    for name in templates:
        template = _read(f"templates/{name}.yaml")
        title = next(iter(template.entries.values())).lines[0]
        next(iter(template.entries["products"].entries.values())).lines[:0] = ["\n", f"  {title}"]
        whole.add(template)
    return whole.text()
