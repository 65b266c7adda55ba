"""The sections that show what was valued: the policy's row, and its product as the close file writes it."""

import math
from collections.abc import Iterable

import pandas as pd

from thiele.tasks.explain.row import Row
from thiele.tasks.ingest.document import Document
from thiele.tasks.ingest.drivers import DRIVERS
from thiele.tasks.ingest.products import DEFAULT_TERM
from thiele.tasks.report.diagram import state_diagram
from thiele.tasks.report.exhibit import Section, Table
from thiele.valuation.model.basis import Rate, drivers_of
from thiele.valuation.model.formula import EQUIVALENCE, Column
from thiele.valuation.model.model import DURATION
from thiele.valuation.model.options import SURRENDER_PAYMENT
from thiele.valuation.model.product import Transition
from thiele.valuation.model.reinsurance import cessions
from thiele.valuation.single.policy import Policy

_CLOCKS = {None: "in continuous time", "annual": "on an annual clock", "monthly": "on a monthly clock"}


def move_name(move: Transition) -> str:
    return f"{move.source} \u2192 {move.target}"


def policy_section(row: Row, policy: Policy) -> Section:
    model, product = policy.model, policy.product
    place = f"Row {row.number % row.places.SPAN} of {row.places.file(row.number)}"
    text = f"{place}: product {product.name}, in the state {policy.state}."
    if policy.state in product.pools:
        text += f" It is not known in which of {', '.join(policy.possible_states)} the policy is."
    if policy.start:
        text += f" The policy starts in {policy.start:.2f} years."
        text += "" if model.future_business else " The close's totals leave such policies out."
    elif policy.end - policy.start < 1e-6:
        text += " Its term ends at the valuation date."
    cells = pd.DataFrame({"Column": list(row.cells), "Cell": list(row.cells.values())})
    derived = pd.DataFrame(_derived(policy), columns=["Item", "Value"])
    return Section(
        "Policy",
        text,
        tables=[Table("Cells of the row", cells), Table("Derived from the row", derived, style="number")],
    )


def _derived(policy: Policy) -> list[tuple[str, float]]:
    model, product, policy_time = policy.model, policy.product, policy["policy_time"]
    columns = [part.name for part in model.columns(product) if isinstance(part, Column)]
    items = [("Policies in the row", policy["count"])]
    if "age" in columns:
        items += [("Age", policy["age"]), ("Age at issue", policy["age"] - policy_time)]
    items += [(name, policy[name]) for name in columns if name.endswith("_age")]
    items.append(("Policy time: years since the issue", policy_time))
    if policy.state in (*model.duration_states(product), *product.pools):
        known = "" if math.isfinite(policy[DURATION]) else " (not known)"
        items.append((f"Duration: years in the state{known}", policy[DURATION]))
    items += [("Term: years from the issue", policy.end + policy_time), ("Years to the term", policy.end)]
    if product.boundary:
        items.append(("Years to the contract boundary", policy.read(product.boundary)[0] - policy_time))
    if technical := model.technical_of(product):
        items.append(("Technical interest, annual effective", policy.read(technical.interest)[0]))
    if model.has_equivalence(product):
        items.append(("Equivalence premium of one policy", policy[EQUIVALENCE.name]))
    if product.is_free(policy.state):
        items.append(("Free-policy factor", policy.factor))
    for (treaty, payment), share in cessions(model.treaties, product, policy.row).items():
        after = ", after commission" if product.kinds[payment] == "premium" else ""
        items.append((f"Share of {payment} ceded to {treaty}{after}", share[0]))
    return [(name, float(value) + 0.0) for name, value in items]


def product_section(document: Document, policy: Policy) -> Section:
    product, place = policy.product, ("products", policy.product.name)
    text = f"Valued {_CLOCKS[document.get(*place, 'clock')]}"
    text += f" with {'ordered' if product.ordered else 'given'} decrements" if product.clock else ""
    text += f", with the term {document.get(*place, 'term', default=DEFAULT_TERM)}."
    if (inflation := policy.model.basis.expense_inflation) and "expense" in product.kinds.values():
        text += f" Expenses grow by {100 * inflation:g}% a year."
    if product.boundary:
        text += f" From the contract boundary on, nothing counts in {', '.join(sorted(product.bounded))}."
    if product.free:
        text += (
            " A free policy pays no premiums, and its benefits are scaled by the technical reserve over the "
            "technical value of the benefits, both at the conversion."
        )
    tables = [
        _payments(document, policy),
        _rates(document, "Best-estimate basis", policy.model.rates(product)),
        _rates(document, "Technical basis", policy.model.technical_moves(product).values()),
        _fund(document, policy),
        _scenarios(policy),
        _drivers(document, policy),
        _treaties(document, policy),
    ]
    return Section(
        "Product",
        f"{text} Formulas are shown as {document.name} has them.",
        {"": state_diagram(product, policy.possible_states)},
        [table for table in tables if len(table.frame)],
    )


def _payments(document: Document, policy: Policy) -> Table:
    place, rows = ("products", policy.product.name), []
    for name, keys in document.get(*place, "payments").items():
        paid = (
            f"on {keys['transition']}".replace("->", "\u2192")
            if "transition" in keys
            else f"in {keys['state']}"
        )
        terms = [
            f"{key}: {str(v).lower() if isinstance(v, bool) else v}"
            for key, v in keys.items()
            if key not in ("kind", "amount", "state", "transition")
        ]
        continuous = ["continuously"] * (not keys.keys() & {"transition", "frequency", "at"})
        rows.append((name, keys["kind"], paid, str(keys["amount"]), "; ".join(continuous + terms)))
    if (value := document.get(*place, "options", "surrender", "value")) is not None:
        rows.append((SURRENDER_PAYMENT, "surrender", "on surrender", str(value), ""))
    return Table("Payments", pd.DataFrame(rows, columns=["Payment", "Kind", "Paid", "Amount", "Terms"]))


def _fund(document: Document, policy: Policy) -> Table:
    def terms(entry: object, *keys: str) -> list[tuple[str, str]]:
        if isinstance(entry, dict):
            return [row for key, inner in entry.items() for row in terms(inner, *keys, key)]
        return [(".".join(keys), ", ".join(map(str, entry)) if isinstance(entry, list) else str(entry))]

    rows = terms(document.get("products", policy.product.name, "fund", default={}))
    return Table("Terms of the fund", pd.DataFrame(rows, columns=["Key", "Value"]))


def _rates(document: Document, title: str, rates: Iterable[Rate]) -> Table:
    rows = []
    for rate in dict.fromkeys(rates):
        form = "annual" if rate.annual else "intensity"
        formula = document.get("bases", rate.basis, "rates", rate.name, form)
        rows.append((rate.name, form, str(formula), rate.risk or ""))
    return Table(title, pd.DataFrame(rows, columns=["Rate", "Form", "Formula", "Risk"]))


def _scenarios(policy: Policy) -> Table:
    scenarios, names = (
        policy.model.basis.listed,
        [rate.name for rate in policy.model.rates(policy.product)],
    )
    varied = [name for name in names if any(name in scenario.factors for scenario in scenarios)]
    rows = [
        (number, float(scenario.weight), *(float(scenario.factors.get(name, 1)) for name in varied))
        for number, scenario in enumerate(scenarios if varied else (), 1)
    ]
    frame = pd.DataFrame(rows, columns=["Scenario", "Weight", *(f"Factor on {name}" for name in varied)])
    return Table("Scenarios", frame, style="number")


def _drivers(document: Document, policy: Policy) -> Table:
    used, rows = drivers_of(policy.model.rates(policy.product)), []
    for name in (name for name in document.entries(*DRIVERS) if name.lower() in used):
        keys, process = document.get(*DRIVERS, name), used[name.lower()]
        others = process.law.correlations if process.law else {}
        keys = keys | ({"file": process.source} if process.source else {})
        terms = [f"{key}: {value}" for key, value in keys.items() if key not in ("model", "correlation")]
        terms += [f"correlation with {other}: {rho:g}" for other, rho in others.items()]
        rows.append((name, keys["model"], "; ".join(terms), len(process)))
    return Table("Drivers", pd.DataFrame(rows, columns=["Driver", "Model", "Terms", "Paths"]))


def _treaties(document: Document, policy: Policy) -> Table:
    rows = []
    for treaty in policy.model.treaties_of(policy.product):
        terms = [
            f"{key}: {document.get('reinsurance', treaty.name, *key.split('.'))}" for key in treaty.terms
        ]
        rows.append((treaty.name, "; ".join([*terms, f"commission: {treaty.commission:g}"])))
    return Table("Treaties", pd.DataFrame(rows, columns=["Treaty", "Terms"]))
