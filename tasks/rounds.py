"""Puts an analysis's question to all valued policies, a partition at a time."""

import functools
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager

import pandas as pd

from thiele.tasks.ingest.close_file import CloseFile
from thiele.tasks.mapping import Mapper, in_order
from thiele.tasks.partition import Partition
from thiele.tasks.problems import BadInput, CloseFailed, Places
from thiele.tasks.valued import Result
from thiele.valuation.close.portfolio import answer
from thiele.valuation.close.survey import Question, added
from thiele.valuation.model.model import Model
from thiele.valuation.refusal import NoAnswer


@contextmanager
def refusals(close_file: CloseFile) -> Iterator[None]:
    """Tells the user of a calculation that has no answer, at the policy or the key that is the cause."""
    try:
        yield
    except NoAnswer as error:
        if error.row is not None:
            where = close_file.places.whole(error.row)
            raise CloseFailed(f"An analysis failed in {where}: {error.found}. {error.fix}") from None
        raise BadInput(
            [close_file.document.problem(error.place or ("analyses",), error.found, error.fix)]
        ) from None


def _answer(
    model: Model, question: Question, rejecting: Iterable[int], partition: Partition
) -> tuple[pd.DataFrame, int]:
    policies = partition.policies()
    if partition.number in rejecting:
        policies = policies[
            ~(policies.index % Places.SPAN).isin(Result(partition).table("rejects")["row"].to_pylist())
        ]
    return answer(model, policies, question)


class Rounds:
    """A `Survey`. `valued` and `rejected` count each partition's rows; `advance` is told the rows done."""

    def __init__(
        self,
        model: Model,
        partitions: Sequence[Partition],
        valued: Sequence[int],
        rejected: Sequence[int],
        mapper: Mapper,
        advance: Callable[[int], None],
    ) -> None:
        self._model, self._valued, self._mapper, self._advance = model, valued, mapper, advance
        self._partitions = [partition for partition in partitions if valued[partition.number]]
        self._rejecting = {number for number, rows in enumerate(rejected) if rows}
        self.count = 0

    def __call__(self, question: Question) -> pd.DataFrame:
        total, done = pd.DataFrame(), 0
        work = functools.partial(_answer, self._model, question, self._rejecting)
        answers = in_order(self._mapper, work, self._partitions)
        for partition, (table, rows) in zip(self._partitions, answers, strict=True):
            if rows != self._valued[partition.number]:
                raise CloseFailed(
                    f"An analysis missed rows of partition {partition.number}. This is a fault in Thiele."
                )
            total, done = added([total, table]), done + partition.read
            self._advance(done)
        self.count += 1
        return total
