"""`thiele close`."""

import argparse

from thiele.flows.commands import Commands, add_close_file, add_command, positive, print_notes
from thiele.tasks.problems import counted, printable


def register(commands: Commands) -> None:
    parser = add_command(
        commands,
        "close",
        "value the policies and write the results and the report",
        description="Checks the input, values every policy, works out the capital, and writes the result "
        "folder with report.html. Prefect and a local Dask cluster start by themselves. A close that fails "
        "leaves the folder as it was.",
        examples={
            "On all cores": "thiele close company/close.yaml --out company/results",
            "A small book, sooner": "thiele close company/close.yaml --out company/results --inline",
            "On a running cluster": "thiele close close.yaml --out results --scheduler tcp://127.0.0.1:8786",
            "An earlier close again, from the inputs that it kept": (
                "thiele close company/results --out again"
            ),
        },
    )
    add_close_file(parser)
    parser.add_argument("--out", required=True, metavar="DIR", help="the result folder: a path or a URL")
    mode = parser.add_mutually_exclusive_group()
    mode.add_argument(
        "--workers", type=positive, metavar="N", help="size of the local cluster (default: one a core)"
    )
    mode.add_argument(
        "--scheduler", metavar="ADDRESS", help="use a running Dask cluster, such as tcp://host:8786"
    )
    mode.add_argument("--inline", action="store_true", help="run in this process, without Prefect and Dask")
    parser.add_argument(
        "--allow-rejects", action="store_true", help="leave bad policy rows out instead of failing"
    )
    parser.add_argument(
        "--compare-regimes",
        action="store_true",
        help="also value under the rules before, or from, 30 January 2027",
    )
    parser.add_argument(
        "--resume", action="store_true", help="reuse the partitions that an unfinished close has valued"
    )
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> None:
    from thiele.flows.progress import Display
    from thiele.flows.run import run_close
    from thiele.tasks.report.headline import headline, warnings
    from thiele.tasks.storage import locate

    with Display() as display:
        close = run_close(
            arguments.close_file,
            arguments.out,
            inline=arguments.inline,
            workers=arguments.workers,
            scheduler=arguments.scheduler,
            allow_rejects=arguments.allow_rejects,
            compare_regimes=arguments.compare_regimes,
            resume=arguments.resume,
            watcher=display.watch,
            announce=display.announce,
        )
    print_notes(close.notes)
    print(f"\nClose at {close.summary['valuation_date']}, in {close.summary['currency']}")
    for name, value in headline(close.summary):
        print(f"  {name:<25}{value:>18,.0f}")
    for warning in warnings(close.summary):
        print(f"\n{printable(warning)}")
    if arguments.resume:
        reused, partitions = close.settings["partitions_reused"], close.settings["partitions"]
        print(f"\nReused {reused:,} of {counted(partitions, 'partition')}.")
    folder = locate(arguments.out)
    print(f"\nResults:  {folder}\nReport:   {folder / 'report.html'}\nManifest: {close.manifest_hash}")
