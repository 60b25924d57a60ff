"""The records of one key. Readings, tracks and steps never change, so they can be gone back to.

`Reading`, `Doubt` and `Track` are part of the store's format, which keeps their fields by position.
So are `Point`, `Pulse`, `Behind` and `Cursor`. Add a field only at the end, with a default. Any
other change needs a new version in `fusion.store.database`, and a way to read the old one.
"""

from collections.abc import Callable
from typing import Any

from msgspec import Struct

from fusion.models.geodesy import Point
from fusion.tracking.pulse import Pulse

STARTS = ("initialized", "reset")
PASSED = frozenset({"fused", *STARTS})
"""The outcomes of a reading that corrected the belief."""
JUDGED = PASSED | {"gated", "faulty"}
"""The outcomes that give an estimate."""
TAKEN = JUDGED | {"held"}
"""The outcomes that bring the track to the reading's time."""


class Reading(Struct, gc=False, array_like=True):
    """What one sensor or control took from one message."""

    stamp: int
    channel: int
    inputs: bytes
    labels: tuple[Any, ...] = ()
    """The fields that it read but not as numbers, such as an anchor's name."""


class Doubt(Struct, gc=False, array_like=True):
    """A gated sensor's case against the belief."""

    channel: int
    trial: "Track | None" = None
    """The filter as it would be, had it restarted at one of the rejected readings."""
    agreed: int = 0
    """The rejected readings that the trial has accepted."""
    streak: int = 0
    passes: int = 0
    backers: frozenset[int] = frozenset()
    """Other sensors whose last reading fitted the trial and not the belief."""
    forced: int = 0
    """Restarts in a row that no agreement supported."""
    faulty: bool = False


class Track(Struct, gc=False, array_like=True):
    """All that the filter knows of a key at one time."""

    stamp: int
    belief: bytes
    held: bytes
    fused: int
    """The stamp of the last reading that corrected it."""
    origin: Point | None = None
    pulses: tuple[Pulse | None, ...] = ()
    """When each sensor last passed, for a gate to tell which are healthy."""
    doubts: tuple[Doubt, ...] = ()
    pending: str | None = None
    """The status of the next reading that passes, where that is a start."""
    waiting: bool = False
    """Some states have not had their first reading."""
    refused: int = 0
    """Predictions in a row that were not finite."""


class Step(Struct, gc=False):
    """A reading, what became of it, and the track afterwards."""

    reading: Reading
    outcome: str
    track: Track
    report: bytes = b""


Apply = Callable[[Track, Reading], Step]
"""It keeps no state, so a reading can be applied again. Each rule wraps one of these in another."""
