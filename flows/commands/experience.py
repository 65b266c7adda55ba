"""`thiele experience`."""

import argparse
import math
from pathlib import Path

from thiele.flows.commands import Commands, add_cluster, add_command, mapper_for, print_notes
from thiele.tasks.problems import counted, printable


def register(commands: Commands) -> None:
    parser = add_command(
        commands,
        "experience",
        "hold policy histories against a basis, and fit rates",
        description="Counts the moves and the exposure in policy histories, sets actual against expected, "
        "and fits the rates that the study file asks for.",
        examples={
            "Write a synthetic study": "thiele experience --sample trial",
            "Run it": "thiele experience trial/study.yaml --out trial/experience",
        },
    )
    what = parser.add_mutually_exclusive_group(required=True)
    what.add_argument("study", nargs="?", metavar="STUDY.yaml", help="the study file: a path or a URL")
    what.add_argument("--sample", type=Path, metavar="DIR", help="instead, write a synthetic study to try")
    parser.add_argument(
        "--out", default="experience", metavar="DIR", help="where to write (default: experience)"
    )
    add_cluster(parser, "count")
    parser.set_defaults(run=run)


def _sample(folder: Path) -> None:
    from thiele.tasks.experience.sample import write_sample

    paths = [
        f'"{path}"' if " " in str(path) else path for path in (write_sample(folder), folder / "experience")
    ]
    print(
        f"Wrote a study of synthetic histories. To run it:\n  thiele experience {paths[0]} --out {paths[1]}"
    )


def run(arguments: argparse.Namespace) -> None:
    if arguments.sample:
        _sample(arguments.sample)
        return
    from thiele.tasks.experience.analysis import ALL
    from thiele.tasks.experience.experience import PAGE, experience

    with mapper_for(arguments) as mapper:
        outcome = experience(arguments.study, arguments.out, mapper)
    print_notes(outcome.notes)
    print(f"\n{counted(outcome.spells, 'spell'):<26}{'moves':>10}{'years':>14}{'expected':>13}{'ratio':>9}")
    rows = outcome.results["actual_expected"]
    for row in rows[(rows["cohort"] == ALL) & (rows["by"] == "")].to_dict("records"):
        line = f"  {printable(row['rate']):<24}{row['occurrences']:>10,}{row['exposure']:>14,.1f}"
        if not math.isnan(row["ratio"]):
            line += f"{row['expected']:>13,.1f}{row['ratio']:>9.1%}"
            line += f"   ({row['ratio_lower']:.1%} to {row['ratio_upper']:.1%})"
        print(line)
    print(f"\nResults: {outcome.folder}\nPage:    {outcome.folder / PAGE}")
