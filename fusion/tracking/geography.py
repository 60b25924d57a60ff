"""Turn a fix into metres about its key's origin, and keep that origin."""

import math

from msgspec.structs import replace

from fusion import kernels
from fusion.models.geodesy import Point, project
from fusion.tracking.records import Apply, Reading, Step, Track
from fusion.tracking.stepper import Stepper

FAR = 100_000
"""Metres. A restart further than this from an automatic origin moves the origin."""

_NO_FIX = (math.nan,) * 3


def locating(apply: Apply, stepper: Stepper) -> Apply:
    model = stepper.model
    automatic = model.config.origin is None
    fixes = {
        channel: kernels.build(stepper.programs.fix(sensor))
        for channel, sensor in enumerate(model.sensors, stepper.controls)
        if sensor.config.geodetic
    }

    def apply_in_metres(track: Track, reading: Reading) -> Step:
        if (read_fix := fixes.get(reading.channel)) is None:
            return apply(track, reading)
        fix, located, metres = Point(*read_fix(track.held, reading.inputs)), track, _NO_FIX
        if fix.is_fix:
            origin = track.origin or fix
            if automatic and track.pending and math.hypot(*project(origin, fix)[:2]) > FAR:
                origin = fix
            if math.isnan(origin.alt) and not math.isnan(fix.alt):
                origin = origin._replace(alt=fix.alt)
            metres = project(origin, fix)
            located = track if origin is track.origin else replace(track, origin=origin)
        inputs = reading.inputs + kernels.pack(metres)
        step = apply(located, Reading(reading.stamp, reading.channel, inputs))
        return Step(
            reading, step.outcome, track if step.track is located else step.track, step.report
        )

    return apply_in_metres
