"""The faults of a close, kept on disk as they are found and gathered into rejects.csv."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, fields
from pathlib import Path

import pandas as pd

from thiele.tasks.problems import BadInput, InputProblem
from thiele.tasks.spreadsheets import write_csv

COLUMNS = [field.name for field in fields(InputProblem)]
TYPES = dict.fromkeys(COLUMNS, "str") | {"row": "Int64"}
SHOWN = 20
"""How many faults of policy rows a message lists."""


@dataclass(frozen=True)
class Rejects:
    faults: int
    rows: int  # of the policy file; one may have several faults
    examples: list[InputProblem]  # the first of each kind, then the earliest
    by_column: dict[str, int]  # how many faults of policy rows


def frame_of(problems: Iterable[InputProblem]) -> pd.DataFrame:
    table = pd.DataFrame(
        [[getattr(problem, name) for name in COLUMNS] for problem in problems], columns=COLUMNS
    )
    return table.astype(TYPES)


def write_rejects(path: Path, problems: list[InputProblem]) -> None:
    if problems:
        frame_of(problems).to_feather(path)


def read_rejects(paths: Iterable[Path]) -> pd.DataFrame:
    frames = [pd.read_feather(path) for path in paths if path.exists()]
    return pd.concat(frames).sort_values("row", kind="stable") if frames else frame_of([])


def _problems(table: pd.DataFrame) -> list[InputProblem]:
    records = table.astype(object).where(table.notna(), None).to_dict("records")
    return [InputProblem(**{name: record[name] for name in COLUMNS}) for record in records]


def start_afresh(path: Path) -> None:
    """Make `path` an empty list of faults, unless it is some other file."""
    try:
        if path.exists():
            with path.open(encoding="utf-8-sig", errors="replace") as file:
                if file.readline(200).strip() not in ("", ",".join(COLUMNS)):
                    raise FileExistsError(0, "it exists and is not a list of faults")
        gather(path, [], [])
    except OSError as error:
        found, fix = f"the file cannot be written ({error.strerror})", "Give --rejects another path."
        raise BadInput([InputProblem(file=str(path), found=found, fix=fix)]) from None


def append(path: Path, problems: list[InputProblem]) -> None:
    """Those that show only once the policies are valued."""
    write_csv(frame_of(problems), path, append=True)


def gather(path: Path, file_problems: list[InputProblem], row_problems: Iterable[pd.DataFrame]) -> Rejects:
    """Write rejects.csv: the faults of whole files, then those of policy rows, a partition at a time."""
    faults, rows = len(file_problems), 0
    kinds, earliest = frame_of([]), frame_of([])
    by_column: Counter[str] = Counter()
    write_csv(frame_of(file_problems), path)
    for table in (table for table in row_problems if len(table)):
        write_csv(table, path, append=True)
        faults, rows = faults + len(table), rows + table["row"].nunique()
        by_column.update(table["column"].fillna("(whole row)"))
        kinds = pd.concat([kinds, table]).drop_duplicates(["column", "fix"]).head(SHOWN)
        earliest = pd.concat([earliest, table.head(SHOWN)]).head(SHOWN)
    examples = pd.concat([kinds, earliest]).drop_duplicates().head(SHOWN).sort_values("row", kind="stable")
    return Rejects(faults, rows, file_problems[: 10 * SHOWN] + _problems(examples), dict(by_column))
