"""What in a sample is worth a filter: a position, and single numbers."""

import re
from collections import defaultdict
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fusion.messages import FieldPath, dotted
from fusion.models.geodesy import Point, project
from fusion.scaffold.samples import Sample, words

MOST_NUMBERS = 6
_METRES_A_DEGREE = 111_000

_PAIRS = (
    ("geodetic", "lat|latitude", "lon|lng|long|longitude"),
    ("plane", "x", "y"),
    ("plane", "px", "py"),
    ("plane", "east|easting", "north|northing"),
)
_BESIDE_AN_AXIS = {"pos", "position", "pose", "location", "coord", "m", "mm", "cm", "km", "meters"}
_NO_POSITION = re.compile(
    r"\b(std|err|error|sigma|orientation|twist|acc\w*|gyro\w*|mag\w*|vel\w*)\b"
)
_BOOKKEEPING = re.compile(
    r"\b(id|seq|sequence|header|status|index|time|timestamp|stamp|uptime|version|linkquality"
    r"|covariance|cnt|port|metadata|settings)\b"
)
_ABOUT_A_FIX = re.compile(
    r"\b(cog|sog|course|heading|bearing|speed|vel|alt|altitude|ele|[hvp]dop|satellites|sats"
    r"|quality|std|acc|vac|accuracy|orientation)\b"
)


class Series(NamedTuple):
    """One key's readings, in order of time."""

    stamps: NDArray[np.int64]
    values: NDArray[np.float64]
    """A column for each axis. Degrees have become metres."""


class Quantity(NamedTuple):
    kind: Literal["geodetic", "plane", "number"]
    fields: tuple[FieldPath, ...]
    series: list[Series]
    resolution: float
    """The least step between two values, or 0 if they never change."""


def find_quantities(sample: Sample) -> tuple[list[Quantity], list[FieldPath]]:
    """Also the numeric fields that are left out."""
    found = [position] if (position := _position(sample)) else []
    rest = [path for path in sample.numbers if not (position and path in position.fields)]
    wanted = [
        path
        for path in rest
        if not _BOOKKEEPING.search(name := " ".join(words(dotted(path))))
        and not (position and _ABOUT_A_FIX.search(name))
    ]
    wanted = wanted if wanted or position else rest
    wanted = sorted(wanted, key=lambda path: len(set(sample.numbers[path].values())) == 1)
    found += [_quantity("number", (path,), sample) for path in wanted[:MOST_NUMBERS]]
    return found, [path for path in rest if path not in wanted[:MOST_NUMBERS]]


def _position(sample: Sample) -> Quantity | None:
    names = {path: words(dotted(path)) for path in sample.numbers}
    for kind, *axes in _PAIRS:
        firsts, seconds = (
            {
                others: path
                for path, parts in names.items()
                if len(others := tuple(w for w in parts if not re.fullmatch(axis, w))) < len(parts)
                and not _NO_POSITION.search(" ".join(others))
                and (kind == "geodetic" or _BESIDE_AN_AXIS.issuperset(others))
            }
            for axis in axes
        )
        for shared in sorted(firsts.keys() & seconds.keys(), key=lambda each: (len(each), each)):
            pair = firsts[shared], seconds[shared]
            found = _quantity("geodetic" if kind == "geodetic" else "plane", pair, sample)
            if found.series:
                return found
    return None


def _quantity(
    kind: Literal["geodetic", "plane", "number"], fields: tuple[FieldPath, ...], sample: Sample
) -> Quantity:
    columns = [sample.numbers[path] for path in fields]
    by_key: dict[str | None, dict[int, tuple[float, ...]]] = defaultdict(dict)
    for row, message in enumerate(sample.messages):
        if all(row in column for column in columns):
            values = tuple(column[row] for column in columns)
            if kind != "geodetic" or Point(*values).is_fix:
                by_key[message.key].setdefault(message.stamp, values)
    series, steps = [], []
    for readings in by_key.values():
        stamps = sorted(readings)
        rows = [readings[stamp] for stamp in stamps]
        steps += list(np.diff(np.unique([row[0] for row in rows])))
        if kind == "geodetic":
            rows = [project(Point(*rows[0]), Point(*row))[:2] for row in rows]
        series.append(Series(np.array(stamps), np.array(rows)))
    scale = _METRES_A_DEGREE if kind == "geodetic" else 1
    # Among a few steps, even the least is a change and not a rounding.
    is_rounded = len(steps) > 20 or sum(len(each.stamps) for each in series) > 2 * len(steps) + 2
    return Quantity(kind, fields, series, scale * float(min(steps, default=0)) * is_rounded)
