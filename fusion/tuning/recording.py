"""Run the real filter over the data, and keep what it took in, for the likelihood to go over."""

from collections.abc import Callable, Sequence

from fusion.pipeline.queues import Run
from fusion.series.batch import Batch, Life, batches_of
from fusion.series.rows import Rows
from fusion.tracking.fleet import Key
from fusion.tracking.records import Step, Track
from fusion.tracking.rules import compose
from fusion.tracking.stepper import Stepper
from fusion.tracking.tracker import Tracker
from fusion.tracking.windows import Windows, cut_at_restarts

Record = Callable[[Stepper], list[Batch]]


def from_messages(runs: Sequence[Run]) -> Record:
    """Late readings are put in their places, and repeats and junk left out, as in a run."""

    def record(stepper: Stepper) -> list[Batch]:
        tracker, recorder = Tracker(stepper.model, stepper), _Recorder(stepper)
        tracker.listeners = [recorder]
        tracker.ledger.is_quiet = True
        for name, items, _ in runs:
            tracker.take(name, items)
            tracker.ledger.dropped.clear()
        tracker.finish()
        return batches_of(recorder.lives, stepper)

    return record


def from_rows(rows: Rows) -> Record:
    def record(stepper: Stepper) -> list[Batch]:
        if rows.are_plain and not any(sensor.config.gate for sensor in stepper.model.sensors):
            return [rows.batch(stepper)]
        lives, apply = [], compose(stepper)
        for series in range(rows.shape[0]):
            steps = [step for row in rows.walk(stepper, apply, series) for step in row]
            lives += _lives(steps, rows.begin(stepper, series))
        return batches_of(lives, stepper)

    return record


class _Recorder(Windows):
    def __init__(self, stepper: Stepper) -> None:
        super().__init__()
        self._stepper = stepper
        self.lives: list[Life] = []

    def finish(self, key: Key) -> None:
        if steps := self.steps.pop(key.name, None):
            self.lives += _lives(steps, self._stepper.begin(key.name, steps[0].reading.stamp))


def _lives(steps: list[Step], opening: Track | None) -> list[Life]:
    lives = []
    for part in cut_at_restarts(steps):
        if opening and "reset" not in (part[0].outcome, part[0].track.pending):
            lives.append(Life(opening, True, part))
        elif whole := [step for step in part if not step.track.waiting]:
            lives.append(Life(whole[0].track, False, whole[1:]))
        opening = None
    return lives
