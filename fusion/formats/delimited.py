"""CSV, in and out."""

import csv
import io
import math
from collections import deque
from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import Any

from fusion.formats.base import Broken, Log, Options, UnusableFile
from fusion.formats.jsonl import encode
from fusion.messages import Fields, Item, as_number, flatten

MOST_LINES_IN_A_ROW = 20
OTHER = "other"


class CsvLog(Log):
    """Cells stay text, so that a key such as 007 is kept as written."""

    def __init__(self, path: Path, options: Options) -> None:
        super().__init__(path, options)
        header = next(self._rows(), None)
        if header is None or isinstance(header, Broken):
            raise UnusableFile(f"{path}: has no header line")
        self.columns: list[str] = [name.strip() for name in header[1]]
        for name in filter(None, self.columns):
            if self.columns.count(name) > 1:
                raise UnusableFile(f"{path}: two columns are named {name!r}")

    def records(self) -> Iterator[Fields | Broken]:
        columns, width = self.columns, len(self.columns)
        for row in islice(self._rows(), 1, None):
            if isinstance(row, Broken):
                yield row
            elif len(cells := row[1]) > width and any(cells[width:]):
                yield Broken(row[0], f"{len(cells)} cells under {width} columns", ",".join(cells))
            else:
                yield dict(zip(columns, cells, strict=False))

    def _rows(self) -> Iterator[tuple[int, list[str]] | Broken]:
        with io.TextIOWrapper(self.open(), "utf-8-sig", errors="replace") as file:
            yield from split_rows(enumerate(file, 1), ",")


def split_rows(
    lines: Iterator[tuple[int, str]], delimiter: str
) -> Iterator[tuple[int, list[str]] | Broken]:
    """Rows with their line numbers. A quote that never closes costs its own line and no other."""
    ahead: deque[tuple[int, str]] = deque()
    while numbered := (ahead.popleft() if ahead else next(lines, None)):
        number, line = numbered
        if '"' not in line:
            if line.strip():
                yield number, line.rstrip("\n").split(delimiter)
            continue
        ahead.extend(islice(lines, MOST_LINES_IN_A_ROW - len(ahead)))
        text = [line, *(following for _, following in ahead)]
        reader = csv.reader(text, delimiter=delimiter, skipinitialspace=True, strict=True)
        try:
            cells = next(reader)
        except csv.Error as error:
            yield Broken(number, f"not CSV: {error}", line.strip())
            continue
        for _ in range(reader.line_num - 1):
            ahead.popleft()
        yield number, cells


class CsvEncoder:
    """Nested fields go under dotted names.

    Where the columns are not known beforehand they are the first item's, and whatever else a later
    item has goes into one more column, as JSON.
    """

    def __init__(self, columns: Sequence[str] | None) -> None:
        self._columns = list(columns) if columns else None
        self._open_ended = not columns
        self._has_header = False

    def resume(self, first_line: bytes) -> None:
        header = next(csv.reader([first_line.decode(errors="replace")]))
        if self._columns is None and header[-1:] == [OTHER]:
            self._columns = header[:-1]
        elif header != [_cell(name) for name in self._columns or []]:
            raise ValueError("its columns are not those of this output")
        self._has_header = True

    def encode(self, items: Sequence[Item]) -> bytes:
        text = io.StringIO()
        writer = csv.writer(text, lineterminator="\r\n")
        rows = [flatten(item.fields) for item in items]
        if self._columns is None and rows:
            self._columns = list(rows[0])
        columns = self._columns or []
        if columns and not self._has_header:
            writer.writerow([*map(_cell, columns), *[OTHER] * self._open_ended])
            self._has_header = True
        for row in rows:
            cells = [_cell(row.pop(name, None)) for name in columns]
            if self._open_ended:
                cells.append(encode(row).decode() if row else "")
            writer.writerow(cells)
        return text.getvalue().encode()


def _cell(value: Any) -> Any:
    if isinstance(value, bool):
        return str(value).lower()
    # A spreadsheet would run such text as a formula, and takes an apostrophe to mean "as text".
    if isinstance(value, str) and value.lstrip()[:1] in tuple("=+-@"):
        return f"'{value}" if math.isnan(as_number(value)) else value
    return value
