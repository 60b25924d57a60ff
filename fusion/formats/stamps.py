"""Times as devices and logs write them, to integer nanoseconds since 1970."""

import math
import re
from datetime import UTC, datetime, timedelta, tzinfo

from fusion.ledger import excerpt
from fusion.messages import SECOND, as_number

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_FRACTION = re.compile(r"(?<=\d\d:\d\d:\d\d)[.,](\d+)")
_LIMIT = 2**63  # the years 1678 to 2262


def parse_stamp(
    value: object, unit: int | None = None, zone: tzinfo = UTC, pattern: str | None = None
) -> int:
    """`unit` is in nanoseconds, and `pattern` is for strptime. Raises ValueError."""
    if pattern is not None:
        stamp = _from_text(str(value).strip(), zone, pattern)
    elif not math.isnan(number := as_number(value)):
        exact = isinstance(value, int) or (isinstance(value, str) and value.strip().isdecimal())
        stamp = _from_number(int(value) if exact else number, unit)  # type: ignore[call-overload]
    elif isinstance(value, str):
        stamp = _from_text(value.strip(), zone, None)
    elif isinstance(value, datetime):
        stamp = _from_datetime(value, zone)
    else:
        raise ValueError(f"{excerpt(value)} is not a time")
    if not -_LIMIT < stamp < _LIMIT:
        raise ValueError(f"the time {excerpt(value)} is out of range")
    return stamp


def _from_number(number: float, unit: int | None) -> int:
    size = abs(number)
    if unit is None:
        unit = SECOND if size <= 1e11 else 10**6 if size <= 1e14 else 10**3 if size <= 1e17 else 1
    if isinstance(number, int) or number.is_integer():
        return int(number) * unit
    if size * unit < 2**51:
        return round(number * unit)
    # A double of this size holds microseconds at best. What it shows below them is rounding.
    return round(number * (unit / 1000)) * 1000


def _from_text(text: str, zone: tzinfo, pattern: str | None) -> int:
    digits = ""
    try:
        if pattern is not None:
            moment = datetime.strptime(text, pattern)
        else:
            # datetime stops at microseconds, and some devices give nine decimals.
            fraction = _FRACTION.search(text)
            digits = fraction[1] if fraction else ""
            moment = datetime.fromisoformat(_FRACTION.sub("", text).upper())
    except ValueError:
        wanted = f"in the format {pattern!r}" if pattern else "as a number or in ISO 8601"
        raise ValueError(f"{excerpt(text)} is not a time {wanted}") from None
    return _from_datetime(moment, zone) + int(digits[:9].ljust(9, "0"))


def _from_datetime(moment: datetime, zone: tzinfo) -> int:
    aware = moment if moment.tzinfo else moment.replace(tzinfo=zone)
    return (aware - _EPOCH) // timedelta(microseconds=1) * 1000
