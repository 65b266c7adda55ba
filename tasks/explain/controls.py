"""The checks on an explanation, and the files that it rests on."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from thiele.tasks.explain.value import Valued
from thiele.tasks.report.exhibit import Section, Table
from thiele.tasks.report.parts import CHECK_NAMES, files_table
from thiele.tasks.report.simulation import NAMES, simulation_warning
from thiele.valuation.close import accuracy
from thiele.valuation.distribution.control import OF_DEVIATION, OF_GROSS_VALUE, compare
from thiele.valuation.distribution.law import Distribution
from thiele.valuation.drivers.errors import simulation_checks

_VERDICTS = {True: "passed", False: "MISSED"}


def controls_section(
    valued: Valued, distribution: Distribution | None, files: Mapping[str, Mapping[str, Any]]
) -> tuple[Section, str | None]:
    """Also the warning, if a control is missed."""
    rows, tables, warnings = valued.rows, [], []
    text = "The close's own checks are made on this row; their errors are relative to its gross value."
    if distribution:
        moments = dict(zip(("Mean", "Standard deviation"), compare(distribution, rows.gross), strict=True))
        frame = pd.DataFrame(
            [
                (name, c.distribution, c.engine, c.gap, c.tolerance, _VERDICTS[c.passed])
                for name, c in moments.items()
            ],
            columns=["One policy", "Distribution", "Engine", "Difference", "Tolerance", "Control"],
        )
        tables.append(Table("Distribution against engine", frame))
        text = (
            "The distribution is built from paths, and the engine's moments from Thiele's and Hattendorff's "
            f"equations. They must agree within {OF_DEVIATION:.1%} of the standard deviation plus "
            f"{OF_GROSS_VALUE:.3%} of the gross value, with premiums and outgo both positive. {text}"
        )
        if missed := [name.lower() for name, comparison in moments.items() if not comparison.passed]:
            warnings.append(
                f"The distribution misses the engine's {' and '.join(missed)}: do not rely on it."
            )

    checks = {
        CHECK_NAMES["forward_backward"]: accuracy.forward_against_backward(rows),
        CHECK_NAMES["halved_steps"]: accuracy.halved_steps(
            rows.model, rows.product, rows.policies, rows.gross
        ),
    }
    simulated = simulation_checks(rows)
    warnings += [
        simulation_warning(name, check.error, check.limit, rows.model.basis.paths)
        for name, check in simulated.items()
        if not check.passed
    ]
    shown = checks | {NAMES[name]: check for name, check in simulated.items()}
    made = [(name, c.error, c.limit, _VERDICTS[c.passed]) for name, c in shown.items() if c]
    tables.append(
        Table("Accuracy", pd.DataFrame(made, columns=["Check", "Error", "Limit", "Control"]), style="error")
    )
    if not all(check.passed for check in checks.values() if check):
        warnings.append("The value misses one of the close's own checks: do not rely on it.")
    warning = " ".join([*warnings, "See Controls."]) if warnings else None
    return Section("Controls", text, tables=[*tables, files_table(files)]), warning
