"""Noise from a sample, by how far each reading lies from the line through its neighbours."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fusion.messages import SECOND
from fusion.scaffold.quantities import Quantity

ENOUGH = 20
"""Fewer readings than this say little of their noise."""


class Noise(NamedTuple):
    sensor: float
    process: float
    """Per root second: on a position's velocity, or on a number itself."""
    is_gated: bool = True
    basis: str = "estimated"

    def at_least(self, other: "Noise") -> "Noise":
        return self._replace(
            sensor=max(self.sensor, other.sensor), process=max(self.process, other.process)
        )


def rough_noise(quantity: Quantity) -> tuple[Noise, Noise]:
    """An estimate that wild readings do not move, and the least that is believable."""
    misses, by_sensor, by_process = _misses(quantity)
    gaps = np.concatenate([np.diff(each.stamps) for each in quantity.series]) / SECOND
    gap = float(np.median(gaps)) if gaps.size else 10.0
    is_number = quantity.kind == "number"
    per_step = gap**-0.5 if is_number else gap**-1.5
    spread = _spread(misses / by_sensor)
    size = float(np.median(np.abs(np.concatenate([each.values for each in quantity.series]))))
    if spread < 1e-12 * size:
        spread = 0.0  # the rounding of a straight line
    if len(misses) < ENOUGH or not (spread or quantity.resolution):
        basis = f"a guess, as the sample {'is short' if len(misses) < ENOUGH else 'never changes'}"
        if quantity.kind == "geodetic":
            guess = Noise(max(spread, 5), 1, False, basis)
        else:
            sensor = max(spread, quantity.resolution) or 0.01 * size or 0.1
            guess = Noise(sensor, 0.5 * sensor * per_step, False, basis)
        return guess, guess
    least = max(quantity.resolution / 2, spread / 10)
    floor = Noise(least, 0.02 * max(least, spread) * per_step)
    if quantity.kind == "geodetic":
        # A receiver's error drifts slowly and so hides from differences, and what is parked leaves.
        floor = floor.at_least(Noise(0.5, 0.05))
    # A gate on a number that moves in steps would refuse each step.
    is_gated = not is_number or (spread > quantity.resolution and _has_spikes(quantity, spread))
    process = _spread(misses / by_process) / 2
    if is_number:
        steps = [np.diff(each.values[:, 0]) for each in quantity.series]
        process = _spread(np.concatenate(steps) / np.sqrt(gaps)) / 2
    return Noise(spread, process, is_gated).at_least(floor), floor


def _misses(quantity: Quantity) -> tuple[NDArray[np.float64], ...]:
    """Each miss, and its deviation under a unit of sensor noise and of noise on the velocity."""
    parts = []
    for stamps, values in quantity.series:
        gaps = np.diff(stamps)[:, None] / SECOND
        a, b = gaps[:-1], gaps[1:]
        w = b / (a + b)
        miss = values[1:-1] - w * values[:-2] - (1 - w) * values[2:]
        parts.append((miss, np.sqrt(1 + w**2 + (1 - w) ** 2), a * b / np.sqrt(3 * (a + b))))
    return tuple(np.concatenate(each) for each in zip(*parts, strict=True))


def _spread(values: NDArray[np.float64]) -> float:
    """The deviation of a Gaussian that has the same 80% within it."""
    return float(np.quantile(np.abs(values), 0.8)) / 1.2816 if values.size else 0.0


def _has_spikes(quantity: Quantity, spread: float) -> bool:
    """A spike goes far and comes straight back."""
    for each in quantity.series:
        steps = np.diff(each.values[:, 0])
        is_far = np.abs(steps) > 5 * math.sqrt(2) * spread
        if np.any(is_far[:-1] & is_far[1:] & (np.sign(steps[:-1]) != np.sign(steps[1:]))):
            return True
    return False
