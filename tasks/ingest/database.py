"""Policies from a SQL query."""

import datetime
import decimal
import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from thiele.tasks.problems import Unreadable
from thiele.tasks.secrets import redacted

_BATCH = 50_000
_CONNECT_SECONDS = 15


@dataclass(frozen=True)
class Query:
    sql: str
    variable: str  # of the environment; it holds the database's URL in SQLAlchemy's form

    def save(self, path: Path) -> None:
        """Cells are stored as text with all their digits, so that no type is guessed from the first rows."""
        batches = self._batches()
        names = [str(name) for name in next(batches)]
        if repeated := [name for name in names if names.count(name) > 1]:
            raise Unreadable(f"several columns are named {repeated[0]!r}", "Rename one with AS.")
        schema = pa.schema([(name, pa.string()) for name in names])
        with pq.ParquetWriter(path, schema) as writer:
            for rows in batches:
                writer.write_table(
                    pa.table([_texts(cells) for cells in zip(*rows, strict=True)], schema=schema)
                )

    def _batches(self) -> Iterator[Sequence[Any]]:
        """The columns' names, then the rows. The transaction is read-only, or at least never committed."""
        import sqlalchemy  # slow to import, and seldom needed

        if not (address := os.environ.get(self.variable)):
            fix = "Set it to the database's URL, such as postgresql://user@host/name."
            raise Unreadable(f"the environment variable {self.variable} is not set", fix)
        fix = f"Check the URL in {self.variable}, and that its driver is installed: for PostgreSQL, psycopg."
        try:
            url = sqlalchemy.make_url(address)
            if "@" in (url.host or ""):  # the driver's error would quote that part of the password
                raise Unreadable(
                    f"the URL in {self.variable} has more than one @", "In a password, write it %40."
                )
            postgresql = url.get_backend_name() in ("postgresql", "postgres")
            if postgresql:
                url = url.set(
                    drivername=url.drivername if "+" in url.drivername else "postgresql+psycopg",
                    query={"connect_timeout": str(_CONNECT_SECONDS), **url.query},
                )
            engine = sqlalchemy.create_engine(url, poolclass=sqlalchemy.NullPool)
        except ImportError as error:
            raise Unreadable(f"the database's driver is missing ({error})", fix) from None
        except (sqlalchemy.exc.ArgumentError, ValueError):  # the message would quote the URL
            raise Unreadable(
                f"{self.variable} does not hold the URL of a known kind of database", fix
            ) from None
        found = "the database cannot be reached"
        try:
            with engine.connect() as connection:
                found, fix = "the query failed", "Correct it; it must be one SELECT."
                options: dict[str, Any] = {"no_parameters": True, "stream_results": True}
                connection.execution_options(
                    **options, **({"postgresql_readonly": True} if postgresql else {})
                )
                with connection.exec_driver_sql(self.sql) as result:
                    yield list(result.keys())
                    yield from result.partitions(_BATCH)
        except sqlalchemy.exc.SQLAlchemyError as error:
            reason = redacted(str(getattr(error, "orig", None) or error)).strip().splitlines()[0]
            raise Unreadable(f"{found} ({reason})", fix) from None


def _text(cell: object) -> str | None:
    """As a typed column of a Parquet file would be read."""
    if isinstance(cell, datetime.datetime):
        if cell.tzinfo and cell.time() != datetime.time():  # refused if the column is read as a date
            return f"a time whose date depends on the zone ({cell:%Y-%m-%d %H:%M%z})"
        return cell.date().isoformat()
    if isinstance(cell, bool):
        return str(cell).upper()
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    if isinstance(cell, decimal.Decimal):
        return format(cell, "f")
    return None if cell is None else str(cell)


def _texts(cells: Sequence[object]) -> pa.Array:
    kinds = set(map(type, cells)) - {type(None)}
    if kinds <= {str} or kinds == {datetime.date}:  # Arrow does these far faster
        return pa.array(cells).cast(pa.string())
    return pa.array(list(map(_text, cells)), pa.string())
