"""Work on numbered parts, done here or on a cluster."""

from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from typing import Protocol, TypeVar

from thiele.tasks.problems import CloseFailed


class Numbered(Protocol):
    @property
    def number(self) -> int: ...


Part = TypeVar("Part", bound=Numbered)
Answer = TypeVar("Answer")


class Mapper(Protocol):
    def __call__(
        self, work: Callable[[Part], Answer], parts: Sequence[Part], /
    ) -> Generator[tuple[Part, Answer], None, None]:
        """Does the work on every part, and yields each with its answer, in any order."""


def in_turn(
    work: Callable[[Part], Answer], parts: Sequence[Part]
) -> Generator[tuple[Part, Answer], None, None]:
    return ((part, work(part)) for part in parts)


def read_ahead(parts: Iterator[Answer]) -> Iterator[Answer]:
    """While the caller works on one part, a thread makes the next."""
    with ThreadPoolExecutor(1) as thread:
        coming = thread.submit(next, parts, None)
        while (part := coming.result()) is not None:
            coming = thread.submit(next, parts, None)
            yield part


def in_order(mapper: Mapper, work: Callable[[Part], Answer], parts: Sequence[Part]) -> Iterator[Answer]:
    """The answers in the parts' order, however they arrive, so that their sum has the same bits."""
    early: dict[int, Answer] = {}
    waiting = [part.number for part in reversed(parts)]
    with closing(mapper(work, parts)) as answers:
        for part, answer in answers:
            early[part.number] = answer
            while waiting and waiting[-1] in early:
                yield early.pop(waiting.pop())
    if waiting:
        raise CloseFailed(f"Part {waiting[-1]} of the work never came back. This is a fault in Thiele.")
