"""A curve's keys in a close file, and which of them go together."""

from dataclasses import dataclass
from typing import Any

from thiele.tasks.ingest.document import shipped
from thiele.tasks.ingest.files.source import Sources
from thiele.tasks.ingest.inputs import Inputs

BEFORE, FROM = "before_2027", "from_2027"
"""The keys of the two methods that build a curve from quotes."""

_GIVEN = {
    "flat": (),
    "file": tuple(shipped("file.schema.yaml")),
    "implied_by": (),
    "eiopa": ("country", "va", "qb", "allow_other_date", "allow_other_currency"),
}
_QUOTED = {
    "swaps": ("ufr", "cra", "coupon_frequency", BEFORE, FROM),
    "zero_rates": ("ufr", "cra", BEFORE, FROM),
}


@dataclass(frozen=True)
class CurveEntry:
    inputs: Inputs
    place: tuple[str, ...]
    keys: dict[str, Any]
    currency: str | None
    notes: list[str]

    @property
    def is_given(self) -> bool:
        return any(form in self.keys for form in _GIVEN)

    @property
    def is_sound(self) -> bool:
        return self.inputs.document.is_sound(*self.place)

    def fault(self, keys: tuple[str, ...], found: str, fix: str) -> None:
        self.inputs.document.fault((*self.place, *keys), found, fix)

    def note(self, text: str) -> None:
        """The note on a further currency's curve says which it is."""
        self.notes.append(text if len(self.place) == 1 else f"{'.'.join(self.place)}: {text}")

    def source(self, *keys: str, key: str = "file") -> Sources:
        source = self.inputs.sources(*self.place, *keys, key=key)
        if source is None:
            raise Faulty
        return source

    def check(self, method: str) -> None:
        """`method` is that of the valuation date."""
        given, quoted = ([form for form in forms if form in self.keys] for forms in (_GIVEN, _QUOTED))
        if len(given) > 1 or len(quoted) > 1 or not (forms := given + quoted):
            fix = "Give one of flat, file, eiopa and implied_by, or swaps or zero_rates, or one of each."
            self.fault((), f"the curve has {max(len(given), len(quoted))} sources", fix)
            return
        allowed = [key for form in forms for key in (form, *(_GIVEN | _QUOTED)[form])]
        for key in (key for key in self.keys if key not in allowed):
            fix = "Remove it."
            if key in _QUOTED["swaps"] and not quoted:
                fix = "Give the quotes that it is for, as swaps or zero_rates, or remove it."
            elif key == "va" and quoted:
                fix = f"Give the volatility adjustment as a rate under {BEFORE} or {FROM}."
            self.fault((key,), f"{key} cannot go with {' and '.join(forms)}", fix)
        needed = ["country"] * ("eiopa" in forms) + ["ufr", "cra"] * len(quoted) + [method] * (not given)
        if given and quoted and not {BEFORE, FROM} & set(self.keys):
            needed.append(FROM)
        for key in (key for key in needed if key not in self.keys):
            wanted = shipped("curve.schema.yaml")["properties"][key]["description"]
            self.fault((key,), "the key is missing", f"Give {wanted}.")
        if given and quoted and method == BEFORE and BEFORE in self.keys:
            found = f"{given[0]} and {BEFORE} both give the curve of the valuation date"
            self.fault((BEFORE,), found, "Remove one of the two.")


class Faulty(Exception):
    """The entry has a fault, which the document holds."""
