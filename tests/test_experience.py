"""`thiele experience`, against counts by hand and by the day, closed forms, simulation and a close."""

import calendar
import datetime
import itertools
import json
import math
import re
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml
from helpers import KOLLER_MORTALITY, QX, benefit, company, contents, life, qx
from pytest import approx
from scipy import integrate, linalg

import thiele
from thiele.flows.command import main
from thiele.tasks.experience.experience import experience
from thiele.tasks.experience.sample import write_sample
from thiele.tasks.experience.study_file import study_schema
from thiele.tasks.ingest.document import schema

ROOT = Path(__file__).parents[1]
PORTFOLIOS = ROOT.parent / "shared" / "data" / "portfolios"
MANUAL = (ROOT / "docs" / "experience.md").read_text("utf-8")
SURVIVAL = {"alive -> dead": "mortality"}
SICKNESS = {"active -> sick": "onset", "sick -> active": "recovery", "active -> dead": "mortality"}
BY_AGE = "policy_id,state,entry_age,exit_age,next_state\n"


def write(folder, histories, rates=None, **keys):
    model = {} if "close" in keys else {"transitions": SURVIVAL}
    basis = {"bases": {"best_estimate": {"rates": rates}}} if rates else {}
    keys["histories"] = {"file": "histories.csv"} | keys.pop("reading", {})
    (folder / "study.yaml").write_text(yaml.safe_dump(model | basis | keys, sort_keys=False))
    text = histories if isinstance(histories, str) else histories.to_csv(index=False)
    (folder / "histories.csv").write_text(text)
    return str(folder / "study.yaml")


@pytest.fixture
def study(tmp_path):
    """Runs one into tmp_path / "out", and gives its tables, notes and fits."""

    def run(histories, rates=None, **keys):
        outcome = experience(write(tmp_path, histories, rates, **keys), str(tmp_path / "out"))
        summary = json.loads((tmp_path / "out" / "experience.json").read_text())
        return outcome.results | summary | {"cells": pd.read_parquet(tmp_path / "out" / "cells.parquet")}

    return run


@pytest.fixture
def refusal(tmp_path, capsys):
    def run(histories, rates=None, **keys):
        status = main(
            ["experience", write(tmp_path, histories, rates, **keys), "--out", str(tmp_path / "out")]
        )
        assert (status, (tmp_path / "out").exists()) == (2, False)
        return capsys.readouterr().err

    return run


def totals(table):
    return table[(table["cohort"] == "(all)") & (table["by"] == "")].set_index("rate")


def cells_by(cells, *keys):
    sums = cells.fillna({"duration": -1}).groupby(list(keys))[["occurrences", "exposure"]].sum()
    return {key: approx(tuple(row)) for key, row in zip(sums.index, sums.to_numpy(), strict=True)}


def test_exposure_by_hand(study):
    histories = """policy_id,state,birth_date,issue_date,entry_date,exit_date,next_state,count
a,sick,1980-06-30,2019-09-30,2021-03-31,,,2
a,active,1980-06-30,2019-09-30,2019-09-30,2021-03-31,sick,2
b,active,1970-12-31,2015-12-31,2015-12-31,2020-12-31,dead,1
c,active,1970-12-31,2015-12-31,2015-12-31,2021-12-31,dead,1
d,active,1970-12-31,2015-12-31,2021-06-30,2022-01-01,dead,1
"""
    period = {"first_day": "2021-01-01", "last_day": "2021-12-31"}
    cells = study(histories, transitions=SICKNESS, period=period, split={"age": 1, "duration": [0.5]})[
        "cells"
    ]
    assert cells_by(cells, "rate", "age", "duration") == {
        ("onset", 40, 0.5): (2, 0.5),
        ("onset", 50, 0.5): (0, 1),
        ("onset", 50, -1): (0, 0.5),
        ("mortality", 40, 0.5): (0, 0.5),
        ("mortality", 50, 0.5): (1, 1),
        ("mortality", 50, -1): (0, 0.5),
        ("recovery", 40, 0): (0, 0.5),
        ("recovery", 41, 0): (0, 0.5),
        ("recovery", 41, 0.5): (0, 0.5),
    }


def test_exposure_day_by_day(study):
    random, day, rows, counted = np.random.default_rng(0), datetime.timedelta(1), [], Counter()
    first, last = datetime.date(2019, 3, 1), datetime.date(2021, 2, 28)

    def completed(origin, date):
        """Years before this day; 29 February counts as the 28th."""
        mark, now = ((d.month, min(d.day, 28) if d.month == 2 else d.day) for d in (origin, date))
        return date.year - origin.year - (now <= mark)

    for number in range(120):
        birth = datetime.date(1980, 2, 1) + int(random.integers(40 if number % 2 else 4000)) * day
        issue = datetime.date(2016, 2, 1) + int(random.integers(30 if number % 3 else 1500)) * day
        entry = issue + int(random.integers(1200)) * day
        end, dies, sex = entry + int(random.integers(1, 1200)) * day, number % 4 > 0, "FM"[number % 5 > 1]
        if number % 7 == 0 and (issue.month, issue.day) != (2, 29):
            end = issue.replace(year=entry.year + 1)
        rows.append((birth, issue, entry, end, "dead" * dies, sex))
        for date in (entry + k * day for k in range(1, (end - entry).days + 1)):
            if first <= date <= last:
                key = (sex, completed(birth, date), completed(issue, date), date.year)
                days = calendar.monthrange(2021, date.month)[1]
                counted[key, "years"] += (date.day <= days) / days / 12
                counted[key, "deaths"] += dies and date == end
    histories = pd.DataFrame(
        rows, columns=["birth_date", "issue_date", "entry_date", "exit_date", "next_state", "sex"]
    )
    split, period = {"age": 1, "policy_time": 1, "year": 1}, {"first_day": str(first), "last_day": str(last)}
    cells = study(histories, split=split, period=period, by=["sex"], numerics={"partition_rows": 50})["cells"]
    exact = {key: (counted[key, "deaths"], counted[key, "years"]) for key, _ in list(counted)}
    assert cells_by(cells, "sex", *split) == {key: sums for key, sums in exact.items() if any(sums)}


@pytest.mark.parametrize(
    "histories",
    [
        "birth_date,issue_date,entry_date,exit_date\n1980-06-30,2019-12-31,2020-03-31,2022-09-30",
        "birth_date,issue_age,entry_age,exit_age\n1980-06-30,39.5,39.75,42.25",
        "issue_date,issue_age,entry_time,exit_time\n2019-12-31,39.5,0.25,2.75",
        "entry_date,entry_age,entry_time,issue_age,exit_time\n31.03.2020,39.75,0.25,40,2.75",
        'entry_date;entry_age;entry_time;exit_age\n03/31/2020;39,75;0,25;"42,25"',
    ],
)
def test_dates_ages_and_policy_times_give_the_same(study, histories):
    header, row = histories.split("\n")
    mark, split = ";" if ";" in header else ",", {"age": 2, "policy_time": [2], "year": [2021]}
    cells = study(f"{header}{mark}Next State\n{row}{mark}dead\n", split=split)["cells"]
    assert cells_by(cells, *split) == {
        (38, 0, 0): (0, 0.25),
        (40, 0, 0): (0, 0.5),
        (40, 0, 2021): (0, 1),
        (40, 2, 2021): (0, 0.5),
        (42, 2, 2021): (1, 0.25),
    }


def test_a_move_on_the_day_of_entry_has_no_exposure(study):
    histories = "issue_date,entry_date,exit_date,next_state\n2020-05-05,2020-05-05,2020-05-05,dead\n"
    histories += "2020-05-05,2020-05-05,2020-06-05,\n"
    found = study(histories, split={"policy_time": "month"}, fits={"f": {"rate": "mortality"}})
    years = (26 / 31 + 5 / 30) / 12
    assert cells_by(found["cells"], "policy_time")[0] == (1, 1 / 12)
    assert float(found["fits"]["f"]["rates"]["mortality"]["intensity"]) == approx(1 / years)


def test_a_duration_runs_on_over_rows_without_a_move(study):
    histories = BY_AGE + "a,sick,42,43,active\na,active,40,41,sick\na,sick,41,41.5,\na,sick,41.5,42,sick\n"
    found = study(histories + "a,sick,44,45,\n", transitions=SICKNESS, split={"duration": 1})
    cells = found["cells"][found["cells"]["rate"] == "recovery"]
    assert cells_by(cells, "duration") == {-1: (0, 1), 0: (0, 1), 1: (1, 1)}
    assert "1 row: a gap" in str(found["notes"])


def test_expected_moves_are_integrals_across_jumps(study, tmp_path):
    def table(x):
        return -math.log(1 - qx("M", x))

    formulas = {
        "smooth": (
            {"intensity": "0.0005 + 10^(0.038 * age - 4.12)"},
            lambda x: 0.0005 + 10 ** (0.038 * x - 4.12),
        ),
        "table": ({"annual": "qx(sex, age)"}, table),
        "capped": ({"annual": "qx(sex, min(age + 0.25, 50))"}, lambda x: table(min(x + 0.25, 50))),
        "falling": ({"annual": "qx(sex, 100 - age)"}, lambda x: table(100 - x)),
        "steep": ({"intensity": "(duration + 0.0001)^-0.5"}, lambda x: (x - 40.3 + 0.0001) ** -0.5),
        "curved": ({"intensity": "(age - 45)^2 < 2"}, lambda x: abs(x - 45) < 2**0.5),
        "steps": (
            {"intensity": "floor(4 * policy_time) * 0.99^(year - 2000) * size"},
            lambda x: math.floor(4 * (x - 40)) * 0.99 ** (x - 30) * 0.5,
        ),
    }
    QX.to_csv(tmp_path / "qx.csv", index=False)
    found = study(
        "sex,size,birth_date,issue_age,entry_age,exit_age,entry_duration,next_state\nM,0.5,1969-12-31,40,40.3,57.6,0,\n",
        {name: rate for name, (rate, _) in formulas.items()},
        transitions={f"alive -> {name}": name for name in formulas},
        tables={"qx": {"file": "qx.csv"}},
    )
    jumps = sorted([40.3, 57.6, 45 - 2**0.5, 45 + 2**0.5, *np.arange(40.5, 57.6, 0.25)])
    exact = {
        name: sum(integrate.quad(force, a, b, epsrel=1e-11)[0] for a, b in itertools.pairwise(jumps))
        for name, (_, force) in formulas.items()
    }
    assert totals(found["actual_expected"])["expected"].to_dict() == approx(exact, 1e-7)


def test_a_certain_move_has_no_expected_number(study):
    found = study(BY_AGE + "a,alive,63,65.5,dead\n", {"mortality": {"annual": "age >= 65"}})
    assert totals(found["actual_expected"])[["expected", "ratio"]].isna().all(axis=None)
    assert "annual rate 'mortality' is 1" in str(found["notes"])


def test_sums_at_risk_of_kollers_endowment(study, tmp_path):
    rates = {"mortality": {"annual": KOLLER_MORTALITY}}
    payments = {
        "premium": {"state": "alive", "amount": "equivalence", "kind": "premium", "frequency": 1},
        "death": benefit(200_000, transition="alive -> dead"),
        "survival": benefit(100_000, at=35),
    }
    bases = {"best_estimate": {"rates": rates}, "technical": {"interest": 0.035, "rates": rates}}
    bases["best_estimate"]["scenarios"] = [{"weight": 0.5, "factors": {"mortality": 2}}, {"weight": 0.5}]
    company(tmp_path, bases=bases, products={"end": life(payments, term=35, clock="annual")})
    histories = """policy_id,issue_age,issue_date,entry_date,exit_date,next_state
dies,30,2025-09-30,2025-09-30,2026-01-17,dead
lives,30,2005-09-30,2005-09-30,,
"""
    period = {"first_day": "2025-10-01", "last_day": "2026-09-30"}
    found = study(histories, close="close.yaml", sums_at_risk=True, period=period, cohorts=["policy_id"])
    rows = found["sums_at_risk"].query("by == ''").set_index("cohort")
    assert (rows["risk_premium"][1:] / 1.035).to_list() == approx([232.1753, 858.7625], abs=1e-4)
    assert rows["realised"][1:].to_list() == approx([198044.40, 0], abs=0.01)
    q = math.exp(-9.13275 + 0.0809438 * 50 - 0.000011018 * 50**2)
    assert rows["risk_premium"]["lives"] / q == approx(147708.92, abs=0.01)
    assert found["cells"].set_index("cohort")["expected"]["lives"] == approx(-1.5 * math.log(1 - q))


def test_sums_at_risk_in_continuous_time(study, tmp_path):
    mu, delta, rates = 0.03, math.log(1.02), {"mortality": {"intensity": 0.03}}
    payments = {
        "premium": {"state": "alive", "amount": 20, "kind": "premium"},
        "pension": benefit(1000, at=10),
    }
    company(
        tmp_path,
        bases={
            "best_estimate": {"rates": rates | {"paid_up": {"intensity": 0.1}}},
            "technical": {"interest": 0.02, "rates": rates},
        },
        products={
            "saving": life(payments, term=10, options={"free_policy": {"state": "alive", "rate": "paid_up"}})
        },
    )
    histories = """policy_id,state,issue_date,entry_time,exit_time,next_state,free_policy_factor,count
a,alive,2016-09-30,1.5,4.2,alive (free),,3
a,alive (free),2016-09-30,4.2,7.7,dead,0.4,3
b,alive,2016-09-30,9,10,dead,,1
c,alive,2016-09-30,9,10.004,,,1
"""

    def cost(s, premium=20):
        """Of a death at this policy time, with interest to the valuation date."""
        left = math.exp(-(mu + delta) * (10 - s))
        return -(1000 * left - premium * (1 - left) / (mu + delta)) * math.exp(delta * (10 - s))

    def charged(start, end, premium=20):
        return mu * integrate.quad(cost, start, end, args=(premium,))[0]

    table = study(histories, close="close.yaml", sums_at_risk=True, split={"year": 1})["sums_at_risk"]
    whole, costs = totals(table).loc["mortality"], np.array([0.4 * cost(7.7, 0)] * 3 + [cost(10)])
    assert (whole["realised"], whole["std_error"]) == approx((costs.sum(), math.hypot(*costs)))
    assert whole["risk_premium"] == approx(
        3 * charged(1.5, 4.2) + 1.2 * charged(4.2, 7.7, 0) + 2 * charged(9, 10)
    )
    by_year = table.query("cohort == 'saving' and by == 'year'").set_index("level")["risk_premium"]
    assert by_year["2019"] == approx(3 * charged(2.25, 3.25))


def test_sums_at_risk_between_live_states(study, tmp_path):
    forces = {"onset": 0.05, "recovery": 0.3, "mortality": 0.01}
    rates = {name: {"intensity": force} for name, force in forces.items()}
    product = {"states": ["active", "sick", "dead"], "term": 10, "transitions": SICKNESS}
    company(
        tmp_path,
        bases={"best_estimate": {"rates": rates}, "technical": {"interest": 0, "rates": rates}},
        products={"income": product | {"payments": {"income": benefit(100, state="sick")}}},
    )
    histories = "state,issue_date,entry_time,exit_time,next_state\n"
    histories += "active,2020-01-01,1,2.5,sick\nsick,2020-01-01,2.5,4,active\n"

    def onset_cost(s):
        generator = np.array([[-0.06, 0.05, 0], [0.3, -0.3, 100], [0, 0, 0]])
        active, sick, _ = linalg.expm(generator * (10 - s))[:, 2]
        return sick - active

    found = totals(study(histories, close="close.yaml", sums_at_risk=True)["sums_at_risk"])
    found = found.loc[["onset", "recovery"]]
    assert found["realised"].to_list() == approx([onset_cost(2.5), -onset_cost(4)], 1e-5)
    premiums = [0.05 * integrate.quad(onset_cost, 1, 2.5)[0], -0.3 * integrate.quad(onset_cost, 2.5, 4)[0]]
    assert found["risk_premium"].to_list() == approx(premiums, 1e-5)


def test_parameters_and_group_factors_are_recovered(study):
    """The design of Furrer's section 6.4. Times are drawn by inverting the integrated forces."""
    random = np.random.default_rng(6)
    group = np.repeat(range(100), random.integers(32, 321, 100))
    falling_ill, dying = random.uniform(0.55, 1.45, 100), random.uniform(0.75, 1.25, 100)
    ages = np.linspace(0, 130, 13001)

    def next_move(force, start, factor=1):
        integral = integrate.cumulative_trapezoid(force, ages, initial=0)
        return np.interp(
            np.interp(start, ages, integral) + random.exponential(size=len(start)) / factor, integral, ages
        )

    entry = random.uniform(18, 45, len(group))
    ill = next_move(np.exp(-3.2 - 0.025 * ages + 0.0006 * ages**2), entry, falling_ill[group])
    dead = next_move(0.0005 + 10 ** (0.038 * ages - 4.12), entry)
    later, end = next_move(np.exp(-7.25 + 0.07 * ages), ill, dying[group]), entry + 15
    first = np.array([ill, dead, end])
    own = {"policy_id": range(len(group)), "scheme": group}
    active = {"state": "active", "entry_age": entry, "exit_age": first.min(axis=0)}
    active["next_state"] = np.array(["ill", "dead", ""])[first.argmin(axis=0)]
    sick = {"state": "ill", "entry_age": ill, "exit_age": np.minimum(later, end)}
    sick["next_state"] = np.where(later < end, "dead", "")
    found = study(
        pd.concat([pd.DataFrame(own | active), pd.DataFrame(own | sick)[first.argmin(axis=0) == 0]]),
        {"mortality": {"intensity": "0.0005 + 10^(0.038 * age - 4.12)"}},
        transitions={"active -> ill": "onset", "active -> dead": "mortality", "ill -> dead": "ill_mortality"},
        split={"age": 1},
        fits={
            "onsets": {"rate": "onset", "terms": ["age", "age^2"], "credibility": {"group": "scheme"}},
            "deaths": {"rate": "ill_mortality", "terms": ["age"], "credibility": {"group": "scheme"}},
            "level": {"rate": "mortality", "relative": True},
        },
    )
    coefficients, truth = found["coefficients"], [-3.2, -0.025, 0.0006, -7.25, 0.07, 0]
    assert (abs(coefficients["estimate"] - truth) < 3 * coefficients["std_error"]).all()
    assert coefficients["std_error"][2] < 0.0002
    assert found["fits"]["onsets"]["prior"]["variance"] == approx(falling_ill.var(), 0.25)
    groups = found["credibility"].query("fit == 'onsets'")
    errors = {
        name: np.mean((groups[name] - falling_ill / falling_ill.mean()) ** 2) for name in ("factor", "ratio")
    }
    assert errors["factor"] < errors["ratio"] < falling_ill.var()
    assert errors["factor"] == approx(np.mean(groups["std_dev"] ** 2), 0.4)


def test_the_worked_groups_through_the_command(study):
    exposures, deaths = [100, 50, 400, 300, 1000, 500, 200, 400, 800, 900], [0, 1, 9, 14, 5, 6, 4, 19, 7, 15]
    rows = [
        f"{i // 2},{40 + i % 2},{41 + i % 2},{count},{state}\n"
        for i, (years, dead) in enumerate(zip(exposures, deaths, strict=True))
        for count, state in ((dead, "dead"), (years - dead, ""))
    ]
    fit = {"rate": "mortality", "factors": ["age"], "credibility": {"group": "firm"}}
    phases = fit | {"credibility": {"group": "firm", "prior": "phase_type", "phases": 2}}
    histories = "firm,entry_age,exit_age,count,next_state\n" + "".join(rows)
    found = study(histories, split={"age": 1}, fits={"gamma": fit, "phases": phases})
    assert found["fits"]["gamma"]["log_likelihood"] == approx(-24.281127)
    assert found["credibility"]["factor"][:5].to_list() == approx(
        [0.728699, 1.578654, 0.48416, 1.548035, 0.660452], 1e-5
    )
    assert found["fits"]["phases"]["prior"]["variance"] == approx(0.5, 1e-4)
    assert "as narrow as its phases allow" in str(found["notes"])


def test_a_close_uses_the_tables(study, tmp_path):
    """Each product is a sum of 1 on surviving two years, so its value shows the force that the close read."""
    random, size = np.random.default_rng(4), 3000
    histories = pd.DataFrame(
        {
            "sex": random.choice(["F", "=M"], size),
            "firm": random.choice([3, 7, 8, 20], size),
            "weight": random.integers(3, size=size),
            "issue_age": 40,
            "entry_age": 40,
        }
    )
    lifetime = random.exponential(40 / histories["firm"])
    histories["exit_age"] = 40 + np.minimum(lifetime, 5)
    histories["next_state"] = np.where(lifetime < 5, random.choice(["dead", "lapsed"], size), "")
    fits = {
        "law": {
            "rate": "mortality",
            "terms": ["age", "weight"],
            "factors": ["sex"],
            "range": {"age": [30, 70]},
        },
        "level": {"rate": "mortality", "relative": True, "credibility": {"group": "firm"}},
        "both": {"rate": ["mortality", "lapse"], "factors": ["policy_time"]},
    }
    found = study(
        histories,
        {"mortality": {"annual": 0.1, "risk": "mortality"}},
        transitions=SURVIVAL | {"alive -> lapsed": "lapse"},
        split={"age": 1, "policy_time": [2]},
        fits=fits,
    )
    tables = {name: entry for fit in found["fits"].values() for name, entry in fit["tables"].items()}
    rates = {name: fit["rates"]["mortality"] for name, fit in found["fits"].items()}
    product = life({"sum": benefit(at=32)}, term=32)
    policies = "policy_id,product,sex,firm,weight,age,policy_time\n"
    policies += "".join(f"{name},{name},=M,7,2,60,30\n" for name in fits) + "new,level,F,9,0,60,30\n"
    close_file = company(
        tmp_path / "close",
        policies,
        curve={"flat": 0},
        tables={name: {"file": f"../out/{entry['file']}"} for name, entry in tables.items()},
        bases={"best_estimate": {"rates": rates}},
        products={name: product | {"transitions": {"alive -> dead": name}} for name in fits},
    )
    results = thiele.close(close_file, tmp_path / "results", allow_rejects=True)
    beta = found["coefficients"].set_index(["fit", "term"])["estimate"]
    law, both = beta["law"], beta["both"]
    factor = found["credibility"].set_index("group")["factor"]["7"]
    integrals = [
        sum(math.exp(law["(intercept)"] + law["age"] * age + 2 * law["weight"]) for age in (60.5, 61.5)),
        -2 * math.log(0.9) * math.exp(beta["level"].iloc[0]) * factor,
        2 * math.exp(both.sum()),
    ]
    assert results.policies["best_estimate"].to_list() == approx(np.exp(-np.array(integrals)), 1e-5)
    assert results.rejects["policy_id"].to_list() == ["new"]
    assert rates["level"]["risk"] == "mortality"


@pytest.mark.parametrize(
    ("rows", "said"),
    [
        ("a,active,41,40,", "row 2, policy 'a', column exit_age: '40' is before the entry"),
        ("a,active,40,42,\na,active,41,43,", "row 3, policy 'a': the spell overlaps that of row 2"),
        ("a,active,40,42,\na,active,40,42,", "overlaps"),
        ("a,sick,40,42,dead", "'dead' is not a move from 'sick' that the model has"),
        ("a,active,40,42,\na,sick,42,43,", "has just left the policy in 'active'"),
        ("a,active,40,42,dead\na,active,44,45,", "cannot be reached from 'dead'"),
        ("a,activ,40,42,", "Did you mean 'active'?"),
        ("a,active,40,,", "gives no exit"),
        ("a,active,,42,", "gives no entry"),
        ("a,active,forty,42,", "'forty' is not a number"),
        ("a,active,-1,42,", "before the birth"),
        ("a,active,40,999,", "an age above 130"),
        (",active,40,42,", "is not an id"),
        ("a,sick,40,42,", "the time already spent in the state is not known, and rate 'recovery' uses it"),
        ("a,active,55,65,", "rate 'mortality' is -"),
        ("a,dead,40,42,", "no spell has time at risk"),
        ("", "there are no spells"),
    ],
)
def test_bad_histories(refusal, rows, said):
    rates = {"recovery": {"intensity": "exp(-duration)"}, "mortality": {"intensity": "60 - age"}}
    assert said in refusal(BY_AGE + rows + "\n", rates, transitions=SICKNESS)


def fit(**keys):
    return {"split": {"age": 1}, "fits": {"f": {"rate": "mortality"} | keys}}


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        (fit(terms=["age", "2 * age + 1"]), "key fits.f: 2 * age + 1 is not identified"),
        (fit(terms=["sex == 'x'"]), "sex == 'x' is not identified"),
        (fit(factors=["sex"]), "the estimates of sex = M are infinite"),
        (fit(terms=["age > 45"]), "are infinite"),
        (fit(terms=["log(age - 45)"]), "has no finite value"),
        (fit(credibility={"group": "sex", "prior": "phase_type"}), "the prior is not identified"),
        (fit(factors=["sex"], credibility={"group": "sex"}), "is a factor too"),
        (fit(factors=["firm"]), "firm is blank, in spells like that of row 3"),
        (fit(terms=["year"]), "not split by year"),
        (fit(relative=True), "nothing is expected of 'mortality'"),
        (fit(rate="mortalty"), "Did you mean 'mortality'?"),
        (
            fit(rate="lapse") | {"transitions": SURVIVAL | {"alive -> gone": "lapse"}},
            "no such move was observed",
        ),
        ({"split": {"year": 1}}, "the year is not known, and split lists it"),
        ({"split": {"age": 0}}, "Give a width of at least"),
        ({"period": {"last_day": "2025-12-31"}}, "the year is not known, and the study has a period"),
        ({"period": {"first_day": "2026-01-01", "last_day": "2025-12-31"}}, "ends before it begins"),
        ({"by": ["smoker"]}, "column smoker: the column is missing"),
        ({"by": ["age"]}, "List it under split"),
        ({"sums_at_risk": True}, "there is no technical basis"),
        ({"spilt": {}}, "Did you mean 'split'?"),
        ({"close": "nowhere.yaml"}, "cannot be opened"),
        ({"rates": {"mortality": {"intensity": "0.1 * t"}}}, "t has no meaning"),
        ({"rates": {"mortality": {"intensity": "floor(1e5 * age)"}}}, "jumps over 10,000 times"),
        ({"reading": {"columns": {"exit_age": "entry_age + yeras"}}}, "'yeras' is not a column"),
        (
            {"reading": {"columns": {"exit_age": "entry_age - 1"}}},
            "column exit_age = entry_age - 1: '39' is before",
        ),
        ({"reading": {"columns": {"count": 0.5}}}, "is no number of policies"),
    ],
)
def test_bad_studies(refusal, keys, said):
    assert said in refusal("sex,firm,entry_age,exit_age,next_state\nF,x,40,43,dead\nM,,42,50,\n", **keys)


def test_the_term_and_the_tables_of_a_close_bound_the_spells(study, refusal, tmp_path):
    company(tmp_path)
    keys = {"close": "close.yaml", "period": {"last_day": "2026-09-30"}}
    header = "sex,years,issue_age,issue_date,entry_time,exit_time,next_state\n"
    said = refusal(header + "F,5,40,2010-01-01,0,6,\nW,5,40,2010-01-01,0,4,\n", **keys)
    assert "'6' is after the end of the policy's term" in said
    assert "row 3, column sex: 'W' is not a key of table 'qx'" in said
    assert "table 'qx' has no value for sex F, age 12" in refusal(
        header + "F,9,118,2010-01-01,0,6,\n", **keys
    )
    assert study(header + "F,5,40,2010-01-01,0,,\n", **keys)["cells"]["exposure"].to_list() == approx([5])


def test_a_folder_with_other_files_is_not_replaced(study, tmp_path, capsys):
    for _ in range(2):
        study("<b>,entry_age,exit_age,next_state\n<i>,40,41,dead\n=1+1,40,41,\n", cohorts=["<b>"])
    assert "<i>" not in (tmp_path / "out" / "experience.html").read_text()
    assert "\n'=1+1," in (tmp_path / "out" / "actual_expected.csv").read_text("utf-8")
    (tmp_path / "out" / "mine.txt").write_text("mine")
    assert main(["experience", str(tmp_path / "study.yaml"), "--out", str(tmp_path / "out")]) == 2
    assert "mine.txt" in capsys.readouterr().err


def test_the_sample_gives_the_same_bits_in_any_order_and_on_a_cluster(tmp_path):
    path = write_sample(tmp_path, 2500)
    assert path.read_text() in MANUAL
    path.write_text(path.read_text() + "numerics: {partition_rows: 700}\n")

    def backward(work, chunks):
        return ((chunk, work(chunk)) for chunk in reversed(chunks))

    results = experience(str(path), str(tmp_path / "here"), backward).results
    assert main(["experience", str(path), "--out", str(tmp_path / "there"), "--workers", "1"]) == 0
    assert contents(tmp_path / "here") == contents(tmp_path / "there")
    recovery = totals(results["actual_expected"]).loc["recovery"]
    assert recovery["ratio_lower"] < 1 < recovery["ratio_upper"]
    assert totals(results["sums_at_risk"])["realised"]["recovery"] < 0

    def keys(shape):
        if isinstance(shape, dict):
            yield from shape.get("properties", {})
            for part in shape.values():
                yield from keys(part)

    summary = json.loads((tmp_path / "here" / "experience.json").read_text())
    names = {
        name for part in (*results.values(), results, summary, summary["fits"]["claims"]) for name in part
    }
    assert (names | set(keys(study_schema())) - set(keys(schema()["properties"]["tables"]))) - set(
        re.findall(r"\w+", MANUAL)
    ) == set()


def published(tmp_path, name):
    """The manual's study of a file."""
    if not (PORTFOLIOS / name).exists():
        pytest.skip("the published portfolios are not here")
    (text,) = (block for block in re.findall(r"```yaml\n(.*?)```", MANUAL, re.DOTALL) if name in block)
    (tmp_path / "study.yaml").write_text(text.replace(name, json.dumps(str(PORTFOLIOS / name))))
    results = experience(str(tmp_path / "study.yaml"), str(tmp_path / "out")).results
    return results["actual_expected"].query("by == ''"), pd.read_csv(PORTFOLIOS / name)


def test_canadian_couples(tmp_path):
    found, raw = published(tmp_path, "canlifins.csv")
    assert found.set_index("cohort")["occurrences"].to_dict() == {"(all)": 2126, "M": 1554, "F": 572}
    years = [
        raw[f"DeathTime{sex}"].where(raw[f"IsDead{sex}"] == 1, raw["AnnuityExpiredM"]).sum() for sex in "FM"
    ]
    assert found["exposure"][1:].to_list() == approx(years)


def test_american_lapses(tmp_path):
    found, raw = published(tmp_path, "uslapseagent.csv")
    assert totals(found)["occurrences"].to_dict() == {"lapse": 11098, "mortality": 1284, "other": 2482}
    assert len(raw) - totals(found)["occurrences"].sum() == 14453
    assert totals(found)["exposure"].to_numpy() == approx(raw["duration"].sum() / 4)
