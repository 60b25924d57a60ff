"""The names for the numbers in a belief and in one sensor's report."""

import math
import struct
from collections.abc import Callable, Sequence
from operator import itemgetter
from typing import Any

import numpy as np

from fusion.kernels import unpack
from fusion.models.filter import FilterModel
from fusion.models.methods import triangle_index
from fusion.models.reports import ReportReader
from fusion.models.sensor import SensorModel
from fusion.tracking.records import Track

Extra = Callable[[int, Track], dict[str, Any]]
"""More fields for an estimate of this track at this stamp."""


class Layout:
    def __init__(
        self,
        model: FilterModel,
        sensor: SensorModel | None,
        extras: Sequence[Extra],
        *,
        has_id: bool = False,
    ) -> None:
        names, n = model.space.names, len(model.space.names)
        self.filter, self.sensor = model.name, sensor.tap.name if sensor else None
        self.names, self.extras, self.has_id = tuple(names), extras, has_id
        parts = sensor.part_names if sensor else []
        self._reader = ReportReader(model.config.publish.include, names, parts)
        self.entries = [[n + triangle_index(i, j) for j in range(n)] for i in range(n)]
        self.flat_entries = np.ravel(self.entries)
        is_plain = not (extras or has_id or (sensor and model.config.publish.include))
        self.plain_report = (8 * self._reader.size if sensor else 0) if is_plain else None
        """If estimates have only the usual fields: the length of a whole report."""
        self.pieces: list[bytes] = []
        """For `lines` to keep."""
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
        return self._reader.fields(unpack(report))
