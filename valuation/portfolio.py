"""Values a frame of policies of any products."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from thiele.valuation import accuracy, sums
from thiele.valuation.model.model import COHORT, PRODUCT, STATE, Model
from thiele.valuation.model.product import KINDS, Product
from thiele.valuation.solver.engine import solve
from thiele.valuation.solver.faults import Finding
from thiele.valuation.solver.sweeps import Scope
from thiele.valuation.units import TOLERANCE

PRESENT_VALUES = [f"pv_{kind}" for kind in KINDS]
CHECKS = ("forward_backward", "halved_steps")


@dataclass(frozen=True)
class Valuation:
    """All amounts include `count`. Both frames keep the labels and the order of the policies' rows."""

    values: pd.DataFrame  # best_estimate, PRESENT_VALUES, future_business
    reserves: pd.DataFrame  # state, reserve
    sums: sums.Sums
    checks: dict[str, list[accuracy.Check]]


def _by_product(model: Model, policies: pd.DataFrame) -> list[tuple[Product, np.ndarray]]:
    codes = policies[PRODUCT].to_numpy()
    products = list(model.products.values())
    return [(products[code], np.flatnonzero(codes == code)) for code in np.unique(codes)]


def check_policies(model: Model, policies: pd.DataFrame) -> list[Finding]:
    """Walk through every policy's term without valuing it, and say which cannot be projected."""
    return [
        replace(finding, position=int(positions[finding.position]))
        for product, positions in _by_product(model, policies)
        for finding in solve(model, product, policies.iloc[positions], Scope.CHECK).findings
    ]


def value_policies(model: Model, policies: pd.DataFrame) -> tuple[Valuation | None, list[Finding]]:
    """Value the policies that can be projected, if any, and say why the others cannot. Labels must rise."""
    parts, findings = [], []
    for product, positions in _by_product(model, policies):
        while len(positions):
            outcome = _value_product(model, product, policies.iloc[positions])
            if isinstance(outcome, Valuation):
                parts.append(outcome)
                break
            findings += [replace(finding, position=int(positions[finding.position])) for finding in outcome]
            positions = np.delete(positions, [finding.position for finding in outcome])
    if not parts:
        return None, findings
    return Valuation(
        pd.concat([part.values for part in parts]).sort_index(kind="stable"),
        pd.concat([part.reserves for part in parts]).sort_index(kind="stable"),
        sums.add(part.sums for part in parts),
        {name: [check for part in parts for check in part.checks[name]] for name in CHECKS},
    ), findings


def _value_product(model: Model, product: Product, policies: pd.DataFrame) -> Valuation | list[Finding]:
    counts = policies["count"].to_numpy(dtype=float)
    future = policies["policy_time"].to_numpy() < -TOLERANCE
    included = ~future | model.future_business
    pairs = policies[COHORT].to_numpy(dtype=np.int64) * len(model.states) + policies[STATE].to_numpy()
    pairs, groups = np.unique(pairs, return_inverse=True)
    cohorts, states = np.divmod(pairs, len(model.states))
    solution = solve(model, product, policies, Scope.CLOSE, counts=counts * included, groups=groups)
    if solution.findings:
        return solution.findings

    present_values = dict(zip(PRESENT_VALUES, counts * solution.present_values + 0.0, strict=True))
    best_estimate = np.sum(list(present_values.values()), axis=0)
    reserves = {
        "state": np.tile([model.states.index(state) for state in product.states], len(policies)),
        "reserve": (counts * solution.reserves(product.states)).T.ravel() + 0.0,
    }
    amounts = {"count": counts, **present_values, "variance": counts * solution.figures["variance"]}
    amounts = {name: values * included for name, values in amounts.items()}
    amounts |= {"rows": np.ones(len(policies)), "future_business": best_estimate * future}
    provisions = pd.DataFrame(
        {"cohort": cohorts, "product": list(model.products).index(product.name), "state": states}
        | {name: np.bincount(groups, values) for name, values in amounts.items()}
    )
    checks = [
        accuracy.forward_against_backward(model, product, policies, solution),
        accuracy.halved_steps(model, product, policies, solution),
    ]
    return Valuation(
        pd.DataFrame(
            {"best_estimate": best_estimate, **present_values, "future_business": future}, policies.index
        ),
        pd.DataFrame(reserves, policies.index.repeat(len(product.states))),
        sums.Sums(
            sums.from_books(model, product, solution, cohorts, states).tables | {"provisions": provisions}
        ),
        {name: [check] if check else [] for name, check in zip(CHECKS, checks, strict=True)},
    )
