"""The sample company."""

import numpy as np
import pandas as pd
import pytest
import yaml
from helpers import contents, read_close_file
from reference import Reference

import thiele
from thiele.flows.command import main
from thiele.tasks.ingest.document import shipped
from thiele.tasks.ingest.policies import PolicyReader
from thiele.tasks.sample.templates import TEMPLATES
from thiele.valuation.dates import years_until


def test_the_sample_is_seeded_and_never_overwrites(tmp_path):
    assert [main(["init", str(tmp_path / name), "--policies", "50"]) for name in "aba"] == [0, 0, 2]
    assert contents(tmp_path / "a") == contents(tmp_path / "b")


def test_the_sample_is_realistic_and_agrees_with_the_reference(tmp_path):
    main(["init", str(tmp_path), "--policies", "4000"])
    results = thiele.close(tmp_path / "close.yaml", tmp_path / "results")
    summary, by_product = results.summary, results.provisions.groupby("product")["best_estimate"].sum()
    assert set(by_product.index) == {
        p for name in TEMPLATES for p in shipped(f"templates/{name}.yaml")["products"]
    }
    assert by_product["term"] < 0 < by_product["disability"] < by_product["endowment"] < by_product["annuity"]
    assert 0.02 < summary["risk_margin"] / summary["best_estimate"] < 0.1
    assert 1.4 < summary["solvency_ratio"] < 2.6 < summary["mcr_ratio"]
    assert all(charge > 0 for charge in summary["scr"]["life"].values())
    assert 0 < summary["variance"]["unsystematic"] < summary["variance"]["biometric"]
    assert 1.02 < summary["worst_case"]["worst_case"] / summary["best_estimate"] < 1.15
    page = (tmp_path / "results" / "report.html").read_text("utf-8")
    assert all(f"<h2>{title}</h2>" in page for title in ("Gradients", "Variance by source", "Worst case"))

    close = yaml.safe_load((tmp_path / "close.yaml").read_text())
    table = pd.read_csv(tmp_path / "mortality.csv", index_col=["sex", "age"])["q"].to_dict()
    functions = {"qx": lambda sex, age: table[sex, min(int(age), 120)]}
    dates = {"age": "birth_date", "policy_time": "issue_date", "spouse_age": "spouse_birth_date"}
    policies = pd.read_csv(tmp_path / "policies.csv", parse_dates=list(dates.values()))
    for column, date in dates.items():
        policies[column] = years_until(policies[date].to_numpy(), close["valuation_date"])
    curve = pd.read_csv(tmp_path / "curve.csv")
    markov = policies[policies["product"].isin(["term", "endowment", "annuity", "disability", "widow"])]
    for row, policy in markov.groupby(["product", "state"]).head(1).iterrows():
        birthdays = np.arange(1, 70) - policy["spouse_age"] % 1 if policy["product"] == "widow" else ()
        product, basis = close["products"][policy["product"]], close["bases"]["best_estimate"]
        reference = Reference(product, basis, policy, curve, functions, birthdays, pieces=2)
        exact = reference.present_values()[reference.state]
        assert results.policies["best_estimate"][row] == pytest.approx(
            exact.sum(), abs=1e-6 * abs(exact).sum()
        )


@pytest.mark.parametrize("names", [*([name] for name in TEMPLATES), TEMPLATES, TEMPLATES[::-1]])
def test_templates_are_joined_whole_and_fit_their_policies(tmp_path, names):
    main(["init", str(tmp_path), "--policies", "2000", *(f"--template={name}" for name in names)])
    joined = yaml.safe_load((tmp_path / "close.yaml").read_text())

    def leaves(content, *path):
        for key, entry in content.items():
            yield from leaves(entry, *path, key) if isinstance(entry, dict) else [(*path, key, str(entry))]

    for name in names:
        assert set(leaves(shipped(f"templates/{name}.yaml"))) <= set(leaves(joined))
    close_file = read_close_file(tmp_path / "close.yaml")
    assert close_file.problems == []
    reader = PolicyReader(close_file, close_file.policies)
    assert [chunk.problems for chunk in reader.chunks()] == [[]]
    assert [note for note in reader.notes() if "pooled state" not in note] == []
