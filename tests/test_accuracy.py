"""The checks that a close makes on itself can fail, and report the error that there is."""

import math

import pytest
from helpers import benefit, life, value

from thiele import CloseFailed
from thiele.valuation.solver import pace
from thiele.valuation.solver.clock import ClockChain
from thiele.valuation.solver.continuous import ContinuousChain

PURE_ENDOWMENT, RATES = life({"x": benefit(at=20)}, term=20), {"mortality": {"intensity": 0.5}}


def test_the_reported_step_error_is_the_true_one():
    summary = value(PURE_ENDOWMENT, {}, RATES, 0.0).summary
    true = abs(summary["best_estimate"] / math.exp(-10) - 1)
    assert true <= summary["checks"]["halved_steps"]["error"] < 1.2 * true


def test_steps_that_are_too_long_fail_the_close(monkeypatch):
    monkeypatch.setattr(pace, "PACE", 0.3)
    with pytest.raises(CloseFailed, match=r"halving the steps .* policies, row 1.*refinement"):
        value(PURE_ENDOWMENT, {}, RATES)


@pytest.mark.parametrize(
    ("chain", "clock", "slip"), [(ContinuousChain, {}, 1e-6), (ClockChain, {"clock": "annual"}, 1e-9)]
)
def test_a_backward_sweep_that_disagrees_fails_the_close(monkeypatch, chain, clock, slip):
    retreat = chain.retreat

    def slipping(self, moments, *given):
        return retreat(self, [{cell: (1 + slip) * v for cell, v in m.items()} for m in moments], *given)

    monkeypatch.setattr(chain, "retreat", slipping)
    with pytest.raises(CloseFailed, match="cash flows and the reserve differ"):
        value(PURE_ENDOWMENT | clock, {}, RATES)
