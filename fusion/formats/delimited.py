"""CSV, in and out."""

import csv
import io
import math
import re
from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import Any

from fusion.formats.base import Broken, Options, TextLog, UnusableFile
from fusion.formats.dialect import BLANK, SAMPLE_LINES, Row, find_dialect, split_rows
from fusion.formats.jsonl import encode
from fusion.formats.names import spelling
from fusion.formats.numerals import judge
from fusion.messages import Fields, Item, as_number, flatten

OTHER = "other"

# Where a semicolon or a tab is the delimiter, a spreadsheet starts a new cell after one.
_FORMULA = re.compile(r'^(?=[\t\r])|(?:^|(?<=[;\t\r\n]))(?=[\s"]*[-=+@\uff1d\uff0b\uff0d\uff20])')
_SUSPECT = re.compile(r"[-=+@\t\r\uff1d\uff0b\uff0d\uff20]").search


class CsvLog(TextLog):
    """Cells stay text, so that a key such as 007 is kept as written."""

    def __init__(self, path: Path, options: Options) -> None:
        super().__init__(path, options)
        with self.open_text() as file:
            lines = list(islice(file, SAMPLE_LINES + (options.header or 0)))
        if (dialect := find_dialect(lines, options)) is None:
            raise UnusableFile(f"{path}: has no header line")
        self.dialect = dialect
        self.columns: list[str] = dialect.columns
        for name in filter(None, self.columns):
            if self.columns.count(name) > 1:
                raise UnusableFile(f"{path}:{dialect.line}: two columns are named {name!r}")
        key = spelling(options.key, self.columns) if options.key else None
        numeric = {index for index, name in enumerate(self.columns) if name != key}
        self._numerals = judge(self._whole_rows(), numeric, dialect.delimiter, options.decimal)
        sample = islice(self._whole_rows(), SAMPLE_LINES)
        self._is_padded = any(cell != cell.strip(BLANK) for _, cells in sample for cell in cells)

    def doubt(self, column: str) -> str | None:
        doubts = {self.columns[index]: text for index, text in self._numerals.doubts.items()}
        return f"{self.path}:{doubts[column]}" if column in doubts else None

    def records(self) -> Iterator[Fields | Broken]:
        columns, width = self.columns, len(self.columns)
        is_plain = not (self._is_padded or self._numerals.menders)
        for row in self._rows() if is_plain else map(self._mended, self._rows()):
            if isinstance(row, Broken):
                yield row
            elif len(cells := row[1]) > width and any(cells[width:]):
                text = self.dialect.delimiter.join(cells)
                yield Broken(row[0], f"{len(cells)} cells under {width} columns", text)
            else:
                yield dict(zip(columns, cells, strict=False))

    def _mended(self, row: Row | Broken) -> Row | Broken:
        if isinstance(row, Broken):
            return row
        cells = [cell.strip(BLANK) for cell in row[1]] if self._is_padded else row[1]
        for index, mend in self._numerals.menders.items():
            if index < len(cells):
                cells[index] = mend(cells[index])
        return row[0], cells

    def _whole_rows(self) -> Iterator[Row]:
        return (row for row in self._rows() if not isinstance(row, Broken))

    def _rows(self) -> Iterator[Row | Broken]:
        with self.open_text() as file:
            lines = enumerate(file, 1)
            for _ in range(self.dialect.line - 1):
                next(lines, None)
            rows = split_rows(lines, self.dialect.delimiter)
            next(rows, None)
            yield from rows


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
                cells.append(_cell(encode(row).decode()) if row else "")
            writer.writerow(cells)
        return text.getvalue().encode()


def _cell(value: Any) -> Any:
    if isinstance(value, bool):
        return str(value).lower()
    # A spreadsheet would run such text as a formula, and takes an apostrophe to mean "as text".
    if isinstance(value, str) and _SUSPECT(value):
        is_number = value[0] not in "\t\r" and not math.isnan(as_number(value))
        return value if is_number else _FORMULA.sub("'", value)
    return value
