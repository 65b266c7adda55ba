"""The best-estimate and the technical basis of a close file, checked for sense."""

from collections.abc import Collection
from dataclasses import replace

from thiele.tasks.ingest.document import Place
from thiele.tasks.ingest.formulas import RATE, FormulaReader
from thiele.tasks.problems import choose_from
from thiele.valuation.drivers.affine import affine_form, is_simulated
from thiele.valuation.model.basis import Basis, Rate, Scenario, TechnicalBasis, drivers_of, paths_of
from thiele.valuation.model.durations import is_semi_markov
from thiele.valuation.model.formula import FUND_FIGURES, Number
from thiele.valuation.model.product import Product

_BEST_ESTIMATE, _TECHNICAL = ("bases", "best_estimate"), ("bases", "technical")


class BasisReader:
    """Reports each fault to the document and reads on. A faulty rate is left out."""

    def __init__(self, formulas: FormulaReader) -> None:
        self._document = document = formulas.document
        self._formulas = formulas
        self._names = document.entries(*_BEST_ESTIMATE, "rates")
        self._rates = self._rates_of("best_estimate")
        inflation = document.get(*_BEST_ESTIMATE, "expense_inflation", default=0.0)
        self.best_estimate = Basis(self._rates, inflation, self._scenarios()).on_paths(
            paths_of(self._rates.values())
        )
        for name in document.entries(*_TECHNICAL, "rates"):
            self._require_name((*_TECHNICAL, "rates", name), name, "a rate of the best estimate")
        interest, rates = formulas.read(*_TECHNICAL, "interest"), self._rates_of("technical")
        self.technical = TechnicalBasis(interest, rates) if interest else None

    def has_sound(self, rate: str) -> bool:
        return rate in self._rates

    def require_rate(self, place: Place) -> None:
        """The value at a place must name a rate."""
        if (name := self._document.get(*place)) is not None:
            self._require_name(place, name, "a rate of the basis")

    def require_lapse(self, place: Place) -> None:
        """The rate named at a place is that of an option, so the lapse shocks move it."""
        self.require_rate(place)
        if rate := self._rates.get(self._document.get(*place)):
            if rate.risk not in (None, "lapse"):
                found = f"{rate.name!r} is a rate of {rate.risk} risk"
                self._document.fault(place, found, "Give the option a rate with risk: lapse.")
            elif rate.risk is None:
                self._rates[rate.name] = replace(rate, risk="lapse")

    def cover(self, product: Product) -> bool:
        """Whether the technical basis, if there is one, has all that the product's listed moves need."""
        document, place = self._document, (*_TECHNICAL, "rates")
        if not document.has(*_TECHNICAL) or document.has("products", product.name, "fund"):
            return True
        for name in dict.fromkeys(move.rate for move in product.listed_moves):
            if self._rates[name].risk != "lapse" and name not in document.entries(*place):
                found = f"the rate is missing, and product {product.name!r} uses it"
                document.fault((*place, name), found, "Add it. Only a rate with risk: lapse may be left out.")
        given = {move.rate for move in product.listed_moves}.intersection(document.entries(*place))
        sound = all(document.is_sound(*place, move.rate) for move in product.listed_moves)
        return self.technical is not None and sound and given <= self.technical.rates.keys()

    def is_semi_markov(self, product: Product) -> bool:
        return is_semi_markov(product, self.best_estimate, self.technical)

    def notes(self, products: Collection[Product]) -> list[str]:
        used = {move.rate for product in products for move in product.transitions}
        listed = {move.rate for product in products for move in product.listed_moves}
        technical = self.technical.rates if self.technical else {}
        remarks = {
            "No shock moves these rates, which name no risk": [
                n for n, r in self._rates.items() if r.risk is None
            ],
            "No transition uses these rates": [name for name in self._rates if name not in used],
            "No rate uses these drivers": [
                name for name in self._formulas.drivers if name not in drivers_of(self._rates.values())
            ],
            "Options play no part in the technical reserve, so these technical rates are not used": [
                name for name in technical if name in used - listed
            ],
        }
        notes = [f"{remark}: {', '.join(names)}." for remark, names in remarks.items() if names]
        for product in (product for product in products if is_simulated(product, self.best_estimate)):
            if isinstance(reason := affine_form(product, self.best_estimate), str):
                notes.append(f"Product {product.name!r} is valued by simulation alone, because {reason}.")
        return notes

    def _require_name(self, place: Place, name: str, what: str) -> None:
        if name not in self._names:
            self._document.fault(place, f"{name!r} is not {what}", choose_from(name, self._names))

    def _rates_of(self, basis: str) -> dict[str, Rate]:
        names = self._document.entries("bases", basis, "rates")
        return {name: rate for name in names if (rate := self._rate(basis, name))}

    def _rate(self, basis: str, name: str) -> Rate | None:
        document, place = self._document, ("bases", basis, "rates", name)
        forms = [form for form in ("intensity", "annual") if document.has(*place, form)]
        if len(forms) != 1:
            if forms or document.is_sound(*place):
                fix = "Give either intensity (a force) or annual (a one-year probability)."
                document.fault(place, f"the rate has {'both forms' if forms else 'no value'}", fix)
            return None
        random = basis == "best_estimate"
        formula = self._formulas.read(
            *place, forms[0], may_use=(*RATE, *FUND_FIGURES * random), random=random
        )
        annual = forms[0] == "annual"
        if isinstance(formula, Number) and (formula.value < 0 or (annual and formula.value > 1)):
            fix = "A rate is at least 0 and an annual one at most 1: write 4% as 0.04."
            document.fault((*place, forms[0]), f"{formula.value:g} is out of range", fix)
        if not (formula and document.is_sound(*place)):
            return None
        return Rate(name, formula, annual, document.get(*place, "risk"), basis)

    def _scenarios(self) -> tuple[Scenario, ...]:
        document, place = self._document, (*_BEST_ESTIMATE, "scenarios")
        listed = document.get(*place, default=[{"weight": 1.0}])
        for i, scenario in enumerate(listed):
            for name in scenario.get("factors", {}):
                self._require_name((*place, i, "factors", name), name, "a rate")
        total = sum(scenario["weight"] for scenario in listed)
        if abs(total - 1) > 1e-9:
            document.fault(place, f"the weights add up to {total:.10g}", "Make them add up to 1.")
            return (Scenario(),)
        return tuple(Scenario(s["weight"] / total, s.get("factors", {})) for s in listed if s["weight"])
