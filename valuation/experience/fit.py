"""A regression on a study's cells, and the tables of rates and of group factors that it gives."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from thiele.valuation.experience.credibility import Cells, Prior, estimate
from thiele.valuation.experience.poisson import log_constant
from thiele.valuation.experience.study import CLOCKS, Study, clocks_of
from thiele.valuation.model.formula import Code, Column, Duration, Formula, evaluate, text_column, walk
from thiele.valuation.refusal import NoAnswer
from thiele.valuation.units import TOLERANCE, BoolArray, FloatArray, IntArray

FIRST_ROW = "first row"  # of the histories, among those that share a cell's columns
_MOST_ENTRIES = 50_000_000  # of a design
_MOST_TABLE_ROWS = 2_000_000
_FOR_EVER = 1000.0  # years


@dataclass(frozen=True)
class Fit:
    """log mu = intercept + a coefficient times each term + one for the level of each factor.

    mu is the force or, if `relative`, its ratio to the expected one. `ranges` widen the table.
    """

    name: str
    rates: tuple[str, ...]
    terms: Mapping[str, Formula] = field(default_factory=dict)  # by their text
    factors: tuple[str, ...] = ()  # policy columns, clocks and `rate`
    relative: bool = False
    group: str | None = None
    prior: Prior | None = None
    ranges: Mapping[str, tuple[float, float]] = field(default_factory=dict)


def numbers_of(formula: Formula) -> list[str]:
    """The policy columns that it reads as numbers."""
    return [part.name for part in walk(formula) if isinstance(part, Column) and part.name not in CLOCKS]


def texts_of(formula: Formula) -> list[str]:
    return [part.column for part in walk(formula) if isinstance(part, Code)]


def in_order(labels: Iterable[str]) -> list[str]:
    """By value if all are numbers."""
    labels = sorted(set(labels))
    values = _values(labels)
    return labels if values is None else [labels[i] for i in np.argsort(values, kind="stable")]


def _values(labels: list[str]) -> FloatArray | None:
    values = np.asarray(pd.to_numeric(pd.Series(labels, dtype=object), errors="coerce"), dtype=float)
    return values if np.isfinite(values).all() else None


def _with_gaps(labels: list[str]) -> list[str]:
    """A close gives a number the row of the largest key below it. A blank row after each keeps one level
    from being taken for another."""
    values = _values(labels)
    if values is None:
        return labels
    after = values + (1 if (values == values.round()).all() else 1e-6)
    return in_order([*labels, *(f"{value:.15g}" for value in after[~np.isin(after, values)])])


def _key(name: str) -> str:
    """The label in the cells of a factor."""
    return name if name in CLOCKS else text_column(name)


class Fitted:
    """Raises `NoAnswer`. `cells` have their band numbers by clock, and the policy columns that the fit reads.

    Terms are read in the middle of a cell's bands. A term that reads a number from the policy cannot go into
    a table; it is `outside`, with its coefficient.
    """

    def __init__(self, fit: Fit, study: Study, cells: pd.DataFrame) -> None:
        self.fit, self._study = fit, study
        self._tabled = [text for text, term in fit.terms.items() if not numbers_of(term)]
        self.keys = self._read_by(self._tabled)
        """Those of the table."""
        numbers = (name for term in fit.terms.values() for name in numbers_of(term))
        covariates = [*map(_key, self._read_by(fit.terms)), *dict.fromkeys(numbers)]
        cells = self._usable(cells[cells["rate"].isin(fit.rates)], covariates)
        row = self._numbered(cells, covariates)
        self._rows = cells.iloc[np.unique(row, return_index=True)[1]]
        self._levels = {name: self._observed(name) for name in fit.factors}
        if len(self._rows) * sum(map(len, self._levels.values())) > _MOST_ENTRIES:
            raise NoAnswer("the factors have too many levels", "Use credibility for a column with many.")
        design = self._design(self._rows, fit.terms)
        self.names = list(design)
        self.groups = in_order(cells[text_column(fit.group)].unique()) if fit.group else [""]
        group = self._positions(cells[text_column(fit.group)], self.groups) if fit.group else 0 * row
        base = cells["expected" if fit.relative else "exposure"].to_numpy()
        cell, distinct = pd.factorize(row * len(self.groups) + group)
        self.sample = Cells(
            np.column_stack(list(design.values())),
            *np.divmod(distinct, len(self.groups)),
            np.bincount(cell, cells["occurrences"]).astype(float),
            np.bincount(cell, base).astype(float),
        )
        self.estimate = found = estimate(self.sample, self.names, fit.prior)
        self.log_likelihood = found.log_likelihood + log_constant(cells["occurrences"].to_numpy(), base)
        """Of the study's own cells, so that two fits of a rate can be compared."""
        self._beta = dict(zip(self.names, found.beta.tolist(), strict=True))
        self.outside = {text: self._beta[text] for text in fit.terms if text not in self._tabled}
        factors = np.exp(self.sample.design @ found.beta)[row] * found.posterior.mean[group]
        self.cells = cells.assign(expected=base * factors)
        """Those that were fitted, with what the fit expects."""

    def _read_by(self, terms: Iterable[str]) -> list[str]:
        """The factors, and the texts and clocks of these terms."""
        formulas = [self.fit.terms[text] for text in terms]
        read = [name for term in formulas for name in (*texts_of(term), *clocks_of(term, self._study.year))]
        return sorted(dict.fromkeys([*self.fit.factors, *read]), key=lambda name: name in CLOCKS)

    def _usable(self, cells: pd.DataFrame, covariates: list[str]) -> pd.DataFrame:
        def refuse(where: BoolArray | pd.Series, found: str, fix: str) -> None:
            if where.any():
                raise NoAnswer(f"{found}, in spells like that of row {cells[FIRST_ROW][where].min()}", fix)

        base = cells["expected" if self.fit.relative else "exposure"]
        refuse(np.isinf(base), "the expected annual rate is 1", "Fit the force itself, without relative.")
        unexpected = (base == 0) & (cells["occurrences"] > 0) & (cells["exposure"] > 0)
        refuse(unexpected, "moves happened where the rate is 0", "Correct the rate, or fit without relative.")
        cells = cells[(base > 0) | (cells["occurrences"] > 0)]
        if lacking := [rate for rate in self.fit.rates if not (cells["rate"] == rate).any()]:
            raise NoAnswer(f"no time at risk of {lacking[0]!r} was observed", "Remove it from the fit.")
        for key in [*covariates, *([text_column(self.fit.group)] if self.fit.group else [])]:
            if key in CLOCKS:
                refuse(cells[key] < 0, f"the {key} is not known", "Give state_date or entry_duration.")
            else:
                blank = cells[key].isna() | (cells[key] == "")
                refuse(blank, f"{key.removesuffix(text_column(''))} is blank", "Fill it in.")
        return cells

    @staticmethod
    def _numbered(cells: pd.DataFrame, keys: list[str]) -> IntArray:
        return np.asarray(cells.groupby(keys).ngroup() if keys else np.zeros(len(cells)), dtype=np.int64)

    @staticmethod
    def _positions(values: pd.Series, levels: list[str] | list[int]) -> IntArray:
        return np.asarray(pd.Index(levels).get_indexer(pd.Index(values)), dtype=np.int64)

    def _observed(self, name: str) -> list[str] | list[int]:
        values = self._rows[_key(name)].unique()
        return sorted(map(int, values)) if name in CLOCKS else in_order(values)

    def _design(self, cells: pd.DataFrame, terms: Iterable[str]) -> dict[str, FloatArray]:
        """By the coefficient's name. A factor's first level has none."""
        study, design = self._study, {"(intercept)": np.ones(len(cells))}
        for name, levels in self._levels.items():
            position = self._positions(cells[_key(name)], levels)
            labels = study.split[name].lower(np.array(levels)).round(6) if name in CLOCKS else levels
            for i, label in enumerate(labels[1:], 1):
                design[f"{name} from {label:.10g}" if name in CLOCKS else f"{name} = {label}"] = 1.0 * (
                    position == i
                )
        middles = {
            clock: (cells[clock].to_numpy() + 0.5) * bands.width
            for clock, bands in study.split.items()
            if clock in cells and bands.width
        }
        t = middles.pop("year", np.array(study.year)) - study.year
        given: dict[Formula, FloatArray] = {Duration(): middles.pop("duration", np.zeros(1))}
        policies = cells.assign(**{clock: middle - t for clock, middle in middles.items()})
        for text in terms:
            design[text] = evaluate(self.fit.terms[text], policies, t, given)
            if not np.isfinite(design[text]).all():
                raise NoAnswer(f"the term {text!r} has no finite value in some cell", "Correct it.")
        return design

    def _axis(self, name: str) -> pd.DataFrame:
        """A key's rows: what the table shows, the cell that it stands for, and whether it has a value."""
        observed = self._observed(name)
        if name not in CLOCKS:
            labels = pd.Series(_with_gaps(list(map(str, observed))))
            return pd.DataFrame({"shown": labels, "cell": labels, "known": labels.isin(observed)})
        bands, ends = self._study.split[name], (int(observed[0]), int(observed[-1]))
        reach = [*ends, *bands.number(np.array(self.fit.ranges.get(name, [])) + TOLERANCE)]
        numbers = np.arange(min(reach), max(reach) + 1)
        known = np.isin(numbers.clip(*ends), observed) | (name not in self._levels)
        shown = bands.lower(numbers).round(10)
        if not bands.width or len(numbers) == 1:  # a close would end the last row one step after its key
            end = float(bands.lower(numbers[-1:] + 1)[0])
            shown = np.append(shown, min(end, shown[-1] + _FOR_EVER))
            known = np.append(known, math.isinf(end))
            numbers = np.append(numbers, numbers[-1])
        return pd.DataFrame({"shown": shown, "cell": numbers, "known": known})

    def table(self) -> pd.DataFrame:
        """mu without the group's factor and the terms `outside`, for each combination of the keys.

        Beyond the bands observed a term is extrapolated, and a factor keeps its nearest level.
        """
        axes = {name: self._axis(name) for name in self.keys}
        shape = [len(axis) for axis in axes.values()]
        if math.prod(shape) > min(_MOST_TABLE_ROWS, _MOST_ENTRIES / len(self.names)):
            raise NoAnswer(
                f"the table would have {math.prod(shape):,} rows", "Use fewer keys or wider bands."
            )
        places = np.indices(shape).reshape(len(shape), math.prod(shape))
        grid = {name: axis.iloc[place] for (name, axis), place in zip(axes.items(), places, strict=True)}
        index = range(places.shape[1])
        cells = pd.DataFrame({_key(name): rows["cell"].to_numpy() for name, rows in grid.items()}, index)
        held = {
            name: cells[name].clip(int(v[0]), int(v[-1]))
            for name, v in self._levels.items()
            if name in CLOCKS
        }
        design = self._design(cells, self._tabled) | self._design(cells.assign(**held), ())
        with np.errstate(over="ignore"):
            values = np.exp(sum(self._beta[name] * column for name, column in design.items()))
        known = np.all([rows["known"].to_numpy() for rows in grid.values()], axis=0)
        if np.any(known & np.isinf(values)):
            raise NoAnswer("the terms are extrapolated to an infinite rate", "Narrow the range.")
        table = pd.DataFrame({name: rows["shown"].to_numpy() for name, rows in grid.items()}, index)
        table["factor" if self.fit.relative else "force"] = np.where(known, values, np.nan)
        return table

    def group_table(self) -> pd.DataFrame:
        """The posterior mean of each group's factor."""
        labels = _with_gaps(self.groups)
        factors = pd.Series(self.estimate.posterior.mean, self.groups).reindex(labels)
        return pd.DataFrame({self.fit.group: labels, "factor": factors.to_numpy()})
