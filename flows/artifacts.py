"""What Prefect's UI shows of a close beside its stages: progress, headline figures and counts of rejects."""

import contextlib
import contextvars
import threading
from typing import cast
from uuid import UUID

from prefect.artifacts import create_progress_artifact, create_table_artifact, update_progress_artifact

from thiele.tasks.close import Close
from thiele.tasks.report.headline import headline, warnings

_PAUSE = 1.0  # seconds between two updates of the progress
_LAST_WORD = 5.0  # seconds that the final update may take


def _plain(text: str) -> str:
    """The UI reads Markdown, and a name from the close file must stay text."""
    return "".join(f"\\{c}" if c in "\\`*[]<>|~!#&" else c for c in text)


class Artifacts:
    """Progress is sent from a thread of its own, so that a slow server never holds the close up."""

    def __init__(self, close: Close) -> None:
        self._close = close
        self._valued = 0.0  # per cent of the rows
        self._stop = threading.Event()
        self._answers = True
        self._thread = threading.Thread(
            target=contextvars.copy_context().run, args=[self._follow], daemon=True
        )

    def __enter__(self) -> "Artifacts":
        self._close.progress.watchers.append(self._watch)
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stop.set()
        self._thread.join(_LAST_WORD)

    def _watch(self, stage: str, done: int, total: int | None) -> None:
        if stage == "value":
            self._valued = 100 * done / (total or 1)

    def _follow(self) -> None:
        bar, shown, last = None, 0.0, False
        while not last:
            last = self._stop.is_set()
            try:
                bar = bar or cast(UUID, create_progress_artifact(0.0, "progress", "Policies valued"))
                if (valued := self._valued) != shown:
                    update_progress_artifact(bar, valued, "Policies valued")
                    shown = valued
                self._answers = True
            except Exception:  # the server may come back
                self._answers = False
            self._stop.wait(_PAUSE)

    def _table(self, key: str, description: str, rows: list[dict[str, str]]) -> None:
        with contextlib.suppress(Exception):  # the flow's end tells the user that the server is gone
            if self._answers:
                create_table_artifact(rows, key, description)

    def rejects(self) -> None:
        if rejects := getattr(self._close, "rejects", None):
            counts = rejects.by_column | {"(rows with any fault)": rejects.rows}
            rows = [{"column": _plain(column), "faults": f"{count:,}"} for column, count in counts.items()]
            self._table("rejects", "Faults of policy rows. rejects.csv says which and why.", rows)

    def headline(self) -> None:
        summary = self._close.summary
        rows = [{"figure": name, "value": f"{value:,.0f}"} for name, value in headline(summary)]
        rows += [{"figure": "Warning", "value": _plain(warning)} for warning in warnings(summary)]
        rows += [{"figure": "Manifest's SHA-256", "value": self._close.manifest_hash}]
        self._table("headline", f"The close at {summary['valuation_date']}, in {summary['currency']}", rows)
