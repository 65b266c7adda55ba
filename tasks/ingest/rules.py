"""The regulatory parameters in force on a date."""

import datetime
from typing import Any

from thiele.tasks.ingest.document import shipped
from thiele.valuation.capital.life import CostOfCapital, StandardFormula
from thiele.valuation.capital.shocks import LifeShocks
from thiele.valuation.solvency.capital import CapitalRules
from thiele.valuation.solvency.default import DefaultRules
from thiele.valuation.solvency.market import MarketRules
from thiele.valuation.solvency.undertaking import Rules

REVIEW = datetime.date(2027, 1, 30)
"""From this valuation date on, the rules are those of Directive (EU) 2025/2."""
LAST_DAY_BEFORE = REVIEW - datetime.timedelta(days=1)


def _amended(earlier: Any, later: Any) -> Any:
    if not (isinstance(earlier, dict) and isinstance(later, dict)):
        return later
    return earlier | {key: _amended(earlier.get(key), entry) for key, entry in later.items()}


def parameters(name: str, day: datetime.date) -> dict[str, Any]:
    """Those of a file in data/solvency2, with the amendments up to that day; its first hold before."""
    sets = shipped(f"solvency2/{name}.yaml")
    found: dict[str, Any] = {}
    for since in (since for since in sorted(sets) if since <= max(day, min(sets))):
        found = _amended(found, sets[since])
    return found


def standard_formula(day: datetime.date) -> StandardFormula:
    life = parameters("life", day)
    return StandardFormula(
        LifeShocks(**life["shocks"]), life["correlation"], CostOfCapital(**life["risk_margin"])
    )


def rules_of(day: datetime.date) -> Rules:
    return Rules(
        MarketRules(parameters("market", day)),
        DefaultRules(parameters("default", day)),
        CapitalRules(parameters("capital", day)),
        reviewed=day >= REVIEW,
    )
