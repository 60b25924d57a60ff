"""What flows between nodes, and how a field's value is read as a number, text or truth."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Protocol

from msgspec import Struct

Fields = Mapping[str, Any]
FieldPath = tuple[str | int, ...]

SECOND = 1_000_000_000
"""Stamps and durations are integer nanoseconds."""


class Item(Protocol):
    """A message or an estimate. A filter or a sink can take either."""

    @property
    def stamp(self) -> int: ...
    @property
    def key(self) -> str | None: ...
    @property
    def fields(self) -> Fields: ...


class Message(Struct, gc=False):
    stamp: int
    key: str | None
    fields: Fields


class Repeat(Message, gc=False):
    """A message that its source knows to have come before, byte for byte."""


def as_number(value: object) -> float:
    """The value as a finite number, or NaN. A number in quotes is one, and a boolean is not."""
    kind = type(value)
    if kind is not float:
        if value is None or kind is bool or (isinstance(value, str) and "_" in value):
            return math.nan
        try:
            value = float(value)  # type: ignore[arg-type]
        except (TypeError, ValueError, OverflowError):
            return math.nan
    return value if value - value == 0 else math.nan  # type: ignore[operator, return-value]


def as_text(value: object) -> str | None:
    """Text as written, and a number as it prints. Anything else has none."""
    if isinstance(value, str):
        return value
    if isinstance(value, int) and not isinstance(value, bool):
        return str(value)
    return None if math.isnan(as_number(value)) else str(value).removesuffix(".0")


def as_truth(value: object) -> bool:
    """Absent, zero, empty and the usual words for false are false."""
    if isinstance(value, str):
        word = value.strip().lower()
        return word not in ("", "false", "no", "off", "null", "nan") and as_number(word) != 0
    return bool(value) and value == value


def dotted(path: FieldPath) -> str:
    return ".".join(map(str, path))


def path_of(name: str) -> FieldPath:
    return tuple(int(step) if step.isdecimal() else step for step in name.split("."))


def getter(path: FieldPath) -> Callable[[Fields], Any]:
    """Reads a nested field, or the flat one named `a.b`, as in a CSV. Gives None if absent."""
    flat = dotted(path)

    def nested(fields: Fields) -> Any:
        value: Any = fields
        for step in path:
            if isinstance(value, dict):
                value = value.get(str(step))
            elif isinstance(step, int) and isinstance(value, list | tuple):
                value = value[step] if -len(value) <= step < len(value) else None
            else:
                value = None
        return fields.get(flat) if value is None else value

    return nested if len(path) > 1 else lambda fields: fields.get(flat)


def flatten(value: Any, prefix: str = "") -> dict[str, Any]:
    """Nested fields under dotted names."""
    if isinstance(value, Mapping):
        children = list(value.items())
    elif isinstance(value, Sequence) and not isinstance(value, str):
        children = list(enumerate(value))
    else:
        return {prefix[:-1]: value}
    flat: dict[str, Any] = {}
    for name, child in children:
        flat |= flatten(child, f"{prefix}{name}.")
    return flat
