"""The base of every section, and the kinds of value that they share."""

import re
from decimal import Decimal
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, WithJsonSchema

from fusion.messages import SECOND, as_truth

UNITS = {
    "ns": 1,
    "us": 1_000,
    "ms": 1_000_000,
    "s": SECOND,
    "m": 60 * SECOND,
    "h": 3_600 * SECOND,
    "d": 86_400 * SECOND,
}

_DURATION = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d{1,2})?) *(ns|us|ms|s|m|h|d)?")


class Section(BaseModel):
    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        defer_build=True,
        allow_inf_nan=False,
        coerce_numbers_to_str=True,
        hide_input_in_errors=True,
    )


def nanoseconds(duration: object) -> int:
    match = _DURATION.fullmatch(str(duration).strip())
    if not match:
        raise ValueError("expected a duration: seconds, or such as 100ms, 2s, 5m, 1h, 1d")
    return round(Decimal(match[1]) * UNITS[match[2] or "s"])


def spell(duration: int) -> str:
    """A duration as a config would give it."""
    unit = next(u for u, size in reversed(UNITS.items()) if duration % size == 0)
    return f"{duration // UNITS[unit]}{unit}" if duration else "0s"


def _positive(duration: object) -> int:
    if (value := nanoseconds(duration)) <= 0:
        raise ValueError("must be longer than zero")
    return value


def _not_negative(duration: object) -> int:
    if (value := nanoseconds(duration)) < 0:
        raise ValueError("must not be negative")
    return value


def as_list(value: Any) -> Any:
    return [value] if isinstance(value, str) else value


def switched(value: Any) -> Any:
    """`true` stands for a section with its defaults, and `false` for none."""
    if not isinstance(value, str):
        return value
    if value.lower() not in ("true", "yes", "on", "false", "no", "off"):
        raise ValueError("expected true, false, or a mapping of settings")
    return {} if as_truth(value) else None


_AS_DURATION = WithJsonSchema({"type": ["number", "string"], "title": "duration"})

Offset = Annotated[int, BeforeValidator(nanoseconds), _AS_DURATION]
Duration = Annotated[int, BeforeValidator(_not_negative), _AS_DURATION]
Interval = Annotated[int, BeforeValidator(_positive), _AS_DURATION]
Equation = Annotated[str, WithJsonSchema({"type": ["number", "string"], "title": "equation"})]
Matrix = list[list[Equation]]
Text = Annotated[str, Field(min_length=1)]
Inputs = Annotated[
    list[Text],
    Field(min_length=1),
    BeforeValidator(as_list, json_schema_input_type=list[str] | str),
]
