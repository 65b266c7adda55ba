"""The `thiele` command. Exit status: 0 done, 2 bad input, 1 anything else.

Each subcommand imports what it needs when it runs, so that `--help` answers at once.
"""

import argparse
import io
import signal
import sys
from collections.abc import Sequence
from pathlib import Path

from thiele.tasks.problems import BadInput, CloseFailed, counted, printable
from thiele.tasks.sample.templates import TEMPLATES


def _positive(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number of at least 1")
    return int(text)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="thiele",
        description="Values the policies of a life or pension insurer.",
        epilog="To begin: thiele init company, then thiele close company/close.yaml --out company/results",
    )
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    init = commands.add_parser("init", help="write a synthetic sample company")
    init.add_argument("folder", type=Path, metavar="DIR")
    init.add_argument(
        "--policies", type=_positive, default=10_000, metavar="N", help="how many (default 10000)"
    )
    init.add_argument(
        "--template",
        action="append",
        choices=TEMPLATES,
        metavar="NAME",
        help=f"only this product; may be repeated. One of {', '.join(TEMPLATES)}",
    )
    init.set_defaults(run=_init)

    check = commands.add_parser("check", help="find every fault in the input, without valuing")
    check.add_argument("close_file", type=Path, metavar="CLOSE.yaml")
    check.add_argument("--rejects", type=Path, metavar="FILE", help="write all faults to this CSV file")
    check.set_defaults(run=_check)

    close = commands.add_parser("close", help="value the policies and write the results and the report")
    close.add_argument("close_file", type=Path, metavar="CLOSE.yaml")
    close.add_argument("--out", type=Path, required=True, metavar="DIR", help="the result folder")
    mode = close.add_mutually_exclusive_group()
    mode.add_argument(
        "--workers", type=_positive, metavar="N", help="size of the local cluster (default: one a core)"
    )
    mode.add_argument(
        "--scheduler", metavar="ADDRESS", help="use a running Dask cluster, such as tcp://host:8786"
    )
    mode.add_argument("--inline", action="store_true", help="run in this process, without Prefect and Dask")
    close.add_argument(
        "--allow-rejects", action="store_true", help="leave bad policy rows out instead of failing"
    )
    close.add_argument(
        "--compare-regimes",
        action="store_true",
        help="also value under the rules before, or from, 30 January 2027",
    )
    close.set_defaults(run=_close)

    explain = commands.add_parser("explain", help="show how one policy is valued, as a page and a workbook")
    explain.add_argument("close_file", type=Path, metavar="CLOSE.yaml")
    explain.add_argument("policy_id", metavar="POLICY_ID")
    explain.add_argument(
        "--out", type=Path, default=Path(), metavar="DIR", help="where to write (default: the current folder)"
    )
    explain.set_defaults(run=_explain)
    return parser


def _print_notes(notes: list[str]) -> None:
    for note in notes:
        print(f"Note: {printable(note)}")


def _init(arguments: argparse.Namespace) -> None:
    from thiele.tasks.sample.company import write_sample

    close_file = write_sample(
        arguments.folder, arguments.policies, list(dict.fromkeys(arguments.template or TEMPLATES))
    )
    paths = [f'"{path}"' if " " in str(path) else path for path in (close_file, arguments.folder / "results")]
    print(f"Wrote a sample company with {counted(arguments.policies, 'policy row')}. To value it:")
    print(f"  thiele close {paths[0]} --out {paths[1]}")


def _check(arguments: argparse.Namespace) -> None:
    from thiele.flows.progress import Display
    from thiele.flows.run import check_close

    with Display() as display:
        close = check_close(arguments.close_file, arguments.rejects, display.watch)
    _print_notes(close.notes)
    print(
        f"No faults: {counted(close.read, 'policy row')} can be valued at {close.close_file.valuation_date}."
    )


def _close(arguments: argparse.Namespace) -> None:
    from thiele.flows.progress import Display
    from thiele.flows.run import run_close
    from thiele.tasks.report.headline import headline, incomplete

    with Display() as display:
        close = run_close(
            arguments.close_file,
            arguments.out,
            inline=arguments.inline,
            workers=arguments.workers,
            scheduler=arguments.scheduler,
            allow_rejects=arguments.allow_rejects,
            compare_regimes=arguments.compare_regimes,
            watcher=display.watch,
            announce=display.announce,
        )
    _print_notes(close.notes)
    print(f"\nClose at {close.summary['valuation_date']}, in {close.summary['currency']}")
    for name, value in headline(close.summary):
        print(f"  {name:<25}{value:>18,.0f}")
    if warning := incomplete(close.summary):
        print(f"\n{warning}")
    print(f"\nResults: {arguments.out}\nReport:  {arguments.out / 'report.html'}")


def _explain(arguments: argparse.Namespace) -> None:
    from thiele.tasks.explain.explanation import explain

    explanation = explain(arguments.close_file, arguments.policy_id, arguments.out)
    report = explanation.report
    print(f"{printable(report.title)}, in {report.money.currency}\n{printable(report.subtitle)}")
    for name, value in report.headline.items():
        print(f"  {name:<28}{value:>18,.{report.money.decimals}f}")
    if report.warning:
        print(f"\n{report.warning}")
    print(f"\nPage:     {explanation.page}\nWorkbook: {explanation.workbook}")


def _fail(message: str, error: BaseException) -> None:
    print(message, *getattr(error, "__notes__", []), sep="\n", file=sys.stderr)


def main(argv: Sequence[str] | None = None) -> int:
    arguments = _parser().parse_args(argv)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # a console may lack a letter of a name
    endings = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
    endings = [ending for ending in endings if signal.getsignal(ending) == signal.SIG_DFL]  # not under nohup
    for ending in endings:  # clean up as on Ctrl-C
        signal.signal(ending, signal.default_int_handler)
    try:
        arguments.run(arguments)
    except BadInput as error:
        _fail(str(error), error)
        return 2
    except CloseFailed as error:
        _fail(str(error), error)
    except KeyboardInterrupt as error:
        _fail("Interrupted.", error)
    except Exception as error:
        if not isinstance(error, OSError) and not hasattr(error, "__notes__"):
            raise  # no log holds its traceback
        _fail(f"Failed: {type(error).__name__}: {error}", error)
    else:
        return 0
    finally:
        for ending in endings:
            signal.signal(ending, signal.SIG_DFL)
    return 1
