"""Declares the bonus before the policies are valued: first their sums, then the scenarios."""

import functools
from collections.abc import Callable, Iterator, Mapping, Sequence

from thiele.tasks.ingest.close_file import CloseFile
from thiele.tasks.mapping import Mapper, in_order
from thiele.tasks.partition import Partition
from thiele.valuation.bonus.declaration import Declaration, declare, simulate
from thiele.valuation.bonus.purchases import Books, added
from thiele.valuation.close.portfolio import bonus_books
from thiele.valuation.model.model import Model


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
