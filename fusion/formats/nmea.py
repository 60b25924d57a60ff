"""NMEA 0183: the sentences that a receiver sends about one instant, merged into one fix."""

import codecs
import io
import math
import re
from collections.abc import Generator, Iterator
from contextlib import closing, suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import Any

from fusion.formats.base import Broken, Log, UnusableFile
from fusion.messages import SECOND, Fields, as_number

DAY = 86_400 * SECOND
KNOT = 1852 / 3600

_SENTENCE = re.compile(
    r"\$(?!P)[A-Z][A-Z0-9](?P<kind>[A-Z]{3}),[ -#%-)+-~]*(?P<sum>\*[0-9A-Fa-f]{2})?"
)
_CLOCK = re.compile(r"([01]\d|2[0-3])([0-5]\d)([0-5]\d|60)(?:\.(\d*))?")
_POSITIONS = ("GGA", "GNS", "RMC", "GLL")
# For each kind of sentence, the names in a record and those that pynmea2 gives them.
_NUMBERS = {
    "GGA": {
        "alt": "altitude",
        "hdop": "horizontal_dil",
        "satellites": "num_sats",
        "quality": "gps_qual",
    },
    "GNS": {"alt": "altitude", "hdop": "hdop", "satellites": "num_sats"},
    "RMC": {"speed": "spd_over_grnd", "course": "true_course"},
    "VTG": {"speed": "spd_over_grnd_kts", "course": "true_track"},
    "GSA": {"hdop": "hdop", "vdop": "vdop", "pdop": "pdop"},
    "GST": {
        "lat_std": "std_dev_latitude",
        "lon_std": "std_dev_longitude",
        "alt_std": "std_dev_altitude",
    },
    "GLL": {},
    "ZDA": {},
}


@dataclass
class _Fix:
    line: int
    text: str
    clock: int | None
    """Nanoseconds since midnight."""
    dated: int | None = None
    """A full stamp that came with it, or shortly after."""
    kinds: set[str] = field(default_factory=set)
    fields: dict[str, float] = field(default_factory=dict)

    def add(self, kind: str, sentence: Any, clock: int | None) -> None:
        """Raises ValueError."""
        self.kinds.add(kind)
        if _is_void(kind, sentence):
            return
        fields = _position(sentence) if kind in _POSITIONS else {}
        for name, theirs in _NUMBERS[kind].items():
            if not math.isnan(value := as_number(getattr(sentence, theirs))):
                fields[name] = int(value) if name in ("satellites", "quality") else value
        if "speed" in fields:
            fields["speed"] *= KNOT
        # VTG and GSA have no time and may belong to another fix, so GGA and RMC overrule them.
        for name, value in fields.items():
            if (
                name not in self.fields
                or kind == "GGA"
                or (kind == "RMC" and name in _NUMBERS[kind])
            ):
                self.fields[name] = value
        if clock is not None and (midnight := _midnight(kind, sentence)) is not None:
            self.dated = midnight + clock if kind == "RMC" or self.dated is None else self.dated


class NmeaLog(Log):
    own_time = "stamp"

    @staticmethod
    def recognises(start: str) -> bool:
        """Not if each sentence is a quoted cell or string: that is a table or JSON."""
        found = _SENTENCE.finditer(start)
        return any(
            start[: m.start()][-1:] != '"' and (m["sum"] or m["kind"] in _POSITIONS) for m in found
        )

    def records(self) -> Iterator[Fields | Broken]:
        latest, is_empty = self._first_stamp(), True
        for fix in self._fixes():
            is_empty = False
            if isinstance(fix, Broken):
                yield fix
            elif "lat" not in fix.fields or fix.clock is None:
                yield Broken(fix.line, "the receiver has no fix", fix.text, "no_fix")
            else:
                latest = _nearest(fix.clock, latest if fix.dated is None else fix.dated)
                yield {"stamp": latest, **fix.fields}
        if is_empty:
            raise UnusableFile(f"{self.path}: has no NMEA position: no GGA, GNS, RMC or GLL")

    def _first_stamp(self) -> int:
        """Counted back from the first date. Without any, the log starts on 1 January 1970."""
        first = latest = None
        with closing(self._fixes()) as fixes:
            for fix in fixes:
                if isinstance(fix, Broken) or fix.clock is None or "lat" not in fix.fields:
                    continue
                if first is None or latest is None:
                    first = latest = fix.clock
                latest = _nearest(fix.clock, latest)
                if fix.dated is not None:
                    return first + _nearest(fix.clock, fix.dated) - latest
        return first or 0

    def _fixes(self) -> Generator[_Fix | Broken, None, None]:
        import pynmea2

        fix, has_checksums = _Fix(0, "", None), False
        for line, match in self._sentences():
            text, kind = match[0], match["kind"]
            has_checksums |= bool(match["sum"])
            if kind not in _NUMBERS:
                continue
            try:
                sentence = pynmea2.parse(text, check=has_checksums)
                clock = None if kind in ("VTG", "GSA") else _clock(sentence)
                if kind in _POSITIONS and (
                    clock != fix.clock or (clock is None and kind in fix.kinds) or not fix.line
                ):
                    if clock is None and not _is_void(kind, sentence):
                        continue  # The oldest GLL has no time.
                    if fix.line:
                        yield fix
                    fix = _Fix(line, text, clock, None if fix.line else fix.dated)
                fix.add(kind, sentence, clock)
            except pynmea2.ChecksumError:
                cause = "the checksum is wrong" if match["sum"] else "the sentence is cut short"
                yield Broken(line, cause, text, "bad_checksum")
            except ValueError as error:
                yield Broken(line, f"not a valid {kind} sentence: {error.args[0]}", text)
                if fix.text is text:
                    fix = _Fix(0, "", None)
        if fix.line:
            yield fix

    def _sentences(self) -> Iterator[tuple[int, re.Match[str]]]:
        with self.open() as file:
            is_wide = file.read(2) in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)
            file.seek(0)
            # Latin-1 takes any byte, and receivers mix binary messages in.
            with io.TextIOWrapper(file, "utf-16" if is_wide else "latin-1", "replace") as lines:
                for number, line in enumerate(lines, 1):
                    for match in _SENTENCE.finditer(line):
                        yield number, match


def _is_void(kind: str, sentence: Any) -> bool:
    if kind in _POSITIONS and not (sentence.lat and sentence.lon):
        return True
    if kind == "GGA":
        return not sentence.gps_qual
    if kind == "GNS":
        return not sentence.mode_indicator.strip("N")
    if kind in ("RMC", "GLL"):
        mode = sentence.mode_indicator if kind == "RMC" else sentence.faa_mode
        return bool(sentence.status == "V" or mode == "N")
    return False


def _position(sentence: Any) -> dict[str, float]:
    if sentence.lat_dir not in ("N", "S") or sentence.lon_dir not in ("E", "W"):
        raise ValueError("it names no hemisphere")
    return {"lat": sentence.latitude, "lon": sentence.longitude}


def _clock(sentence: Any) -> int | None:
    """Read here, since pynmea2 rounds fractions down and refuses a leap second."""
    if not (text := "".join(sentence.data[sentence.name_to_idx["timestamp"] :][:1])):
        return None
    if not (match := _CLOCK.fullmatch(text)):
        raise ValueError(f"{text!r} is not a time of day")
    seconds = int(match[1]) * 3600 + int(match[2]) * 60 + int(match[3])
    return seconds * SECOND + int((match[4] or "")[:9].ljust(9, "0"))


def _midnight(kind: str, sentence: Any) -> int | None:
    if kind in ("RMC", "ZDA"):
        with suppress(ValueError, TypeError, AttributeError, OverflowError):
            day = sentence.datestamp
            return int(datetime(day.year, day.month, day.day, tzinfo=UTC).timestamp()) * SECOND
    return None


def _nearest(clock: int, stamp: int) -> int:
    """The instant with this time of day that is closest to a stamp."""
    return clock + (stamp - clock + DAY // 2) // DAY * DAY
