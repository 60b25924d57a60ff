"""Restart a filter at a reading that its gate refused, to see if those after it agree."""

import math
import random
from collections.abc import Sequence

from msgspec.structs import replace

from fusion import kernels
from fusion.models.methods import triangle_index
from fusion.models.sensor import SensorModel
from fusion.models.starting import seeds
from fusion.models.structure import depends
from fusion.tracking.records import Apply, Doubt, Reading, Step, Track
from fusion.tracking.stepper import Stepper

MOST_WIDENINGS = 8
BOLDER = 100.0
"""What each restart that was forced multiplies the variances of unmeasured states by."""
MOST_BOLDNESS = 1e12
CLOSER = 1 / 3
"""The share of the belief's innovation within which an indirect trial agrees with a reading."""
LEAP_SHARE = 0.25
LEAP_LENGTH = 10.0
"""In units of the correction that the search would have made."""


class Trials:
    """For one sensor."""

    def __init__(self, apply: Apply, stepper: Stepper, sensor: SensorModel) -> None:
        self._apply, self._stepper, self._parts = apply, stepper, len(sensor.parts)
        initial, x = stepper.model.initial, sensor.space.state
        self._measures = [depends(sensor.model, x[i]) for i in range(x.numel())]
        self._diagonal = [x.numel() + triangle_index(i, i) for i in range(x.numel())]
        self._starts_all = bool(initial.unset) and set(initial.unset) <= set(seeds(sensor, initial))
        self.is_indirect = bool(sensor.nonlinear) and not self._starts_all
        """Like a range: one reading does not tell where the state is."""

    def extend(self, doubt: Doubt, rejected: Step) -> tuple[Doubt, Step | None]:
        """The doubt after one more rejection, and the trial's own step."""
        reading, boldness = rejected.reading, min(BOLDER**doubt.forced, MOST_BOLDNESS)
        step = self._apply(doubt.trial, reading) if doubt.trial else None
        if step and step.outcome == "fused":
            # Wide sigma points let any range pass, so that passing alone is no agreement.
            agrees = not self.is_indirect or self._miss(step) <= CLOSER * self._miss(rejected)
            return replace(doubt, trial=step.track, agreed=doubt.agreed + agrees), step
        if step and step.outcome == "gated" and self.is_indirect:
            begun = self._search(step, boldness)
        else:
            begun = self._begin(rejected.track, reading, boldness)
        return replace(doubt, trial=begun.track if begun else None, agreed=1), begun

    def retry(self, doubt: Doubt, refused: Step) -> Doubt:
        """An indirect trial refused a reading that is not one of its rejections."""
        begun = self._search(refused, 1)
        return replace(doubt, trial=begun.track if begun else None, agreed=0, backers=frozenset())

    def _search(self, refused: Step, boldness: float) -> Step | None:
        """Linearised far from the truth, a trial falls short. From there it gets closer.

        It may also swing for ever between mirror images, so now and then it leaps. The draws are
        seeded by the stamp, so that a reading which is applied again gives the same result.
        """
        track, reading = refused.track, refused.reading
        # With little room, each range would undo the last and the trial would only creep.
        track = self._widen(track, max(kernels.unpack(refused.report)[0], 1), 1)
        begun = self._widen_until_passed(track, reading, boldness)
        draws = random.Random(reading.stamp)
        if begun is None or draws.random() > LEAP_SHARE:
            return begun
        numbers, after = list(kernels.unpack(track.belief)), kernels.unpack(begun.track.belief)
        for i in range(len(self._measures)):
            numbers[i] += draws.gauss(0, LEAP_LENGTH) * (after[i] - numbers[i])
        leapt = replace(track, belief=kernels.pack(numbers))
        return self._widen_until_passed(leapt, reading, boldness) or begun

    def _begin(self, track: Track, reading: Reading, boldness: float) -> Step | None:
        """`boldness` serves a speed, say, that is far outside what its `std` declares."""
        if self._starts_all:
            step = self._apply(self._stepper.restart(track, reading.stamp), reading)
            if step.outcome == "reset" and boldness > 1:
                before = kernels.unpack(track.belief)
                loose = self._loosen(step.track, [before[i] for i in self._diagonal])
                return replace(step, track=self._widen(loose, 1, boldness))
            if step.outcome == "reset":
                return step
        return self._widen_until_passed(track, reading, boldness) or self._widen_until_passed(
            self._loosen(track, self._measures), reading, boldness
        )

    def _widen_until_passed(self, track: Track, reading: Reading, boldness: float) -> Step | None:
        track, factor = replace(track, pulses=(), doubts=(), pending="reset"), 1.0
        for _ in range(MOST_WIDENINGS):
            step = self._apply(self._widen(track, factor, boldness), reading)
            if step.outcome != "gated":
                return step if step.outcome == "reset" else None
            factor *= max(kernels.unpack(step.report)[0], 2)  # its NIS
        return None

    def _miss(self, step: Step) -> float:
        innovation = kernels.unpack(step.report)[1 : 1 + self._parts]
        return math.hypot(*(y for y in innovation if not math.isnan(y)))

    def _loosen(self, track: Track, variances: Sequence[float]) -> Track:
        """Put these in place of variances of zero, which no factor would widen."""
        numbers = list(kernels.unpack(track.belief))
        for i, variance in zip(self._diagonal, variances, strict=True):
            numbers[i] = numbers[i] or variance
        return replace(track, belief=kernels.pack(numbers))

    def _widen(self, track: Track, measured: float, others: float) -> Track:
        return self._stepper.widen(
            track, [measured if is_so else others for is_so in self._measures]
        )
