"""The analyses of a close file. One that does not apply to a product is a fault."""

from collections.abc import Callable, Collection
from typing import Any

import numpy as np

from thiele.tasks.ingest.alm import read_matching, read_profit_test
from thiele.tasks.ingest.document import Document, Place
from thiele.valuation.economy.use import follows_the_market
from thiele.valuation.model.analyses import (
    FEWEST_BLOCKS,
    Analyses,
    Band,
    BiometricNoise,
    Coupling,
    InterestNoise,
    Mix,
    Netting,
    Replication,
    Variance,
    WorstCase,
)
from thiele.valuation.model.formula import Column, Duration, uses
from thiele.valuation.model.model import Model
from thiele.valuation.model.product import Product
from thiele.valuation.risk.analysis import INTEREST
from thiele.valuation.risk.variance import SCENARIOS
from thiele.valuation.solver.black import obstacle
from thiele.valuation.units import FloatArray

_NOISE_KEYS = {
    "relative": ({"rates"}, set()),
    "additive": ({"rates"}, set()),
    "vasicek": ({"speed"}, {"weight"}),
    "cir": ({"speed", "start", "mean"}, {"weight"}),
}
"""Those that each model needs, and those that it may have."""

_VARIANCE, _WORST_CASE, _NETTING = (("analyses", name) for name in ("variance", "worst_case", "netting"))
_INTEREST_MOMENTS = ("analyses", "interest_moments")


class AnalysesReader:
    """Reports each fault to the document and reads on."""

    def __init__(self, document: Document, model: Model) -> None:
        self._document, self._model = document, model
        self._rates = document.entries("bases", "best_estimate", "rates")
        self.notes: list[str] = []
        sensitivities = document.get("analyses", "sensitivities", default=False)
        if sensitivities and INTEREST in self._rates:
            found = f"a rate is named {INTEREST!r}, as the sensitivity to interest is"
            document.fault(("analyses", "sensitivities"), found, "Rename the rate.")
        variance, worst_case, netting = (document.get(*place) for place in (_VARIANCE, _WORST_CASE, _NETTING))
        simulated = any(obstacle(model, product) for product in model.products.values())
        self.analyses = Analyses(
            sensitivities,
            self._variance(variance) if variance else None,
            self._worst_case(worst_case) if worst_case else None,
            self._netting(netting) if netting else None,
            document.get(
                "analyses", "forward_rates", default=len(model.basis.scenarios) > 1 and not simulated
            ),
            read_matching(document, model, self.notes),
            read_profit_test(document, model, self.notes),
            self._interest_moments()
            if document.get(*_INTEREST_MOMENTS, default=False) is not False
            else frozenset(),
            self._replication(),
        )

    def _replication(self) -> Replication | None:
        document, economy, place = self._document, self._model.economy, ("analyses", "replication")
        if (entry := document.get(*place, default=False)) is False:
            return None
        if economy.blocks < FEWEST_BLOCKS:
            found = (
                f"the fit and its test need {FEWEST_BLOCKS} blocks of scenarios, and have {economy.blocks}"
            )
            fix = f"Give at least {FEWEST_BLOCKS * economy.size} scenarios under market.scenarios."
            document.fault(place, found, fix)
        given = {} if entry is True else entry
        if given.get("floorlets") and economy.given and not len(economy.given.terms):
            found = "floorlets need the prices of bonds, and the scenario file has none"
            document.fault((*place, "floorlets"), found, "Add a column such as bond_1, or remove them.")
        settings: dict[str, Any] = {key: tuple(x) if isinstance(x, list) else x for key, x in given.items()}
        if "bucket_years" in settings:
            settings["bucket_years"] = int(settings["bucket_years"])
        return Replication(**settings)

    def _names(self, place: Place, known: list[str], what: str) -> list[str]:
        names = map(str, self._document.get(*place, default=[]))
        return [
            name for i, name in enumerate(names) if self._document.is_among((*place, i), name, known, what)
        ]

    def _is_used(self, place: Place, rate: str, products: Collection[str]) -> bool:
        """A band or a noise that moves nothing would give a risk of 0 that looks fine."""
        document = self._document
        if not document.is_among(place, rate, self._rates, "a rate of the basis") and self._rates:
            return False
        if not any(rate in self._rates_of(self._model.products[name]) for name in products):
            if document.is_sound("products") and document.is_sound("bases"):
                document.fault(
                    place, f"no product here uses the rate {rate!r}", "Remove it, or name another."
                )
            return False
        return True

    @staticmethod
    def _rates_of(product: Product) -> set[str]:
        return {move.rate for move in product.transitions}

    def _band(self, *place: str) -> Band:
        band = Band(*map(float, self._document.get(*place)))
        if band.lower > band.upper:
            found = f"the band is upside down: {band.lower:g} is above {band.upper:g}"
            self._document.fault(place, found, "Give the lower factor first.")
        elif not band.lower <= 1 <= band.upper:
            found = f"the band from {band.lower:g} to {band.upper:g} leaves out the best estimate"
            self._document.fault(place, found, "Give factors on either side of 1, such as [0.75, 1.15].")
        return band

    def _products(self, place: Place) -> frozenset[str]:
        known = self._document.entries("products")
        named = self._names((*place, "products"), known, "a product") or known
        if left_out := [name for name in known if name not in named]:
            self.notes.append(
                f"{'.'.join(map(str, place))} leaves out these products: {', '.join(left_out)}."
            )
        return frozenset(named).intersection(self._model.products)

    def _refuse(
        self, place: Place, products: Collection[str], unfit: Callable[[Product], object], need: str
    ) -> None:
        if names := [name for name, p in self._model.products.items() if name in products and unfit(p)]:
            fix = f"Remove it, or list only the other products in {'.'.join(map(str, place[:2]))}.products."
            self._document.fault(place, f"{need}, so it does not apply to {', '.join(map(repr, names))}", fix)

    def _timed(self, rates: Collection[str]) -> list[str]:
        known = self._model.basis.rates
        return [name for name in rates if name in known and uses(known[name].formula, Duration)]

    def _refuse_timed(
        self, place: Place, products: Collection[str], rates: Collection[str], what: str
    ) -> None:
        need = f"{what} bounds the yearly change of a rate, which must not use the duration"
        self._refuse(place, products, lambda product: self._timed(self._rates_of(product) & {*rates}), need)

    def _interest_moments(self) -> frozenset[str]:
        document, model, place = self._document, self._model, _INTEREST_MOMENTS
        if document.has("market", "scenarios", "file"):
            found = "these moments are exact, and need a model of interest in place of a scenario file"
            document.fault(place, found, "Remove one of the two.")
        elif not document.has("market", "short_rate"):
            document.fault(place, "interest is not random", "Give market.short_rate, or remove this.")
        if model.basis.paths > 1:
            found = "these moments are exact, and the basis has drivers that are simulated"
            document.fault(place, found, "Remove it, or give the random rates as scenarios.")
        products = self._products(place)
        self._refuse(place, products, follows_the_market, "it is for payments that do not follow the market")
        need = "the random interest is that of the close's own currency"
        self._refuse(place, products, lambda product: model.currency_of(product) != model.currency, need)
        return products

    def _worst_case(self, entry: dict[str, Any]) -> WorstCase:
        model, products = self._model, self._products(_WORST_CASE)
        bands = {name: self._band(*_WORST_CASE, "bands", name) for name in entry["bands"]}
        bands = {
            n: band for n, band in bands.items() if self._is_used((*_WORST_CASE, "bands", n), n, products)
        }
        approaches, place = frozenset(entry.get("approaches", ())) - {"II"}, (*_WORST_CASE, "approaches")

        def is_banded(product: Product) -> bool:
            return bool(self._rates_of(product) & bands.keys())

        def is_not_two_states(product: Product) -> bool:
            sources = {move.source for move in product.transitions}
            return len(product.transitions) > 1 or any(p.state not in sources for p in product.payments)

        if "I" in approaches:
            need = "approach I is for two states, with one move and nothing paid after it"
            self._refuse(place, products, lambda p: is_banded(p) and is_not_two_states(p), need)
        if "III" in approaches:
            self._refuse_timed(place, products, bands, "approach III")
        written, place = entry.get("write_rates", False), (*_WORST_CASE, "write_rates")
        if written:
            need = "the rates are written by time alone, and the worst ones depend on the duration too"
            self._refuse(place, products, lambda p: is_banded(p) and model.is_semi_markov(p), need)
            need = "a technical basis goes on beyond a contract boundary, where there are no worst rates"
            self._refuse(place, products, lambda p: is_banded(p) and p.boundary is not None, need)
            listed = {move.rate for name in products for move in model.products[name].listed_moves}
            if bands and not listed & bands.keys():
                found = "only options have a band, and a technical basis has no rates for those"
                self._document.fault(place, found, "Remove it.")
            if len(model.basis.scenarios) > 1:
                found = "with random rates, each scenario has worst rates of its own"
                self._document.fault(place, found, "Remove it, or the scenarios and drivers.")
        written = written if isinstance(written, bool) else frozenset(map(str, written))
        return WorstCase(tuple(bands.items()), products, approaches, written)

    def _netting(self, entry: dict[str, Any]) -> Netting:
        model, document = self._model, self._document
        products, band = self._products(_NETTING), self._band(*_NETTING, "band")
        named = enumerate(map(str, entry.get("rates", ())))
        rates = [name for i, name in named if self._is_used((*_NETTING, "rates", i), name, products)]
        if "rates" not in entry:
            used = {rate for name in products for rate in self._rates_of(model.products[name])}
            rates = [
                name for name, rate in model.basis.rates.items() if rate.risk == "mortality" and name in used
            ]
            if not rates and document.is_sound("products") and document.is_sound("bases"):
                document.fault((*_NETTING, "rates"), "no rate here has risk: mortality", "List the rates.")
        self._refuse_timed((*_NETTING, "band"), products, rates, "R4")
        coupling, place = None, (*_NETTING, "coupled")
        if "coupled" in entry:
            coupling = Coupling(entry["coupled"]["axis"] == "age", int(entry["coupled"].get("periods", 1)))
            if not band.lower:
                document.fault(place, "a coupled factor cannot be 0", "Give the band a lower factor above 0.")
            if coupling.by_age:
                need = "a factor by age needs a product that uses the age"
                self._refuse(
                    place, products, lambda product: Column("age") not in model.columns(product), need
                )
        return Netting(
            tuple(rates), band, products, coupling, self._mix(products) if "mix" in entry else None
        )

    def _mix(self, products: Collection[str]) -> Mix:
        place, kinds = (*_NETTING, "mix"), [self._model.products[name].kinds for name in sorted(products)]
        least, most = self._document.get(*place, "scales")
        if least >= most:
            self._document.fault(
                (*place, "scales"), f"{least:g} is not below {most:g}", "Give the least first."
            )
        benefits = list({name: None for of in kinds for name, kind in of.items() if kind == "benefit"})
        names = self._names((*place, "payments"), benefits, "a benefit of the products")
        return Mix(frozenset(names), least, most)

    def _variance(self, entry: dict[str, Any]) -> Variance:
        noises: dict[str, BiometricNoise | InterestNoise] = {}
        moved: dict[str, str] = {}
        for name, given in entry["noise"].items():
            if name in ("", SCENARIOS):
                self._document.fault(
                    (*_VARIANCE, "noise", name), "the results use this name", "Give it another."
                )
            if noise := self._noise((*_VARIANCE, "noise", name), given):
                noises[name] = noise
                for rate in noise.rates if isinstance(noise, BiometricNoise) else ():
                    if moved.setdefault(rate, name) != name:
                        found = f"the rate {rate!r} has the noise {moved[rate]!r} already"
                        self._document.fault((*_VARIANCE, "noise", name), found, "Give each rate one noise.")
        simulation = {key: int(number) for key, number in entry.get("simulation", {}).items()}
        return Variance(noises, self._correlations(entry), **simulation)

    def _noise(self, place: Place, given: dict[str, Any]) -> BiometricNoise | InterestNoise | None:
        document, kind = self._document, given["model"]
        needed, optional = _NOISE_KEYS[kind]
        for key in sorted(needed - given.keys()):
            document.fault((*place, key), f"the key is missing, and the model {kind} needs it", "Give it.")
        for key in sorted(given.keys() - needed - optional - {"model", "volatility"}):
            document.fault(
                (*place, key), f"the model {kind} has no {key}", "Remove it, or choose another model."
            )
        if not document.is_sound(*place):
            return None
        if "rates" not in needed:
            return InterestNoise(**{key: x for key, x in given.items() if key != "model"}, cir=kind == "cir")
        named = enumerate(map(str, given["rates"]))
        rates = tuple(n for i, n in named if self._is_used((*place, "rates", i), n, self._model.products))
        if kind == "additive" and (timed := self._timed(rates)):
            found = f"additive noise does not apply to {timed[0]!r}, which uses the duration"
            document.fault((*place, "model"), found, "Use relative noise for that rate.")
        return BiometricNoise(rates, given["volatility"], kind == "additive")

    def _correlations(self, entry: dict[str, Any]) -> FloatArray:
        names, place = list(entry["noise"]), (*_VARIANCE, "correlations")
        matrix, seen = np.eye(len(names)), set()
        for i, pair in enumerate(entry.get("correlations", ())):
            ends = list(map(str, pair["between"]))
            if all(self._document.is_among((*place, i), end, names, "a noise") for end in ends):
                first, second = sorted(map(names.index, ends))
                if (first, second) in seen:
                    self._document.fault((*place, i), "this pair is given twice", "Remove one of them.")
                seen.add((first, second))
                matrix[first, second] = matrix[second, first] = pair["value"]
        if np.linalg.eigvalsh(matrix).min() < -1e-10:
            fix = "Weaken some, until their matrix is positive semi-definite."
            self._document.fault(place, "these correlations cannot hold together", fix)
        return matrix
