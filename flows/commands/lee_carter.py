"""`thiele lee-carter`."""

import argparse
import re
from pathlib import Path

from thiele.flows.commands import Commands, add_command, positive, print_notes, up_to
from thiele.tasks.mortality.request import Request
from thiele.tasks.problems import BadInput, InputProblem, printable
from thiele.tasks.storage import is_url

_LABELS = {"female": "F", "male": "M", "total": "T"}
_LABEL = r"0|[1-9][0-9]{0,8}|(?!(true|false|nan|inf|infinity)$)[^\W\d_]\w*"  # read alike in any file
_MOST_PATHS = 20_000  # their file must remain one that a close can read


def _path(text: str) -> Path:
    if is_url(text):
        raise argparse.ArgumentTypeError("give a path of this machine, not a URL")
    return Path(text)


def _span(text: str) -> range:
    ends = re.fullmatch(r"(\d{1,4})-(\d{1,4})", text)
    if not ends or int(ends[1]) > int(ends[2]):
        raise argparse.ArgumentTypeError(f"{text!r} is not two rising whole numbers, such as 60-95")
    return range(int(ends[1]), int(ends[2]) + 1)


def _sex(text: str) -> tuple[str, str]:
    sex, given, label = text.partition("=")
    if (sex := sex.lower()) not in _LABELS:
        raise argparse.ArgumentTypeError(f"{sex!r} is not one of {', '.join(_LABELS)}")
    if given and not re.fullmatch(_LABEL, label, re.IGNORECASE):
        raise argparse.ArgumentTypeError(f"{label!r} cannot be a table's key; use a word or a whole number")
    return sex, label or _LABELS[sex]


def _confidence(text: str) -> float:
    if not re.fullmatch(r"0?\.\d+", text) or not 0.5 <= float(text) <= 0.9999:
        raise argparse.ArgumentTypeError(f"{text!r} is not a probability from 0.5 to 0.9999")
    return float(text)


def register(commands: Commands) -> None:
    parser = add_command(
        commands,
        "lee-carter",
        "project mortality from files of the Human Mortality Database",
        description="Fits the Lee-Carter model to a country's period files by single age and year. Writes a "
        "generation table, simulated paths and a confidence band for a close, and a page of charts.",
        examples={
            "From deaths and exposures": "thiele lee-carter --deaths Deaths_1x1.txt "
            "--exposures Exposures_1x1.txt --out lc",
            "From rates, for some ages and years": (
                "thiele lee-carter --rates Mx_1x1.txt --ages 50-95 --years 1975-2019 --out lc"
            ),
        },
    )
    add = parser.add_argument
    add("--deaths", type=_path, metavar="FILE", help="Deaths_1x1.txt, to fit by Poisson likelihood")
    add("--exposures", type=_path, metavar="FILE", help="Exposures_1x1.txt, which goes with it")
    add("--rates", type=_path, metavar="FILE", help="Mx_1x1.txt instead of those, to fit by least squares")
    add("--out", type=_path, required=True, metavar="DIR", help="where to write")
    add(
        "--sex",
        type=_sex,
        action="append",
        metavar="SEX[=LABEL]",
        help="female, male or total, and its label in your policies; repeatable (default: female=F, male=M)",
    )
    add("--ages", type=_span, metavar="FROM-TO", help="to fit (default: all up to 95)")
    add("--years", type=_span, metavar="FROM-TO", help="to fit (default: the last 50)")
    add(
        "--jump-off",
        choices=("fitted", "observed"),
        default="fitted",
        help="which rates of the last year the projection starts from (default: fitted)",
    )
    add("--confidence", type=_confidence, default=0.99, metavar="P", help="of the band (default: 0.99)")
    add(
        "--paths",
        type=up_to(_MOST_PATHS),
        default=1000,
        metavar="N",
        help="how many to simulate (default: 1000)",
    )
    add("--seed", type=positive, default=1, metavar="N", help="of the simulation (default: 1)")
    parser.set_defaults(run=run)


def _request(arguments: argparse.Namespace) -> Request:
    def refusal(found: str, fix: str) -> BadInput:
        return BadInput([InputProblem(file="The command line", found=found, fix=fix)])

    files = {kind: path for kind in ("deaths", "exposures", "rates") if (path := getattr(arguments, kind))}
    if list(files) not in (["deaths", "exposures"], ["rates"]):
        found = f"it has {' and '.join(f'--{kind}' for kind in files) or 'no file'}"
        raise refusal(found, "Give --deaths with --exposures, or --rates alone.")
    chosen = arguments.sex or [_sex("female"), _sex("male")]
    sexes = dict(sorted(chosen))
    if len({label.casefold() for label in sexes.values()}) < len(chosen):
        raise refusal("--sex repeats a sex or a label", "Give each sex once, with a label of its own.")
    if len({label.isdecimal() for label in sexes.values()}) > 1:
        raise refusal("--sex mixes numbers and words", "Give every sex a label of the same kind.")
    settings = ("ages", "years", "jump_off", "confidence", "paths", "seed")
    return Request(files=files, sexes=sexes, **{name: getattr(arguments, name) for name in settings})


def run(arguments: argparse.Namespace) -> None:
    from thiele.tasks.mortality.basis import BASIS
    from thiele.tasks.mortality.lee_carter import PAGE, lee_carter
    from thiele.tasks.mortality.report import headline, subtitle, title

    study = lee_carter(_request(arguments), arguments.out)
    print(f"{printable(title(study))}\n{subtitle(study)}")
    for name, value in headline(study).items():
        print(f"  {name:<52}{value:>8.2f}")
    print_notes(study.notes())
    print(f"\nPage:        {arguments.out / PAGE}\nFor a close: {arguments.out / BASIS}")
