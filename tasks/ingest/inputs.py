"""The files that a close file names, and what their readers have to say."""

import contextlib
import functools
from collections.abc import Iterator, Mapping

import pandas as pd

from thiele.tasks.ingest.database import Query
from thiele.tasks.ingest.document import Document
from thiele.tasks.ingest.origin import Origin
from thiele.tasks.ingest.sheet import Source
from thiele.tasks.problems import BadInput, InputProblem
from thiele.tasks.secrets import redacted
from thiele.tasks.storage import is_url


class Inputs:
    """Frames may stand in for the files, by their names. A problem or a note may be added more than once."""

    def __init__(self, document: Document, origin: Origin | Mapping[str, pd.DataFrame]) -> None:
        self.document = document
        self.problems: list[InputProblem] = []
        self.notes: list[str] = []
        self._origin = origin

    def source(self, *place: str, key: str = "file") -> Source | None:
        """The file named at a place, by itself or under `key` beside the settings for reading it."""
        entry = self.document.get(*place)
        if entry is None:
            return None
        settings = {key: entry} if isinstance(entry, str) else entry
        reading = {k: str(settings[k]) for k in ("sheet", "encoding", "decimal", "dates") if k in settings}
        where, origin = ".".join(place), self._origin
        given = settings.keys() & {key, "query", "database"}
        if given == {key}:
            return self.named(settings[key], where, **reading)
        if given == {"query", "database"} and isinstance(origin, Origin):
            name, query = f"{where}.query", Query(settings["query"], settings["database"])
            return Source(name, where, lambda: origin.query(name, query), **reading)
        self.document.fault(place, "the source is not clear", "Give either file, or query and database.")
        return None

    def named(self, name: str, key: str, **reading: str) -> Source:
        origin = self._origin
        given = functools.partial(origin.file, name) if isinstance(origin, Origin) else origin[name]
        return Source(redacted(name) if is_url(name) else name, key, given, **reading)

    @contextlib.contextmanager
    def reading(self) -> Iterator[None]:
        """Keeps the faults of a file, so that the others are read too."""
        try:
            yield
        except BadInput as error:
            self.problems += error.problems
