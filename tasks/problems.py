"""How a close fails."""

import difflib
import errno
import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from thiele.tasks.secrets import redacted


@dataclass(frozen=True, slots=True, kw_only=True)
class InputProblem:
    """One fault in the input: where it is, what was found there, and how to put it right."""

    file: str
    row: int | None = None  # as a spreadsheet numbers it; in the close file, the line
    column: str | None = None
    key: str | None = None  # in the close file
    policy_id: str | None = None
    found: str
    fix: str

    def __str__(self) -> str:
        place = [
            self.file,
            f"{'row' if self.key is None else 'line'} {self.row}" if self.row else None,
            self.policy_id and f"policy {self.policy_id!r}",
            self.column and f"column {self.column}",
            self.key and f"key {self.key}",
        ]
        return printable(f"{', '.join(filter(None, place))}: {self.found}.") + f"\n  {printable(self.fix)}"


@dataclass(frozen=True)
class Places:
    """Numbers the rows of an input that may be in several files or sheets. The first's are its own rows."""

    files: tuple[str, ...]
    SPAN = 10**10

    def file(self, number: int) -> str:
        return self.files[number // self.SPAN]

    def row(self, number: int) -> str:
        """For a message about another row."""
        return f"row {number % self.SPAN}" + f" of {self.file(number)}" * (len(self.files) > 1)

    def whole(self, number: int) -> str:
        return f"{self.file(number)}, row {number % self.SPAN}"

    def problem(
        self, number: int, found: str, fix: str, *, column: str | None = None, policy_id: str | None = None
    ) -> InputProblem:
        file, row = self.file(number), number % self.SPAN
        return InputProblem(file=file, row=row, column=column, policy_id=policy_id, found=found, fix=fix)


class BadInput(Exception):
    """The input has faults. `problems` holds them; if `total` is larger, `rejects.csv` has the rest."""

    def __init__(self, problems: Iterable[InputProblem], total: int = 0) -> None:
        self.problems = list(problems)
        self.total = max(total, len(self.problems))
        super().__init__(self.problems, self.total)

    def __str__(self) -> str:
        more = [f"... and {self.total - len(self.problems):,} more."] * (self.total > len(self.problems))
        return "\n".join([f"The input has {counted(self.total, 'fault')}.", *map(str, self.problems), *more])


class CloseFailed(Exception):
    """The input is sound, but the close could not be completed or failed one of its own checks."""


class Unreadable(Exception):
    """A file or a query cannot be fetched. Without a `fix`, its name is what needs correcting."""

    def __init__(self, found: str, fix: str | None = None) -> None:
        super().__init__(found, fix)
        self.found, self.fix = found, fix


def is_full_disk(error: BaseException | None) -> bool:
    """Libraries wrap the system's error in their own, some keeping only its words."""
    if error is None or isinstance(error, BadInput):
        return False
    full = (errno.ENOSPC, errno.EDQUOT)
    known = [words for words in map(os.strerror, full) if not words.startswith("Unknown")]  # as on Windows
    if getattr(error, "errno", None) in full or any(words in str(error) for words in known):
        return True
    return is_full_disk(error.__cause__ or error.__context__)


def message_of(error: BaseException) -> str:
    """What the user is told of a failure."""
    if is_full_disk(error):
        return redacted(f"The disk is full ({error}). Make room, or write to another one.")
    if isinstance(error, BadInput | CloseFailed):
        return redacted(str(error))
    return (
        redacted(f"Failed: {type(error).__name__}: {error}")
        if isinstance(error, Exception)
        else "Interrupted."
    )


def printable(text: str) -> str:
    """The text with control characters spelt out, so that it cannot steer a terminal."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def shown(value: object) -> str:
    """A value as a message quotes it."""
    text = redacted(repr(value)) if isinstance(value, str) and "://" in value else repr(value)
    return text if len(text) <= 80 else f"{text[:77]}..."


def choose_from(given: object, known: Sequence[str]) -> str:
    """The fix for a name that is not among the known ones."""
    lowered = {name.lower(): name for name in known}
    near = difflib.get_close_matches(str(given).lower(), lowered, n=1)
    if near:
        return f"Did you mean {lowered[near[0]]!r}?"
    return (
        f"Use one of {', '.join(known[:20])}{', ...' if len(known) > 20 else '.'}"
        if known
        else "None is defined."
    )
