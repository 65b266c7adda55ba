"""The tables and the summary of a study."""

from collections.abc import Callable, Sequence
from importlib import metadata
from typing import Any

import numpy as np
import pandas as pd

from thiele.tasks.manifest import fingerprint
from thiele.tasks.mortality.study import Study
from thiele.valuation.mortality.projection import LAST_AGE, life_expectancy
from thiele.valuation.units import FloatArray

FORMAT_VERSION = 1
GENERATION, ALPHA, BETA, PATHS, BANDS = "generation.csv", "alpha.csv", "beta.csv", "paths.csv", "bands.csv"


def driver(sex: str) -> str:
    return f"kappa_{sex}"


def _long(
    study: Study, keys: dict[str, Sequence[int]], **columns: Callable[[str], FloatArray]
) -> pd.DataFrame:
    """A row for each sex and combination of the keys. A column gives a sex's values, with an axis by key."""
    sexes = study.request.sexes
    rows = pd.MultiIndex.from_product([list(sexes.values()), *keys.values()], names=["sex", *keys])
    values = {name: np.ravel([column(sex) for sex in sexes]) for name, column in columns.items()}
    return pd.DataFrame(values, rows).reset_index()


def _paths(study: Study) -> pd.DataFrame:
    count, years = study.request.paths, range(study.last_year, study.years.stop)
    paths = study.walk.paths(count, len(years) - 1, study.request.seed)
    rows = pd.MultiIndex.from_product([range(1, count + 1), years], names=["path", "year"])
    columns = {driver(sex): paths[:, place].ravel() for place, sex in enumerate(study.fits)}
    return pd.DataFrame(columns, rows).round(6).reset_index()


def tables_of(study: Study) -> dict[str, pd.DataFrame]:
    """By file name."""
    by_sex, population = study.projections, study.population
    ages, years = range(population.ages[0], LAST_AGE + 1), study.years
    quoted = sorted({ages[0], study.quoted_age})
    return {
        GENERATION: _long(
            study, {"age": ages, "year": years}, q=lambda sex: -np.expm1(-by_sex[sex].forces(ages[0]))
        ),
        ALPHA: _long(study, {"age": ages}, alpha=lambda sex: by_sex[sex].model.alpha),
        BETA: _long(study, {"age": ages}, beta=lambda sex: by_sex[sex].model.beta),
        "kappa.csv": _long(study, {"year": years}, kappa=lambda sex: by_sex[sex].model.kappa),
        PATHS: _paths(study),
        BANDS: study.bands.assign(sex=study.bands["sex"].map(study.request.sexes)),
        "life_expectancy.csv": _long(
            study,
            {"age": quoted, "year": years},
            period=lambda sex: np.array([life_expectancy(by_sex[sex].forces(age)) for age in quoted]),
            cohort=lambda sex: np.array([by_sex[sex].cohort_life_expectancy(age) for age in quoted]),
        ),
        "residuals.csv": _long(
            study,
            {"age": population.ages, "year": population.years},
            observed=lambda sex: population.observed[sex].rates,
            fitted=lambda sex: np.exp(study.fits[sex].log_rates),
            residual=study.residuals,
        ),
    }


def summary(study: Study) -> dict[str, Any]:
    request, population = study.request, study.population
    return {
        "format_version": FORMAT_VERSION,
        "versions": {name: metadata.version(name) for name in ("thiele", "numpy", "scipy")},
        "population": population.name,
        "inputs": {kind: {"file": path.name} | fingerprint(path) for kind, path in request.files.items()},
        "method": next(iter(population.observed.values())).method,
        "ages": [population.ages[0], population.ages[-1]],
        "years": [population.years[0], population.years[-1]],
        "jump_off": request.jump_off,
        "confidence": request.confidence,
        "paths": request.paths,
        "seed": request.seed,
        "sexes": {sex: {"label": label} | study.figures(sex) for sex, label in request.sexes.items()},
        "covariance": study.walk.covariance.tolist(),
        "band": study.band,
        "notes": study.notes(),
    }
