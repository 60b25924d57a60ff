"""Which field holds the time?"""

import math
import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import pairwise
from typing import Any, NamedTuple

from fusion.formats.stamps import parse_stamp
from fusion.messages import FieldPath, as_number, dotted
from fusion.scaffold.samples import Columns, words

_NAMES = re.compile(r"t|ts|tst|time|timestamp|datetime|stamp|date|epoch|utc|millis|micros|zeit")
_COUNTS = re.compile(r"year|day|week|month|seconds?|secs?|elapsed|step|index|sample|frame")
_UNITS = {
    "ns": "ns|nanos|nanoseconds",
    "us": "us|µs|usec|micros|microseconds",
    "ms": "ms|msec|millis|milliseconds",
    "m": "min|minutes",
    "h": "hours",
    "d": "days",
}
_CLOCK = re.compile(r"\s*\d\d?:\d\d(:\d\d([.,]\d+)?)?\s*([ap]m|z)?\s*", re.IGNORECASE)
_DATE = re.compile(r"\s*\d{1,4}[-./ ]\w{1,9}[-./ ]\d{1,4}\s*")


class Hints(NamedTuple):
    """What the user has said, in place of a guess."""

    time: str | None = None
    time_format: str | None = None
    key: str | None = None


def time_sections(columns: Columns, hints: Hints, *, is_live: bool) -> Iterator[dict[str, Any]]:
    """What a source's `time` could be, the likeliest first."""
    pattern = {"format": hints.time_format} if hints.time_format else {}
    if hints.time:
        yield {"field": hints.time, **(pattern or _unit(hints.time))}
        return
    most = max(map(len, columns.values()), default=0)
    full = {path: [*each.values()] for path, each in columns.items() if 2 * len(each) > most}
    dates, clocks = (
        [path for path, values in full.items() if shape.fullmatch(str(_typical(values)))]
        for shape in (_DATE, _CLOCK)
    )
    if dates and clocks:
        yield {"field": [dotted(dates[0]), dotted(clocks[0])], **pattern}
        return
    ranks = {path: _rank(path, values) for path, values in full.items()}
    for path in sorted(ranks, key=lambda path: (-ranks[path], len(path))):
        # Arrival is a better clock than a counter, or a time that never moves.
        is_stuck = len(full[path]) > 20 and len(set(map(str, full[path]))) == 1
        if ranks[path] >= (3 if is_live else 1) and not (is_live and is_stuck):
            yield {"field": dotted(path), **(pattern or _unit(str(path[-1])))}


def fields_of(time: dict[str, Any]) -> list[str]:
    return time["field"] if isinstance(time["field"], list) else [time["field"]]


def describe(time: dict[str, Any]) -> str:
    names = " and ".join(map(repr, fields_of(time)))
    if "unit" in time:
        return f"time: {names}, in {time['unit']}"
    if any(map(_COUNTS.fullmatch, words(names))):
        return f"time: {names}, as plain numbers, so 1 counts as a second"
    return f"time: {names}"


def _rank(path: FieldPath, values: list[Any]) -> int:
    parts, value = words(path[-1]), _typical(values)
    number = as_number(value)
    is_named = any(map(_NAMES.fullmatch, parts))
    numbers = [n for each in values if not math.isnan(n := as_number(each))]
    rises = sum(b > a for a, b in pairwise(numbers))
    falls = sum(b < a for a, b in pairwise(numbers))
    is_rising = rises > 3 * falls
    if math.isnan(number):
        with suppress(ValueError):
            parse_stamp(value)
            return 5 if is_named else 4
        return 2 if is_named or _DATE.match(str(value)) else 0
    if any(1e9 < number / 1000**power < 4e9 for power in range(4)):
        return 5 if is_named else 3 if is_rising else 0
    if parts == ["t"] and falls > rises / 2 > 1:
        return 0  # a temperature
    if is_named:
        return 2
    return int(is_rising and (any(map(_COUNTS.fullmatch, parts)) or bool(_unit(str(path[-1])))))


def _typical(values: list[Any]) -> Any:
    return values[len(values) // 2]


def _unit(name: str) -> dict[str, str]:
    for unit, spellings in _UNITS.items():
        if any(re.fullmatch(spellings, word) for word in words(name)):
            return {"unit": unit}
    return {}
