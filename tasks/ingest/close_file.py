"""Reads a close file with its tables and curve."""

import datetime
import itertools
from collections.abc import Mapping
from dataclasses import dataclass, replace

import pandas as pd

from thiele.tasks.ingest.analyses import AnalysesReader
from thiele.tasks.ingest.bases import BasisReader
from thiele.tasks.ingest.bonus import check_bonus
from thiele.tasks.ingest.cases import read_cases, read_currencies, with_equity_shock
from thiele.tasks.ingest.cautions import cautions
from thiele.tasks.ingest.controls import Controls, read_controls
from thiele.tasks.ingest.document import Document
from thiele.tasks.ingest.drivers import read_drivers
from thiele.tasks.ingest.economy import read_economy
from thiele.tasks.ingest.files.date_cells import ORDERS, read_date
from thiele.tasks.ingest.files.sheet import column_name
from thiele.tasks.ingest.files.source import Scope, Source, Sources
from thiele.tasks.ingest.formulas import FormulaReader
from thiele.tasks.ingest.funds import check_funds
from thiele.tasks.ingest.inputs import Inputs
from thiele.tasks.ingest.interest_rules import interest_stress
from thiele.tasks.ingest.origin import Origin
from thiele.tasks.ingest.other_items import has_curve
from thiele.tasks.ingest.products import ProductReader
from thiele.tasks.ingest.rules import rules_of, standard_formula
from thiele.tasks.ingest.tables.entry import read_tables, signature
from thiele.tasks.ingest.treaties import read_treaties
from thiele.tasks.problems import InputProblem, Places, shown
from thiele.valuation.dates import calendar_year
from thiele.valuation.market.curve import Curve
from thiele.valuation.market.given_rates import GivenRates
from thiele.valuation.market.hedging import Hedging, HullWhite
from thiele.valuation.market.risk_free import RiskFree
from thiele.valuation.model.model import Model
from thiele.valuation.model.product import Product
from thiele.valuation.model.table import Table
from thiele.valuation.solvency.undertaking import Case

PARTITION_ROWS = 50_000


@dataclass(frozen=True)
class CloseFile:
    """With `problems`, `model` has only the sound products: enough to check their policies, not to value."""

    name: str
    document: Document
    company: str | None
    valuation_date: datetime.date
    currency: str
    model: Model
    cases: list[Case]  # the close itself first
    tables: Mapping[str, Table]
    sources: list[Source]  # of all its inputs
    policies: Sources | None  # None if faults keep the policies from being checked
    cohorts: tuple[str, ...]
    controls: Controls
    partition_rows: int
    problems: list[InputProblem]
    faulty_products: frozenset[str]
    to_confirm: list[str]  # what the close file itself says is still a draft
    notes: list[str]  # the defaults that were used, and what else a reader of the results should know

    @property
    def places(self) -> Places:
        """Of the policies' rows."""
        return self.policies.places if self.policies else Places(("",))

    @property
    def readings(self) -> list[str]:
        """How each file was read, so far; a file's further lines are indented."""
        lines: list[str] = []
        for key, sources in itertools.groupby(self.sources, lambda source: source.key.split(".")[:2]):
            readings = [(name, *own) for source in sources for name, own in source.readings.items()]
            for name, how, *more in dict.fromkeys(readings):
                lines += [f"{name}: {how}", *(f"  {line}" for line in more)] * (f"{name}: {how}" not in lines)
            if key[0] == "tables" and key[1] in self.tables:
                lines.append(f"  {signature(self.tables[key[1]])}")
        return lines

    @property
    def variants(self) -> dict[str, Model]:
        """The other models on which the policies are valued, by their case's label."""
        return {case.label: case.model for case in self.cases if case.revalued}


def read_close_file(
    origin: Origin, *, compare_regimes: bool = False, due: datetime.date | None = None
) -> CloseFile:
    """`due` is the valuation date that the close file must have."""
    return _Reader(Document.read(origin.close_file()), origin).close_file(compare_regimes, due)


def interpret(document: Document, frames: Mapping[str, pd.DataFrame]) -> CloseFile:
    """`frames` stand in for the files of those names."""
    return _Reader(document, frames).close_file(compare_regimes=False, due=None)


def _tracking_common_states(products: Mapping[str, Product]) -> dict[str, Product]:
    """In a cohort that mixes products, a forward rate is over all policies in its source state."""
    sources = frozenset(move.source for product in products.values() for move in product.transitions)
    return {
        name: replace(product, tracked=(product.tracked | sources) - set(product.pools))
        for name, product in products.items()
    }


def _stand_in() -> RiskFree:
    rates = GivenRates(Curve.flat(0.0), interest_stress(datetime.date.min), is_flat=True)
    return RiskFree.of(rates, "flat at 0.000%")


class _Reader:
    def __init__(self, document: Document, origin: Origin | Mapping[str, pd.DataFrame]) -> None:
        self._document = document
        self._inputs = inputs = Inputs(document, origin)
        self._problems, self._notes = inputs.problems, inputs.notes

    def close_file(self, compare_regimes: bool, due: datetime.date | None) -> CloseFile:
        document = self._document
        document.check_shape()
        stated_day = self._valuation_date()
        if due and stated_day and due != stated_day:
            fix = "Name this quarter's close file, or correct the date."
            document.fault(
                ("valuation_date",), f"{stated_day} is not {due}, for which this close is run", fix
            )
        day = stated_day or datetime.date(2000, 1, 1)
        tables = read_tables(self._inputs)
        self._inputs.scope = Scope(tables, stated_day)
        formulas = FormulaReader(document, tables, calendar_year(day), read_drivers(self._inputs))
        bases = BasisReader(formulas)
        reader = ProductReader(formulas, bases)
        exchange, risk_free = read_currencies(self._inputs, stated_day, day)
        cohorts = tuple(map(column_name, document.get("cohorts", default=["product"])))
        own = risk_free.get(document.get("currency", default="")) or _stand_in()
        economy = read_economy(self._inputs, own.curve)
        model = Model(
            reader.products if "product" in cohorts else _tracking_common_states(reader.products),
            bases.best_estimate,
            document.get("currency", default=""),
            exchange,
            risk_free,
            self._hedging(economy.short_rate),
            standard_formula(day),
            technical=bases.technical,
            treaties=read_treaties(formulas, reader.products),
            moments=document.get("analyses", "moments", default=False)
            or document.has("analyses", "variance"),
            economy=economy,
            future_business=document.get("solvency", "future_business", default=True),
            lapses_by_date=document.get("solvency", "lapse_shocks") == "by_date",
            refinement=int(document.get("numerics", "refinement", default=1)),
        )
        model = with_equity_shock(self._inputs, model, rules_of(day))
        analyses = AnalysesReader(document, model)
        model = replace(model, analyses=analyses.analyses)
        checkable = self._with_curves(model)
        cases = read_cases(self._inputs, model, day, compare_regimes=compare_regimes)
        self._notes += [*bases.notes(reader.products.values()), *cautions(model), *analyses.notes]
        self._notes += check_funds(document, model)
        self._notes += check_bonus(document, model)
        policies = self._inputs.sources("policies") if stated_day and reader.products else None
        controls = read_controls(self._inputs)
        return CloseFile(
            name=document.name,
            document=document,
            company=str(document.get("company")) if document.has("company") else None,
            valuation_date=day,
            currency=document.get("currency", default=""),
            model=checkable,
            cases=cases,
            tables=tables,
            sources=self._inputs.opened,
            policies=policies,
            cohorts=cohorts,
            controls=controls,
            partition_rows=int(document.get("numerics", "partition_rows", default=PARTITION_ROWS)),
            problems=list(
                dict.fromkeys(
                    sorted(document.problems, key=lambda problem: problem.row or 0) + self._problems
                )
            ),
            faulty_products=frozenset(document.entries("products")) - set(reader.products),
            to_confirm=list(map(str, document.get("to_confirm", default=[]))),
            notes=list(dict.fromkeys(self._notes)),
        )

    def _with_curves(self, model: Model) -> Model:
        """A currency that has a fault gets a stand-in, so that the policies can still be checked."""
        places = {product.currency: name for name, product in model.products.items() if product.currency}
        lacking = [
            currency
            for currency, name in {**places, model.currency: ""}.items()
            if not has_curve(self._inputs, model, ("products", name, "currency"), currency)
        ]
        return (
            model
            if not lacking
            else replace(
                model,
                exchange=dict.fromkeys(lacking, 1.0) | dict(model.exchange),
                risk_free=dict.fromkeys(lacking, _stand_in()) | dict(model.risk_free),
            )
        )

    def _valuation_date(self) -> datetime.date | None:
        text = self._document.get("valuation_date")
        days = {read_date(text or "", order) for order in ORDERS} - {None}
        if len(days) == 1 and (day := days.pop()) and 1900 <= day.year < 2200:
            return day
        if text is not None:
            self._document.fault(
                ("valuation_date",), f"{shown(text)} is not a usable date", "Write it as 2026-09-30."
            )
        return None

    def _hedging(self, short_rate: HullWhite) -> Hedging:
        document, default = self._document, Hedging()
        if not document.has("hedging", "bonds"):
            maturities = ", ".join(f"{maturity:g}" for maturity in default.bonds)
            self._notes.append(f"No hedging.bonds: hedges use bonds of {maturities} years.")
        return Hedging(
            short_rate,
            document.get("hedging", "tax", default=default.tax),
            document.get("hedging", "expense", default=default.expense),
            tuple(sorted(map(float, document.get("hedging", "bonds", default=default.bonds)))),
        )
