"""Which closes rest on economic scenarios."""

from thiele.valuation.model.model import Model
from thiele.valuation.model.product import Product


def follows_the_market(product: Product) -> bool:
    """Whether its payments depend on interest or equity."""
    return bool(product.bonus or product.fund)


def uses_scenarios(model: Model) -> bool:
    """If so, they are tested."""
    needed = any(map(follows_the_market, model.products.values())) and not model.economy.is_certain
    return needed or model.economy.is_asked_for
