"""Dates that are not ISO 8601, as people and spreadsheets write them."""

import re
from collections.abc import Iterable, Sequence
from datetime import datetime, timedelta

from fusion.ledger import excerpt
from fusion.messages import as_number

SERIAL = "serial"
"""The format of a spreadsheet's count of days."""

_MONTHS = "january february march april may june july august september october november december"
_MONTH_OF = {
    name[:length]: number
    for number, name in enumerate(_MONTHS.split(), 1)
    for length in (3, 4, None)
}
_CLOCK = re.compile(
    r"(?:(?<=\d)t|\bat |(?<=\d{4})[:_]|(?<![\d:]))(\d\d?):(\d\d)(?::(\d\d))?(?: ?([ap])\.?m\b\.?)?"
    r" ?(z\b|utc|gmt)? ?([-+]\d\d(?::?\d\d)?)?(?![\d:])"
)
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ")
_YEAR_FIRST = re.compile(r"(\d{4})([-/.]) ?(\d\d?)\2 ?(\d\d?)\.?")
_YEAR_LAST = re.compile(r"\s*(\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{4})(?!\d)")
_WORDS = re.compile(r"(\d+)(?:st|nd|rd|th)?|([^\W\d]+)")
_PACKED = {8: "%Y%m%d", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}


class AmbiguousDate(ValueError):
    def __init__(self, text: str, cause: str = "can have the day or the month first") -> None:
        day, month = (_pattern(text, order) for order in ("%d{0}%m{0}%Y", "%m{0}%d{0}%Y"))
        choice = f'`format: "{day}"` or `format: "{month}"`'
        super().__init__(f"{excerpt(text)} {cause}. Under `time`, give {choice}")


def read_date(text: str, day_first: bool | None = None) -> datetime:
    """To the whole second. Raises ValueError."""
    rest = _WEEKDAY.sub("", " ".join(text.lower().split()))
    time = "00:00"
    if clock := _CLOCK.search(rest):
        hour, minute, second, half, utc, offset = clock.groups()
        if half and not 1 <= int(hour) <= 12:
            raise ValueError(text)
        hours = int(hour) % 12 + 12 * (half == "p") if half else int(hour)
        time = f"{hours:02}:{minute}:{second or '00'}{offset or ('Z' if utc else '')}"
        rest = f"{rest[: clock.start()]} {rest[clock.end() :]}".strip(" ,")
    if found := _YEAR_FIRST.fullmatch(rest):
        year, month, day = map(int, found.group(1, 3, 4))
    elif found := _YEAR_LAST.fullmatch(rest):
        day, month, year = map(int, found.group(1, 3, 4))
        if day_first is None:
            day_first = _shown_order(found)
        if day_first is None and day != month and found[2] != ".":
            raise AmbiguousDate(text)
        if day_first is False:
            day, month = month, day
    else:
        year, month, day = _with_month_name(rest)
    return datetime.fromisoformat(f"{year:04}-{month:02}-{day:02}T{time}")


def has_year_last(value: object) -> bool:
    return isinstance(value, str) and _YEAR_LAST.search(value) is not None


def is_day_first(column: Iterable[object]) -> bool | None:
    """Judged over all of a column. Raises AmbiguousDate."""
    shown: dict[bool, str] = {}
    unclear = None
    for text in column:
        if isinstance(text, str) and (found := _YEAR_LAST.search(text)):
            if (order := _shown_order(found)) is not None:
                shown.setdefault(order, text)
            elif found[2] != "." and int(found[1]) != int(found[3]):
                unclear = unclear or text
    if len(shown) == 2:
        raise AmbiguousDate(
            shown[True], f"has the day first, and {excerpt(shown[False])} the month"
        )
    if unclear and not shown:
        raise AmbiguousDate(unclear)
    return next(iter(shown), None)


def packed_pattern(value: object) -> str | None:
    """The format under which a number such as 20240304 is also a date."""
    text = str(value).strip()
    if not (text.isdecimal() and text.startswith(("19", "20")) and len(text) in _PACKED):
        return None
    try:
        datetime.strptime(text, pattern := _PACKED[len(text)])
    except ValueError:
        return None
    return pattern


def read_serial(text: str) -> datetime:
    """To the millisecond, which is all that a spreadsheet keeps. Raises ValueError."""
    if not 0 <= (days := as_number(text)) < 1e6:
        raise ValueError(text)
    return datetime(1899, 12, 30) + timedelta(milliseconds=round(days * 86_400_000))


def look_serial(values: Sequence[object]) -> bool:
    """Days from 1990 to 2050, whose long fractions are whole seconds of a day."""
    numbers = [as_number(value) for value in values]
    return all(
        32874 <= days < 54789 and abs(days * 86400 - round(days * 86400)) < 0.005
        for days in numbers
    ) and any(round(days, 4) != days for days in numbers)


def _shown_order(found: re.Match[str]) -> bool | None:
    first, second = int(found[1]), int(found[3])
    return None if (first > 12) == (second > 12) else first > 12


def _with_month_name(text: str) -> tuple[int, int, int]:
    parts = _WORDS.findall(text)
    (name,) = (word for _, word in parts if word)
    day, year = sorted((digits for digits, _ in parts if digits), key=len)
    if name not in _MONTH_OF or len(year) != 4 or len(day) > 2:
        raise ValueError(text)
    return int(year), _MONTH_OF[name], int(day)


def _pattern(text: str, order: str) -> str:
    hour = "%I" if re.search("[ap]m", text, re.IGNORECASE) else "%H"
    pattern = _YEAR_LAST.sub(lambda found: order.format(found[2]), text.strip(), count=1)
    for written, code in (
        (r"\d\d?:\d\d", f"{hour}:%M"),
        (r"(?<=%M):\d\d", ":%S"),
        (r"(?<=%S[.,])\d+", "%f"),
        (r"(?i)[ap]m", "%p"),
        (r"(Z|[-+]\d\d:?\d\d)$", "%z"),
    ):
        pattern = re.sub(written, code, pattern, count=1)
    return pattern[:60]
