"""One key's value in the bucket. This is a stored format."""

import base64
import hashlib

import msgspec
from msgspec import Struct, field

from fusion.cluster.agreement import FORMAT
from fusion.store.snapshots import Codec, Shape


class Record(Struct, array_like=True):
    format: int = FORMAT
    stream: str = ""
    """The identity of the stream that `sequence` counts in."""
    sequence: int = 0
    """Of the last reading whose effect is in the snapshots."""
    seen: bytes = b""
    """Digests of the latest messages, by which one that its device sends again is known."""
    snapshots: dict[str, tuple[str, bytes]] = field(default_factory=dict)
    """For each filter: the name of its shape, and the key in that shape."""


_codec = Codec(Record)
encode, decode = _codec.encode, _codec.decode


def name_of(partition: int, key: str) -> str:
    return f"keys.{partition}.{base64.urlsafe_b64encode(key.encode()).decode()}"


def key_of(name: str) -> str:
    return base64.urlsafe_b64decode(name.rpartition(".")[2]).decode()


def shape_name(shape: Shape) -> str:
    return f"shapes.{hashlib.sha256(msgspec.json.encode(shape)).hexdigest()[:12]}"


def filter_name(name: str) -> str:
    """Where a filter's first shape stands. Its states must stay those."""
    return f"filters.{base64.urlsafe_b64encode(name.encode()).decode()}"
