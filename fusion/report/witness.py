"""Listen to a tracker, and hand on what happened as batches of arrays."""

import asyncio
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from fusion import kernels
from fusion.messages import SECOND
from fusion.models.reports import ReportReader
from fusion.report.series import Array
from fusion.tracking.fleet import Key
from fusion.tracking.geography import kernel_inputs
from fusion.tracking.layout import Layout
from fusion.tracking.outputs import Output
from fusion.tracking.records import Reading, Step, Track
from fusion.tracking.stepper import Stepper
from fusion.tracking.tracker import Tracker

FUSED, GATED, RESET, INITIALIZED = range(4)
BATCH = 4096
MOST_TALLIES = 100_000

_STATUS = {
    "fused": FUSED,
    "gated": GATED,
    "faulty": GATED,
    "reset": RESET,
    "initialized": INITIALIZED,
}
_INCLUDE = ("prior", "innovation_covariance", "noise")


@dataclass(slots=True)
class Tally:
    readings: int = 0
    gated: int = 0
    resets: int = 0
    surprises: int = 0
    """Fused readings that were far from the estimate."""
    previous: dict[int, bytes] = field(default_factory=dict)
    """Each channel's last innovation."""

    @property
    def trouble(self) -> int:
        return self.gated + self.surprises + 5 * self.resets


class Batch(NamedTuple):
    """A row for each reading of one sensor. What does not apply is NaN."""

    sensor: int
    keys: tuple[str | None, ...]
    stamps: tuple[int, ...]
    time: Array
    status: Array
    mean: Array
    covariance: Array
    prior: Array
    nis: Array
    innovation: Array
    innovation_std: Array
    noise: Array
    previous: Array


class Witness(Output):
    """It works each update out again for its details, so what is published stays as it was."""

    def __init__(
        self,
        tracker: Tracker,
        receive: Callable[[list[Batch]], None],
        only: set[str | None] | None = None,
    ) -> None:
        super().__init__()
        model = tracker.model
        self.tallies: dict[str | None, Tally] = {}
        self._receive, self._only = receive, only
        self._probe = Stepper(model, _INCLUDE)
        _ = self._probe.apply  # compiled now, so that the first reading does not wait
        self._inputs_of = kernel_inputs(tracker.stepper)
        self._entries = np.array(Layout(model, None, []).entries)
        self._belief_bytes = 8 * (int(self._entries.max()) + 1)
        self._readers = [
            ReportReader(_INCLUDE, model.space.names, sensor.part_names) for sensor in model.sensors
        ]
        self._blanks = [kernels.pack([math.nan] * reader.size) for reader in self._readers]
        self._ends = [8 * reader.places["innovation"].stop for reader in self._readers]
        self._rows: list[list[tuple[str | None, int, int, bytes]]] = [[] for _ in model.sensors]
        self._waiting = 0
        tracker.listeners.append(self)

    def advance(self, key: Key, before: Track, step: Step) -> None:
        self._note(key.name, before, step, step.outcome)

    def revise(self, key: Key, step: Step, status: str) -> None:
        self._note(key.name, _track_before(key, step), step, status)

    def flush(self) -> None:
        pending, self._rows, self._waiting = self._rows, [[] for _ in self._rows], 0
        with np.errstate(all="ignore"):
            if batches := [self._batch(i, rows) for i, rows in enumerate(pending) if rows]:
                self._receive(batches)

    def _note(self, name: str | None, before: Track, step: Step, outcome: str) -> None:
        status, reading = _STATUS.get(outcome), step.reading
        sensor = reading.channel - self._probe.controls
        if status is None or sensor < 0 or (self._only is not None and name not in self._only):
            return
        if (tally := self.tallies.get(name)) is None:
            tally = Tally()
            if len(self.tallies) < MOST_TALLIES:
                self.tallies[name] = tally
        tally.readings += 1
        tally.gated += status == GATED
        tally.resets += status == RESET
        report = blank = self._blanks[sensor]
        if step.report and status != RESET:
            again = Reading(reading.stamp, reading.channel, self._inputs_of(step))
            report = self._probe.apply(before, again).report or blank
        end = self._ends[sensor]
        previous = tally.previous.get(sensor) or blank[8:end]
        tally.previous[sensor] = report[8:end]
        numbers = step.track.belief[: self._belief_bytes] + report + previous
        self._rows[sensor].append((name, reading.stamp, status, numbers))
        self._waiting += 1
        if self._waiting == BATCH:
            # Not at once: the truth for these readings may still be in its queue.
            asyncio.get_running_loop().call_soon(self.flush)

    def _batch(self, sensor: int, rows: list[tuple[str | None, int, int, bytes]]) -> Batch:
        keys, stamps, statuses, packed = zip(*rows, strict=True)
        numbers = np.frombuffer(b"".join(packed)).reshape(len(rows), -1)
        reader, n = self._readers[sensor], len(self._entries)
        rest = numbers[:, self._belief_bytes // 8 :]
        report = {name: rest[:, place] for name, place in reader.places.items()}
        parts, status = report["innovation"].shape[1], np.array(statuses, float)
        for row in np.flatnonzero((report["nis"][:, 0] > 20 + 3 * parts) & (status == FUSED)):
            if tally := self.tallies.get(keys[row]):
                tally.surprises += 1
        return Batch(
            *(sensor, keys, stamps, np.array(stamps, float) / SECOND, status),
            mean=numbers[:, :n],
            covariance=numbers[:, self._entries],
            prior=report["prior"][:, :n],
            nis=report["nis"][:, 0],
            innovation=report["innovation"],
            innovation_std=np.sqrt(report["innovation_covariance"][:, :: parts + 1]),
            noise=report["noise"],
            previous=rest[:, reader.size :],
        )


def _track_before(key: Key, step: Step) -> Track:
    steps = reversed(key.history.steps)
    for each in steps:
        if each is step:
            break
    return earlier.track if (earlier := next(steps, None)) else key.history.base
