"""The sample company."""

import pandas as pd
import pytest
import yaml
from helpers import contents
from reference import Reference

import thiele
from thiele.flows.command import main
from thiele.valuation.dates import years_until


def test_the_sample_is_seeded_and_never_overwrites(tmp_path):
    assert [main(["init", str(tmp_path / name), "--policies", "50"]) for name in "aba"] == [0, 0, 2]
    assert contents(tmp_path / "a") == contents(tmp_path / "b")


def test_the_sample_is_realistic_and_agrees_with_the_reference(tmp_path):
    main(["init", str(tmp_path), "--policies", "3000"])
    results = thiele.close(tmp_path / "close.yaml", tmp_path / "results")
    summary, by_product = results.summary, results.provisions.groupby("product")["best_estimate"].sum()
    assert by_product["term"] < 0 < by_product["disability"] < by_product["endowment"] < by_product["annuity"]
    assert 0.02 < summary["risk_margin"] / summary["best_estimate"] < 0.1
    assert all(charge > 0 for charge in summary["scr"]["life"].values())

    close = yaml.safe_load((tmp_path / "close.yaml").read_text())
    table = pd.read_csv(tmp_path / "mortality.csv", index_col=["sex", "age"])["q"].to_dict()
    functions = {"qx": lambda sex, age: table[sex, int(age)]}
    policies = pd.read_csv(tmp_path / "policies.csv", parse_dates=["birth_date", "issue_date"])
    for column, dates in {"age": "birth_date", "policy_time": "issue_date"}.items():
        policies[column] = years_until(policies[dates].to_numpy(), close["valuation_date"])
    curve = pd.read_csv(tmp_path / "curve.csv")
    for row, policy in policies.groupby(["product", "state"]).head(1).iterrows():
        product = close["products"][policy["product"]]
        reference = Reference(product, close["bases"]["best_estimate"], policy, curve, functions, pieces=2)
        exact = reference.present_values()[reference.state]
        assert results.policies["best_estimate"][row] == pytest.approx(
            exact.sum(), abs=1e-6 * abs(exact).sum()
        )
