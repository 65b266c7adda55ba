"""A synthetic company: seeded, so that the same number of policies gives the same files."""

import datetime
from importlib import resources
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv

from thiele.tasks.ingest.document import shipped
from thiele.tasks.problems import BadInput, InputProblem
from thiele.valuation.units import BoolArray, FloatArray

_SEED = 1838
_CHUNK = 200_000
_FILES = ("close.yaml", "mortality.csv", "curve.csv", "policies.csv")
_SHARES = {"term": 0.38, "endowment": 0.22, "annuity": 0.18, "disability": 0.22}


def _death_probability(age: FloatArray, male: BoolArray) -> FloatArray:
    """Makeham's law, levelling off at the oldest ages. Life expectancy at 65 is about 19 and 22 years."""
    ageing = np.where(male, 7e-6, 3e-6) * np.exp(np.where(male, 0.110, 0.116) * age)
    return -np.expm1(-(np.where(male, 3e-4, 1.5e-4) + ageing / (1 + 0.9 * ageing)))


def _mortality() -> pd.DataFrame:
    age, male = np.tile(np.arange(121.0), 2), np.repeat([False, True], 121)
    return pd.DataFrame(
        {"sex": np.where(male, "M", "F"), "age": age.astype(int), "q": _death_probability(age, male).round(6)}
    )


def _curve() -> pd.DataFrame:
    maturity = np.arange(1, 101)
    return pd.DataFrame(
        {"maturity": maturity, "spot": (0.033 - 0.012 * -np.expm1(-maturity / 5) / (maturity / 5)).round(5)}
    )


def _policies(first: int, size: int, day: datetime.date) -> pa.Table:
    rng = np.random.default_rng([_SEED, first])
    product = rng.choice(list(_SHARES), size, p=list(_SHARES.values()))
    term, endowment, annuity, disability = (product == name for name in _SHARES)
    male = rng.random(size) < 0.54
    deferment = np.where(annuity & (rng.random(size) < 0.25), rng.choice([5, 10, 15], size), 0)
    issue_age = np.where(annuity, rng.uniform(60, 69, size) - deferment, rng.triangular(21, 33, 53, size))
    years = np.where(
        term | endowment,
        rng.choice([10, 15, 20, 25, 30], size, p=[0.1, 0.2, 0.35, 0.2, 0.15]),
        67 - issue_age,
    )
    years = np.where(term | endowment, np.minimum(years, 5 * ((72 - issue_age) // 5)), years)
    elapsed = np.where(annuity, 26, np.minimum(years - 0.1, 28)) * rng.beta(1, 1.5, size)
    elapsed = np.where(
        ~annuity & (rng.random(size) < 0.01), -rng.uniform(0.01, 0.25, size), elapsed
    )  # signed, to start
    disabled = disability & (elapsed > 1) & (rng.random(size) < 0.0012 * (issue_age + elapsed - 20))

    sum_assured = (np.where(term, 160_000, 42_000) * rng.lognormal(0, 0.5, size)).round(-3)
    pension = (np.where(annuity, 5_500, 15_000) * rng.lognormal(0, 0.45, size)).round(-2)
    risk = _death_probability(issue_age + 0.55 * years, male)
    premium = np.select(
        [term, endowment],
        [1.3 * risk * sum_assured + 70, sum_assured * (0.015 / (1.015**years - 1) + 0.4 * risk) + 80],
        pension * (0.034 + 0.0011 * (issue_age - 25)) + 60,
    )

    def days_before(years: FloatArray) -> pa.Array:
        return pa.array(np.datetime64(day) - np.rint(365.25 * years).astype(int))

    return pa.table(
        {
            "policy_id": np.char.add("P", np.char.zfill((first + 1 + np.arange(size)).astype(str), 8)),
            "product": product,
            "state": np.select([disabled, disability], ["disabled", "active"], "alive"),
            "sex": np.where(male, "M", "F"),
            "count": np.ones(size, dtype=int),
            "birth_date": days_before(issue_age + elapsed),
            "issue_date": days_before(elapsed),
            "years": pa.array(years.astype(int), mask=~(term | endowment)),
            "sum_assured": pa.array(sum_assured.astype(int), mask=~(term | endowment)),
            "premium": pa.array(premium.round(2), mask=annuity),
            "annuity": pa.array(pension.astype(int), mask=term | endowment),
            "deferment": pa.array(deferment, mask=~annuity),
        }
    )


def write_sample(folder: Path, policies: int) -> Path:
    """Write the company into `folder`, and return its close file."""
    if folder.is_file() or any((folder / name).exists() for name in _FILES):
        found, fix = "this already holds files that the sample would replace", "Name a new or empty folder."
        raise BadInput([InputProblem(file=str(folder), found=found, fix=fix)])
    folder.mkdir(parents=True, exist_ok=True)
    _mortality().to_csv(folder / "mortality.csv", index=False, lineterminator="\n")
    _curve().to_csv(folder / "curve.csv", index=False, lineterminator="\n")
    day = shipped("sample/close.yaml")["valuation_date"]
    with (folder / "policies.csv").open("wb") as file:
        for first in range(0, policies, _CHUNK):
            table = _policies(first, min(_CHUNK, policies - first), day)
            file.write(b"" if first else ",".join(table.column_names).encode() + b"\n")
            pyarrow.csv.write_csv(
                table, file, pyarrow.csv.WriteOptions(include_header=False, quoting_style="none")
            )
    (folder / "close.yaml").write_bytes((resources.files("thiele.data") / "sample/close.yaml").read_bytes())
    return folder / "close.yaml"
