"""Apply one reading to one track. It keeps no state, so a reading can be applied again."""

import math
from functools import cached_property

from msgspec.structs import replace

from fusion import kernels
from fusion.kernels import Kernel
from fusion.messages import SECOND
from fusion.models.filter import FilterModel
from fusion.models.process import time_between
from fusion.models.programs import Fault, Programs
from fusion.tracking.records import Reading, Step, Track

REFUSALS: dict[float, str] = {
    Fault.NOT_FINITE: "singular",
    Fault.TOO_LONG: "gap",
    Fault.UNUSABLE: "unusable",
}


class Stepper:
    """Channels are numbered as `FilterModel.taps` lists them: controls, then sensors."""

    def __init__(self, model: FilterModel) -> None:
        self.model = model
        self.programs = programs = Programs(model)
        self.controls = len(model.controls)
        self._period = model.config.process.period
        self._read_key = model.space.scope.inputs.reader()
        self._no_controls = kernels.pack([0.0] * len(model.space.control_names))
        self._initial = kernels.build(programs.initial())
        self._predict = kernels.build(programs.predict())
        self._take = [kernels.build(programs.control(control)) for control in model.controls]
        self._take += [kernels.build(programs.update(sensor)) for sensor in model.sensors]

    def begin(self, key: str | None, stamp: int) -> Track | None:
        """A key's track before its first message. None if a table does not provide for the key."""
        start = self.model.config.start
        stamp = stamp if start is None else start
        held = self._read_key({}, key) + self._no_controls
        belief, fault = self._initial(held, stamp / SECOND)
        awaiting = "initialized" if self.model.initial.unset else None
        return None if fault else Track(stamp, belief, held, stamp, awaiting)

    def apply(self, track: Track, reading: Reading) -> Step:
        if reading.channel < self.controls:
            return self._control(track, reading)
        elapsed = time_between(track.stamp, reading.stamp, self._period)
        if elapsed < 0:
            return Step(reading, "early", track)
        if track.awaiting:
            return self._start(track, reading, elapsed)
        belief, held, dt = track.belief, track.held, elapsed / SECOND
        if elapsed:
            belief, fault = self._predict(belief, held, track.stamp / SECOND, dt)
            if fault:
                return Step(reading, REFUSALS[fault], track)
        update, stamp = self._take[reading.channel], reading.stamp
        belief, report, fault = update(belief, held, stamp / SECOND, dt, reading.inputs)
        if fault:
            return Step(reading, REFUSALS[fault], track)
        return Step(reading, "fused", Track(track.stamp + elapsed, belief, held, stamp), report)

    def _control(self, track: Track, reading: Reading) -> Step:
        take = self._take[reading.channel]
        held, fault = take(track.held, reading.stamp / SECOND, reading.inputs)
        if fault:
            return Step(reading, "unusable", track)
        elapsed = time_between(track.stamp, reading.stamp, self._period)
        if elapsed > 0 and not track.awaiting:
            t, dt = track.stamp / SECOND, elapsed / SECOND
            belief, fault = self._predict(track.belief, track.held, t, dt)
            # The new values are held even if the step is refused: the old ones may be its cause.
            if not fault:
                return Step(
                    reading, "held", Track(track.stamp + elapsed, belief, held, track.fused)
                )
        return Step(reading, "held", replace(track, held=held))

    def _start(self, track: Track, reading: Reading, elapsed: int) -> Step:
        belief, held, dt = track.belief, track.held, elapsed / SECOND
        mean = kernels.unpack(belief)
        if elapsed and not all(math.isnan(mean[state]) for state in self.model.initial.unset):
            (belief,) = self._wait(belief, held, track.stamp / SECOND, dt)
        start = self._starts[reading.channel - self.controls]
        belief, fault = start(belief, held, reading.stamp / SECOND, dt, reading.inputs)
        if fault == Fault.UNUSABLE:
            return Step(reading, "unusable", track)
        started = replace(track, stamp=track.stamp + elapsed, belief=belief, fused=reading.stamp)
        if fault:
            return Step(reading, "waiting", started)
        return Step(reading, track.awaiting or "", replace(started, awaiting=None))

    @cached_property
    def _starts(self) -> list[Kernel]:
        return [kernels.build(self.programs.start(sensor)) for sensor in self.model.sensors]

    @cached_property
    def _wait(self) -> Kernel:
        return kernels.build(self.programs.wait())
