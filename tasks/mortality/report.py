"""The page's content."""

from collections.abc import Callable, Sequence
from statistics import NormalDist

import pandas as pd

from thiele.tasks.mortality.charts import Fan, Line, plot
from thiele.tasks.mortality.hmd import span
from thiele.tasks.mortality.study import Study
from thiele.tasks.mortality.tables import BANDS
from thiele.tasks.report.charts import COLOURS, INK, TOTAL, Chart
from thiele.tasks.report.exhibit import Money, Report, Section, Table, label, title_for
from thiele.tasks.report.heat_map import heat_map
from thiele.valuation.mortality.observed import Counts
from thiele.valuation.mortality.projection import CLOSING_AGES, LAST_AGE, UNCHANGING_AGE, life_expectancy
from thiele.valuation.units import FloatArray

_AHEAD = 50  # years that the charts show
_ENDS = ("lower", "upper")
_FANS = {0.99: "#dfe9f3", 0.9: "#bcd2e6", 0.5: "#8fb4d6"}
_COLOURS = {"female": COLOURS[1], "male": COLOURS[0], "total": COLOURS[2]}


def _has_counts(study: Study) -> bool:
    return all(isinstance(observed, Counts) for observed in study.population.observed.values())


def title(study: Study) -> str:
    return title_for(study.population.name, "Lee-Carter projection")


def subtitle(study: Study) -> str:
    return (
        f"Ages {span(study.population.ages)} and years {span(study.population.years)} by "
        f"{'Poisson likelihood' if _has_counts(study) else 'least squares'}, projected to {study.years[-1]} "
        f"from the {study.request.jump_off} rates of {study.last_year}."
    )


def headline(study: Study) -> dict[str, float]:
    age, year = study.quoted_age, study.last_year
    expectancies = {
        f"Cohort life expectancy at {age} in {year}, {sex}": float(
            projection.cohort_life_expectancy(age)[study.years.index(year)]
        )
        for sex, projection in study.projections.items()
    }
    return expectancies | {
        f"{study.level} band, born up to {study.youngest}, {end} factor": factor
        for end, factor in zip(_ENDS, study.band, strict=True)
    }


def _by_sex(
    study: Study, name: str, unit: str, along: range, values: Callable[[str], FloatArray], axis: str = "Age"
) -> Chart:
    return plot(name, unit, axis, along, {s.capitalize(): Line(values(s), _COLOURS[s]) for s in study.fits})


def _fanned(
    study: Study, name: str, unit: str, values: Callable[[float], FloatArray], lines: dict[str, Line]
) -> Chart:
    """`values` are by year, for a kappa so many standard deviations above the central forecast."""
    deviations = {level: NormalDist().inv_cdf((1 + level) / 2) for level in _FANS}
    fans = {f"{level:.0%}": Fan(values(-z), values(z), _FANS[level]) for level, z in deviations.items()}
    return plot(name, unit, "Year", study.years[: len(study.population.years) + _AHEAD], lines, fans)


def _parameters(study: Study) -> Section:
    ages, models = range(study.population.ages[0], LAST_AGE + 1), study.projections
    last = study.population.ages[-1]
    text = (
        f"The force of mortality at age x in year t is exp(alpha(x) + beta(x) kappa(t)). Above {last} the "
        f"rates of {study.last_year} follow Kannisto's law, fitted to the {CLOSING_AGES} ages before, "
        f"and beta falls in a line to 0 at {UNCHANGING_AGE}."
    )
    charts = {
        "The level, alpha": _by_sex(study, "alpha", "ln of the force", ages, lambda s: models[s].model.alpha),
        "The response to kappa, beta": _by_sex(
            study, "beta", "%", ages, lambda s: 100 * models[s].model.beta
        ),
    }
    return Section("Parameters", text, charts)


def _figures(study: Study, title: str, names: Sequence[str], style: str) -> Table:
    frame = pd.DataFrame([{"sex": sex.capitalize()} | study.figures(sex) for sex in study.fits])
    frame = frame[["sex", *names]].rename(columns=label)
    return Table(title, frame, style=style)


def _kappa(study: Study) -> Section:
    text = (
        "A random walk with drift. A fan holds kappa in any one year with the probability shown. Like the "
        "paths and the band, it takes the drift as known."
    )
    if len(study.fits) > 1 and study.walk.volatility.all():
        first, second, *_ = study.fits
        correlation = study.walk.covariance[0, 1] / study.walk.volatility[:2].prod()
        text += f" The {first} and {second} steps have a correlation of {correlation:.2f}, as in the paths."
    charts = {
        sex.capitalize(): _fanned(
            study, f"kappa, {sex}", "kappa", own.kappa_at, {"Fit and forecast": Line(own.model.kappa, TOTAL)}
        )
        for sex, own in study.projections.items()
    }
    table = _figures(study, "Random walk", ["drift", "drift_standard_error", "volatility"], "fraction")
    return Section("The trend, kappa", text, charts, [table])


def _residuals(study: Study) -> Section:
    text = (
        "Deviance residuals. If the model held, nearly all would lie within 3 of 0, and the deviance would "
        "be near its degrees of freedom; with a nation's deaths it seldom is."
        if _has_counts(study)
        else "The logarithm of the observed rate over the fitted one. The deviance is their sum of squares."
    )
    text += " Red is more deaths than fitted. A diagonal is a cohort's own mortality, which the model lacks."
    ages = [str(age) for age in study.population.ages]
    charts = {
        f"{sex.capitalize()}, by age": heat_map(
            f"Residuals, {sex}", "", ages, "Year", study.population.years, study.residuals(sex)
        )
        for sex in study.fits
    }
    table = _figures(study, "Fit", ["cells", "degrees_of_freedom", "deviance"], "years")
    return Section("Residuals", text, charts, [table])


def _life_expectancy(study: Study) -> Section:
    age = study.quoted_age

    def chart(sex: str) -> Chart:
        own = study.projections[sex]
        lines = {
            "Period": Line(life_expectancy(own.forces(age)), TOTAL),
            "Observed": Line(study.observed_life_expectancy(sex, age), INK),
            "Cohort": Line(own.cohort_life_expectancy(age), COLOURS[1]),
        }
        name = f"Life expectancy, {sex}"
        return _fanned(study, name, "Years", lambda z: life_expectancy(own.forces(age, z)), lines)

    text = (
        "The period figure rests on one year's rates, and its fan on that of kappa. The cohort figure "
        f"follows those who reach {age} as the year begins through the rates of their later years."
    )
    return Section(f"Life expectancy at {age}", text, {sex.capitalize(): chart(sex) for sex in study.fits})


def _band(study: Study) -> Section:
    bands, (lower, upper) = study.bands, study.band
    births = range(bands["birth_year"].min(), bands["birth_year"].max() + 1)
    text = (
        f"With a probability of {study.level}, a cohort's force of mortality stays "
        "between these multiples of the central forecast in all its future years at once. The widest band of "
        f"those born up to {study.youngest} is {lower:.4f} to {upper:.4f}."
    )

    def factors(sex: str, end: str) -> FloatArray:
        return bands.loc[bands["sex"] == sex, end].to_numpy(float)

    def chart(end: str) -> Chart:
        name, unit = f"The band's {end} end", "% of the force"
        return _by_sex(study, name, unit, births, lambda sex: 100 * factors(sex, end) - 100, "Year of birth")

    charts = {f"The {end} end": chart(end) for end in _ENDS}
    columns = {f"{sex.capitalize()}, {end}": factors(sex, end) for sex in study.fits for end in _ENDS}
    frame = pd.DataFrame({"Year of birth": list(map(str, births))} | columns)
    table = Table("Band", frame.iloc[births.index(study.youngest) % 10 :: 10], style="fraction")
    return Section("Confidence band", f"{text} {BANDS} has every cohort.", charts, [table])


def report_of(study: Study) -> Report:
    return Report(
        title=title(study),
        subtitle=subtitle(study),
        money=Money("", 1.0),
        warning=None,
        headline=headline(study),
        sections=[part(study) for part in (_parameters, _kappa, _residuals, _life_expectancy, _band)],
        notes=study.notes(),
        footer="The CSV files beside this page hold the figures; lee-carter.json identifies the inputs.",
    )
