"""GeoJSON out: a FeatureCollection with a point for each estimate."""

from collections.abc import Sequence

from fusion.formats.documents import Document, iso_time, need_positions
from fusion.formats.jsonl import encode
from fusion.messages import Item, flatten

# The first feature shares this line, so the line tells whether another needs a comma.
_OPENING = b'{"type":"FeatureCollection","features":['
_LEFT_OUT = ("position", "names", "covariance", "forecast", "gain")


class GeoJsonEncoder(Document):
    ending = b"\n]}\n"

    def __init__(self, columns: Sequence[str] | None) -> None:
        need_positions(columns, "GeoJSON")
        self._opening, self._comma = _OPENING, b""

    def resume(self, first_line: bytes) -> None:
        if not first_line.startswith(_OPENING):
            raise ValueError("it is not GeoJSON as this sink writes it")
        self._opening, self._comma = b"", b",\n" * (first_line.rstrip() != _OPENING)

    def encode(self, items: Sequence[Item]) -> bytes:
        parts, self._opening = [self._opening], b""
        for item in items:
            parts += self._comma, _feature(item)
            self._comma = b",\n"
        return b"".join(parts)


def _feature(item: Item) -> bytes:
    fields, geometry = item.fields, None
    if position := fields.get("position"):
        coordinates = [position[name] for name in ("lon", "lat", "alt") if name in position]
        geometry = {"type": "Point", "coordinates": coordinates}
    # Map tools show flat properties as columns, and animate a time in ISO 8601.
    properties = flatten({name: value for name, value in fields.items() if name not in _LEFT_OUT})
    properties["time"] = iso_time(item.stamp)
    return encode({"type": "Feature", "geometry": geometry, "properties": properties})
