"""Keep each key's steps in their final order, for longer than its history does."""

from bisect import bisect_right
from collections import defaultdict
from itertools import pairwise

from fusion.tracking.fleet import Key
from fusion.tracking.outputs import Output
from fusion.tracking.records import STARTS, TAKEN, Step, Track


def stamp_of(step: Step) -> int:
    return step.reading.stamp


def begins_again(before: Step, step: Step) -> bool:
    """Whether a step owes nothing to the one before it."""
    return step.outcome in STARTS or bool(step.track.pending and not before.track.pending)


def cut_at_restarts(steps: list[Step]) -> list[list[Step]]:
    """The steps that moved the track. A part begins with those that waited for its start."""
    taken = [step for step in steps if step.outcome in TAKEN | {"waiting", "predicted"}]
    parts = [taken[:1]] if taken else []
    for before, step in pairwise(taken):
        if begins_again(before, step) and not before.track.waiting:
            parts.append([])
        parts[-1].append(step)
    return parts


class Windows(Output):
    """It follows late readings and undone stamps. What is done with the steps is not its job."""

    def __init__(self) -> None:
        super().__init__()
        self.steps: dict[str | None, list[Step]] = defaultdict(list)

    def advance(self, key: Key, before: Track, step: Step) -> None:
        self.steps[key.name].append(step)

    def revise(self, key: Key, step: Step, status: str) -> None:
        window, history = self.steps[key.name], key.history.steps
        place = bisect_right(window, step.reading.stamp, key=stamp_of)
        window[place:] = [step, *history[len(history) - (len(window) - place) :]]

    def rewind(self, key: Key) -> None:
        window = self.steps[key.name]
        kept = bisect_right(window, key.history.newest, key=stamp_of) if key.history.steps else 0
        del window[kept:]
