"""A close over the simulated paths of `thiele lee-carter`."""

import numpy as np
import pytest
from populations import annuity, close_with, run, table, write_counts


@pytest.mark.parametrize(
    ("flags", "policy", "sex", "label"),
    [
        ([], {"sex": "F"}, "female", "F"),
        (["--sex", "female=2", "--sex", "male=1"], {"sex": 1}, "male", 1),
        (["--sex", "total"], {}, "total", "T"),
    ],
)
def test_the_annuity_is_the_mean_over_the_paths(tmp_path, summary_of, flags, policy, sex, label):
    folder = run(tmp_path, *write_counts(tmp_path), "--paths", 5, "--ages", "78-90", *flags)
    kappa = table(folder, "paths", "path year")[f"kappa_{sex}"].unstack().loc[:, 2027:2066].to_numpy()
    alpha, beta = (table(folder, name, "sex age").loc[label, name] for name in ("alpha", "beta"))
    before, after = (
        np.exp(alpha[ages].to_numpy() + beta[ages].to_numpy() * kappa)
        for ages in (np.arange(80, 120), np.arange(81, 121))
    )
    by_path = annuity(0.75 * before + 0.25 * after)  # a birthday on each 30 September
    assert by_path.std() > 1e-3 * by_path.mean()
    found = close_with(folder / "basis-paths.yaml", summary_of, age=80.25, **policy)
    assert found == pytest.approx(by_path.mean(), rel=1e-6)
