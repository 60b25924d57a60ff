"""The records of one key. None is changed once made, so an old one can be gone back to."""

from msgspec import Struct


class Reading(Struct, gc=False):
    """What one sensor or control took from one message."""

    stamp: int
    channel: int
    inputs: bytes


class Track(Struct, gc=False):
    """All that the filter knows of a key at one time."""

    stamp: int
    belief: bytes
    held: bytes
    fused: int
    """The stamp of the last reading that corrected it."""
    awaiting: str | None = None
    """While states wait for a first reading: the status that their start will have."""


class Step(Struct, gc=False):
    """A reading, what became of it, and the track afterwards."""

    reading: Reading
    outcome: str
    track: Track
    report: bytes = b""
