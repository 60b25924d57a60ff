"""Apply one reading to one track, through the filter's kernels."""

import math
from collections.abc import Iterable, Sequence
from functools import cached_property

from msgspec.structs import replace

from fusion import kernels
from fusion.kernels import Kernel
from fusion.messages import SECOND
from fusion.models.filter import FilterModel
from fusion.models.geodesy import Point
from fusion.models.process import time_between
from fusion.models.programs import Fault, Programs
from fusion.models.steady import SteadySolver
from fusion.tracking.records import Apply, Reading, Step, Track

_NO_PREDICTION: dict[float, str] = {Fault.NOT_FINITE: "unstable", Fault.TOO_LONG: "gap"}
_NO_UPDATE: dict[float, str] = {Fault.NOT_FINITE: "singular", Fault.UNUSABLE: "invalid"}


class Stepper:
    """Channels are numbered as `FilterModel.taps` lists them: controls, then sensors."""

    def __init__(self, model: FilterModel, include: Sequence[str] = ()) -> None:
        self.model = model
        self.unknowns = b""
        """While the model is tuned: the values to begin keys with."""
        self.programs = Programs(model)
        self.controls = len(model.controls)
        self._period = model.config.process.period
        origin = model.config.origin
        self._origin = Point(origin.lat, origin.lon, origin.alt) if origin else None
        self._read_key = model.space.scope.inputs.reader()
        self._no_controls = kernels.pack([0.0] * len(model.space.control_names))
        self._include = include
        self._steady = SteadySolver(model) if model.config.gain else None

    def begin(self, key: str | None, stamp: int) -> Track | None:
        """A key's track before its first message. None if a table does not provide for the key."""
        start, constants = self.model.config.start, self._read_key({}, key) + self.unknowns
        if (steady := self._steady.packed(constants) if self._steady else b"") is None:
            return None
        return self._open(constants + steady, stamp if start is None else start)

    def renew(self, track: Track, stamp: int) -> Track | None:
        """The track of the same key, were its first message at this time."""
        return self._open(track.held[: len(track.held) - len(self._no_controls)], stamp)

    def restart(self, track: Track, stamp: int) -> Track:
        """Begin again, with the controls and the origin kept.

        Where every state has an `initial`, no reading would tell the mean, so it stays.
        """
        if self.model.initial.unset:
            return self.forget(track, stamp)
        return self.widen(replace(self.forget(track, stamp), belief=track.belief))

    def forget(self, track: Track, stamp: int) -> Track:
        """Go back to the declared start. What has been learned of the sensors' noise stays."""
        stamp = self.align(track, stamp)
        belief, fault = self._initial(track.held, stamp / SECOND)
        if fault:
            return Track(stamp, track.belief, track.held, stamp, track.origin, pending="reset")
        learned = len(belief) - 8 * self.programs.memory.numel()
        belief = belief[:learned] + track.belief[learned:]
        fresh = Track(stamp, belief, track.held, stamp, track.origin, pending="reset")
        return replace(fresh, waiting=bool(self.model.initial.unset))

    def widen(self, track: Track, factors: Iterable[float] | None = None) -> Track:
        """Raise each variance to the declared one, times a factor, and drop the correlations."""
        scales = kernels.pack(factors or [1.0] * len(self.model.space.names))
        (belief,) = self._widen(track.belief, track.held, track.stamp / SECOND, scales)
        return replace(track, belief=belief)

    def align(self, track: Track, stamp: int) -> int:
        """The time that a stamp has for this track: with a period, that of its step."""
        return track.stamp + time_between(track.stamp, stamp, self._period)

    def predict(self, track: Track, stamp: int) -> Track | None:
        """The track at a later time with no more readings, if it can be told."""
        elapsed = time_between(track.stamp, stamp, self._period)
        if elapsed < 0 or track.waiting:
            return None
        if not elapsed:
            return track
        t, dt = track.stamp / SECOND, elapsed / SECOND
        belief, fault = self._predict(track.belief, track.held, t, dt)
        return None if fault else replace(track, stamp=track.stamp + elapsed, belief=belief)

    @cached_property
    def apply(self) -> Apply:
        """Every reading passes through it, so it keeps what it needs close at hand."""
        predict, take, controls, period = self._predict, self._take, self.controls, self._period
        reads_time = self.model.reads_time

        def apply(track: Track, reading: Reading) -> Step:
            stamp, channel, begun = reading.stamp, reading.channel, track.stamp
            if channel < controls:
                return self._control(track, reading)
            elapsed = time_between(begun, stamp, period) if period else stamp - begun
            if elapsed < 0:
                return Step(reading, "early", track)
            if track.waiting:
                return self._start(track, reading, elapsed)
            belief, held, dt, refusal = track.belief, track.held, elapsed / SECOND, 0.0
            # Dividing a stamp of the epoch's size takes as long as a small kernel.
            t, later = (begun / SECOND, stamp / SECOND) if reads_time else (0.0, 0.0)
            if elapsed:
                prior, refusal = predict(belief, held, t, dt)
                belief = belief if refusal else prior
            posterior, report, fault = take[channel](belief, held, later, dt, reading.inputs)
            now = begun + elapsed if period else stamp
            if not (fault or refusal):
                after = Track(now, posterior, held, stamp, track.origin, track.pulses, track.doubts)
                return Step(reading, track.pending or "fused", after, report)
            if refusal and fault != Fault.UNUSABLE:  # Junk is junk, whatever its stamp.
                return Step(reading, _NO_PREDICTION[refusal], track)
            if fault == Fault.GATED:
                return Step(reading, "gated", replace(track, stamp=now, belief=belief), report)
            return Step(reading, _NO_UPDATE[fault], track)

        return apply

    def _open(self, constants: bytes, stamp: int) -> Track | None:
        held, waiting = constants + self._no_controls, bool(self.model.initial.unset)
        belief, fault = self._initial(held, stamp / SECOND)
        if fault:
            return None
        pending = "initialized" if waiting else None
        return Track(stamp, belief, held, stamp, self._origin, pending=pending, waiting=waiting)

    def _control(self, track: Track, reading: Reading) -> Step:
        take = self._take[reading.channel]
        held, fault = take(track.held, reading.stamp / SECOND, reading.inputs)
        if fault:
            return Step(reading, "invalid", track)
        elapsed = time_between(track.stamp, reading.stamp, self._period)
        if elapsed > 0 and not track.waiting:
            t, dt = track.stamp / SECOND, elapsed / SECOND
            belief, fault = self._predict(track.belief, track.held, t, dt)
            if not fault:
                moved = replace(track, stamp=track.stamp + elapsed, belief=belief, held=held)
                return Step(reading, "held", moved)
        # The new values are held even if the step is refused: the old ones may be its cause.
        outcome = "gap" if fault == Fault.TOO_LONG else "held"
        return Step(reading, outcome, replace(track, held=held))

    def _start(self, track: Track, reading: Reading, elapsed: int) -> Step:
        belief, held, dt = track.belief, track.held, elapsed / SECOND
        mean = kernels.unpack(belief)
        if elapsed and not all(math.isnan(mean[state]) for state in self.model.initial.unset):
            (belief,) = self._wait(belief, held, track.stamp / SECOND, dt)
        start = self._starts[reading.channel - self.controls]
        belief, fault = start(belief, held, reading.stamp / SECOND, dt, reading.inputs)
        if fault == Fault.UNUSABLE:
            return Step(reading, "invalid", track)
        started = replace(track, stamp=track.stamp + elapsed, belief=belief, fused=reading.stamp)
        if fault:
            return Step(reading, "waiting", started)
        return Step(reading, track.pending or "", replace(started, pending=None, waiting=False))

    @cached_property
    def fixes(self) -> dict[int, Kernel]:
        """For each geodetic channel, what reads its latitude, longitude and height."""
        return {
            channel: kernels.build(self.programs.fix(sensor))
            for channel, sensor in enumerate(self.model.sensors, self.controls)
            if sensor.config.geodetic
        }

    @cached_property
    def _initial(self) -> Kernel:
        return kernels.build(self.programs.initial())

    @cached_property
    def _predict(self) -> Kernel:
        return kernels.build(self.programs.predict())

    @cached_property
    def _take(self) -> list[Kernel]:
        programs = [self.programs.control(control) for control in self.model.controls]
        programs += [self.programs.update(sensor, self._include) for sensor in self.model.sensors]
        return [kernels.build(program) for program in programs]

    @cached_property
    def _starts(self) -> list[Kernel]:
        return [kernels.build(self.programs.start(sensor)) for sensor in self.model.sensors]

    @cached_property
    def _wait(self) -> Kernel:
        return kernels.build(self.programs.wait())

    @cached_property
    def _widen(self) -> Kernel:
        return kernels.build(self.programs.widen())
