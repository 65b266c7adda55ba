"""Simulated funds: options that expire soon, and the standard errors of the market shocks."""

import dataclasses

import numpy as np
import pytest
from economies import other_generator
from helpers import benefit, life, value
from test_funds import EQUITY, batch_of, put, simulated, solved, standard_errors

from thiele.tasks.report.unit_linked import fund_warnings
from thiele.valuation.close.rows import Rows
from thiele.valuation.fund import sums, totals
from thiele.valuation.fund.revaluation import FundRevaluer
from thiele.valuation.solver.sweeps import Scope

RIDER = simulated(
    life({"rider": benefit("max(0, strike - fund)", at="years")}, term="years", fund={"value": 100})
)
IMMORTAL = {"mortality": {"intensity": 0}}


def test_an_option_that_expires_within_days_or_weeks(tmp_path):
    terms = [(100, days / 365) for days in (1, 7, 20, 45, 80, 105)] + [(97, 7 / 365)]
    rows = [{"strike": strike, "years": years} for strike, years in terms]
    solution = solved(
        batch_of(tmp_path, RIDER, rows, IMMORTAL, market=EQUITY | {"scenarios": {"count": 16384}})
    )
    exact, errors = np.array([put(100, *term) for term in terms]), standard_errors(solution)
    assert (abs(solution.best_estimates - exact) < 3.5 * errors + 0.003 * exact).all()
    assert (errors < 0.03 * exact).all()


def test_the_standard_error_of_a_shock_is_the_spread_between_seeds(tmp_path):
    batch = batch_of(tmp_path, RIDER, [{"strike": 100, "years": 2, "count": 3}], IMMORTAL)
    revaluer, fall = FundRevaluer(batch), 1 - batch.model.economy.equity_fall
    rows, first = (
        Rows(batch.model, batch.product, batch.policies, *[solved(batch, Scope.CLOSE)] * 2),
        np.zeros(1, int),
    )
    summary = totals.figures(batch.model, sums.of_rows(rows, first, first))
    found, rises = summary["unit_linked"], []
    for seed in range(20):
        market = dataclasses.replace(
            revaluer.market, economy=dataclasses.replace(batch.model.economy, seed=seed)
        )
        rises += list(
            3 * (revaluer(market.moved(equity=fall)).best_estimates - revaluer(market).best_estimates)
        )
    assert found["shock_errors"]["equity"] == pytest.approx(np.std(rises, ddof=1), rel=0.45)
    assert 0 < found["shock_errors"]["interest_up"] < found["standard_error"]
    found["simulated"]["term"] |= {"standard_error": 0.0, "accuracy": 1e-6}
    assert "of a market shock on product 'term'" in fund_warnings(summary)[0]


def test_an_option_between_the_times_of_a_file_is_flagged():
    market = {"scenarios": {"file": other_generator(count=2000, years=1)}}
    summary = value(RIDER, {"strike": 100, "years": 0.25}, IMMORTAL, market=market).summary
    lacking = summary["unit_linked"]["simulated"]["product"]["interpolation_error"]
    assert lacking == pytest.approx(put(100, 100, 0.25) - summary["best_estimate"], rel=0.15)
    assert "between the times of the scenario file" in fund_warnings(summary)[-1]
