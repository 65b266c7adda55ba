"""The steps by which the best estimate moves. Sign: a positive step raises the liability."""

import enum
from dataclasses import dataclass, field

from thiele.valuation.model.product import KINDS


class Group(enum.Enum):
    UNWINDING = "Unwinding of discount"
    CASH_FLOWS = "Expected cash flows"
    NEW_BUSINESS = "New business"
    EXPERIENCE = "Exits and state changes"
    METHOD = "New valuation date"
    DATA = "Policy data"
    ASSUMPTIONS = "Assumptions"
    CURVE = "Curve"
    EXCHANGE = "Exchange rates"
    BONUS = "Future bonus"
    UNEXPLAINED = "Unexplained"


@dataclass(frozen=True, slots=True)
class Step:
    key: str  # for programs
    name: str = field(compare=False)
    group: Group = field(compare=False)


UNWINDING = Step("unwinding", "Unwinding of discount", Group.UNWINDING)
CASH_FLOWS = {kind: Step(f"expected_{kind}s", f"Expected {kind}s", Group.CASH_FLOWS) for kind in KINDS}
NEW_BUSINESS = Step("new_business", "New business", Group.NEW_BUSINESS)
RAISED_COUNTS = Step("raised_counts", "Rows whose count rose", Group.NEW_BUSINESS)
FUTURE_BUSINESS = Step("future_business", "Future business taken in or out", Group.NEW_BUSINESS)
EXITS = Step("exits", "Exits against expectation", Group.EXPERIENCE)
STATE_CHANGES = Step("state_changes", "State changes against expectation", Group.EXPERIENCE)
MATURITIES = Step("maturities", "Maturities on the closing date", Group.EXPERIENCE)
CLOCKS = Step("clocks", "Closing date between a clock's ticks", Group.METHOD)
POOLS = Step("pooled_states", "Pooled states weighted afresh", Group.METHOD)
BOUNDARIES = Step("contract_boundaries", "Contract boundaries moved on", Group.METHOD)
RESTART = Step("restart", "Formulas that count from the valuation date", Group.METHOD)
DAY_COUNT = Step("day_count", "Ages counted afresh from dates", Group.METHOD)
DATA = Step("policy_data", "Changed policy data", Group.DATA)
FUNDS = Step("funds", "Funds and their policy data, against expectation", Group.DATA)
LATE_ENTRIES = Step("late_entries", "Older policies new to the file", Group.DATA)
REJECTED_BEFORE = Step("rejected_in_old", "Rows rejected in the old close only", Group.DATA)
REJECTED_NOW = Step("rejected_in_new", "Rows rejected in the new close only", Group.DATA)
TRANSFERS = Step("product_transfers", "Policies moved to another product", Group.DATA)
PRODUCTS_ADDED = Step("products_added", "Products added", Group.DATA)
PRODUCTS_REMOVED = Step("products_removed", "Products removed", Group.DATA)
BONUS = Step("bonus", "Future discretionary benefits", Group.BONUS)
UNEXPLAINED = Step("unexplained", "Unexplained", Group.UNEXPLAINED)

ON_THE_OLD_BASIS = (
    UNWINDING,
    *CASH_FLOWS.values(),
    *(NEW_BUSINESS, RAISED_COUNTS, FUTURE_BUSINESS),
    *(EXITS, STATE_CHANGES, MATURITIES),
    *(CLOCKS, POOLS, BOUNDARIES, RESTART, DAY_COUNT),
    FUNDS,
    *(DATA, LATE_ENTRIES, REJECTED_BEFORE, REJECTED_NOW, TRANSFERS, PRODUCTS_ADDED, PRODUCTS_REMOVED),
)
"""These come first. Each changed assumption follows, then the market, then what is unexplained."""
