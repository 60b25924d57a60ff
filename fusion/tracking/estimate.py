"""An estimate, as an object for Python and as the fields of a message."""

from hashlib import blake2b
from typing import Any

import numpy as np
from msgspec import Struct
from numpy.typing import NDArray

from fusion.messages import SECOND
from fusion.tracking.layout import Layout
from fusion.tracking.lines import json_lines
from fusion.tracking.records import Track


class Estimate(Struct, gc=False):
    """A filter's belief about one key at one time."""

    stamp: int
    """The time in nanoseconds."""
    key: str | None
    status: str
    _layout: Layout
    _track: Track
    _report: bytes = b""
    _measured: int | None = None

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
        return np.frombuffer(self._track.belief, count=len(self._layout.names)).copy()

    @property
    def covariance(self) -> NDArray[np.float64]:
        return np.frombuffer(self._track.belief).take(self._layout.entries)

    @property
    def state(self) -> dict[str, float]:
        return dict(zip(self.names, self._layout.unpack(self._track.belief), strict=False))

    @property
    def std(self) -> dict[str, float]:
        return dict(self._layout.gaussian(self._track.belief)["std"])

    @property
    def age(self) -> float:
        """The seconds since a reading was last fused."""
        return (self.stamp - self._track.fused) / SECOND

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
            **layout.gaussian(self._track.belief),
            "age": self.age,
        }
        if self._report:
            fields |= layout.report(self._report)
        if self._measured is not None:
            fields["measured"] = self._measured / SECOND
        for extra in layout.extras:
            fields |= extra(self.stamp, self._track)
        if layout.has_id:
            fields["id"] = self._id()
        return fields

    _as_json_lines = staticmethod(json_lines)

    def _id(self) -> str:
        """From its content, so that working an estimate out again after a crash gives the same."""
        layout = self._layout
        names = repr((layout.filter, self.key, layout.sensor, self.status, self.stamp)).encode()
        return blake2b(names + self._track.belief + self._report, digest_size=12).hexdigest()

    def __repr__(self) -> str:
        return f"Estimate(time={self.time}, key={self.key!r}, {self.status}, state={self.state})"
