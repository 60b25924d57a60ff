"""GPX tracks, in and out."""

import math
import re
from collections.abc import Iterator, Sequence
from functools import cached_property
from html import escape
from typing import TYPE_CHECKING, Any

from fusion.formats.base import Broken, Log, UnusableFile
from fusion.formats.documents import Document, iso_time, need_positions
from fusion.formats.stamps import parse_stamp
from fusion.formats.text import decode
from fusion.messages import Fields, Item, as_number

if TYPE_CHECKING:
    from gpxpy.gpx import GPXTrackPoint

MOST_POINTS_HELD = 100_000

_OPENING = (
    '<?xml version="1.0" encoding="UTF-8"?>'
    '<gpx version="1.1" creator="fusion" xmlns="http://www.topografix.com/GPX/1/1">\n'
)
_TRACK_END = "</trkseg></trk>\n"
_DECLARATION = re.compile(r"<\?xml\s[^>]*\?>")
_NUMBERS = {
    "lat": "latitude",
    "lon": "longitude",
    "alt": "elevation",
    "speed": "speed",
    "course": "course",
    "hdop": "horizontal_dilution",
    "vdop": "vertical_dilution",
    "pdop": "position_dilution",
    "satellites": "satellites",
}


class GpxLog(Log):
    """The points of all tracks and segments, in file order."""

    own_time = "stamp"
    _sent = 0

    @staticmethod
    def recognises(start: str) -> bool:
        return start.lstrip().startswith("<") and re.search(r"<gpx[\s>]", start) is not None

    def records(self) -> Iterator[Fields | Broken]:
        for count, record in enumerate(self._points, 1):
            self._sent = count
            yield record

    @property
    def progress(self) -> float:
        return self._sent / len(self._points)

    @cached_property
    def _points(self) -> list[Fields | Broken]:
        import gpxpy
        from gpxpy.gpx import GPXException

        if not (text := self._xml()).strip():
            raise UnusableFile(f"{self.path}: is empty")
        try:
            tracks = gpxpy.parse(text).tracks
        except (GPXException, ValueError) as error:
            raise UnusableFile(f"{self.path}: is not valid GPX: {error}") from None
        points = [point for track in tracks for part in track.segments for point in part.points]
        if not points:
            raise UnusableFile(
                f"{self.path}: has no track points. Routes and waypoints are not read"
            )
        if all(point.time is None for point in points):
            raise UnusableFile(f"{self.path}: no track point has a <time> in ISO 8601")
        lines = _lines_of_points(text)
        return [_record(point, next(lines, 1)) for point in points]

    def _xml(self) -> str:
        with self.open() as file:
            data = file.read()
        text = decode(data)
        return _DECLARATION.sub("", text, count=1)


def _lines_of_points(text: str) -> Iterator[int]:
    line, start = 1, 0
    for match in re.finditer("<trkpt", text):
        line, start = line + text.count("\n", start, match.start()), match.start()
        yield line


def _record(point: "GPXTrackPoint", line: int) -> Fields | Broken:
    where = f"{point.latitude}, {point.longitude}"
    if point.type_of_gpx_fix == "none":
        return Broken(line, "the receiver has no fix", where, "no_fix")
    try:
        fields: dict[str, Any] = {"stamp": parse_stamp(point.time)}
    except ValueError:
        return Broken(line, "the point has no <time> that can be read", where, "bad_time")
    for name, theirs in _NUMBERS.items():
        if (value := getattr(point, theirs)) is not None:
            fields[name] = value
    # GPX 1.1 left speed and course to extensions, where heart rate and the like are too.
    for extension in point.extensions:
        for element in extension.iter():
            if not math.isnan(number := as_number(element.text)):
                fields.setdefault(element.tag.rpartition("}")[2], number)
    return fields


class GpxEncoder(Document):
    """A track for each filter and key. Tracks cannot interleave, so all but one are held back.

    gpxpy writes only whole documents, which would keep a live run's every point in memory.
    """

    ending = b"</gpx>\n"

    def __init__(self, columns: Sequence[str] | None) -> None:
        need_positions(columns, "GPX")
        self._opening = _OPENING
        self._current: str | None = None
        self._held: dict[str, list[str]] = {}

    def resume(self, first_line: bytes) -> None:
        if first_line != _OPENING.encode():
            raise ValueError("it is not GPX as this sink writes it")
        self._opening = ""

    def encode(self, items: Sequence[Item]) -> bytes:
        for item in items:
            if position := (fields := item.fields).get("position"):
                name = " ".join(filter(None, (fields.get("filter"), item.key)))
                self._held.setdefault(name, []).append(_point(item.stamp, position))
        if sum(map(len, self._held.values())) > MOST_POINTS_HELD:
            return self.rest()
        return self._track(next(iter(self._held), None) if self._current is None else self._current)

    def rest(self) -> bytes:
        return b"".join(map(self._track, list(self._held)))

    def _track(self, name: str | None) -> bytes:
        parts, self._opening = [self._opening], ""
        if name is not None and name in self._held:
            if name != self._current:
                title = escape("".join(filter(str.isprintable, name)))
                parts += (
                    _TRACK_END * (self._current is not None),
                    f"<trk><name>{title}</name><trkseg>\n",
                )
                self._current, self.ending = name, _TRACK_END.encode() + GpxEncoder.ending
            parts += self._held.pop(name)
        return "".join(parts).encode()


def _point(stamp: int, position: Fields) -> str:
    height = f"<ele>{position['alt']:.3f}</ele>" if "alt" in position else ""
    # The schema allows a longitude of -180, and not one of 180.
    place = f'lat="{position["lat"]:.9f}" lon="{(round(position["lon"], 9) + 180) % 360 - 180:.9f}"'
    return f"<trkpt {place}>{height}<time>{iso_time(stamp)}</time></trkpt>\n"
