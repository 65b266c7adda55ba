"""The books that are timed."""

import re
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from thiele.tasks.sample.company import write_sample
from thiele.tasks.sample.templates import TEMPLATES

PRODUCTS = ["term", "endowment", "annuity", "income_protection"]
MATURITIES = np.array([1, 2, 3, 5, 7, 10, 15, 20, 30, 50])


def write_book(folder, policies):
    """The sample company without those products and analyses that would hide the costs to be measured."""
    path = write_sample(folder, policies, [t for t in TEMPLATES if t not in ("with_profit", "unit_linked")])
    analyses = "analyses: {moments: true, forward_rates: false}\n"
    path.write_text(re.sub(r"^analyses:\n( .*\n)+", analyses, path.read_text(), flags=re.MULTILINE))
    return path


def _rows(first, size):
    """A quarter of each product, in random order, each row with a birth date and an issue date of its own."""
    random = np.random.default_rng(first)
    product = random.integers(4, size=size)
    insured, annuity, protection = product < 2, product == 2, product == 3
    years = random.choice([10, 15, 20, 25, 30], size)
    issue_age = np.where(annuity, random.uniform(55, 72, size), random.uniform(22, 52, size))
    policy_time = random.uniform(0, 0.9, size) * np.where(insured, years, 15)
    day, amount = np.datetime64("2026-09-30"), 1000 * random.integers(20, 400, size)
    disabled = protection & (random.random(size) < 0.1)
    columns = {
        "policy_id": pc.utf8_lpad(pa.array(np.arange(first, first + size)).cast(pa.string()), 9, "0"),
        "product": pa.array(PRODUCTS).take(product),
        "state": pa.array(["alive", "active", "disabled"]).take(protection.astype(int) + disabled),
        "sex": pa.array(["F", "M"]).take(random.integers(2, size=size)),
        "birth_date": day - (365.25 * (issue_age + policy_time)).astype(int),
        "issue_date": day - (365.25 * policy_time).astype(int),
        "count": np.ones(size, int),
        "sum_assured": pa.array(amount, mask=~insured),
        "premium": pa.array((amount * np.where(product == 1, 1 / years, 0.003)).round(2), mask=annuity),
        "years": pa.array(years, mask=~insured),
        "annuity": pa.array(amount // 10, mask=insured),
        "deferment": pa.array(random.choice([0, 0, 5, 10], size), mask=~annuity),
        "scheme": random.integers(10_000, size=size),
        "line": pa.array(["main", "other"]).take((random.random(size) < 0.001).astype(int)),
    }
    return pa.table(columns)


def write_four_products(folder, policies):
    folder.mkdir(parents=True)
    sex, age = np.repeat(["F", "M"], 121), np.tile(np.arange(121), 2)
    q = np.minimum(0.0004 + 2e-5 * 1.1**age * np.where(sex == "M", 1.4, 1), 0.55).round(6)
    pd.DataFrame({"sex": sex, "age": age, "q": q}).to_csv(folder / "qx.csv", index=False)
    spots = (0.032 - 0.011 * np.exp(-MATURITIES / 8)).round(5)
    pd.DataFrame({"maturity": MATURITIES, "spot": spots}).to_csv(folder / "curve.csv", index=False)
    with (folder / "policies.csv").open("wb") as file:
        for first in range(0, policies, 500_000):
            rows = _rows(first, min(500_000, policies - first))
            file.write(b"" if first else ",".join(rows.column_names).encode() + b"\n")
            pyarrow.csv.write_csv(
                rows, file, pyarrow.csv.WriteOptions(include_header=False, quoting_style="none")
            )
    return Path(shutil.copy(Path(__file__).with_name("four_products.yaml"), folder / "close.yaml"))


def write_ages(folder, name, sizes, longest_past):
    """NAME.yaml, and policies aged 30 to 60 that all differ. Each product gets the same ones."""
    parts = []
    for product, size in sizes.items():
        random = np.random.default_rng(1)
        ages, past = random.uniform(30, 60, size), random.uniform(0, longest_past, size)
        parts.append(pd.DataFrame({"product": product, "age": ages, "policy_time": past}))
    pd.concat(parts, ignore_index=True).to_csv(folder / f"{name}.csv", index_label="policy_id")
    return Path(shutil.copy(Path(__file__).with_name(f"{name}.yaml"), folder))
