"""Turn a fix into metres about its key's origin, and keep that origin."""

import math
from collections.abc import Callable

from msgspec.structs import replace

from fusion import kernels
from fusion.models.geodesy import AXES, Point, locate, project
from fusion.tracking.records import Apply, Reading, Step, Track
from fusion.tracking.stepper import Stepper

FAR = 100_000
"""Metres. A restart further than this from an automatic origin moves the origin."""

_NO_FIX = (math.nan,) * 3


def locating(apply: Apply, stepper: Stepper) -> Apply:
    automatic, fixes = stepper.model.config.origin is None, stepper.fixes

    def apply_in_metres(track: Track, reading: Reading) -> Step:
        if (read_fix := fixes.get(reading.channel)) is None:
            return apply(track, reading)
        fix, located, metres = Point(*read_fix(track.held, reading.inputs)), track, _NO_FIX
        if fix.is_fix:
            origin = track.origin or fix
            if automatic and track.pending and math.hypot(*project(origin, fix)[:2]) > FAR:
                located, origin = _carry(track, origin, fix, stepper), fix
            if math.isnan(origin.alt) and not math.isnan(fix.alt):
                origin = origin._replace(alt=fix.alt)
            metres = project(origin, fix)
            located = located if origin is track.origin else replace(located, origin=origin)
        inputs = reading.inputs + kernels.pack(metres)
        step = apply(located, Reading(reading.stamp, reading.channel, inputs))
        return Step(
            reading, step.outcome, track if step.track is located else step.track, step.report
        )

    return apply_in_metres


def kernel_inputs(stepper: Stepper) -> Callable[[Step], bytes]:
    """Gives what a step's kernel was given, with any fix in metres."""

    def inputs_of(step: Step) -> bytes:
        inputs, track = step.reading.inputs, step.track
        if (read_fix := stepper.fixes.get(step.reading.channel)) is None:
            return inputs
        fix = Point(*read_fix(track.held, inputs))
        metres = project(track.origin, fix) if fix.is_fix and track.origin else _NO_FIX
        return inputs + kernels.pack(metres)

    return inputs_of


def _carry(track: Track, old: Point, new: Point, stepper: Stepper) -> Track:
    """A mean that outlives a restart names the same place about the new origin, if it is near."""
    if track.waiting:
        return track
    names, numbers = stepper.model.space.names, list(kernels.unpack(track.belief))
    states = [names.index(axis) for axis in AXES if axis in names]
    metres = project(new, locate(old, *(numbers[state] for state in states)))
    is_near = math.hypot(*metres[:2]) <= FAR
    for state, value in zip(states, metres, strict=False):
        if not math.isnan(value):
            numbers[state] = value if is_near else 0.0
    return stepper.widen(replace(track, belief=kernels.pack(numbers)))
