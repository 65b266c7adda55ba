"""The tables and the summary of a study's results."""

from typing import Any

import numpy as np
import pandas as pd

from thiele.tasks.experience.analysis import ALL, Analysis
from thiele.valuation.experience.at_risk import AMOUNTS
from thiele.valuation.experience.comparison import compared
from thiele.valuation.experience.exposure import FIGURES
from thiele.valuation.experience.fit import FIRST_ROW, Fitted, in_order
from thiele.valuation.experience.priors import Gamma, PhaseType
from thiele.valuation.experience.study import Study
from thiele.valuation.model.formula import text_column
from thiele.valuation.units import FloatArray

FORMAT_VERSION = 1
UNKNOWN = "unknown"


def _lower(study: Study, clock: str, numbers: pd.Series) -> FloatArray:
    return np.where(numbers < 0, np.nan, study.split[clock].lower(numbers.to_numpy().clip(0)).round(10))


def cells(analysis: Analysis) -> pd.DataFrame:
    study, table = analysis.file.study, analysis.cells
    read = analysis.histories.profiles.columns.drop(FIRST_ROW)
    columns = {key.removesuffix(text_column("")): table[key] for key in reversed(read)}
    clocks = {clock: _lower(study, clock, table[clock]) for clock in study.split}
    keys = table[["cohort", "rate", "source", "target"]].assign(**dict(reversed(columns.items())), **clocks)
    return pd.concat([keys, table[FIGURES]], axis=1).sort_values(list(keys.columns))


def _margins(study: Study, table: pd.DataFrame, dimensions: list[str], figures: list[str]) -> pd.DataFrame:
    """Sums by cohort and rate: in all, then by each dimension in turn. The whole book comes first."""
    parts: list[pd.DataFrame] = []
    for by in ["", *dimensions]:
        key = by if by in study.split else text_column(by)
        sums = table.groupby(["cohort", "rate", *[key] * bool(by)], as_index=False)[figures].sum(skipna=False)
        if by in study.split:
            levels = [UNKNOWN if np.isnan(edge) else f"{edge:.10g}" for edge in _lower(study, by, sums[key])]
            rank = sums[key].to_numpy()
        else:
            levels = sums[key].tolist() if by else [""] * len(sums)
            rank = pd.Index(in_order(levels)).get_indexer(pd.Index(levels))
        parts.append(
            sums[["cohort", "rate", *figures]].assign(order=len(parts), by=by, rank=rank, level=levels)
        )
    sums, keys = (
        pd.concat(parts).astype({"cohort": str, "rate": str}),
        ["rate", "order", "by", "rank", "level"],
    )
    whole = sums.groupby(keys, as_index=False)[figures].sum(skipna=False).assign(cohort=ALL)
    by_cohort = sums[sums["cohort"] != ALL].sort_values(["cohort", *keys])
    return pd.concat([whole, by_cohort], ignore_index=True)[["cohort", "rate", "by", "level", *figures]]


def actual_expected(analysis: Analysis, table: pd.DataFrame) -> pd.DataFrame:
    file = analysis.file
    sums = _margins(file.study, table, ["move", *file.study.split, *file.by], FIGURES)
    return compared(sums, file.confidence).astype({"occurrences": int})


def sums_at_risk(analysis: Analysis, table: pd.DataFrame) -> pd.DataFrame:
    file = analysis.file
    sums = _margins(file.study, table, ["move", *["year"] * ("year" in table), *file.by], AMOUNTS)
    sums["result"] = sums["risk_premium"] - sums["realised"]
    sums["ratio"] = sums["realised"] / sums["risk_premium"].where(sums["risk_premium"] != 0) + 0.0
    sums["std_error"] = np.sqrt(sums.pop("variance")).where(sums["occurrences"] > 0)
    return sums.astype({"occurrences": int})


def coefficients(fitted: Fitted, confidence: float) -> pd.DataFrame:
    from scipy.special import ndtri

    beta, errors = fitted.estimate.beta, fitted.estimate.std_errors
    margin = ndtri((1 + confidence) / 2) * errors
    return pd.DataFrame(
        {
            "term": fitted.names,
            "estimate": beta,
            "std_error": errors,
            "lower": beta - margin,
            "upper": beta + margin,
        }
    )


def groups(fitted: Fitted) -> pd.DataFrame:
    found = fitted.estimate
    expected = fitted.sample.expected(found.beta)
    weights = expected / (expected + found.prior.shape) if isinstance(found.prior, Gamma) else np.nan
    return pd.DataFrame(
        {
            "group": fitted.groups,
            "occurrences": fitted.sample.moves.astype(int),
            "expected": expected,
            "ratio": fitted.sample.moves / np.where(expected > 0, expected, np.nan),
            "credibility": weights if found.prior else 0.0,
            "factor": found.posterior.mean,
            "std_dev": np.sqrt(found.posterior.variance),
        }
    )


def rate_entries(analysis: Analysis, fitted: Fitted) -> dict[str, dict[str, str]]:
    """What a close file needs under `bases.best_estimate.rates` in order to use the fit."""
    fit, entries = fitted.fit, {}
    for rate in fit.rates:
        keys = ", ".join(repr(rate) if key == "rate" else key for key in fitted.keys)
        parts = [f"{fit.name}({keys})" if keys else repr(float(analysis.tables[fit.name].to_numpy()[0, -1]))]
        parts += [f"{fit.name}_groups({fit.group})"] * bool(fit.group)
        parts += [f"exp({beta!r} * ({text}))" for text, beta in fitted.outside.items()]
        formula, given = " * ".join(parts), analysis.file.rate_entry(rate)
        if fit.relative and "annual" in given:
            entry = {"annual": f"1 - (1 - ({given['annual']}))^({formula})"}
        else:
            entry = {"intensity": f"({given['intensity']}) * {formula}" if fit.relative else formula}
        entries[rate] = entry | {key: given[key] for key in given.keys() & {"risk"}}
    return entries


def fit_summary(analysis: Analysis, fitted: Fitted, files: dict[str, str]) -> dict[str, Any]:
    found, prior = fitted.estimate, None
    if fitted.fit.group:
        prior = {"variance": found.prior.variance if found.prior else 0.0}
    if prior and isinstance(found.prior, PhaseType):
        prior |= {"initial": found.prior.initial.tolist(), "generator": found.prior.generator.tolist()}
    return {
        "log_likelihood": fitted.log_likelihood,
        "rounds": found.rounds,
        "prior": prior,
        "tables": {name: {"file": file} for name, file in files.items()},
        "rates": rate_entries(analysis, fitted),
    }
