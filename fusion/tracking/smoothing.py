"""Publish each estimate again, once it has the benefit of the readings after it."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from itertools import groupby

from msgspec.structs import replace

from fusion import kernels
from fusion.messages import SECOND
from fusion.tracking.estimate import Estimate
from fusion.tracking.fleet import Key
from fusion.tracking.layout import Layout
from fusion.tracking.records import JUDGED, TAKEN, Step, Track
from fusion.tracking.stepper import Stepper
from fusion.tracking.windows import Windows, begins_again, stamp_of


class Smoother(Windows):
    is_prompt = False

    def __init__(self, stepper: Stepper, layouts: Sequence[Layout]) -> None:
        super().__init__()
        config, self._layouts = stepper.model.config, layouts
        self._smooth = kernels.build(stepper.programs.smooth())
        self._lag: float = config.smooth if isinstance(config.smooth, int) else math.inf
        # A late reading must never belong before what has been published.
        self._wait = max(self._lag, config.late)
        self._most = config.history if self._lag < math.inf else math.inf

    def advance(self, key: Key, before: Track, step: Step) -> None:
        super().advance(key, before, step)
        self._publish_due(key)

    def revise(self, key: Key, step: Step, status: str) -> None:
        super().revise(key, step, status)
        self._publish_due(key)

    def finish(self, key: Key) -> None:
        window = self.steps.pop(key.name, [])
        self._publish(key, window, len(window))

    def _publish_due(self, key: Key) -> None:
        window, newest = self.steps[key.name], key.history.newest
        if newest - stamp_of(window[0]) >= self._wait or len(window) > self._most:
            due = bisect_right(window, newest - int(self._wait), key=stamp_of)
            self._publish(key, window, max(due, len(window) > self._most))

    def _publish(self, key: Key, window: list[Step], count: int) -> None:
        """The first `count` steps. Those that look ahead to the same stamp share one pass."""

        def end_of(index: int) -> int:
            if stamp_of(window[-1]) - stamp_of(window[index]) <= self._lag:
                return len(window)
            last = bisect_left(window, stamp_of(window[index]) + int(self._lag), key=stamp_of)
            return bisect_right(window, stamp_of(window[last]), key=stamp_of)

        readings = [index for index in range(count) if window[index].outcome in JUDGED]
        for end, group in groupby(readings, end_of):
            indices = list(group)
            beliefs = self._backwards(window[indices[0] : end])
            for index in indices:
                reading, track = window[index].reading, window[index].track
                smoothed = replace(track, belief=beliefs[index - indices[0]])
                layout = self._layouts[reading.channel]
                self.estimates.append(
                    Estimate(reading.stamp, key.name, "smoothed", layout, smoothed)
                )
        del window[:count]

    def _backwards(self, steps: list[Step]) -> list[bytes]:
        beliefs: list[bytes] = []
        later, belief = None, b""
        for step in reversed(steps):
            track = step.track
            if track.waiting:
                later = None
            elif step.outcome in TAKEN:
                if later is None or begins_again(step, later):
                    belief = track.belief
                elif elapsed := later.track.stamp - track.stamp:
                    t, dt = track.stamp / SECOND, elapsed / SECOND
                    (belief,) = self._smooth(track.belief, track.held, t, dt, belief)
                later = step
            beliefs.append(belief)
        return beliefs[::-1]
