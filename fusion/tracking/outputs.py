"""When a filter publishes. The usual way is once for each reading."""

from collections.abc import Sequence

from fusion.tracking.estimate import Estimate
from fusion.tracking.fleet import Key
from fusion.tracking.layout import Layout
from fusion.tracking.records import JUDGED, Step, Track


class Output:
    """Hears what happens to each key, and gathers estimates until they are collected."""

    is_prompt = True
    """Whether an estimate has the time of the message that gave rise to it."""

    def __init__(self) -> None:
        self.estimates: list[Estimate] = []

    def advance(self, key: Key, before: Track, step: Step) -> None:
        """A step is the key's newest. `before` is the track that it began from."""

    def revise(self, key: Key, step: Step, status: str) -> None:
        """A step was put before others, and those were applied again."""

    def rewind(self, key: Key) -> None:
        """The key's newest stamp has been undone."""

    def finish(self, key: Key) -> None:
        """Nothing more will come on the key's present clock."""


class EachReading(Output):
    def __init__(self, layouts: Sequence[Layout]) -> None:
        super().__init__()
        self._layouts = layouts

    def advance(self, key: Key, before: Track, step: Step) -> None:
        if (outcome := step.outcome) in JUDGED:
            reading, status = step.reading, "gated" if outcome == "faulty" else outcome
            layout = self._layouts[reading.channel]
            self.estimates.append(
                Estimate(reading.stamp, key.name, status, layout, step.track, step.report)
            )

    def revise(self, key: Key, step: Step, status: str) -> None:
        """Published at the newest time, so that output time never goes back."""
        if status in JUDGED and (latest := key.history.latest()):
            reading, status = step.reading, "gated" if status == "faulty" else status
            stamp, layout = latest.reading.stamp, self._layouts[reading.channel]
            measured = reading.stamp if reading.stamp < stamp else None
            self.estimates.append(
                Estimate(stamp, key.name, status, layout, latest.track, step.report, measured)
            )
