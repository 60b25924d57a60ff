"""Publish on a fixed grid of event time, by prediction. The filter itself is never touched."""

from fusion.ledger import Ledger
from fusion.tracking.estimate import Estimate
from fusion.tracking.fleet import Cursor, Key
from fusion.tracking.layout import Layout
from fusion.tracking.outputs import Output
from fusion.tracking.records import Step, Track
from fusion.tracking.stepper import Stepper


class Grid(Output):
    """A point is published once a later stamp shows that all its readings are in."""

    is_prompt = False

    def __init__(self, every: int, stepper: Stepper, layout: Layout, ledger: Ledger) -> None:
        super().__init__()
        self.every, self._stepper, self._layout, self._ledger = every, stepper, layout, ledger
        self._fill, process = stepper.model.config.publish.fill, stepper.model.config.process
        self._lifetime = stepper.model.config.keys.expire
        # Two steps of a model in `dt` are not one step of twice the length.
        self._steps_add_up = not process.is_discrete or process.period is not None

    def advance(self, key: Key, before: Track, step: Step) -> None:
        if self._lifetime and step.reading.stamp - before.stamp > self._lifetime:
            self.publish_until(key, before, before.stamp + self._lifetime + 1)
            if key.cursor:
                key.cursor.due = max(key.cursor.due, self._first_from(step.reading.stamp))
        self.publish_until(key, before, step.reading.stamp)
        self.revise(key, step, step.outcome)

    def revise(self, key: Key, step: Step, status: str) -> None:
        cursor = key.cursor = key.cursor or Cursor(self._first_from(key.history.newest))
        cursor.ahead = None
        if status == "reset":
            cursor.status = status

    def rewind(self, key: Key) -> None:
        key.cursor = None

    def finish(self, key: Key) -> None:
        self.publish_until(key, key.history.track, key.history.newest + 1)
        key.cursor = None

    def publish_until(self, key: Key, track: Track, end: int) -> None:
        """Every point before `end` that is still due."""
        if (cursor := key.cursor) is None or cursor.due >= end:
            return
        points = range(cursor.due, end, self.every)
        for stamp in points[: self._fill]:
            if (ahead := self._stepper.predict(cursor.ahead or track, stamp)) is not None:
                self.estimates.append(Estimate(stamp, key.name, cursor.status, self._layout, ahead))
                cursor.status, cursor.ahead = "predicted", ahead if self._steps_add_up else None
            elif stamp > track.stamp:
                break
        if points[self._fill :]:
            text = f"a gap in stamps is longer than the {self._fill:,} estimates of `publish.fill`"
            self._ledger.warn("", "fill", f"{text}, so the grid skips the rest of it")
        cursor.due = self._first_from(end)

    def _first_from(self, stamp: int) -> int:
        return -(-stamp // self.every) * self.every
