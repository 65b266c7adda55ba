"""The measures R1 to R4, coupled shocks and the mix of least risk, against worked figures."""

import numpy as np
import pytest
from risk_cases import PAIR, at_equivalence, disability, yearly, yearly_value
from scipy.optimize import minimize

BAND = {"band": [0.75, 1.15]}
CONTRACTS = [
    ({"at_65": 1}, [0.0152196, 0.0189004, 0.0189004, 0.0189004, 0.0189004]),
    ({"at_65": 1, "death_sum": 0.5}, [0.0181717, 0.0022493, 0.0189272, 0.0071539, 0.0050128]),
    ({"at_65": 1, "death_sum": 0.7}, [0.0193526, 0.0026979, 0.0202430, 0.0058817, 0.0044498]),
    ({"at_65": 1, "death_sum": 1}, [0.0211239, 0.0084315, 0.0232783, 0.0084315, 0.0084315]),
    ({"annuity": 1, "death_sum": 10, "cover": 85}, [0.3640701, 0.4862535, 0.7830718, 0.5717212, 0.4950746]),
    ({"annuity": 1, "death_sum": 100}, [0.7847787, 1.5319291, 1.8797309, 2.2851846, 1.9191545]),
]


def test_the_four_measures():
    rows = [at_equivalence(row) for row, _ in [*CONTRACTS, ({"at_65": 1, "death_sum": 0.565}, None)]]
    table = yearly(rows, {"netting": BAND}).netting
    for row, found, (_, expected) in zip(
        rows, table[["r1", "r2", "r3", "r4"]].to_numpy(), CONTRACTS, strict=False
    ):
        assert [row["premium"], *found] == pytest.approx(expected, abs=1e-6)
    assert table["r1"][6] == pytest.approx(0.00013, abs=5e-6)
    cohorts, whole = table.iloc[:-1], table.iloc[-1]
    up, down = (cohorts[name].clip(lower=0).sum() for name in ("all_upper", "all_lower"))
    assert (whole["cohort"], whole["r3"]) == ("(portfolio)", pytest.approx(cohorts["r3"].sum()))
    assert whole["r1"] == pytest.approx((up**2 + down**2 - 0.5 * up * down) ** 0.5)


def test_a_band_with_one_side_still_unbundles():
    row = at_equivalence({"at_65": 1, "death_sum": 0.7})
    found = yearly([row], {"netting": {"band": [0.75, 1]}}).summary["netting"]
    assert (found["death_part"], found["r2"]) == pytest.approx((0, 0.0189004), abs=1e-6)


def test_the_mix_of_least_risk():
    mix = {"payments": ["death"], "scales": [0, 1.2]}
    rows = [at_equivalence({"at_65": 1, "death_sum": sum_}) for sum_ in (1, 0.5)]
    table = yearly(rows, {"netting": BAND | {"mix": mix}}).mix
    least = table[table["least"]].set_index(["cohort", "measure"])
    assert least.loc["0", "scale"].to_list() == pytest.approx([0.710, 0.635], abs=0.005)
    assert least.loc[("0", "r3"), "risk"] == pytest.approx(0.005875, abs=1e-6)
    assert least.loc["1", "scale"].to_list() == pytest.approx([1.2, 1.2])
    assert table[table["scale"] == 0]["risk"].to_list() == pytest.approx([0.0189004] * 4, abs=1e-6)


def test_one_factor_for_both_mortalities():
    results = disability(0.7, {"netting": BAND | {"coupled": {"axis": "time", "periods": 52}}})
    figures = results.summary["netting"]
    names = ["all_lower", "all_upper", "coupled", "coupled_in_policy", "r3"]
    expected = [-0.0067167, 0.0039458, 0.0040354, 0.0040354, 0.0169597]
    assert [figures[name] for name in names] == pytest.approx(expected, abs=1e-6)
    shocks = results.coupled_shocks.query("cohort == '0'")
    low = shocks["start"][shocks["factor"] < 0.95]
    assert (low.min(), low.max() + 1 / 52, len(low) / 52) == pytest.approx((23.61, 28.11, 4.5), abs=0.02)


def test_one_factor_a_year_for_an_annuity_and_term_cover():
    apart = [row | {"case": f"row {i}"} for i, row in enumerate(PAIR)]
    results = yearly(PAIR + apart, {"netting": BAND | {"coupled": {"axis": "time"}}})
    table = results.netting.set_index("cohort")
    pair = table.loc["pair", ["all_lower", "all_upper", "coupled", "coupled_in_policy"]].to_list()
    assert pair == pytest.approx([-0.6080238, 0.5005024, 0.7697561, 1.5018199 + 1.2151871], abs=1e-6)
    assert table.loc[["row 0", "row 1"], "coupled"].to_list() == pytest.approx(
        [1.5018199, 1.2151871], abs=1e-6
    )
    assert table.loc["(portfolio)", "coupled"] == pytest.approx(2 * 0.7697561, abs=2e-6)
    shocks = results.coupled_shocks.query("cohort == 'pair'")
    assert shocks["factor"].to_list() == [1.15 if 4 <= n <= 19 else 0.75 for n in shocks["start"]]


def test_a_factor_by_age_nets_only_where_ages_overlap():
    rows = [*PAIR, PAIR[0] | {"case": "overlap"}, PAIR[1] | {"age": 60, "death_sum": 12, "case": "overlap"}]
    results = yearly(rows, {"netting": BAND | {"coupled": {"axis": "age"}}})
    found = results.netting.set_index("cohort")["coupled"]
    assert found["pair"] == pytest.approx(1.5018199 + 1.2151871, abs=1e-5)

    def gain(by_age):
        return -sum(yearly_value(by_age[row["age"] - 60 :], row) - yearly_value(1, row) for row in rows[2:])

    searched = [minimize(gain, np.full(55, x), bounds=[BAND["band"]] * 55, tol=1e-12) for x in BAND["band"]]
    assert found["overlap"] == pytest.approx(-min(search.fun for search in searched), abs=1e-5)
    assert results.coupled_shocks.query("cohort == 'overlap'")["start"].agg(["min", "max"]).to_list() == [
        60,
        113,
    ]
