"""Small products and companies that many tests use."""

import copy
import math

import numpy as np
import pandas as pd
import yaml
from reference import KINDS

import thiele
from thiele.tasks.ingest import close_file
from thiele.tasks.ingest.origin import Origin
from thiele.tasks.storage import files_in

DATE = "2026-09-30"
PV = [f"pv_{kind}" for kind in KINDS]
CURVE = pd.DataFrame({"maturity": [0.5, 2, 3.3, 10, 25], "spot": [-0.004, 0.006, 0.015, 0.027, 0.024]})
KOLLER_MORTALITY = "exp(-9.13275 + 0.0809438 * age - 0.000011018 * age^2)"


def qx(sex, age):
    return round(min(0.0004 + 2e-5 * 1.1 ** math.floor(age + 1e-9) * (1.4 if sex == "M" else 1), 0.55), 6)


QX = pd.DataFrame(
    [(sex, age, qx(sex, age)) for sex in "FM" for age in range(121)], columns=["sex", "age", "q"]
)


def value(product, policies, rates=None, curve=0.03, basis=None, **settings):
    basis = {"rates": rates or {}} | (basis or {})
    policies = pd.DataFrame(policies) if isinstance(policies, list) else policies
    return thiele.value(product, policies, valuation_date=DATE, basis=basis, curve=curve, **settings)


def life(payments, **keys):
    """A product with the states alive and dead, and the rate `mortality`."""
    return {
        "states": ["alive", "dead"],
        "transitions": {"alive -> dead": "mortality"},
        "payments": payments,
    } | keys


def benefit(amount=1, **keys):
    return {"amount": amount, "kind": "benefit"} | ({} if "transition" in keys else {"state": "alive"}) | keys


def best_estimate(*arguments, **settings):
    return value(*arguments, **settings).summary["best_estimate"]


def error_against(results, references):
    """The largest error of a present value or a state-wise reserve, relative to the gross value."""
    errors = []
    reserves = results.reserves["reserve"].to_numpy().reshape(len(references), -1)
    for found, by_state, reference in zip(results.policies[PV].to_numpy(), reserves, references, strict=True):
        exact = reference.policy.get("count", 1) * reference.present_values()
        gross = np.maximum(np.abs(exact).sum(axis=1), 1e-9)
        errors += [np.abs(found - exact[reference.state]).max() / gross[reference.state]]
        errors += list(np.abs(by_state - exact.sum(axis=1)) / gross)
    return max(errors)


CLOSE = {
    "valuation_date": DATE,
    "currency": "EUR",
    "policies": "policies.csv",
    "curve": {"file": "curve.csv"},
    "tables": {"qx": {"file": "qx.csv"}},
    "bases": {"best_estimate": {"rates": {"mortality": {"annual": "qx(sex, age)", "risk": "mortality"}}}},
    "products": {
        "term": life(
            {
                "premium": {"state": "alive", "amount": "premium", "kind": "premium", "frequency": 12},
                "death": benefit("sum_assured", transition="alive -> dead"),
            },
            term="years",
        )
    },
}
POLICIES = """policy_id,product,sex,birth_date,issue_date,years,sum_assured,premium,count
001,term,F,1988-02-29,2024-02-29,25,226000,1152.6,1
002,term,M,1979-09-30,2021-03-31,20,187000,299.25,12
003,term,F,1975-10-01,2025-09-30,10,1072000,2837.95,3
"""


def company(folder, policies=POLICIES, **changes):
    """Write a close file and its inputs. A change's name is a path: products__term__term=5; None removes."""
    content = copy.deepcopy(CLOSE)
    for path, entry in changes.items():
        *parents, key = path.removeprefix("close__").split("__")
        parent = content
        for name in parents:
            parent = parent.setdefault(name, {})
        parent.pop(key, None)
        parent |= {} if entry is None else {key: entry}
    folder.mkdir(exist_ok=True)
    (folder / "close.yaml").write_text(yaml.safe_dump(content, sort_keys=False, allow_unicode=True), "utf-8")
    (folder / "policies.csv").write_bytes(policies if isinstance(policies, bytes) else policies.encode())
    QX.to_csv(folder / "qx.csv", index=False)
    CURVE.to_csv(folder / "curve.csv", index=False)
    return folder / "close.yaml"


def read_close_file(path):
    return close_file.read_close_file(Origin(path, path.parent, keep=False))


def contents(folder):
    return {p.relative_to(folder).as_posix(): p.read_bytes() for p in folder.rglob("*") if p.is_file()}


def figures(folder):
    """The files that two closes of the same input must have alike, to the bit."""
    names = [
        name for name in files_in(folder) if name.endswith((".parquet", ".html", ".csv", "summary.json"))
    ]
    return {name: (folder / name).read_bytes() for name in names}


def book(folder, rows=12, **changes):
    """A company in partitions of two rows; the first rows are 2, 4, 6, ..."""
    lines = [
        f"P{i},term,{'FM'[i % 3 > 0]},19{60 + i}-03-{10 + i},2024-01-{10 + i},"
        f"{5 + i},{1000 * (i + 7)},{90.1 + i},1\n"
        for i in range(rows)
    ]
    settings = {"numerics__partition_rows": 2, "cohorts": ["sex"]} | changes
    return company(folder, POLICIES.splitlines(keepends=True)[0] + "".join(lines), **settings)
