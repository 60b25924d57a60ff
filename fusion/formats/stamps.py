"""Times as devices and logs write them, to integer nanoseconds since 1970."""

import math
import re
from datetime import UTC, datetime, timedelta, tzinfo

from fusion.formats.dates import SERIAL, AmbiguousDate, read_date, read_serial
from fusion.ledger import excerpt
from fusion.messages import SECOND, as_number

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_FRACTION = re.compile(r"(?<=\d:\d\d:\d\d)[.,](\d+)")
_LIMIT = 2**63  # the years 1678 to 2262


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
    if pattern is not None:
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
    return (aware - _EPOCH) // timedelta(microseconds=1) * 1000
