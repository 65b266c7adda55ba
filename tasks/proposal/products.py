"""A plain product for each product code of an extract."""

from collections import Counter
from collections.abc import Collection

from thiele.tasks.ingest.document import shipped
from thiele.tasks.proposal.extract import Extract, bare
from thiele.tasks.proposal.yaml_text import scalar
from thiele.valuation.model.labels import spelling

_DESCRIPTIONS = {
    "term": "term insurance",
    "endowment": "an endowment",
    "whole_life": "whole life insurance",
    "annuity": "an annuity in payment",
}
_PAYMENTS = {
    "premium": "{state: alive, amount: premium, kind: premium, frequency: 12}",
    "death": "{transition: alive -> dead, amount: sum_assured, kind: benefit}",
    "maturity": "{state: alive, amount: sum_assured, kind: benefit, at: years}",
    "pension": "{state: alive, amount: annuity, kind: benefit, frequency: 12, timing: arrears}",
    "upkeep": "{state: alive, amount: 0, kind: expense}      # a year",
}


def _kind(code: str, filled: Collection[str]) -> str:
    for kind, parts in shipped("headers.yaml")["products"].items():
        if any(part in bare(code) for part in parts):
            return str(kind)
    if {"annuity", "monthly_annuity"} & set(filled) and "sum_assured" not in filled:
        return "annuity"
    return "term" if {"years", "term_months", "maturity_date"} & set(filled) else "whole_life"


def kinds_of(extract: Extract) -> dict[str, str]:
    """By each product's most frequent spelling."""
    names: dict[str, str] = {}
    for code, _ in extract.codes.get("product", Counter()).most_common():
        names.setdefault(spelling(code), code)
    return {
        code: _kind(code, extract.filled.get(key, ()))
        for key, code in sorted((names or {"": "policy"}).items())
    }


def product_lines(extract: Extract, columns: Collection[str], to_confirm: list[str]) -> list[str]:
    lines = []
    for code, kind in kinds_of(extract).items():
        filled = extract.filled.get(spelling(code) if "product" in extract.found else "", set())
        pays = kind != "annuity" and "premium" in columns and bool({"premium", "monthly_premium"} & filled)
        payments = ["premium"] * pays + (["pension"] if kind == "annuity" else ["death"])
        payments += ["maturity"] * (kind == "endowment") + ["upkeep"]
        lapses = "" if kind == "annuity" else ", alive -> lapsed: lapse"
        lines += [f"{scalar(code)}:", f"  states: [alive, dead{', lapsed' * bool(lapses)}]"]
        lines += ["  term: years"] * (kind in ("term", "endowment"))
        lines += [f"  transitions: {{alive -> dead: mortality{lapses}}}", "  payments:"]
        lines += [f"    {payment}: {_PAYMENTS[payment]}" for payment in payments]
        terms = (
            "with monthly premiums" if pays else "paid monthly" if kind == "annuity" else "without premiums"
        )
        to_confirm.append(f"product {code} is taken as {_DESCRIPTIONS[kind]}, {terms}")
    return lines
