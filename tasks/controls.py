"""Holds a close against the controls of its close file."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from thiele.tasks.ingest.controls import Control, Controls, figure_of
from thiele.tasks.problems import InputProblem
from thiele.tasks.report.headline import missed

_HALF_A_CENT = 0.005
_ROUNDING = 1e-14  # of a sum of floats, relative to it


@dataclass(frozen=True)
class Finding:
    control: Control
    found: float | None  # None if the close lacks the figure
    slack: float = 0.0  # what rounding may explain

    @property
    def passed(self) -> bool:
        """|found - expected| <= tolerance * |expected|."""
        expected = self.control.expected
        allowed = max((self.control.tolerance + _ROUNDING) * abs(expected), self.slack)
        return self.found is not None and abs(self.found - expected) <= allowed

    @property
    def entry(self) -> dict[str, Any]:
        """As the summary has it."""
        return {
            "control": self.control.name,
            "found": self.found,
            "expected": self.control.expected,
            "tolerance": self.control.tolerance,
            "passed": self.passed,
        }


def of_policies(controls: Controls, rows: int, sums: Mapping[str, float]) -> list[Finding]:
    counted = [Finding(controls.rows, rows)] if controls.rows else []
    return counted + [
        Finding(control, sums[column], _HALF_A_CENT) for column, of in controls.sums.items() for control in of
    ]


def of_movements(controls: Controls, summary: Mapping[str, Any]) -> list[Finding]:
    return [Finding(control, figure_of(summary, figure)) for figure, control in controls.movements.items()]


def faults(findings: Iterable[Finding]) -> list[InputProblem]:
    """Of the misses that fail the close."""
    return [
        InputProblem(
            file=finding.control.file,
            row=finding.control.line,
            key=f"controls.{finding.control.name}",
            found=missed(finding.entry),
            fix="Find the cause. If the figure is right, correct the control or give it action: flag.",
        )
        for finding in findings
        if finding.control.fails and not finding.passed
    ]
