"""What a simulation gives out, and where its chance comes from."""

import zlib
from typing import NamedTuple

import numpy as np

from fusion.messages import Message


class Event(NamedTuple):
    arrival: int
    port: str
    message: Message


def generator(seed: int, purpose: str) -> np.random.Generator:
    """A stream of its own for each purpose, so that one sensor's settings leave another's alone."""
    return np.random.default_rng([seed, zlib.crc32(purpose.encode())])
