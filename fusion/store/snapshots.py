"""One key as bytes. This is a stored format: add fields at the end, with defaults, or migrate."""

import zlib
from typing import Generic, TypeVar

import msgspec
from msgspec import Struct

from fusion.models.filter import FilterModel
from fusion.models.programs import Programs
from fusion.tracking.fleet import Behind, Cursor
from fusion.tracking.pulse import Pulse
from fusion.tracking.records import Reading, Track

Stored = TypeVar("Stored")


class Shape(Struct):
    """What the numbers in one filter's snapshots mean."""

    states: list[str]
    angles: list[bool]
    origin: list[float] | None
    controls: list[str]
    channels: list[list[str]]
    """Each one's name, and then what it reads."""
    memory: dict[str, list[str]]
    """For each sensor that learns, the names of what it has learned."""
    unset: list[int]
    sizes: tuple[int, int]
    """Of a belief, and of what is held."""

    @staticmethod
    def of(model: FilterModel, programs: Programs) -> "Shape":
        space, origin = model.space, model.config.origin
        return Shape(
            *(space.names, space.angles, [origin.lat, origin.lon, origin.alt] if origin else None),
            space.control_names,
            [[tap.name, *(each.text for each in tap.inputs.references)] for tap in model.taps],
            programs.memory_names,
            model.initial.unset,
            (programs.vector.numel(), programs.held.numel()),
        )

    def conflict(self, stored: "Shape") -> str | None:
        """Why beliefs of the stored shape would mean something else now."""
        if stored.states != self.states:
            return f"the states {', '.join(stored.states)}, and now has {', '.join(self.states)}"
        if stored.angles != self.angles:
            return "other states marked as angles"
        return "another `origin`" if stored.origin != self.origin else None


class Snapshot(Struct, array_like=True):
    """Recent steps are kept as their readings, and are worked out again from `base`."""

    track: Track
    newest: int
    floor: int | None
    base: Track
    readings: list[Reading]
    pulses: list[Pulse | None] | None
    behind: Behind | None
    cursor: Cursor | None
    window: tuple[str, Track, list[Reading]] | None
    """The smoother's: its first step's outcome and track, and the readings of all its steps."""


class Damaged(Exception):
    pass


def seal(content: bytes) -> bytes:
    """With a checksum, since a database does not notice a changed bit inside a value."""
    return zlib.crc32(content).to_bytes(4) + content


def unseal(sealed: bytes) -> bytes:
    if not isinstance(sealed, bytes) or sealed[:4] != zlib.crc32(sealed[4:]).to_bytes(4):
        raise Damaged("a value does not match its checksum")
    return sealed[4:]


class Codec(Generic[Stored]):
    """One kind of stored value, as sealed MessagePack."""

    def __init__(self, kind: type[Stored]) -> None:
        self._encoder, self._decoder = msgspec.msgpack.Encoder(), msgspec.msgpack.Decoder(kind)

    def encode(self, value: Stored) -> bytes:
        return seal(self._encoder.encode(value))

    def decode(self, sealed: bytes) -> Stored:
        try:
            return self._decoder.decode(unseal(sealed))
        except msgspec.DecodeError as error:
            raise Damaged(str(error)) from None


_codec = Codec(Snapshot)
encode, decode = _codec.encode, _codec.decode
