"""Parquet, in and out."""

import io
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from fusion.formats.base import Broken, Log, Options, UnusableFile
from fusion.formats.delimited import OTHER
from fusion.formats.documents import Document
from fusion.formats.jsonl import encode
from fusion.messages import Fields, Item, flatten

MAGIC = b"PAR1"
ROWS_IN_A_GROUP = 10_000

_TEXT_COLUMNS = ("key", "filter", "sensor", "status", "id", "faulty")


class ParquetLog(Log):
    """A row's number stands in for a line."""

    def __init__(self, path: Path, options: Options) -> None:
        super().__init__(path, options)
        import pyarrow as pa
        import pyarrow.parquet as pq

        with self.open() as file:
            try:
                table = pq.ParquetFile(file)
            except (pa.ArrowException, OSError, ValueError, EOFError) as error:
                raise UnusableFile(f"{path}: is not Parquet, or is cut short: {error}") from None
            schema, self._rows, self._sent = table.schema_arrow, table.metadata.num_rows, 0
        if not any(pa.types.is_nested(kind) for kind in schema.types):
            self.columns = schema.names

    @property
    def progress(self) -> float:
        return float(self._sent / max(self._rows, 1))

    def records(self) -> Iterator[Fields | Broken]:
        import pyarrow as pa
        import pyarrow.parquet as pq

        with self.open() as file:
            table, row = pq.ParquetFile(file), 0
            for group in range(table.num_row_groups):
                try:
                    for batch in table.iter_batches(4096, [group], use_threads=False):
                        columns = [_plain(column).to_pylist() for column in batch.columns]
                        names = batch.schema.names
                        self._sent = row = row + batch.num_rows
                        for values in zip(*columns, strict=True):
                            yield dict(zip(names, values, strict=True))
                except (pa.ArrowException, OSError, ValueError) as error:
                    yield Broken(row + 1, f"row group {group} cannot be read: {error}", "")


def _plain(column: Any) -> Any:
    """Times as ISO 8601, which keeps nanoseconds and leaves a local time to the source's `zone`."""
    import pyarrow as pa

    kind = column.type
    if pa.types.is_struct(kind):
        parts = [_plain(part) for part in column.flatten()]
        return pa.StructArray.from_arrays(
            parts, [part.name for part in kind], mask=column.is_null()
        )
    if pa.types.is_duration(kind):
        ticks = column.cast(pa.int64()).to_pylist()
        per_second = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}[kind.unit]
        return pa.array([None if each is None else each / per_second for each in ticks])
    if pa.types.is_timestamp(kind) and kind.tz:
        column = column.cast(pa.timestamp(kind.unit, "UTC"))
    if pa.types.is_decimal(kind):
        return column.cast(pa.string()).cast(pa.float64())
    return column.cast(pa.string()) if pa.types.is_temporal(kind) else column


class ParquetEncoder(Document):
    """Flat columns, as in a CSV, typed by the first group of rows.

    A value that fits no column goes into one more, as JSON.
    """

    def __init__(self, columns: Sequence[str] | None) -> None:
        self._columns = columns
        self._rows: list[dict[str, Any]] = []
        self._kinds: dict[str, type] = {}
        self._writer: Any = None
        self._buffer = io.BytesIO()

    def resume(self, first_line: bytes) -> None:
        raise ValueError("a Parquet file cannot be added to")

    def encode(self, items: Sequence[Item]) -> bytes:
        self._rows += [flatten(item.fields) for item in items]
        if len(self._rows) >= ROWS_IN_A_GROUP:
            self._write_group()
        return self._drain()

    def rest(self) -> bytes:
        if self._rows or self._writer is None:
            self._write_group()
        self._writer.close()
        return self._drain()

    def _drain(self) -> bytes:
        data = self._buffer.getvalue()
        self._buffer.truncate(self._buffer.seek(0))
        return data

    def _write_group(self) -> None:
        import pyarrow as pa
        import pyarrow.parquet as pq

        rows, self._rows = self._rows, []
        if self._writer is None:
            names = self._columns or dict.fromkeys(name for row in rows for name in row)
            self._kinds = {name: _kind(name, rows) for name in names if name != OTHER}
        if self._columns:
            rows = [{name: row.get(name) for name in self._columns} for row in rows]
        types = {str: pa.string(), bool: pa.bool_(), int: pa.int64(), float: pa.float64()}
        arrays = {
            name: pa.array([_take(row, name, kind) for row in rows], types[kind])
            for name, kind in self._kinds.items()
        }
        arrays[OTHER] = pa.array(
            [encode(row).decode() if row else None for row in rows], types[str]
        )
        table = pa.table(arrays)
        self._writer = self._writer or pq.ParquetWriter(self._buffer, table.schema)
        self._writer.write_table(table)


def _kind(name: str, rows: Sequence[Fields]) -> type:
    value = next((row[name] for row in rows if row.get(name) is not None), None)
    if value is None:
        return (
            str if name.partition(".")[0] in _TEXT_COLUMNS else bool if name == "stale" else float
        )
    # JSON writes 1.0 as 1, so only a number too long for a double proves a column of integers.
    if type(value) is int:
        return int if abs(value) > 2**53 else float
    return bool if isinstance(value, bool) else float if isinstance(value, float) else str


def _take(row: dict[str, Any], name: str, kind: type) -> Any:
    """The value for a column. One that does not fit stays in the row."""
    value = row.get(name)
    if type(value) is int:
        fits = (kind is int and abs(value) < 2**63) or (kind is float and abs(value) <= 2**53)
    else:
        fits = value is None or (
            isinstance(value, kind) and not (kind is int and type(value) is bool)
        )
    return row.pop(name, None) if fits else None
