"""Pieces of a close file that use a study's tables."""

import json

from thiele.tasks.mortality.study import Study
from thiele.tasks.mortality.tables import ALPHA, BANDS, BETA, GENERATION, PATHS, driver

BASIS, BASIS_WITH_PATHS = "basis.yaml", "basis-paths.yaml"


def _file(folder: str, name: str) -> str:
    return json.dumps(f"{folder}/{name}", ensure_ascii=False)


def _literal(label: str) -> str:
    """A table's key is a number if its cells are."""
    return label if label.isdecimal() else f"'{label}'"


def pieces(study: Study, folder: str) -> dict[str, str]:
    """By file name, for a close file that lies beside `folder`.

    Both give a probability and not a force, so that a shock moves them alike.
    """
    sexes, (lower, upper) = study.request.sexes, study.band
    key = _literal(sexes["total"]) if list(sexes) == ["total"] else "sex"
    kappa = " + ".join(f"{driver(sex)} * (sex == {_literal(label)})" for sex, label in sexes.items())
    kappa = f"({kappa})" if len(sexes) > 1 else driver(*sexes)
    drivers = "\n".join(
        f"      {driver(sex)}: {{model: paths, file: {_file(folder, PATHS)}, column: {driver(sex)}}}"
        for sex in sexes
    )
    usage = "Copy these keys into a close file that lies beside this folder."
    central = f"""\
# Mortality by the central forecast. {usage}
tables:
  generation: {{file: {_file(folder, GENERATION)}}}
bases:
  best_estimate:
    rates:
      mortality: {{annual: "generation({key}, age, year)", risk: mortality}}
# The widest {study.level} band of those born up to {study.youngest}. {BANDS} has each cohort's own.
analyses:
  worst_case: {{bands: {{mortality: [{lower:.4f}, {upper:.4f}]}}}}
"""
    simulated = f"""\
# Mortality along simulated paths. {usage}
tables:
  alpha: {{file: {_file(folder, ALPHA)}}}
  beta: {{file: {_file(folder, BETA)}}}
bases:
  best_estimate:
    drivers:
{drivers}
    rates:
      mortality:
        annual: "1 - exp(-exp(alpha({key}, age) + beta({key}, age) * {kappa}))"
        risk: mortality
"""
    return {BASIS: central, BASIS_WITH_PATHS: simulated}
