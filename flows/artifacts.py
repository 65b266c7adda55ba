"""What Prefect's UI shows of a close beside its stages: progress, headline figures and counts of rejects."""

import contextlib
import contextvars
import re
import threading
import time
from collections.abc import Iterator
from typing import cast
from uuid import UUID

from prefect.artifacts import create_progress_artifact, create_table_artifact, update_progress_artifact

from thiele.tasks.close import Close
from thiele.tasks.problems import counted, printable
from thiele.tasks.report.headline import headline, warnings

_PAUSES = 1.0, 10.0
"""The least and most seconds between two updates of the progress, each of which takes the server's time from
the close. Between them, the pause is a tenth of the time so far."""
_LAST_WORD = 5.0  # seconds that the final update may take
_MARKDOWN = re.compile(r"[\\`*\[\]<>|~!#&]|(?<![^\W_])_|_(?![^\W_])")  # but no underscore within a word


def _plain(text: str) -> str:
    """The UI reads Markdown, and a name from the close file must stay text."""
    return _MARKDOWN.sub(r"\\\g<0>", printable(text))


class Artifacts:
    def __init__(self, close: Close) -> None:
        self._close = close
        self._answers = True

    @contextlib.contextmanager
    def progress(self) -> Iterator[None]:
        """It is sent from a thread of its own, so that a slow server never holds the close up."""
        stop = threading.Event()
        thread = threading.Thread(
            target=contextvars.copy_context().run, args=[self._follow, stop], daemon=True
        )
        thread.start()
        try:
            yield
        finally:
            stop.set()
            thread.join(_LAST_WORD)

    def _follow(self, stop: threading.Event) -> None:
        bar, shown, last = None, None, False
        began, (least, most) = time.monotonic(), _PAUSES
        while not last:
            last, (done, partitions) = stop.is_set(), (self._close.valued, len(self._close.partitions))
            try:
                bar = bar or cast(UUID, create_progress_artifact(0.0, "progress"))
                if done != shown:
                    text = f"{done:,} of {counted(partitions, 'partition')} done"
                    update_progress_artifact(bar, 100 * done / (partitions or 1), text)
                shown, self._answers = done, True
            except Exception:  # the server may come back
                self._answers = False
            stop.wait(min(max((time.monotonic() - began) / 10, least), most))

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
        rows = [{"figure": "Warning", "value": _plain(warning)} for warning in warnings(summary)]
        rows += [{"figure": name, "value": f"{value:,.0f}"} for name, value in headline(summary)]
        rows += [{"figure": "Manifest's SHA-256", "value": self._close.manifest_hash}]
        self._table("headline", f"The close at {summary['valuation_date']}, in {summary['currency']}", rows)
