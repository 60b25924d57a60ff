"""Series of equal length, laid out for a scan. Arrays have the shape (series, rows, width)."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from fusion.kernels.scan import Array
from fusion.messages import SECOND
from fusion.tracking.geography import kernel_inputs
from fusion.tracking.records import PASSED, Step, Track
from fusion.tracking.stepper import Stepper


class Batch(NamedTuple):
    held: Array
    belief: Array | None
    """Before the first row. None stands for the declared start."""
    clock: Array
    """When a row's prediction begins, how long it lasts, and the row's own time."""
    active: Array
    """For each channel, 1 if the row has a reading for it."""
    inputs: list[Array]


class Life(NamedTuple):
    """The steps of one key, from a start to the next."""

    start: Track
    is_declared: bool
    """Whether it began from the declared start, or must go on from the belief of a restart."""
    steps: Sequence[Step]


def batches_of(lives: Iterable[Life], stepper: Stepper) -> list[Batch]:
    """Lives of like length share a batch, so that padding at most doubles the work."""
    groups = defaultdict(list)
    for life in lives:
        if life.steps:
            groups[life.is_declared, len(life.steps).bit_length()].append(life)
    return [_batch(group, stepper) for group in groups.values()]


def stacked(vectors: Iterable[bytes], count: int) -> Array:
    """One row for each series."""
    numbers = np.frombuffer(b"".join(vectors))
    return numbers.reshape(count, 1, len(numbers) // count)


def _batch(lives: list[Life], stepper: Stepper) -> Batch:
    model, inputs_of = stepper.model, kernel_inputs(stepper)
    shape = len(lives), max(len(life.steps) for life in lives)
    clock, active = np.zeros((*shape, 3)), np.zeros((*shape, len(model.taps)))
    inputs = [np.zeros((*shape, width)) for width in model.input_widths]
    for i, (start, _, steps) in enumerate(lives):
        reached = np.array([start.stamp, *(step.track.stamp for step in steps)])
        stamps = [step.reading.stamp for step in steps]
        clock[i, : len(steps)] = np.transpose([reached[:-1], np.diff(reached), stamps]) / SECOND
        rows = defaultdict(list)
        for j, step in enumerate(steps):
            if step.outcome in PASSED or step.outcome in ("held", "waiting"):
                rows[step.reading.channel].append(j)
        for channel, own in rows.items():
            active[i, own, channel] = 1
            inputs[channel][i, own] = stacked((inputs_of(steps[j]) for j in own), len(own))[:, 0]
    held = stacked((life.start.held for life in lives), len(lives))
    belief = stacked((life.start.belief for life in lives), len(lives))
    return Batch(held, None if lives[0].is_declared else belief, clock, active, inputs)
