"""`thiele lee-carter`, from the files as published to a close."""

import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import populations
import pytest
import yaml
from helpers import contents
from populations import AGES, YEARS, annuity, close_with, hmd_text, run, table, write_counts

from thiele.flows.command import main
from thiele.tasks.mortality.hmd import read_hmd

ROOT = Path(__file__).parents[1]
HMD = ROOT.parent / "shared" / "data" / "hmd"
SEXES = {"female": "F", "male": "M"}
APART = np.where((AGES[:, None] < 80) == (YEARS < 2010), 1, np.nan)  # two blocks that nothing joins
QUICK = ["--sex", "male", "--paths", "2"]
published = pytest.mark.skipif(not HMD.is_dir(), reason="the published files are not here")


def summary(folder):
    return json.loads((folder / "lee-carter.json").read_text("utf-8"))


def rates_file(folder, values, **layout):
    (folder / "rates.txt").write_text(hmd_text("rates", values, values, **layout), newline="\r\n")
    return ["--rates", folder / "rates.txt"]


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("company")
    return run(folder, *write_counts(folder), "--paths", 2000, "--confidence", 0.9)


@pytest.fixture
def refused(tmp_path, capsys):
    """The message for bad input, which must leave nothing behind."""

    def message(*flags):
        before = sorted(tmp_path.rglob("*"))
        try:
            status = main(["lee-carter", *map(str, flags), "--out", str(tmp_path / "mortality")])
        except SystemExit as stop:
            status = stop.code
        assert (status, sorted(tmp_path.rglob("*"))) == (2, before)
        return capsys.readouterr().err

    return message


def true_force(sex, age, year):
    """From the population's own parameters, by the manual's rules for higher ages and later years."""
    _, beta, kappa = populations.parameters(sex)
    drift = (kappa[-1] - kappa[0]) / (len(kappa) - 1)
    slope = np.interp(age, [*AGES, 120], [*beta, 0])
    return populations.kannisto(sex, age) * np.exp(slope * drift * (year - YEARS[-1]))


@pytest.mark.parametrize("sex", SEXES)
def test_the_parameters_are_recovered(study, sex):
    for name, key, exact in zip(
        ("alpha", "beta", "kappa"), ("age", "age", "year"), populations.parameters(sex), strict=True
    ):
        found = table(study, name, f"sex {key}").loc[SEXES[sex], name]
        assert found.iloc[: len(exact)].to_numpy() == pytest.approx(exact, abs=1e-9)
    figures, steps = summary(study)["sexes"][sex], np.diff(exact)
    assert (figures["drift"], figures["volatility"]) == pytest.approx((steps.mean(), steps.std(ddof=1)))
    assert figures["drift_standard_error"] == pytest.approx(pd.Series(steps).sem())
    assert figures["degrees_of_freedom"] == 21 * 30 - 70


@pytest.mark.parametrize("sex", SEXES)
def test_the_generation_table_and_its_life_expectancies(study, sex):
    q = table(study, "generation", "sex age year").loc[SEXES[sex], "q"].unstack()
    assert (list(q.index), list(q.columns)) == (list(range(70, 131)), list(range(1995, 2095)))
    assert q.loc[:90, :2024].to_numpy() == pytest.approx(1 - np.exp(-populations.rates(sex)))
    forces = true_force(sex, np.arange(70, 131)[:, None], np.arange(2024, 2095))
    assert q.loc[:, 2024:].to_numpy() == pytest.approx(1 - np.exp(-forces), rel=1e-8)
    found = table(study, "life_expectancy", "sex age year").loc[SEXES[sex], 70, 2030]
    for name, own in (("period", forces[:, 6]), ("cohort", forces.diagonal(6))):
        survival = np.exp(-np.append(0, np.repeat(own / 500, 500).cumsum()))
        assert found[name] == pytest.approx(np.trapezoid(survival, dx=1 / 500), abs=1e-6)


@pytest.mark.parametrize("sex", SEXES)
def test_a_close_on_the_generation_table_gives_the_annuity(study, summary_of, tmp_path, sex):
    ages, years = np.arange(72, 120), np.arange(2027, 2075)  # a birthday on each 30 September
    hazards = 0.75 * true_force(sex, ages, years) + 0.25 * true_force(sex, ages + 1, years)
    found = close_with(study / "basis.yaml", summary_of, sex=SEXES[sex], age=72.25)
    assert found == pytest.approx(annuity(hazards), rel=1e-6)
    worst = pd.read_parquet(tmp_path / "out" / "policies.parquet")["worst_case"].item()
    assert worst == pytest.approx(annuity(summary(study)["band"][0] * hazards), rel=1e-5)


def test_each_band_holds_its_share_of_the_written_paths(study):
    bands, betas = table(study, "bands", "sex birth_year"), table(study, "beta", "sex age")["beta"]
    paths, central = table(study, "paths", "path year"), table(study, "kappa", "sex year")["kappa"]
    assert paths.index.equals(pd.MultiIndex.from_product([range(1, 2001), range(2024, 2095)]))
    assert (bands["lower"] * bands["upper"]).to_numpy() == pytest.approx(1)
    assert list(bands.loc["F"].index) == list(range(1934, 1975))
    for sex, label in SEXES.items():
        noise = paths[f"kappa_{sex}"].unstack() - central[label].loc[2024:]
        for born in (1934, 1954, 1974):
            slopes = betas[label].reindex(noise.columns - born, fill_value=0).to_numpy()
            factors, (lower, upper) = np.exp(noise * slopes), bands.loc[label, born]
            assert ((factors >= lower) & (factors <= upper)).all(axis=1).mean() == pytest.approx(
                0.9, abs=0.025
            )
    steps = paths.groupby("path").diff().dropna()
    exact = np.cov([np.diff(populations.parameters(sex)[2]) for sex in SEXES])
    assert steps.cov().to_numpy() == pytest.approx(exact, rel=0.02)


def test_the_close_is_given_the_widest_band_of_the_fitted_cohorts(study):
    lower, upper = yaml.safe_load((study / "basis.yaml").read_text())["analyses"]["worst_case"]["bands"][
        "mortality"
    ]
    bands = pd.read_csv(study / "bands.csv").query("birth_year <= 1954")
    assert 0 <= bands["lower"].min() - lower < 1e-4
    assert 0 <= upper - bands["upper"].max() < 1e-4


def test_the_page_and_the_manual(study):
    page, manual = (
        path.read_text("utf-8") for path in (study / "lee-carter.html", ROOT / "docs/lee-carter.md")
    )
    assert "Atlantis: Lee-Carter projection" in page
    assert page.count("<svg") == 10
    assert not re.search(r"\bnan\b|Amounts in", page)
    central, simulated = map(yaml.safe_load, re.findall(r"```yaml\n(.*?)```", manual, re.DOTALL))
    assert simulated == yaml.safe_load((study / "basis-paths.yaml").read_text())
    central["analyses"]["worst_case"]["bands"]["mortality"] = summary(study)["band"]
    assert central == yaml.safe_load((study / "basis.yaml").read_text())
    names = {*summary(study), *summary(study)["sexes"]["male"], *(path.name for path in study.iterdir())}
    names |= {column for path in study.glob("*.csv") for column in pd.read_csv(path, nrows=0)}
    assert names - set(re.findall(r"[\w.-]+", " ".join(re.findall(r"`([^`\n]+)`", manual)))) == set()


def test_rates_alone_with_gaps_and_zeros(tmp_path, capsys):
    rates = populations.rates("male")
    rates[19, 3], rates[20, 5], rates[20, 7] = np.nan, 0, np.nan
    folder = run(tmp_path, *rates_file(tmp_path, rates, population="<b>Mu</b>, East"), *QUICK)
    residuals = table(folder, "residuals", "age year")
    assert residuals["fitted"].to_numpy() == pytest.approx(populations.rates("male").ravel())
    assert list(residuals.index[residuals["residual"].isna()]) == [(89, 1998), (90, 2000), (90, 2002)]
    said = capsys.readouterr().out
    assert "Male: 2 cells at ages 89-90 left out for a missing value" in said
    assert "Male: 1 cell at age 90 left out for a rate of 0" in said
    assert "&lt;b&gt;Mu&lt;/b&gt;, East: Lee-Carter" in (folder / "lee-carter.html").read_text("utf-8")
    assert summary(folder)["method"] == "least_squares"


def test_no_deaths_count_and_no_exposure_does_not(tmp_path):
    exposures = populations.exposures(1e5)
    deaths = exposures * populations.rates("male")
    deaths[4, 4], exposures[20, 0] = 0, 0
    flags = write_counts(tmp_path)
    for kind, values in (("deaths", deaths), ("exposures", exposures)):
        (tmp_path / f"{kind}.txt").write_text(hmd_text(kind, values, values).replace("05 May", kind))
    found = summary(run(tmp_path, *flags, *QUICK))
    assert found["sexes"]["male"]["cells"] == 21 * 30 - 1
    assert "Male: 1 cell at age 90 left out for no exposure." in found["notes"]
    assert any("modified on different dates" in note for note in found["notes"])


def test_the_observed_jump_off_on_chosen_ages_and_years(tmp_path):
    rates = populations.rates("male") * np.random.default_rng(0).lognormal(0, 0.02, (21, 30))
    flags = ["--ages", "75-88", "--years", "2000-2019", "--jump-off", "observed"]
    folder = run(tmp_path, *rates_file(tmp_path, rates), *QUICK, *flags)
    forces = -np.log1p(-table(folder, "generation", "age year")["q"].unstack())
    assert (forces.index[0], forces.columns[0]) == (75, 2000)
    assert forces.loc[:88, 2019].to_numpy() == pytest.approx(rates[5:19, 24])
    beta, drift = table(folder, "beta", "age")["beta"], summary(folder)["sexes"]["male"]["drift"]
    assert (forces[2029] / forces[2019]).to_numpy() == pytest.approx(np.exp(10 * drift * beta).to_numpy())


def test_a_shock_rising_rates_a_weak_trend_and_a_wide_band_are_noted(tmp_path):
    alpha, beta, _ = populations.parameters("male")
    kappa = -0.6 * (YEARS - 2010) + 20.0 * (YEARS >= 2020)
    rates = np.exp(alpha[:, None] + np.outer(np.where(AGES == 71, -beta, beta), kappa))
    notes = " ".join(summary(run(tmp_path, *rates_file(tmp_path, rates), *QUICK))["notes"])
    for words in (
        "step into 2020",
        "rises for ever at 20 ages (70, 72,",
        "within two standard",
        "band reaches",
    ):
        assert words in notes


@pytest.mark.parametrize(("flag", "policy"), [("total", {}), ("male=mænd", {"sex": "mænd"})])
def test_labels_and_a_table_for_both_sexes(tmp_path, summary_of, flag, policy):
    folder = run(tmp_path, *rates_file(tmp_path, populations.rates("male")), "--sex", flag, "--paths", 2)
    exact = annuity(true_force("male", np.arange(80, 120), np.arange(2027, 2067)))
    assert close_with(folder / "basis.yaml", summary_of, age=80, **policy) == pytest.approx(exact, rel=1e-6)


def test_a_rerun_replaces_its_own_files_and_no_others(tmp_path, refused):
    flags = [*write_counts(tmp_path), *QUICK]
    first = contents(run(tmp_path, *flags))
    other = contents(run(tmp_path, *flags, "--seed", 2))
    assert [name for name in sorted(first) if first[name] != other[name]] == ["lee-carter.json", "paths.csv"]
    assert contents(run(tmp_path, *flags)) == first
    (tmp_path / "mortality" / "basis.yaml").write_text("edited")
    assert "this holds basis.yaml" in refused(*flags)


@pytest.mark.parametrize(
    ("encoding", "change"),
    [
        ("utf-8-sig", lambda text: text.replace("\n", "\r\n")),
        ("utf-16", lambda text: re.sub(" +", "\t", text)),
        ("cp1252", lambda text: text.replace("Atlantis", "Österreich").replace("\n", "\r")),
        ("ascii", lambda text: text.split("\n", 2)[2].upper().rstrip()),
        ("ascii", lambda text: re.sub(r"(?m)^  (?=\d)", "ATL ", text).replace("  Year", "PopName Year")),
    ],
)
def test_files_saved_in_other_ways(tmp_path, encoding, change):
    rates = populations.rates("female"), populations.rates("male")
    (tmp_path / "rates").write_bytes(change(hmd_text("rates", *rates)).encode(encoding))
    file = read_hmd(tmp_path / "rates", "rates", list(SEXES))
    assert (file.ages, file.years) == (range(70, 91), range(1995, 2025))
    assert file.grid("male", file.ages, file.years) == pytest.approx(rates[1], abs=1e-10)


@pytest.mark.parametrize(
    ("pattern", "replacement", "words"),
    [
        ("Atlantis", "Lemuria", "this is of 'Lemuria', but"),
        ("Exposure to risk", "Deaths", "row 1: the title says that this holds 'Deaths (period 1x1)'"),
        ("period", "cohort", "Give --exposures the period file Exposures_1x1.txt"),
        ("1x1", "5x1", "(period 5x1)"),
        (r"  2024 .*\n", "", "this has the years 1995-2023, but"),
        (r"  \d+ +70 .*\n", "", "this has the ages 71-90, but"),
        (r"  2001 +8[01] .*\n", "", "there is no row for age 80 in 2001, nor for 1 more"),
        (r"(  1995 +70 .*\n)", r"\1\1", "row 5: row 4 has the same year and age"),
        (r"(  1995 +71) +\S+", r"\1", "has 4 cells, the header 5"),
        (r"(  1995 +71) +\S+", r"\1 -5", "row 5, column female: '-5' is not a number of at least 0"),
        (r"(  1995 +71) +\S+", r"\1 1,5", "'1,5' is not a number"),
        (r"(  1995 +71) +\S+", r"\1 inf", "'inf' is not a number"),
        (r"  1995 +71", "1995 1-4", "column age: '1-4' is not an age"),
        ("  1995", "1995-1999", "'1995-1999' is not a calendar year"),
        (" Male", " Men", "the header has 0 columns named male"),
        (" +", ",", "no line near the top is a header"),
        (r"(?s)  1995.*", "", "there are no rows"),
        (r"(?s).*", "", "no line near the top is a header"),
        ("Atlantis", "PK\0\0", "the file is not text"),
    ],
)
def test_bad_files(tmp_path, refused, pattern, replacement, words):
    flags, path = write_counts(tmp_path), tmp_path / "exposures.txt"
    path.write_text(re.sub(pattern, replacement, path.read_text()))
    message = refused(*flags)
    assert words in message
    assert "exposures.txt" in message


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--years 2016-2024", "the years 2016-2024 are too few"),
        ("--years 1990-2024", "has the single years 1995-2024, not all of 1990-2024"),
        ("--ages 70-91", "has the single ages 70-90, not all of 70-91"),
        ("--ages 70-79", "cannot be closed at high ages"),
        ("--ages 85-90", "cannot be closed at high ages"),
        ("--ages 90-70", "not two rising whole numbers"),
        ("--rates rates.txt", "or --rates alone"),
        ("--deaths absent.txt", "absent.txt: this cannot be reached"),
        ("--deaths s3://bucket/deaths.txt", "not a URL"),
        ("--sex men", "not one of female, male, total"),
        ("--sex male=M')+1", "cannot be a table's key"),
        ("--sex male --sex male=X", "repeats a sex or a label"),
        ("--sex male=f --sex female", "repeats a sex or a label"),
        ("--sex male=1 --sex female", "mixes numbers and words"),
        ("--confidence 99", "not a probability"),
        ("--paths 20001", "more than 20,000"),
    ],
)
def test_bad_flags(tmp_path, refused, flags, words):
    assert words in refused(*write_counts(tmp_path), *flags.split())


def test_files_without_titles_in_the_wrong_order(tmp_path, refused):
    _, deaths, _, exposures = write_counts(tmp_path)
    for path in map(Path, (deaths, exposures)):
        path.write_text(path.read_text().partition("\n")[2])
    assert "the median death rate is" in refused("--deaths", exposures, "--exposures", deaths)


@pytest.mark.parametrize(
    ("cells", "factor", "flags", "words"),
    [
        (np.s_[3, 2:], 0, "", "the age 73 has 2 positive death rates"),
        (np.s_[:, 6], np.nan, "", "the year 2001 has 0 positive death rates"),
        (np.s_[3, 3:], 0, "", "on the ages 70-90 and the years 1995-2024, the fit degenerates"),
        (np.s_[:, :], APART, "", "the fit does not converge"),
        (np.s_[3, -1], 0, "--jump-off observed", "age 73 has no positive rate in 2024"),
        (np.s_[20], 10, "", "Kannisto's law cannot close the table"),
        (np.s_[3], np.exp(0.15 * np.arange(-29, 1)), "", "the rate at age 73 would pass 20 a year"),
    ],
)
def test_deaths_that_give_no_table(tmp_path, refused, cells, factor, flags, words):
    files = write_counts(tmp_path)
    sound, deaths = (populations.exposures(1e5) * populations.rates(sex) for sex in SEXES)
    deaths[cells] *= factor
    (tmp_path / "deaths.txt").write_text(hmd_text("deaths", sound, deaths))
    message = refused(*files, *flags.split())
    assert "deaths.txt, column male" in message
    assert words in message


def published_grid(name, last_age):
    """Male, by age and year, read without the product's reader."""
    rows = pd.read_csv(HMD / name, sep=r"\s+", skiprows=2, na_values=".").query("Age != '110+'")
    return (
        rows.astype({"Age": int})
        .pivot(index="Age", columns="Year", values="Male")
        .loc[60:last_age]
        .to_numpy()
    )


def assert_no_parameter_can_improve(folder, score, weights):
    """Each derivative of the log-likelihood is 0, against the size of its terms."""
    ages, years = score.shape
    beta, kappa = (pd.read_csv(folder / f"{name}.csv")[name].to_numpy() for name in ("beta", "kappa"))
    for factor, axis in ((1, 1), (kappa[:years], 1), (beta[:ages, None], 0)):
        assert (
            np.abs(np.nansum(score * factor, axis) / np.nansum(np.abs(weights * factor), axis)).max() < 1e-9
        )


@published
def test_the_united_kingdom_by_poisson_likelihood(tmp_path):
    files = ["--deaths", HMD / "uk/Deaths_1x1.txt", "--exposures", HMD / "uk/Exposures_1x1.txt"]
    folder = run(tmp_path, *files, *QUICK, "--ages", "60-105", "--years", "1950-2022")
    deaths, exposures = (published_grid(f"uk/{name}_1x1.txt", 105) for name in ("Deaths", "Exposures"))
    expected = exposures * table(folder, "residuals", "age year")["fitted"].unstack().to_numpy()
    assert_no_parameter_can_improve(folder, np.where(exposures > 0, deaths - expected, 0), expected)
    assert summary(folder)["population"] == "United Kingdom"
    assert summary(folder)["sexes"]["male"]["cells"] == (exposures > 0).sum()


@published
def test_japan_by_least_squares(tmp_path):
    folder = run(
        tmp_path, "--rates", HMD / "japan/Mx_1x1.txt", *QUICK, "--ages", "60-104", "--years", "1947-2024"
    )
    rates = published_grid("japan/Mx_1x1.txt", 104)
    fitted = table(folder, "residuals", "age year")["fitted"].unstack().to_numpy()
    assert_no_parameter_can_improve(folder, np.log(np.where(rates > 0, rates, np.nan) / fitted), rates > 0)
    assert summary(folder)["population"] == "Japan"
    assert summary(folder)["sexes"]["male"]["cells"] == (rates > 0).sum() < rates.size
