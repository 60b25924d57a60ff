"""Times as devices and logs write them, to integer nanoseconds since 1970."""

import math
import re
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta, tzinfo
from typing import Any

import numpy as np

from fusion.formats.dates import SERIAL, AmbiguousDate, read_date, read_serial
from fusion.ledger import excerpt
from fusion.messages import SECOND, as_number

EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_FRACTION = re.compile(r"(?<=\d:\d\d:\d\d)[.,](\d+)")
_LIMIT = 2**63  # the years 1678 to 2262
_FINE = 2**51
"""A double of more nanoseconds holds microseconds at best. What it shows below is rounding."""


def parse_stamp(
    value: object,
    unit: int | None = None,
    zone: tzinfo = UTC,
    pattern: str | None = None,
    day_first: bool | None = None,
    fold: int = 0,
) -> int:
    """`unit` is in nanoseconds, and `pattern` is for strptime. Raises ValueError.

    `fold` is 1 for the second pass through an hour that the zone repeats.
    """
    if pattern is None and type(value) is float and value - value == 0:
        stamp = _from_number(value, unit)
    elif pattern is not None:
        stamp = _from_text(str(value).strip(), zone, pattern, None, fold)
    elif not math.isnan(number := as_number(value)):
        exact = isinstance(value, int) or (isinstance(value, str) and value.strip().isdecimal())
        stamp = _from_number(int(value) if exact else number, unit)  # type: ignore[call-overload]
    elif isinstance(value, str):
        stamp = _from_text(value.strip(), zone, None, day_first, fold)
    elif isinstance(value, datetime):
        stamp = _from_datetime(value, zone, fold)
    else:
        raise ValueError(f"{excerpt(value)} is not a time")
    if not -_LIMIT < stamp < _LIMIT:
        raise ValueError(f"the time {excerpt(value)} is out of range")
    return stamp


def parse_numbers(values: Sequence[Any], unit: int | None) -> list[int] | None:
    """What `parse_stamp` gives for each, if all are plain numbers of like size. Else None."""
    kinds = set(map(type, values))
    if not kinds <= {int, float}:
        return None
    low, high = min(values), max(values)
    scale = unit or _unit_of(high)
    if not (low >= 0 and high * scale < _LIMIT and scale == (unit or _unit_of(low))):
        return None
    if kinds == {int}:
        return [value * scale for value in values]
    if not math.isfinite(sum(values)) or low * scale < _FINE <= high * scale:
        return None
    grain = 1 if high * scale < _FINE else 1000
    if scale % grain or high * scale / grain >= 2**53:  # A whole number must stay exact.
        return None
    stamps: list[int] = (
        np.rint(np.multiply(values, scale / grain)).astype(np.int64) * grain
    ).tolist()
    return stamps


def _unit_of(size: float) -> int:
    return SECOND if size <= 1e11 else 10**6 if size <= 1e14 else 10**3 if size <= 1e17 else 1


def _from_number(number: float, unit: int | None) -> int:
    size = abs(number)
    unit = unit or _unit_of(size)
    if isinstance(number, int) or number.is_integer():
        return int(number) * unit
    if size * unit < _FINE:
        return round(number * unit)
    return round(number * (unit / 1000)) * 1000


def _from_text(
    text: str, zone: tzinfo, pattern: str | None, day_first: bool | None, fold: int
) -> int:
    digits = ""
    try:
        if pattern is not None:
            moment = read_serial(text) if pattern == SERIAL else datetime.strptime(text, pattern)
        else:
            # datetime stops at microseconds, and some devices give nine decimals.
            fraction = _FRACTION.search(text)
            digits = fraction[1] if fraction else ""
            whole = _FRACTION.sub("", text)
            try:
                moment = datetime.fromisoformat(whole.upper())
            except ValueError:
                moment = read_date(whole, day_first)
    except AmbiguousDate:
        raise AmbiguousDate(text) from None
    except ValueError:
        wanted = (
            f"in the format {pattern!r}" if pattern else "as a number or as a known kind of date"
        )
        raise ValueError(f"{excerpt(text)} is not a time {wanted}") from None
    return _from_datetime(moment, zone, fold) + int(digits[:9].ljust(9, "0"))


def _from_datetime(moment: datetime, zone: tzinfo, fold: int) -> int:
    aware = moment if moment.tzinfo else moment.replace(tzinfo=zone, fold=fold)
    return (aware - EPOCH) // timedelta(microseconds=1) * 1000
