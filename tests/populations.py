"""A made-up Lee-Carter population in the Human Mortality Database's layout, and closes on its tables."""

import numpy as np
import pandas as pd
import yaml
from helpers import benefit, life

from thiele.flows.command import main

AGES, YEARS = np.arange(70, 91), np.arange(1995, 2025)
TITLES = {"deaths": "Deaths", "exposures": "Exposure to risk", "rates": "Death rates"}


def parameters(sex):
    """alpha, beta and kappa. The rates of the last year follow Kannisto's law."""
    male = sex == "male"
    shared, own = (np.random.default_rng(seed).standard_normal(len(YEARS)) for seed in (1, 2 + male))
    kappa = np.cumsum(-0.35 - 0.1 * male + 0.3 * shared + 0.15 * own)
    kappa -= kappa.mean()
    beta = 110.0 + 10 * male - AGES
    beta /= beta.sum()
    return np.log(kannisto(sex, AGES)) - beta * kappa[-1], beta, kappa


def kannisto(sex, ages):
    return 1 / (1 + np.exp(12.6 - 0.4 * (sex == "male") - 0.12 * ages))


def rates(sex):
    alpha, beta, kappa = parameters(sex)
    return np.exp(alpha[:, None] + np.outer(beta, kappa))


def exposures(size):
    return size * np.outer(np.exp(-0.1 * (AGES - AGES[0])), 1 + 0.01 * (YEARS - YEARS[0]))


def hmd_text(kind, female, male, ages=AGES, years=YEARS, population="Atlantis"):
    """NaN is written as a point. Each year ends with an open age, whose value must not be used."""
    total = (female + male) / (2 if kind == "rates" else 1)
    lines = [
        f"{population}, {TITLES[kind]} (period 1x1), \tLast modified: 05 May 2026;  Methods Protocol: v6",
        "",
        "  Year          Age             Female            Male           Total",
    ]
    for column, year in enumerate(years):
        for row, age in enumerate(ages):
            cells = [f"{values[row, column]:.10f}".replace("nan", ".") for values in (female, male, total)]
            lines.append(f"  {year}{age:>12}   " + "".join(f"{cell:>22}" for cell in cells))
        lines.append(f"  {year}{ages[-1] + 1:>12}+        7.00       .      7.00")
    return "\n".join(lines) + "\n"


def write_counts(folder, size=1e5):
    """Deaths that are exactly as expected. Returns the command's flags."""
    lives = exposures(size)
    (folder / "deaths.txt").write_text(hmd_text("deaths", lives * rates("female"), lives * rates("male")))
    (folder / "exposures.txt").write_text(hmd_text("exposures", lives, lives))
    return ["--deaths", str(folder / "deaths.txt"), "--exposures", str(folder / "exposures.txt")]


def run(folder, *flags):
    assert main(["lee-carter", *map(str, flags), "--out", str(folder / "mortality")]) == 0
    return folder / "mortality"


def table(folder, name, keys):
    return pd.read_csv(folder / f"{name}.csv").set_index(keys.split()).sort_index()


def close_with(piece, summary_of, **policy):
    """The value of 1 a year in advance, at 3% from the start of 2027, on a piece of close file."""
    folder = piece.parents[1]
    pd.DataFrame([{"policy_id": "1", "product": "annuity"} | policy]).to_csv(folder / "book.csv", index=False)
    head = {
        "valuation_date": "2026-12-31",
        "currency": "EUR",
        "policies": "book.csv",
        "curve": {"flat": 0.03},
    }
    head["products"] = {"annuity": life({"pension": benefit(frequency=1)})}
    (folder / "close.yaml").write_text(yaml.safe_dump(head) + piece.read_text("utf-8"), "utf-8")
    return summary_of(folder / "close.yaml")["best_estimate"]


def annuity(yearly_hazards):
    survival = np.exp(yearly_hazards - yearly_hazards.cumsum(axis=-1))
    return survival @ 1.03 ** -np.arange(survival.shape[-1])
