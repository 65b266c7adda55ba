"""The reinsurance treaties of a close file, checked for sense."""

from collections.abc import Mapping

from thiele.tasks.ingest.formulas import FormulaReader
from thiele.valuation.model.product import Product
from thiele.valuation.model.reinsurance import Treaty

_TERMS: dict[str, list[tuple[str, ...]]] = {
    "quota": [("quota",)],
    "surplus": [("surplus", key) for key in ("sum_insured", "retention", "lines")],
}


def read_treaties(formulas: FormulaReader, products: Mapping[str, Product]) -> tuple[Treaty, ...]:
    """The sound ones, in the order listed."""
    treaties = (_treaty(formulas, products, name) for name in formulas.document.entries("reinsurance"))
    return tuple(filter(None, treaties))


def _treaty(formulas: FormulaReader, products: Mapping[str, Product], name: str) -> Treaty | None:
    document, place = formulas.document, ("reinsurance", name)
    forms = [form for form in _TERMS if document.has(*place, form)]
    if len(forms) != 1:
        if forms or document.is_sound(*place):
            document.fault(
                place,
                f"the treaty has {'both forms' if forms else 'no terms'}",
                "Give either quota or surplus.",
            )
        return None
    read = {
        ".".join(key): formulas.read(*place, *key) for key in _TERMS[forms[0]] if document.has(*place, *key)
    }
    terms = {key: formula for key, formula in read.items() if formula}

    listed = document.entries("products")
    names = [str(product) for product in document.get(*place, "products", default=listed)]
    known = [document.is_among((*place, "products"), product, listed, "a product") for product in names]
    if not (all(known) and set(names) <= set(products) and len(terms) == len(read)):
        return None
    kinds = [products[product].kinds for product in names]
    chosen = [str(payment) for payment in document.get(*place, "payments", default=[])]
    payments = list(dict.fromkeys(payment for of_product in kinds for payment in of_product))
    for payment in chosen:
        document.is_among((*place, "payments"), payment, payments, "a payment of the treaty's products")
    covers = {
        product: frozenset(
            p for p, kind in of_product.items() if (p in chosen if chosen else kind != "expense")
        )
        for product, of_product in zip(names, kinds, strict=True)
    }
    for product in (
        product for product, covered in covers.items() if not covered and document.is_sound(*place)
    ):
        fix = "List under products those that the treaty covers, or add to its payments."
        document.fault(place, f"the treaty covers no payment of product {product!r}", fix)
    commission = document.get(*place, "commission", default=0.0)
    counterparty = {
        key: document.get(*place, key)
        for key in ("reinsurer", "credit_quality_step", "collateral")
        if document.has(*place, key)
    }
    return Treaty(name, covers, terms, commission, **counterparty) if document.is_sound(*place) else None
