"""When two texts are the same code."""

import functools
import re
import unicodedata
from collections.abc import Iterable, Sequence

import numpy as np

from thiele.valuation.units import IntArray

_SEXES = {"male": "m", "males": "m", "female": "f", "females": "f"}


@functools.lru_cache(maxsize=1 << 16)
def spelling(text: str) -> str:
    """The same for texts that differ in letter case, in spaces or underscores, in how an accent is stored, or
    as 1 and 1.0 do; and for M and male, F and female."""
    plain = unicodedata.normalize("NFKC", text).casefold().replace("\u200b", "").replace("\ufeff", "")
    plain = re.sub(r"^(\d+)\.0$", r"\1", re.sub(r"[\s_]+", " ", plain).strip())
    return _SEXES.get(plain, plain)


@functools.lru_cache(maxsize=64)
def _places(labels: tuple[str, ...]) -> tuple[dict[str, int], dict[str, int]]:
    alike: dict[str, int] = {}
    for position, label in enumerate(labels):
        alike[spelling(label)] = -1 if spelling(label) in alike else position
    return {label: position for position, label in enumerate(labels)}, alike


def label_positions(texts: Iterable[str], labels: Sequence[str]) -> IntArray:
    """The position of the label that equals each text, or else of the only one spelt like it; or -1."""
    exact, alike = _places(tuple(labels))
    return np.array([exact[t] if t in exact else alike.get(spelling(t), -1) for t in texts], dtype=np.int64)
