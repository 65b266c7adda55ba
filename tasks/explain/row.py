"""Finds one policy in the policy file, whatever is wrong with the other rows."""

import difflib
from dataclasses import dataclass

import pandas as pd
import pyarrow.compute as pc

from thiele.tasks.ingest.cells import mask, texts
from thiele.tasks.ingest.close_file import CloseFile
from thiele.tasks.ingest.files import open_sheet
from thiele.tasks.ingest.policies import PolicyReader
from thiele.tasks.ingest.sheet import Header, Source
from thiele.tasks.partition import repeated_ids
from thiele.tasks.problems import BadInput, InputProblem, counted, shown

_CANDIDATES = 300  # of each chunk's ids, among which near ones are looked for


@dataclass(frozen=True)
class Row:
    policy_id: str
    file: str
    number: int  # as a spreadsheet numbers it
    cells: dict[str, str]  # by column, as they stand in the file
    frame: pd.DataFrame  # as the valuation takes it


def find_row(close_file: CloseFile, source: Source, policy_id: str) -> Row:
    """Raises `BadInput` unless exactly one row has the id, and that row is sound."""
    reader = PolicyReader(close_file, source)
    number, cells = _locate(source, policy_id)
    for chunk in reader.chunks():
        if problems := [problem for problem in chunk.problems if problem.row == number]:
            raise BadInput(problems)
        if number in chunk.policies.index:
            return Row(policy_id, source.name, number, cells, chunk.policies.loc[[number]])
    raise source.refusal("the row changed while the file was read", "Run the command again.", number)


def _locate(source: Source, policy_id: str) -> tuple[int, dict[str, str]]:
    sheet = open_sheet(source, Header.naming("policy_id", "product"))
    found: dict[int, dict[str, str]] = {}
    candidates: list[str] = []
    malformed: list[InputProblem] = []
    for chunk in sheet.chunks():
        ids = texts(chunk.cells["policy_id"].combine_chunks())
        for position in mask(pc.equal(ids, policy_id)).nonzero()[0].tolist():
            row = chunk.cells.slice(position, 1)
            cells = {name: texts(row[name].combine_chunks())[0].as_py() or "" for name in sheet.columns}
            found[int(chunk.rows[position])] = cells
        malformed += chunk.malformed
        if not found:
            candidates += _likeliest(ids.drop_null().to_pandas(), policy_id)
    if not found:
        raise BadInput([_unknown(source, policy_id, candidates, len(malformed)), *malformed[:5]])
    if repeats := repeated_ids(pd.Series(policy_id, list(found)), {}, source.name):
        raise BadInput(repeats[:20], len(repeats))
    return found.popitem()


def _likeliest(ids: pd.Series, policy_id: str) -> list[str]:
    """Those that share most pieces with the id: a quick choice, for a file of millions."""
    lowered, wanted = ids.str.lower(), policy_id.lower()[:40]
    pieces = {wanted[i : i + size] for size in (1, 3) for i in range(len(wanted))}
    score = -0.5 * (lowered.str.len() - len(policy_id)).abs()
    for piece in sorted(pieces):
        score += lowered.str.contains(piece, regex=False)
    return ids[score.nlargest(_CANDIDATES).index].tolist()


def _unknown(source: Source, policy_id: str, candidates: list[str], malformed: int) -> InputProblem:
    by_letters = {candidate.lower(): candidate for candidate in candidates}
    near = [by_letters[name] for name in difflib.get_close_matches(policy_id.lower(), by_letters, cutoff=0.5)]
    fix = f"Did you mean {' or '.join(map(shown, near))}?" if near else "Give it as the file has it."
    if malformed:
        fix += f" It may also be in the {counted(malformed, 'row')} that cannot be split into cells."
    return InputProblem(
        file=source.name, column="policy_id", found=f"no row has the id {shown(policy_id)}", fix=fix
    )
