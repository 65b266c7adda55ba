"""Writes a study to try: seeded, synthetic histories of group disability cover, with a close file."""

from importlib import resources
from pathlib import Path

import numpy as np
import pandas as pd

from thiele.tasks.problems import BadInput, InputProblem
from thiele.tasks.spreadsheets import write_csv
from thiele.valuation.units import FloatArray, IntArray

_FILES = {"study.yaml": "study.yaml", "close.yaml": "study_close.yaml"}
_STATES = np.array(["active", "disabled", "dead", "lapsed", ""])
_FIRST, _LAST = np.datetime64("2020-12-31"), np.datetime64("2025-12-31")
_YEAR = 365.25  # days
_EMPLOYERS = 60
_CEILING = 1.5  # a year: no total force is higher


def _forces(
    state: IntArray, age: FloatArray, since: FloatArray, male: FloatArray, factor: FloatArray
) -> FloatArray:
    """Into each state. `since` is the policy time of the active, and the duration of the disabled."""
    death = 0.85 * (0.0005 + 10 ** (0.038 * age - 4.3 + 0.2 * male))
    inception = 1.2 * factor * (0.004 + 10 ** (0.04 * age - 4))
    active = [0 * age, inception, death, np.where(since < 2, 0.09, 0.04)]
    disabled = [0.1 + 0.9 * np.exp(-since), 0 * age, death, 0 * age]
    return np.where(state == 0, active, disabled)


def _histories(lives: int) -> pd.DataFrame:
    """Moves are drawn by thinning, and recorded at the end of their day."""
    random = np.random.default_rng(2025)
    shares = random.lognormal(0, 0.9, _EMPLOYERS)
    employer = random.choice(_EMPLOYERS, lives, p=shares / shares.sum())
    factor, male = random.gamma(6, 1 / 6, _EMPLOYERS)[employer], (random.random(lives) < 0.5).astype(float)
    issue = random.integers(-3000, 1700, lives)  # all in days from the first
    birth = issue - (random.uniform(20, 52, lives) * _YEAR).astype(int)
    end = np.minimum(birth + int(65 * _YEAR) - 1, (_LAST - _FIRST).astype(int))
    entry, state, began, spells = issue.clip(0), np.zeros(lives, int), issue.copy(), []
    now, live = entry.astype(float), np.arange(lives)
    while len(live):
        now[live] += random.exponential(_YEAR / _CEILING, len(live))
        day, over = np.minimum(np.ceil(now[live]).astype(int), end[live]), now[live] > end[live]
        since = (now[live] - np.where(state[live] == 0, issue[live], began[live])) / _YEAR
        forces = _forces(state[live], (now[live] - birth[live]) / _YEAR, since, male[live], factor[live])
        target = np.where(over, 4, (forces.cumsum(axis=0) < _CEILING * random.random(len(live))).sum(axis=0))
        ends = over | (target < 4)
        who = live[ends]
        spells.append(np.array([who, state[who], entry[who], day[ends], target[ends]]))
        state[who], entry[who], began[who], now[who] = target[ends], day[ends], day[ends], day[ends]
        live = live[state[live] < 2]
    table = np.concatenate(spells, axis=1)
    who, source, first, last, target = table[:, np.lexsort((table[2], table[0]))]
    annuity = 1000 * random.integers(10, 41, lives)
    return pd.DataFrame(
        {
            "policy_id": [f"P{number + 1:07}" for number in who],
            "product": "group_disability",
            "sex": np.where(male[who], "M", "F"),
            "employer": np.array([f"E{number + 1:02}" for number in range(_EMPLOYERS)])[employer[who]],
            "birth_date": _FIRST + birth[who],
            "issue_date": _FIRST + issue[who],
            "annuity": annuity[who],
            "state": _STATES[source],
            "entry_date": _FIRST + first,
            "exit_date": _FIRST + last,
            "next_state": _STATES[target],
        }
    )


def write_sample(folder: Path, lives: int = 20_000) -> Path:
    """Gives the study file. The policy file has those who are in force when the study ends."""
    for path in (folder / name for name in (*_FILES, "histories.csv", "policies.csv")):
        if path.exists() or folder.is_file():
            found, fix = "this exists already, and is not overwritten", "Name a new folder."
            raise BadInput([InputProblem(file=str(path if path.exists() else folder), found=found, fix=fix)])
    folder.mkdir(parents=True, exist_ok=True)
    for name, shipped in _FILES.items():
        (folder / name).write_bytes((resources.files("thiele.data") / "sample" / shipped).read_bytes())
    histories = _histories(lives)
    write_csv(histories, folder / "histories.csv")
    in_force = histories[(histories["exit_date"] == _LAST) & (histories["next_state"] == "")]
    policies = in_force.assign(state_date=in_force["entry_date"].where(in_force["state"] == "disabled"))
    write_csv(policies.drop(columns=["entry_date", "exit_date", "next_state"]), folder / "policies.csv")
    return folder / "study.yaml"
