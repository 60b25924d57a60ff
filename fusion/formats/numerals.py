"""Decimal commas and grouped thousands in a CSV, judged column by column."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable
from typing import NamedTuple

from fusion.formats.dialect import BLANK, Row

SAMPLE_ROWS = 1000

Mender = Callable[[str], str]

_GAPS = " \xa0\u202f'\u2019"


def _pattern(decimal: str, group: str) -> re.Pattern[str]:
    whole = rf"\d*|[1-9]\d{{0,2}}(?:[{group}{_GAPS}]\d{{3}})+"
    return re.compile(
        rf"[-+\u2212]?(?=[{decimal}]?\d)(?:{whole})(?:[{decimal}]\d+)?(?:[eE][-+]?\d+)?"
    )


_NUMBER = {"point": _pattern(".", ","), "comma": _pattern(",", ".")}
_COMMON = {"\u2212": "-", **dict.fromkeys(_GAPS, "")}
_TO_PLAIN = {
    "point": str.maketrans({**_COMMON, ",": ""}),
    "comma": str.maketrans({**_COMMON, ".": "", ",": "."}),
}
_PLAIN = re.compile(r"[-+\d.eE]*")


class Numerals(NamedTuple):
    menders: dict[int, Mender]
    """For the columns that need one: makes a cell what `float` reads."""
    doubts: dict[int, str]


def judge(rows: Iterable[Row], columns: set[int], delimiter: str, declared: str | None) -> Numerals:
    """Reads a sample, and further only while something is open."""
    shown: dict[int, Counter[str]] = defaultdict(Counter)
    unclear: dict[int, dict[str, tuple[int, str]]] = defaultdict(dict)
    unusual: set[int] = set()
    for count, (line, cells) in enumerate(rows, 1):
        for index, raw in enumerate(cells):
            cell = raw.strip(BLANK)
            if index not in columns or cell.isdecimal():
                continue
            styles = [style for style, number in _NUMBER.items() if number.fullmatch(cell)]
            if styles and not _PLAIN.fullmatch(cell):
                unusual.add(index)
            if len(styles) == 1:
                shown[index][styles[0]] += 1
            elif styles and ("," in cell or "." in cell):
                unclear[index].setdefault("comma" if "," in cell else "point", (line, cell))
        if count % SAMPLE_ROWS == 0:
            is_open = any(_settle(each, shown, unclear, delimiter) is None for each in unclear)
            if declared or not (is_open or (delimiter != "," and not (shown or unclear))):
                break
    numerals = Numerals({}, {})
    for index in columns:
        style = declared or _settle(index, shown, unclear, delimiter)
        if style is None:
            line, cell = min(unclear[index].values())
            numerals.doubts[index] = (
                f"{line}: {cell!r} can be {cell.replace(',', '.')} or {re.sub('[.,]', '', cell)}. "
                "Say which mark comes before decimals: `decimal: comma` or `decimal: point`"
            )
        elif style == "comma" or index in unusual or declared:
            numerals.menders[index] = _mender(style)
    return numerals


def _settle(
    index: int,
    shown: dict[int, Counter[str]],
    unclear: dict[int, dict[str, tuple[int, str]]],
    delimiter: str,
) -> str | None:
    own, marks = shown.get(index), set(unclear.get(index, ()))
    if own:
        return None if marks and len(own) > 1 else own.most_common(1)[0][0]
    elsewhere = {style for each in shown.values() for style in each}
    if not marks:
        return "comma" if elsewhere == {"comma"} else "point"
    if marks == elsewhere and len(marks) == 1:
        return marks.pop()
    if delimiter == ",":
        is_point = marks == {"point"} or elsewhere == {"point"}
        return "point" if is_point and "comma" not in elsewhere else None
    # Semicolons come from the countries that group thousands with points.
    return "point" if marks == {"point"} and delimiter != ";" and not elsewhere else None


def _mender(style: str) -> Mender:
    is_number, table = _NUMBER[style].fullmatch, _TO_PLAIN[style]

    def mend(cell: str) -> str:
        return bare.translate(table) if is_number(bare := cell.strip(BLANK)) else cell

    return mend
