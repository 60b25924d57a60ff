"""Metres east and north of an origin, on the azimuthal equidistant projection of WGS84.

The projection keeps each point's distance and direction from the origin. So a geodesic gives it
exactly, and a fleet needs no projection object for each of its origins.
"""

import math
from functools import cache
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from pyproj import Geod

AXES = ("east", "north", "up")


class Point(NamedTuple):
    lat: float
    lon: float
    alt: float = math.nan

    @property
    def is_fix(self) -> bool:
        """Receivers with no fix send 0, 0, or values out of range such as 91, 181."""
        return abs(self.lat) <= 90 and abs(self.lon) <= 180 and (self.lat, self.lon) != (0, 0)


def project(origin: Point, point: Point) -> tuple[float, float, float]:
    azimuth, _, distance = _wgs84().inv(origin.lon, origin.lat, point.lon, point.lat)
    angle = math.radians(azimuth)
    return distance * math.sin(angle), distance * math.cos(angle), point.alt - origin.alt


def locate(origin: Point, east: float, north: float, up: float = math.nan) -> Point:
    azimuth = math.degrees(math.atan2(east, north))
    lon, lat, _ = _wgs84().fwd(origin.lon, origin.lat, azimuth, math.hypot(east, north))
    return Point(lat, lon, origin.alt + up)


@cache
def _wgs84() -> "Geod":
    from pyproj import Geod

    return Geod(ellps="WGS84")
