"""The files that a close file names, and what their readers have to say."""

import contextlib
from collections.abc import Iterator, Mapping
from pathlib import Path

import pandas as pd

from thiele.tasks.ingest.document import Document
from thiele.tasks.ingest.sheet import Source
from thiele.tasks.problems import BadInput, InputProblem


class Inputs:
    """`frames` stand in for the files of those names. A problem or a note may be added more than once."""

    def __init__(self, document: Document, folder: Path, frames: Mapping[str, pd.DataFrame]) -> None:
        self.document = document
        self.sources: list[Source] = []
        self.problems: list[InputProblem] = []
        self.notes: list[str] = []
        self._folder = folder
        self._frames = frames

    def source(self, *place: str, key: str = "file") -> Source | None:
        """The file named at a place, by itself or under `key` beside the settings for reading it."""
        entry = self.document.get(*place)
        if entry is None:
            return None
        settings = {key: entry} if isinstance(entry, str) else entry
        name = settings[key]
        content = self._frames[name] if name in self._frames else self._folder / name.replace("\\", "/")
        reading = {k: str(settings[k]) for k in ("sheet", "encoding", "decimal", "dates") if k in settings}
        self.sources.append(Source(name, ".".join(place), content, **reading))
        return self.sources[-1]

    @contextlib.contextmanager
    def reading(self) -> Iterator[None]:
        """Keeps the faults of a file, so that the others are read too."""
        try:
            yield
        except BadInput as error:
            self.problems += error.problems
