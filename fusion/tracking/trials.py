"""Restart a filter at a reading that its gate refused, to see if those after it agree."""

from msgspec.structs import replace

from fusion import kernels
from fusion.models.sensor import SensorModel
from fusion.models.starting import seeds
from fusion.models.structure import depends
from fusion.tracking.records import Apply, Doubt, Reading, Step, Track
from fusion.tracking.stepper import Stepper

MOST_WIDENINGS = 8
BOLDER = 100.0
"""What each restart that was forced multiplies the variances of unmeasured states by."""
MOST_BOLDNESS = 1e12


class Trials:
    """For one sensor."""

    def __init__(self, apply: Apply, stepper: Stepper, sensor: SensorModel) -> None:
        self._apply, self._stepper = apply, stepper
        initial, x = stepper.model.initial, sensor.space.state
        self._measures = [depends(sensor.model, x[i]) for i in range(x.numel())]
        self._starts_all = bool(initial.unset) and set(initial.unset) <= set(seeds(sensor, initial))
        self.is_indirect = bool(sensor.nonlinear) and not self._starts_all
        """Like a range: one reading does not tell where the state is."""

    def extend(self, doubt: Doubt, rejected: Step) -> tuple[Doubt, Step | None]:
        """The doubt after one more rejection, and the trial's own step."""
        reading, track = rejected.reading, rejected.track
        if doubt.trial:
            step = self._apply(doubt.trial, reading)
            if step.outcome == "fused":
                return replace(doubt, trial=step.track, agreed=doubt.agreed + 1), step
            if step.outcome == "gated" and self.is_indirect:
                # Linearised far from the truth, the trial fell short. From there it gets closer.
                track = step.track
        begun = self._begin(track, reading, min(BOLDER**doubt.forced, MOST_BOLDNESS))
        return replace(doubt, trial=begun.track if begun else None, agreed=1), begun

    def _begin(self, track: Track, reading: Reading, boldness: float) -> Step | None:
        """`boldness` serves a speed, say, that is far outside what its `std` declares."""
        if self._starts_all:
            step = self._apply(self._stepper.restart(track, reading.stamp), reading)
            if step.outcome == "reset" and boldness > 1:
                return replace(step, track=self._widen(step.track, 1, boldness))
            if step.outcome == "reset":
                return step
        track, factor = replace(track, pulses=(), doubts=(), pending="reset"), 1.0
        for _ in range(MOST_WIDENINGS):
            step = self._apply(self._widen(track, factor, boldness), reading)
            if step.outcome != "gated":
                return step if step.outcome == "reset" else None
            factor *= max(kernels.unpack(step.report)[0], 2)  # its NIS
        return None

    def _widen(self, track: Track, measured: float, others: float) -> Track:
        return self._stepper.widen(
            track, [measured if is_so else others for is_so in self._measures]
        )
