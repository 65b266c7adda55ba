"""Writes the proposal. All that it has guessed or made up stands under `to_confirm`."""

import datetime
import os
from collections.abc import Mapping as ByName
from dataclasses import dataclass, field, replace
from pathlib import Path

from thiele.tasks.problems import BadInput, InputProblem
from thiele.tasks.proposal import bases
from thiele.tasks.proposal.extract import read_extract
from thiele.tasks.proposal.mapping import Mapping
from thiele.tasks.proposal.products import kinds_of, product_lines
from thiele.tasks.proposal.yaml_text import scalar
from thiele.tasks.sample.company import write_close_file


@dataclass(frozen=True)
class Request:
    extract: Path
    sheet: str | None = None
    tables: ByName[str, Path] = field(default_factory=dict)  # one under "", or one for each sex
    curve: Path | None = None
    day: datetime.date | None = None
    currency: str | None = None


@dataclass(frozen=True)
class Proposal:
    close_file: Path
    rows: int
    columns: dict[str, str]
    to_confirm: list[str]


def _last_quarter_end(today: datetime.date) -> datetime.date:
    return datetime.date(today.year, today.month - (today.month - 1) % 3, 1) - datetime.timedelta(1)


def _indented(lines: list[str]) -> list[str]:
    return [f"  {line}" for line in lines]


def _refusal(path: Path, found: str, fix: str) -> BadInput:
    return BadInput([InputProblem(file=str(path), found=found, fix=fix)])


def propose(folder: Path, request: Request) -> Proposal:
    """The files stay where they are, and are not changed."""

    def named(path: Path) -> str:
        path, here = path.resolve(), folder.resolve()
        near = any(path.is_relative_to(parent) for parent in (here, *here.parents[:2]))
        return Path(os.path.relpath(path, here) if near else path).as_posix()

    if folder.is_file() or (folder / "close.yaml").exists():
        raise _refusal(folder, "this already holds a close file", "Name another folder.")
    for path in filter(None, [request.extract, request.curve, *request.tables.values()]):
        if not path.is_file():
            raise _refusal(path, "there is no such file", "Check the path.")
    try:
        extract = read_extract(request.extract, request.sheet)
    except BadInput as error:
        fix = "Name the one to read with --sheet."
        raise BadInput(replace(p, fix=fix) if "sheet: " in p.fix else p for p in error.problems) from None

    to_confirm: list[str] = []
    curve, curve_day = bases.curve(request.curve, named(request.curve) if request.curve else "", to_confirm)
    day = request.day or curve_day or _last_quarter_end(datetime.date.today())
    to_confirm += [f"the valuation date is taken as {day}"] * (not request.day)
    to_confirm += ["the currency is taken as EUR"] * (not request.currency)
    to_confirm += [f"{request.extract.name}: {note}" for note in extract.notes]
    mapping, policies = Mapping(extract, day, to_confirm), [f"file: {scalar(named(request.extract))}"]
    if sheet := request.sheet or extract.sheet:
        policies.append(f"sheet: {scalar(sheet)}")
    policies += mapping.lines()
    kinds = set(kinds_of(extract).values())
    tables, rate = bases.mortality(request.tables, named, bool(kinds & {"annuity", "whole_life"}), to_confirm)
    products = product_lines(extract, mapping.columns, to_confirm)
    to_confirm.append("there are no lapses and no expenses")
    lines = [
        "to_confirm:                   # each is a warning on the results: settle it below, then delete it",
        *(f"  - {scalar(text)}" for text in to_confirm),
        "",
        f"valuation_date: {day}",
        f"currency: {request.currency or 'EUR'}",
        f"curve: {curve}",
        "",
        "policies:",
        *_indented(policies),
        "",
        *tables,
        "bases:",
        "  best_estimate:",
        "    expense_inflation: 0",
        "    rates:",
        f"      mortality: {rate}",
        *["      lapse: {annual: 0, risk: lapse}"] * bool(kinds - {"annuity"}),
        "",
        "products:",
        *_indented(products),
        "",
        f"cohorts: [product{', sex' * ('sex' in mapping.columns)}]",
        "",
    ]
    folder.mkdir(parents=True, exist_ok=True)
    return Proposal(write_close_file(folder, "\n".join(lines)), extract.rows, mapping.columns, to_confirm)
