"""The `market` of a close file."""

from thiele.tasks.ingest.inputs import Inputs
from thiele.valuation.economy.economy import Economy
from thiele.valuation.market.hedging import HullWhite


def read_economy(inputs: Inputs) -> Economy:
    document, default = inputs.document, Economy()
    short_rate, equity, scenarios = (
        document.get("market", key, default={}) for key in ("short_rate", "equity", "scenarios")
    )
    return Economy(
        HullWhite(short_rate["mean_reversion"], short_rate["volatility"]) if short_rate else HullWhite(),
        equity.get("volatility", 0.0),
        equity.get("correlation", 0.0),
        int(scenarios.get("count", default.scenarios)),
        int(scenarios.get("seed", default.seed)),
        scenarios.get("accuracy", default.accuracy),
    )
