"""Finds one policy in the policy file, whatever is wrong with the other rows."""

import difflib
from dataclasses import dataclass

import pandas as pd

from thiele.tasks.ids import repeated_ids
from thiele.tasks.ingest.close_file import CloseFile
from thiele.tasks.ingest.files.source import Sources
from thiele.tasks.ingest.policies import PolicyReader
from thiele.tasks.problems import BadInput, InputProblem, Places, counted, shown

_CANDIDATES = 300  # of each chunk's ids, among which near ones are looked for


@dataclass(frozen=True)
class Row:
    policy_id: str
    places: Places
    number: int  # among these
    cells: dict[str, str]  # by column, as they stand in the file or as its mapping makes them
    frame: pd.DataFrame  # as the valuation takes it


def find_row(close_file: CloseFile, sources: Sources, policy_id: str) -> Row:
    """Raises `BadInput` unless exactly one row has the id, and that row is sound."""
    reader = PolicyReader(close_file, sources)
    numbers: list[int] = []
    candidates: list[str] = []
    malformed: list[InputProblem] = []
    for chunk in reader.chunks(lenient=True):
        malformed += chunk.rows.malformed
        if (own := chunk.ids.index[chunk.ids == policy_id].tolist()) and not numbers:
            found = chunk
        numbers += own
        candidates += [] if numbers else _likeliest(chunk.ids, policy_id)
    if not numbers:
        raise BadInput([_unknown(sources, policy_id, candidates, len(malformed)), *malformed[:5]])
    if repeats := [*repeated_ids(pd.Series(policy_id, numbers), {}, sources.places).values()]:
        raise BadInput(repeats[:20], len(repeats))
    rows, position = found.rows, int(found.rows.numbering.searchsorted(numbers[0]))
    if not rows.sound[position]:
        raise BadInput(rows.by_position.get(position) or reader.missing)
    cells = {name: rows.texts(name)[position].as_py() or "" for name in reader.records.columns}
    return Row(policy_id, sources.places, numbers[0], cells, found.policies.loc[numbers])


def _likeliest(ids: pd.Series, policy_id: str) -> list[str]:
    """Those that share most pieces with the id: a quick choice, for a file of millions."""
    lowered, wanted = ids.str.lower(), policy_id.lower()[:40]
    pieces = {wanted[i : i + size] for size in (1, 3) for i in range(len(wanted))}
    score = -0.5 * (lowered.str.len() - len(policy_id)).abs()
    for piece in sorted(pieces):
        score += lowered.str.contains(piece, regex=False)
    return ids[score.nlargest(_CANDIDATES).index].tolist()


def _unknown(source: Sources, policy_id: str, candidates: list[str], malformed: int) -> InputProblem:
    by_letters = {candidate.lower(): candidate for candidate in candidates}
    near = [by_letters[name] for name in difflib.get_close_matches(policy_id.lower(), by_letters, cutoff=0.5)]
    fix = f"Did you mean {' or '.join(map(shown, near))}?" if near else "Give it as the file has it."
    if malformed:
        fix += f" It may also be in the {counted(malformed, 'row')} that cannot be split into cells."
    return InputProblem(
        file=source.name, column="policy_id", found=f"no row has the id {shown(policy_id)}", fix=fix
    )
