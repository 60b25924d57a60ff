"""An estimate, as an object for Python and as the fields of a message."""

import math
import struct
from collections.abc import Sequence
from operator import itemgetter
from typing import Any

import numpy as np
from msgspec import Struct
from numpy.typing import NDArray

from fusion.kernels import unpack
from fusion.messages import SECOND
from fusion.models.methods import triangle_index


class Layout:
    """The names for the numbers in a belief and in one sensor's report."""

    def __init__(
        self,
        filter_name: str,
        names: Sequence[str],
        sensor: str | None = None,
        parts: Sequence[str] = (),
        include: Sequence[str] = (),
    ) -> None:
        n = len(names)
        self.filter, self.sensor = filter_name, sensor
        self.names, self.parts, self.include = tuple(names), tuple(parts), include
        self.entries = [[n + triangle_index(i, j) for j in range(n)] for i in range(n)]
        self.unpack = struct.Struct(f"{n + triangle_index(n, 0)}d").unpack_from
        self._diagonal = [(name, self.entries[i][i]) for i, name in enumerate(names)]
        self._rows = [
            itemgetter(*row) if n > 1 else itemgetter(slice(1, 2)) for row in self.entries
        ]

    def gaussian(self, belief: bytes) -> dict[str, Any]:
        numbers = self.unpack(belief)
        return {
            "state": dict(zip(self.names, numbers, strict=False)),
            # Rounding can leave a variance that should be zero just below it.
            "std": {name: math.sqrt(abs(numbers[i])) for name, i in self._diagonal},
            "names": self.names,
            "covariance": [row(numbers) for row in self._rows],
        }

    def report(self, report: bytes) -> dict[str, Any]:
        nis, *numbers = unpack(report)
        m = len(self.parts)
        innovation = {part: y for part, y in zip(self.parts, numbers, strict=False) if y == y}
        fields: dict[str, Any] = {"innovation": innovation, "nis": nis}
        if self.include:
            fields["gain"] = [numbers[i : i + m] for i in range(m, len(numbers), m)]
        return fields


class Estimate(Struct, gc=False):
    """A filter's belief about one key at one time."""

    stamp: int
    """The time in nanoseconds."""
    key: str | None
    status: str
    _layout: Layout
    _belief: bytes
    _report: bytes

    @property
    def time(self) -> float:
        return self.stamp / SECOND

    @property
    def filter(self) -> str:
        return self._layout.filter

    @property
    def sensor(self) -> str | None:
        return self._layout.sensor

    @property
    def names(self) -> tuple[str, ...]:
        return self._layout.names

    @property
    def mean(self) -> NDArray[np.float64]:
        return np.frombuffer(self._belief, count=len(self._layout.names)).copy()

    @property
    def covariance(self) -> NDArray[np.float64]:
        return np.frombuffer(self._belief).take(self._layout.entries)

    @property
    def state(self) -> dict[str, float]:
        return dict(zip(self.names, self._layout.unpack(self._belief), strict=False))

    @property
    def std(self) -> dict[str, float]:
        return dict(self._layout.gaussian(self._belief)["std"])

    @property
    def fields(self) -> dict[str, Any]:
        """The estimate as it is published."""
        layout = self._layout
        fields = {
            "time": self.stamp / SECOND,
            "key": self.key,
            "filter": layout.filter,
            "sensor": layout.sensor,
            "status": self.status,
            **layout.gaussian(self._belief),
        }
        if self._report:
            fields |= layout.report(self._report)
        return fields

    def __repr__(self) -> str:
        return f"Estimate(time={self.time}, key={self.key!r}, {self.status}, state={self.state})"
