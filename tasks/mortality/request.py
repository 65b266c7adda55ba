"""What `thiele lee-carter` is asked for."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True, kw_only=True)
class Request:
    files: Mapping[str, Path]  # deaths and exposures, or rates
    sexes: Mapping[str, str]  # the label in the policy file, by the files' column
    ages: range | None
    years: range | None
    jump_off: str  # fitted or observed
    confidence: float  # of the band
    paths: int
    seed: int
