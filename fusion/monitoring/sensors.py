"""How well each sensor agrees with its filter, over all keys."""

import math
import struct
from dataclasses import dataclass, field

from fusion.monitoring.histogram import Histogram
from fusion.tracking.fleet import Key
from fusion.tracking.outputs import Output
from fusion.tracking.records import Step, Track
from fusion.tracking.tracker import Tracker

NIS_BOUNDS = (0.01, 0.1, 0.5, 1, 2, 4, 6, 10, 15, 25, 50, 100, 1000)

_COMPARED = frozenset({"fused", "gated", "faulty"})
_first_number = struct.Struct("d").unpack_from


@dataclass
class SensorRecord:
    nis: Histogram = field(default_factory=lambda: Histogram(NIS_BOUNDS))
    last_nis: float | None = None


class SensorStatistics(Output):
    """Takes each reading's NIS once, as first judged. Gated ones count, or a fault would hide."""

    def __init__(self, tracker: Tracker) -> None:
        super().__init__()
        model = tracker.model
        self.sensors = {sensor.tap.name: SensorRecord() for sensor in model.sensors}
        self._by_channel = dict(enumerate(self.sensors.values(), len(model.controls)))
        tracker.listeners.append(self)

    def advance(self, key: Key, before: Track, step: Step) -> None:
        self._note(step)

    def revise(self, key: Key, step: Step, status: str) -> None:
        self._note(step)

    def _note(self, step: Step) -> None:
        if step.report and step.outcome in _COMPARED:
            (nis,) = _first_number(step.report)
            if math.isfinite(nis):
                record = self._by_channel[step.reading.channel]
                record.nis.add(nis)
                record.last_nis = nis
