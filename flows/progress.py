"""Shows how far a close has come: bars in a terminal, a line for each stage in a log."""

import time

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskID, TextColumn, TimeElapsedColumn


class Display:
    def __init__(self) -> None:
        self._console = Console(stderr=True, markup=False, highlight=False, emoji=False, soft_wrap=True)
        columns = (
            TextColumn("{task.description:<10}"),
            BarColumn(),
            TextColumn("{task.completed:>10,.0f} rows"),
        )
        self._bars = Progress(
            *columns, TimeElapsedColumn(), console=self._console, disable=not self._console.is_terminal
        )
        self._stages: dict[str, TaskID] = {}
        self._last_line = time.monotonic()

    def __enter__(self) -> "Display":
        if self._console.is_terminal:
            self._bars.start()
        return self

    def __exit__(self, *_: object) -> None:
        if self._console.is_terminal:
            self._bars.stop()

    def announce(self, message: str) -> None:
        self._console.print(message)

    def watch(self, stage: str, done: int, total: int | None) -> None:
        new = stage not in self._stages
        if new:
            self._stages[stage] = self._bars.add_task(stage, total=total)
        self._bars.update(self._stages[stage], completed=done, total=total)
        if not self._console.is_terminal and (new or time.monotonic() - self._last_line > 10):
            self._last_line = time.monotonic()
            self.announce(f"{stage} ..." if new else f"{stage}: {done:,} rows")
