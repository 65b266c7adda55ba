"""How much of the systematic risk death and survival benefits take from each other.

With D(f) the change in value when the forces are multiplied by f, and agg(x, y)^2 = x^2 + y^2 - x y / 2:

    R1 = agg(max(D(upper), 0), max(D(lower), 0))        R3 = approach II less the best estimate
    R2 = agg(D_death(upper), D_survival(lower))         R4 = the same for III, with the level free too

Reference: Christiansen, "Making use of netting effects when composing life insurance contracts", section 3.
"""

import numpy as np
import pandas as pd

from thiele.valuation.model.analyses import Netting
from thiele.valuation.risk.ascent import largest_gains
from thiele.valuation.risk.revaluer import Revaluer, bounded, lever
from thiele.valuation.risk.safe_side import Increments
from thiele.valuation.solver.batch import Batch
from thiele.valuation.units import FloatArray

_CORRELATION = -0.25  # between mortality and longevity, as in the standard formula
COLUMNS = ["best_estimate", "all_upper", "all_lower", "death_part", "survival_part", "r1", "r2", "r3", "r4"]


def r3(batch: Batch, request: Netting) -> FloatArray:
    return bounded(batch, request.bands).figures["II"]


def r4(batch: Batch, request: Netting) -> FloatArray:
    return Increments(batch, request.bands, level_free=True).excess()


def shared_factor(batch: Batch, request: Netting) -> Revaluer:
    """One factor for all the rates, in each of the coupling's periods."""
    coupling = request.coupling
    return Revaluer(
        batch,
        [lever(batch.product, request.rates)],
        largest_factor=request.band.upper,
        a_year=coupling.periods if coupling else 1,
        by_age=bool(coupling and coupling.by_age),
    )


def of_policies(batch: Batch, request: Netting) -> dict[str, FloatArray]:
    """The figures that add up over policies.

    A benefit or an expense is of the death part if its value rises with the factor, and otherwise of the
    survival part. The two share the premiums as they share the outgo, so at issue each has its own
    equivalence premium.
    """
    revaluer = shared_factor(batch, request)
    unmoved, lower, upper = (revaluer.uniform(factor) for factor in (1.0, *request.band))
    is_outgo = np.array([kind != "premium" for kind in batch.product.kinds.values()])[:, None]
    values, at_lower, at_upper = (
        np.array([solution.figures[f"pv {name}"] for name in batch.product.kinds])
        for solution in (unmoved, lower, upper)
    )
    at_death = is_outgo & (at_upper > at_lower)
    share = (values * at_death).sum(axis=0) / np.maximum((values * is_outgo).sum(axis=0), 1e-300)
    of_death = np.where(is_outgo, at_death, share)
    rise, fall = at_upper - values, at_lower - values
    figures = {
        "all_upper": rise.sum(axis=0),
        "all_lower": fall.sum(axis=0),
        "loss_upper": rise.sum(axis=0).clip(0),
        "loss_lower": fall.sum(axis=0).clip(0),
        "death_part": (of_death * rise).sum(axis=0).clip(0),
        "survival_part": ((1 - of_death) * fall).sum(axis=0).clip(0),
        "r3": r3(batch, request),
        "r4": r4(batch, request),
    }
    if request.coupling:
        bounds = (np.full(revaluer.shape, bound, dtype=float) for bound in request.band)
        figures["coupled_in_policy"] = largest_gains(revaluer, *bounds)
    return figures


def measures(sums: pd.DataFrame) -> pd.DataFrame:
    """From sums of `of_policies`. R1 and R2 are aggregated after the summing, as capital is."""

    def aggregated(first: str, second: str) -> pd.Series:
        x, y = sums[first], sums[second]
        return (x**2 + y**2 + 2 * _CORRELATION * x * y) ** 0.5

    table = sums.assign(
        r1=aggregated("loss_upper", "loss_lower"), r2=aggregated("death_part", "survival_part")
    )
    return table.reindex(columns=[*COLUMNS, "coupled_in_policy"])
