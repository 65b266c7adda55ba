"""The premium by the equivalence principle."""

import numpy as np
import pandas as pd

from thiele.valuation.model.formula import EQUIVALENCE
from thiele.valuation.model.model import DURATION, SINCE, STATE, Model
from thiele.valuation.model.product import Product
from thiele.valuation.solver.engine import solve
from thiele.valuation.solver.faults import Finding
from thiele.valuation.solver.sweeps import Scope

_ROUNDS = 30
_CLOSE_ENOUGH = 1e-10  # of the value of the benefits


def with_equivalence(model: Model, product: Product, policies: pd.DataFrame) -> pd.DataFrame | list[Finding]:
    """The policies with the P for which V*(issue; P) = 0 in the first state, or why some have none.

    The first guess is P = V*+ / (V*+ - V*) at P = 1, the value of the benefits over that of a unit premium.
    It is exact unless a benefit depends on P or on the reserve; the secant method then goes on from it.

    Units: those of the amount that it stands in, so a year for a regular premium.
    Reference: Koller, "Stochastic Models in Life Insurance", section 4.8.
    """
    if not model.has_equivalence(product):
        return policies
    at_issue = policies.assign(**{SINCE: -policies["policy_time"]})
    at_issue[[STATE, DURATION]] = model.states.index(product.states[0]), 0
    premium, last, last_reserve = np.ones(len(policies)), np.zeros(len(policies)), None
    pending = np.arange(len(policies))
    for _ in range(_ROUNDS):
        trial = premium[pending]
        solution = solve(
            model, product, at_issue.iloc[pending].assign(**{EQUIVALENCE.name: trial}), Scope.TECHNICAL
        )
        if solution.findings:
            return [finding.at(pending) for finding in solution.findings]
        reserve, benefits = solution.figures["technical_reserve"], solution.figures["technical_benefits"]
        last_reserve = benefits if last_reserve is None else last_reserve
        with np.errstate(all="ignore"):
            better = trial - reserve * (trial - last) / (reserve - last_reserve)
        unsolved = ~(np.abs(reserve) <= _CLOSE_ENOUGH * np.abs(benefits))
        pending, last, last_reserve = pending[unsolved], trial[unsolved], reserve[unsolved]
        premium[pending] = np.where(better[unsolved] > 0, better[unsolved], 0.0)
        if not len(pending):
            return policies.assign(**{EQUIVALENCE.name: premium})
        if not np.isfinite(better[unsolved]).all():
            pending = pending[~np.isfinite(better[unsolved])]
            break
    found = f"no equivalence premium makes the technical reserve of product {product.name!r} 0 at issue"
    fix = (
        "Check that this premium is payable within the term, and that other premiums leave it something to "
        "pay for."
    )
    return [Finding(int(position), None, found, fix) for position in pending]
