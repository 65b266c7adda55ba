"""Puts the explanation of one policy together, and writes it."""

import hashlib
import re
import uuid
from dataclasses import dataclass, replace
from pathlib import Path

from thiele.tasks.explain.controls import controls_section
from thiele.tasks.explain.distribution import TITLE, distribution_section
from thiele.tasks.explain.fund import fund_section
from thiele.tasks.explain.inputs import policy_section, product_section
from thiele.tasks.explain.over_time import OverTime
from thiele.tasks.explain.row import find_row
from thiele.tasks.explain.value import Valued, value_section
from thiele.tasks.ingest.close_file import read_close_file
from thiele.tasks.ingest.origin import borrowed
from thiele.tasks.problems import BadInput, InputProblem
from thiele.tasks.report.exhibit import Money, Report, Section, long_date, title_for
from thiele.tasks.report.page import write_page
from thiele.tasks.report.workbook import write_workbook
from thiele.tasks.rounds import refusals
from thiele.tasks.storage import Address, move, remove
from thiele.valuation.distribution.generations import distribution_of
from thiele.valuation.distribution.start import Unavailable
from thiele.valuation.model.model import PRODUCT

_LONGEST_NAME = 60
_SMALL = 100  # a gross value below this, as with amounts of 1, is shown with more decimals


@dataclass(frozen=True)
class Explanation:
    report: Report
    page: Path
    workbook: Path


def file_stem(policy_id: str) -> str:
    """A name that is safe on any system. A hash keeps ids apart that had to be changed for it, and those
    with small letters, which Windows and macOS do not tell from capitals."""
    safe = re.sub(r"[^A-Za-z0-9_-]+", "_", policy_id)[:_LONGEST_NAME]
    digest = hashlib.sha256(policy_id.encode(errors="replace")).hexdigest()[:8]
    return f"policy-{safe}" if safe == policy_id == policy_id.upper() else f"policy-{safe}.{digest}"


def explain(address: Address, policy_id: str, folder: Path) -> Explanation:
    """Write the page and the workbook of one policy of a close file or a result folder, or neither."""
    policy_id = policy_id.encode(errors="replace").decode().strip()
    page, workbook = (folder / f"{file_stem(policy_id)}.{suffix}" for suffix in ("html", "xlsx"))
    with borrowed(address) as origin:
        close_file = read_close_file(origin)
        if close_file.problems or close_file.policies is None:
            raise BadInput(close_file.problems)
        row = find_row(close_file, close_file.policies, policy_id)
    _check_targets(folder, [page, workbook], [p for p in origin.originals.values() if isinstance(p, Path)])

    model, day = close_file.model, close_file.valuation_date
    product = list(model.products.values())[row.frame[PRODUCT].iloc[0]]
    if product.bonus:
        found = "the bonus depends on the whole portfolio, so a policy cannot be explained by itself"
        fix = "policies.parquet has each row's future_discretionary_benefits."
        key = f"products.{product.name}.bonus"
        raise BadInput([InputProblem(file=close_file.name, key=key, found=found, fix=fix)])
    currency = model.currency_of(product)
    with refusals(close_file):
        valued = Valued.of(replace(model, currency=currency, exchange={currency: 1.0}), row)
    try:
        distribution = distribution_of(valued.policy)
        spread = distribution_section(distribution, currency)
    except Unavailable as reason:
        distribution, spread = None, Section(TITLE, f"The distribution is not available, because {reason}.")
    controls, warning = controls_section(valued, distribution, origin.files)
    funds = []
    if valued.policy.product.fund:
        with refusals(close_file):
            section, flags = fund_section(valued)
        funds, warning = [section], " ".join(filter(None, [*flags, warning])) or None
    count = valued.policy["count"]
    subtitle = f"At {long_date(day)}. Curve: {model.risk_free[currency].description}."
    per_policy = f" The headline is for the row of {count:,.10g}; other figures are per policy."
    report = Report(
        title=title_for(close_file.company, f"policy {policy_id}"),
        subtitle=subtitle + per_policy * (count != 1),
        money=Money(currency, 1.0, 5 if 0 < valued.gross_value < _SMALL else 2),
        warning=warning,
        headline=valued.headline,
        sections=[
            policy_section(row, valued.policy),
            product_section(close_file.document, valued.policy),
            value_section(valued, Money.fitting(currency, valued.gross_value)),
            *funds,
            *OverTime(valued, currency).sections(),
            spread,
            controls,
        ],
        notes=[],
        footer=f"{workbook.name} holds these tables unrounded.",
    )
    # Not a temporary folder: on Windows its files would keep its rights, and be private to their writer.
    (draft := folder / f".explain-{uuid.uuid4().hex[:8]}").mkdir(parents=True)
    try:
        write_page(report, draft / page.name)
        write_workbook(report, draft / workbook.name)
        for target in (workbook, page):  # the workbook is the one that a spreadsheet may hold locked
            move(draft / target.name, target)
    finally:
        remove(draft)
    return Explanation(report, page, workbook)


def _check_targets(folder: Path, targets: list[Path], inputs: list[Path]) -> None:
    fix = "Give another folder with --out."
    if folder.exists() and not folder.is_dir():
        raise BadInput([InputProblem(file=str(folder), found="this is a file, not a folder", fix=fix)])
    for target in targets:
        if target.exists() and any(map(target.samefile, inputs)):
            raise BadInput([InputProblem(file=str(target), found="this input would be overwritten", fix=fix)])
