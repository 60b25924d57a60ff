"""Find a CSV's delimiter and header, and split its rows."""

import csv
import re
from collections import deque
from collections.abc import Iterator, Sequence
from itertools import islice
from statistics import median_low
from typing import NamedTuple

from fusion.formats.base import Broken, Options
from fusion.formats.names import fold, tidy

SAMPLE_LINES = 300
MOST_LINES_IN_A_ROW = 20
BLANK = " \t\n\xa0\0\x1a"
"""With the NUL that C leaves, and the Ctrl-Z that ends a DOS file."""

Row = tuple[int, list[str]]

_DELIMITERS = "\t;,|"
_DECLARED = re.compile(r'"?sep=(.)"?\s*$', re.IGNORECASE)
_COMMENT = re.compile(r"\s*(#+|//|%)\s*")
_VALUE = re.compile(r"\s*[-+\u2212]?[.,]?\d[-+\d.,:/ eETZ]*$")


class Dialect(NamedTuple):
    delimiter: str
    line: int
    """Where the header starts."""
    columns: list[str]


def find_dialect(lines: Sequence[str], options: Options) -> Dialect | None:
    """From a file's first lines. Titles and comments may stand above the header."""
    delimiters = options.delimiter or _DELIMITERS
    numbered = list(enumerate(lines, 1))[(options.header or 1) - 1 :]
    if lines and (declared := _DECLARED.match(lines[0])):
        delimiters = options.delimiter or declared[1]
        numbered = [each for each in numbered if each[0] > 1]
    wanted = {fold(name) for name in options.names}
    found = []
    for delimiter in delimiters:
        rows = [row for row in split_rows(iter(numbered), delimiter) if not isinstance(row, Broken)]
        if not rows:
            continue
        index = 0 if options.header else _header(rows, wanted)
        columns, body = _names(rows[index][1], wanted), [cells for _, cells in rows[index + 1 :]]
        width = _width(columns)
        fitting = sum(_width(cells) <= width <= len(cells) for cells in body)
        score = (
            len(wanted & set(map(fold, columns))),
            width > 1 and 2 * fitting >= len(body),
            width > 1,
            sum(bool(_VALUE.match(cell)) for cells in body[:20] for cell in cells[:width]) > 0,
            # With one column, a comma can only be a decimal one, which a semicolon leaves whole.
            delimiter == ";" and width == 1,
        )
        found.append((score, Dialect(delimiter, rows[index][0], columns)))
    return max(found, key=lambda each: each[0])[1] if found else None


def _header(rows: Sequence[Row], wanted: set[str]) -> int:
    usual = median_low(_width(cells) for _, cells in rows[len(rows) // 2 :])

    def score(index: int) -> tuple[int, ...]:
        cells = rows[index][1]
        names = [name for name in _names(cells, wanted) if name]
        are_words = not any(map(_VALUE.match, names))
        return (
            len(wanted & set(map(fold, names))),
            are_words,
            # The first column may have no name, as pandas writes its index.
            _width(cells) >= usual and len(names) >= max(usual - 1, min(usual, 2)),
            not _COMMENT.match(cells[0]),
        )

    return max(range(len(rows)), key=score)


def _names(cells: Sequence[str], wanted: set[str]) -> list[str]:
    names = [tidy(cell) for cell in cells]
    # NumPy writes its header as a comment.
    if (mark := _COMMENT.match(names[0])) and fold(names[0]) not in wanted:
        bare = names[0][mark.end() :]
        if fold(bare) in wanted or (bare and mark[0].endswith(" ")):
            names[0] = bare
    return names


def _width(cells: Sequence[str]) -> int:
    return next((count for count in range(len(cells), 0, -1) if cells[count - 1].strip()), 0)


def split_rows(lines: Iterator[tuple[int, str]], delimiter: str) -> Iterator[Row | Broken]:
    """Rows with their line numbers. A quote that never closes costs its own line and no other."""
    ahead: deque[tuple[int, str]] = deque()
    blank, split_at = BLANK + delimiter, None if delimiter == " " else delimiter
    while numbered := (ahead.popleft() if ahead else next(lines, None)):
        number, line = numbered
        if "\0" in line:
            line = line.rstrip("\n").strip("\0") + "\n"
        if '"' not in line:
            if line[:1] not in blank or line.lstrip(blank):
                yield number, line.rstrip("\n").split(split_at)
            continue
        ahead.extend(islice(lines, MOST_LINES_IN_A_ROW - len(ahead)))
        text = [line.rstrip(" \n") + "\n", *(following for _, following in ahead)]
        reader = csv.reader(text, delimiter=delimiter, skipinitialspace=True, strict=True)
        try:
            cells = next(reader)
        except csv.Error as error:
            yield Broken(number, f"not CSV: {error}", line.strip())
            continue
        for _ in range(reader.line_num - 1):
            ahead.popleft()
        if any(cells):
            yield number, cells
