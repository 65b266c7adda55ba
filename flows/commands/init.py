"""`thiele init`."""

import argparse
import datetime
import functools
import re
from pathlib import Path

from thiele.flows.commands import Commands, add_command, positive
from thiele.tasks.problems import counted, printable
from thiele.tasks.sample.templates import TEMPLATES

_POLICIES = 10_000
_OWN = ("sheet", "table", "curve", "date", "currency")


def _table(text: str) -> tuple[str, Path]:
    sex, path = (text[0], text[2:]) if re.match("[MF]=", text) else ("", text)
    return sex, Path(path)


def _day(text: str) -> datetime.date:
    try:
        return datetime.date.fromisoformat(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a date such as 2026-09-30") from None


def _currency(text: str) -> str:
    if not re.fullmatch("[A-Za-z]{3}", text):
        raise argparse.ArgumentTypeError(f"{text!r} is not a code such as EUR")
    return text.upper()


def register(commands: Commands) -> None:
    parser = add_command(
        commands,
        "init",
        "write a sample company, or propose a close file for your extract",
        description="Writes a commented close file with made-up policies, assets, tables and a curve, to "
        "learn from or to adapt. With --from it proposes one for your own files instead, and lists what it "
        "has guessed. Beside it goes the schema from which an editor completes its keys.",
        examples={
            "A company with every kind of product": "thiele init company",
            "A small one with two": "thiele init company --template term --template annuity --policies 500",
            "Your own book": "thiele init q3 --from book.xlsx --table M=men.xml --table F=women.xml",
        },
    )
    parser.add_argument(
        "folder", type=Path, metavar="DIR", nargs="?", help="for the close file (default: here)"
    )
    sample = parser.add_argument_group("the sample company")
    sample.add_argument("--policies", type=positive, metavar="N", help=f"how many (default: {_POLICIES})")
    sample.add_argument(
        "--template",
        action="append",
        choices=TEMPLATES,
        metavar="NAME",
        help=f"only this product; may be repeated. One of {', '.join(TEMPLATES)}",
    )
    own = parser.add_argument_group("your own book")
    own.add_argument("--from", dest="extract", type=Path, metavar="FILE", help="the policies, as they come")
    own.add_argument("--sheet", metavar="NAME", help="the sheet that has them")
    own.add_argument(
        "--table",
        action="append",
        type=_table,
        metavar="FILE",
        help="the life table; or twice, M=FILE and F=FILE",
    )
    own.add_argument("--curve", type=Path, metavar="FILE", help="EIOPA's workbook, or maturities and spots")
    own.add_argument(
        "--date", type=_day, metavar="DAY", help="the valuation date (default: the last quarter-end)"
    )
    own.add_argument("--currency", type=_currency, metavar="CODE", help="default: EUR")
    parser.set_defaults(run=functools.partial(run, parser))


def _quoted(path: Path) -> str:
    return f'"{path}"' if " " in str(path) else str(path)


def run(parser: argparse.ArgumentParser, arguments: argparse.Namespace) -> None:
    folder = arguments.folder or Path()
    for flag in ("policies", "template") if arguments.extract else _OWN:
        if getattr(arguments, flag):
            parser.error(f"--{flag} {'does not go' if arguments.extract else 'goes only'} with --from")
    if arguments.extract:
        sexes = sorted(sex for sex, _ in arguments.table or ())
        if sexes not in ([], [""], ["F", "M"]):
            parser.error("give --table once, or as M=FILE and F=FILE")
        _propose(folder, arguments)
        return
    from thiele.tasks.sample.company import write_sample

    policies = arguments.policies or _POLICIES
    close_file = write_sample(folder, policies, list(dict.fromkeys(arguments.template or TEMPLATES)))
    print(f"Wrote a sample company with {counted(policies, 'policy row')}. To value it:")
    print(f"  thiele close {_quoted(close_file)} --out {_quoted(folder / 'results')}")


def _propose(folder: Path, arguments: argparse.Namespace) -> None:
    from thiele.tasks.proposal.close_file import Request, propose

    tables = dict(arguments.table or ())
    proposal = propose(
        folder,
        Request(
            arguments.extract, arguments.sheet, tables, arguments.curve, arguments.date, arguments.currency
        ),
    )
    print(f"Wrote {proposal.close_file} for {counted(proposal.rows, 'policy row')}, with the columns")
    print(*(printable(f"  {name:<12} = {entry}") for name, entry in proposal.columns.items()), sep="\n")
    print(
        "\nStill to confirm, at the top of that file:",
        *(printable(f"  {t}") for t in proposal.to_confirm),
        sep="\n",
    )
    print(f"\nNext:\n  thiele check {_quoted(proposal.close_file)}")
