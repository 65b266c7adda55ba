"""A product's `bonus`."""

from collections.abc import Iterator
from dataclasses import replace

from thiele.tasks.ingest.document import Document, Place
from thiele.tasks.ingest.formulas import NO_TECHNICAL_BASIS, FormulaReader
from thiele.tasks.problems import choose_from
from thiele.valuation.model.basis import drivers_of
from thiele.valuation.model.bonus import VARIABLES, Bonus, quoted_rate
from thiele.valuation.model.formula import Code, Column, Formula, Number, Reserve, walk
from thiele.valuation.model.model import Model
from thiele.valuation.model.product import Product


def _rate(formulas: FormulaReader, place: Place) -> Formula | None:
    document, own = formulas.document, (*place, "second_order_rate")
    if document.has(*own) == document.has(*place, "legal_quote"):
        document.fault(place, "the bonus needs one rule", "Give either second_order_rate or legal_quote.")
    if (quote := document.get(*place, "legal_quote")) is not None:
        return quoted_rate(quote)
    rate = formulas.read(*own, may_use=[Reserve()])
    if isinstance(rate, Number) and not -1 < rate.value < 1:
        document.fault(own, f"{rate.value:g} is not a usable rate", "Write 3% as 0.03.")
    known = [*(variable.name for variable in VARIABLES), "technical_reserve", "t", "year"]
    for part in dict.fromkeys(walk(rate) if rate else ()):
        if isinstance(part, Column | Code) and part not in VARIABLES:
            name = part.name if isinstance(part, Column) else part.column
            found = f"{name!r} has no value here, since the rate is that of the whole portfolio"
            document.fault(own, found, choose_from(name, known))
    return rate


def _buys(document: Document, place: Place, product: Product) -> frozenset[str]:
    names, own = [str(name) for name in document.get(*place, "buys", default=())], (*place, "buys")
    wanted = document.get(*place, "taken_as", default="benefits") == "benefits"
    if wanted and not document.has(*own) and document.is_sound(*place):
        fix = "List the benefits that the bonus adds to, or give taken_as: premium_cut or accumulated."
        document.fault(own, "the key is missing", fix)
    elif names and not wanted:
        document.fault(own, "a bonus that is not taken as benefits buys none", "Remove buys or taken_as.")
    benefits = [name for name, kind in product.kinds.items() if kind == "benefit"]
    for name in names:
        if name not in benefits:
            fix = choose_from(name, benefits) if benefits else "Add the benefit, or use taken_as."
            document.fault(own, f"{name!r} is not a benefit of the product", fix)
        elif any(payment.name == name and payment.reads_reserve for payment in product.payments):
            fix = "Buy other benefits, or give taken_as: accumulated."
            document.fault(own, f"{name!r} reads the technical reserve, so it has no price of its own", fix)
    return frozenset(names)


def with_bonus(formulas: FormulaReader, product: Product) -> Product:
    document, place = formulas.document, ("products", product.name, "bonus")
    if not document.has(*place) or not isinstance(document.get(*place, default={}), dict):
        return product
    if not document.has("bases", "technical"):
        document.fault(place, "a bonus needs a technical basis", NO_TECHNICAL_BASIS)
    buys, rate = _buys(document, place, product), _rate(formulas, place)
    mix = document.get(*place, "investment", default={})
    if (invested := mix.get("equity", 0) + mix.get("bonds", 0)) > 1 + 1e-9:
        fix = "Let them add up to at most 1; the rest is in the bank."
        document.fault((*place, "investment"), f"the shares add up to {invested:g}", fix)
    if not (rate and document.is_sound(*place)):
        return product
    entry = document.get(*place)
    bonus = Bonus(
        rate,
        buys,
        accumulated=entry.get("taken_as") == "accumulated",
        state_independent=entry.get("scheme") == "state_independent",
        pays_shareholders="legal_quote" in entry,
        assets=entry.get("assets"),
        periods=int(entry.get("periods", Bonus.periods)),
        **mix,
    )
    return replace(product, bonus=bonus)


def _obstacles(model: Model, product: Product) -> Iterator[str]:
    obstacles = {
        "rates or amounts that depend on the duration": model.duration_states(product),
        "a fund": product.fund,
        "pooled states": product.pools,
        "a contract boundary": product.boundary,
        "rates that follow drivers": drivers_of(model.rates(product)),
        "line_of_business: health": product.health,
        "solvency.lapse_shocks: by_date": model.lapses_by_date,
        "a product that pays nothing": not product.payments,
    }
    return (name for name, found in obstacles.items() if found)


def _analyses(model: Model, name: str) -> list[str]:
    """Those that cover the product."""
    asked = model.analyses
    covering = {
        "moments": model.moments,
        "sensitivities": asked.sensitivities,
        "variance": asked.variance,
        "forward_rates": asked.forward_rates,
        "worst_case": asked.worst_case and name in asked.worst_case.products,
        "netting": asked.netting and name in asked.netting.products,
    }
    return [analysis for analysis, covers in covering.items() if covers]


def check_bonus(document: Document, model: Model) -> Iterator[str]:
    """Reports what a bonus cannot go with, and yields the notes."""
    for name, product in model.products.items():
        place, bonus = ("products", name, "bonus"), product.bonus
        if not bonus:
            continue
        for obstacle in _obstacles(model, product):
            fix = "Remove one of the two, or give the product under solvency.other_provisions."
            document.fault(place, f"a bonus cannot be valued with {obstacle}", fix)
        analyses = _analyses(model, name)
        asked = [analysis for analysis in analyses if document.has("analyses", analysis)]
        if asked and not document.has(*place, "analyses"):
            fix = "Remove them, or add analyses: guaranteed here to have them for the guaranteed benefits."
            document.fault(place, f"the bonus would be missing from analyses.{', '.join(asked)}", fix)
        figures = ", ".join(["the unhedged risk", *(f"analyses.{analysis}" for analysis in analyses)])
        yield f"Of {name}, only the guaranteed benefits are in {figures}."
        if bonus.assets is None:
            yield f"No bonus.assets: the portfolio of {name} starts with its technical reserve."
        if bonus.follows_market and model.economy.is_certain:
            yield f"The market has no volatility, so the guarantees of {name} have no time value."
        if model.treaties_of(product):
            yield f"The treaties cede the guaranteed payments of {name}, and none of its bonus."
