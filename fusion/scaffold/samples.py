"""A stretch of one source's messages, and the names of their fields."""

import math
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from fusion.messages import FieldPath, Fields, Message, as_number, dotted

MOST_MESSAGES = 20_000
_LONGEST_LIST = 4  # A longer one is a scan, an image or a covariance.

Columns = dict[FieldPath, dict[int, Any]]
"""Each field's values, by the number of the record."""


@dataclass
class Sample:
    name: str
    source: dict[str, Any]
    """The source's section of the config."""
    messages: list[Message]
    notes: list[str] = field(default_factory=list)
    """What was guessed."""
    taken: Sequence[str] = ()
    """The fields that hold the time and the key."""

    @cached_property
    def numbers(self) -> dict[FieldPath, dict[int, float]]:
        """The fields that mostly hold numbers."""
        found = numeric(columns_of([message.fields for message in self.messages]))
        return {path: values for path, values in found.items() if dotted(path) not in self.taken}


def columns_of(records: Sequence[Fields]) -> Columns:
    columns: Columns = defaultdict(dict)
    for row, record in enumerate(records):
        for path, value in _leaves(record, ()):
            columns[path][row] = value
    return dict(columns)


def numeric(columns: Columns) -> dict[FieldPath, dict[int, float]]:
    found = {}
    for path, values in columns.items():
        numbers = {row: n for row, each in values.items() if not math.isnan(n := as_number(each))}
        if 2 * len(numbers) >= len(values):
            found[path] = numbers
    return found


def words(name: str | int) -> list[str]:
    """`gpsLat (deg)` has gps, lat and deg."""
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", str(name)).lower())


def _leaves(value: Any, path: FieldPath) -> Iterator[tuple[FieldPath, Any]]:
    if isinstance(value, Mapping):
        for name, child in value.items():
            yield from _leaves(child, (*path, name)) if name else ()
    elif isinstance(value, list | tuple):
        for index, child in enumerate(value if len(value) <= _LONGEST_LIST else ()):
            yield from _leaves(child, (*path, index))
    elif value is not None and value != "":
        yield path, value
