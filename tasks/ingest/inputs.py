"""The files that a close file names, and what their readers have to say."""

import contextlib
import functools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from thiele.tasks.ingest.database import Query
from thiele.tasks.ingest.document import Document, Place
from thiele.tasks.ingest.files.source import Scope, Source, Sources
from thiele.tasks.ingest.origin import Origin
from thiele.tasks.problems import BadInput, InputProblem
from thiele.tasks.secrets import redacted
from thiele.tasks.storage import is_url


class Inputs:
    """Frames may stand in for the files, by their names. A problem or a note may be added more than once."""

    def __init__(self, document: Document, origin: Origin | Mapping[str, pd.DataFrame]) -> None:
        self.document = document
        self.problems: list[InputProblem] = []
        self.notes: list[str] = []
        self.opened: list[Source] = []
        self.scope = Scope()  # for the mappings of all inputs but the tables, once those are read
        self._origin = origin

    def sources(self, *place: str, key: str = "file") -> Sources | None:
        """The files named at a place: by themselves, or under `key` beside the settings for reading them."""
        entry = self.document.get(*place)
        if entry is None:
            return None
        entries: dict[Place, Any] = (
            {(*place, i): own for i, own in enumerate(entry)} if isinstance(entry, list) else {place: entry}
        )
        each: list[Source] = []
        for where, own in entries.items():
            settings = {key: own} if isinstance(own, str) else own
            given = settings.keys() & {key, "query", "database"}
            if given != {key} and (given != {"query", "database"} or not isinstance(self._origin, Origin)):
                self.document.fault(
                    where, "the source is not clear", "Give either file, or query and database."
                )
                return None
            each += self.sources_of(where, settings, key).each
        return Sources(each, self.scope)

    def sources_of(self, place: Place, settings: Mapping[str, Any], key: str = "file") -> Sources:
        origin, where = self._origin, ".".join(part for part in place if isinstance(part, str))

        def problem(setting: Sequence[str], found: str, fix: str) -> InputProblem:
            return self.document.problem((*place, *setting), found, fix)

        if "query" in settings and isinstance(origin, Origin):
            name = ".".join([*(str(p + 1) if isinstance(p, int) else p for p in place), "query"])
            query = Query(settings["query"], settings["database"])
            each = [Source(name, where, lambda: origin.query(name, query), settings, problem)]
        else:
            names = settings[key] if isinstance(settings[key], list) else [settings[key]]
            each = [
                replace(self.named(name, where), settings=settings, in_close_file=problem) for name in names
            ]
        self.opened += each
        return Sources(each, self.scope)

    def named(self, name: str, key: str) -> Source:
        origin = self._origin
        given = functools.partial(origin.file, name) if isinstance(origin, Origin) else origin[name]
        return Source(redacted(name) if is_url(name) else name, key, given)

    @contextlib.contextmanager
    def reading(self) -> Iterator[None]:
        """Keeps the faults of a file, so that the others are read too."""
        try:
            yield
        except BadInput as error:
            self.problems += error.problems
