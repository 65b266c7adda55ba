"""Declares the bonus before the policies are valued: first their sums, then the scenarios."""

import functools
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass
from typing import Any, TypeVar, cast

from thiele.tasks.ingest.close_file import CloseFile
from thiele.tasks.partition import Partition
from thiele.tasks.problems import CloseFailed
from thiele.tasks.valued import Mapper, Outcome
from thiele.valuation.bonus.declaration import Declaration, Share, declare, simulate
from thiele.valuation.bonus.purchases import Books, added
from thiele.valuation.model.model import Model
from thiele.valuation.portfolio import bonus_books

_Part = TypeVar("_Part", bound=Partition | Share)
_Answer = TypeVar("_Answer")


@dataclass(frozen=True)
class _Answered(Outcome):
    answer: Any = None


def _answered(work: Callable[[_Part], object], part: _Part) -> Outcome:
    return _Answered(0, 0, answer=work(part))


def in_order(mapper: Mapper, work: Callable[[_Part], _Answer], parts: Sequence[_Part]) -> Iterator[_Answer]:
    """The answers in the parts' order, however they arrive. A mapper needs only a part's number."""
    early: dict[int, _Answer] = {}
    waiting = [part.number for part in reversed(parts)]
    with closing(mapper(functools.partial(_answered, work), cast(Sequence[Partition], parts))) as outcomes:
        for part, outcome in outcomes:
            early[part.number] = cast(_Answered, outcome).answer
            while waiting and waiting[-1] in early:
                yield early.pop(waiting.pop())
    if waiting:
        raise CloseFailed(f"The close missed part {waiting[-1]}. This is a fault in Thiele.")


def _books(model: Model, variants: Mapping[str, Model], partition: Partition) -> Books:
    return bonus_books(model, partition.policies(), variants)


def declare_bonus(
    close_file: CloseFile, partitions: Sequence[Partition], mapper: Mapper, alive: Callable[[], object]
) -> tuple[Declaration, list[Partition]]:
    """Also returns the partitions that have with-profit policies. `alive` is called as answers arrive."""
    sharing: list[Partition] = []

    def books() -> Iterator[Books]:
        work = functools.partial(_books, close_file.model, close_file.variants)
        for partition, part in zip(partitions, in_order(mapper, work, partitions), strict=True):
            sharing.extend([partition] * bool(part))
            alive()
            yield part

    return declare(close_file.cases, added(books()), functools.partial(in_order, mapper, simulate)), sharing
