"""Begin a key again where its belief cannot be carried to the next reading."""

from msgspec.structs import replace

from fusion.tracking.records import Apply, Reading, Step, Track
from fusion.tracking.stepper import Stepper

MOST_REFUSALS = 5


def restarting(apply: Apply, stepper: Stepper) -> Apply:
    """After a gap too long to integrate, or when the process keeps giving no finite result."""

    def apply_or_restart(track: Track, reading: Reading) -> Step:
        step = apply(track, reading)
        if step.outcome not in {"gap", "unstable"}:
            return step
        if step.outcome == "gap":
            return apply(stepper.restart(track, reading.stamp), reading)
        if track.refused + 1 < MOST_REFUSALS:
            return Step(reading, "singular", replace(track, refused=track.refused + 1))
        return apply(stepper.forget(track, reading.stamp), reading)

    return apply_or_restart


def expiring(apply: Apply, stepper: Stepper, lifetime: int) -> Apply:
    """A key that returns after its lifetime is new, whether or not it has been swept away yet."""

    def apply_or_expire(track: Track, reading: Reading) -> Step:
        is_first = track.stamp == stepper.model.config.start
        if reading.stamp - track.stamp > lifetime and not is_first:
            new = stepper.renew(track, reading.stamp)
            track = replace(new, pending="initialized") if new else track
        return apply(track, reading)

    return apply_or_expire
