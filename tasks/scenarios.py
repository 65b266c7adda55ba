"""Tests the economic scenarios of a close, on the cluster if they are many."""

import functools
from dataclasses import dataclass
from typing import Any

import pandas as pd

from thiele.tasks.mapping import Mapper, in_order, in_turn
from thiele.tasks.scenario_store import ScenarioStore
from thiele.tasks.storage import Location
from thiele.valuation.close.sums import Sums
from thiele.valuation.economy.economy import Economy
from thiele.valuation.economy.gaussian import Vasicek
from thiele.valuation.economy.martingales import COLUMNS, FALSE_ALARMS, Martingales, severities
from thiele.valuation.economy.use import uses_scenarios
from thiele.valuation.model.model import Model
from thiele.valuation.risk.sums import years_paid

_A_TASK = 128  # blocks


def share_scenarios(model: Model, folder: Location) -> None:
    """Put those of a file where the workers can read them."""
    if model.economy.given and isinstance(store := model.economy.given.read, ScenarioStore):
        store.share(folder)


@dataclass(frozen=True)
class _Blocks:
    number: int
    blocks: range


def _sums(tests: Martingales, part: _Blocks) -> pd.DataFrame:
    return tests.sums(part.blocks)


def _source(economy: Economy) -> str:
    if economy.unfitted is None:
        return "hull_white"
    return "file" if economy.given else "vasicek" if isinstance(economy.unfitted, Vasicek) else "markov_chain"


class ScenarioTests:
    """Over the years of the cash flows. `tables` has no rows, and `figures` is empty, without scenarios."""

    def __init__(self, model: Model, sums: Sums, mapper: Mapper = in_turn) -> None:
        self.figures: dict[str, Any] = {}
        table = pd.DataFrame(columns=list(COLUMNS)).astype(COLUMNS)
        if uses_scenarios(model):
            table = self._tested(Martingales(model.economy, years_paid(sums.tables)), mapper)
            self.figures["scenarios"] = self._figures(model.economy, table)
        self.tables = {"martingale_tests": table}

    @staticmethod
    def _tested(tests: Martingales, mapper: Mapper) -> pd.DataFrame:
        """The parts, and the order in which they are added, do not depend on who works on them."""
        blocks, work = range(tests.economy.blocks), functools.partial(_sums, tests)
        parts = [_Blocks(n, blocks[first : first + _A_TASK]) for n, first in enumerate(blocks[::_A_TASK])]
        sums = in_order(mapper if len(parts) > 1 else in_turn, work, parts)
        return tests.table(functools.reduce(pd.DataFrame.add, sums))

    @staticmethod
    def _figures(economy: Economy, table: pd.DataFrame) -> dict[str, Any]:
        ranks = severities(table).dropna()
        worst = table.loc[[ranks.idxmax()]].to_dict("records")[0] if len(ranks) else None
        return {
            "source": _source(economy),
            "count": economy.blocks * economy.size,
            "seed": None if economy.given else economy.seed,
            "martingale_tests": {
                "count": len(table),
                "failed": int((~table["passed"]).sum()),
                "false_alarm_rate": FALSE_ALARMS,
                "worst": worst,
            },
        }
