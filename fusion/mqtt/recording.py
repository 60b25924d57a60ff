"""The log of `fusion record`: a line that gives its version, then a JSON line for each message."""

import base64
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO

import msgspec

from fusion.errors import ConfigError, RunError

VERSION = 1


class Header(msgspec.Struct):
    fusion_recording: int


class Entry(msgspec.Struct, omit_defaults=True):
    arrival: int
    """In nanoseconds since 1970."""
    topic: str
    payload: str | None = None
    payload_base64: str | None = None
    """For a payload that is not UTF-8."""


def check_header(path: Path, line: bytes) -> None:
    try:
        version = msgspec.json.decode(
            line.removeprefix(b"\xef\xbb\xbf"), type=Header
        ).fusion_recording
    except ValueError:
        raise ConfigError(f"{path}:1: is not a log that `fusion record` wrote") from None
    if version > VERSION:
        raise ConfigError(f"{path}: has format {version}, and this fusion reads {VERSION}. Upgrade")


def entries(file: BinaryIO) -> Iterator[tuple[str, bytes, int] | int]:
    """After the header: each topic, payload and arrival, or the number of a broken line."""
    decode = msgspec.json.Decoder(Entry).decode
    for number, line in enumerate(file, 2):
        try:
            entry = decode(line)
            if entry.payload is None:
                yield entry.topic, base64.b64decode(entry.payload_base64 or ""), entry.arrival
            else:
                yield entry.topic, entry.payload.encode(), entry.arrival
        except ValueError:
            if line.strip():
                yield number


class Recorder:
    """Appends to a file, or writes to standard output. Raises ConfigError if it cannot."""

    def __init__(self, path: Path | None) -> None:
        self.count, self._name = 0, str(path or "standard output")
        self._lines = bytearray(msgspec.json.encode(Header(VERSION)) + b"\n")
        try:
            if path and path.is_file() and path.stat().st_size:
                with path.open("rb") as old:
                    check_header(path, old.readline(1000))
                    old.seek(-1, 2)
                    self._lines = bytearray(b"\n" * (old.read() != b"\n"))
            self._file = path.open("ab") if path else sys.stdout.buffer
        except OSError as error:
            raise ConfigError(f"{path}: cannot be written: {error.strerror}") from None
        self.flush()

    def add(self, topic: str, payload: bytes, arrival: int) -> None:
        try:
            entry = Entry(arrival, topic, payload.decode())
        except UnicodeDecodeError:
            entry = Entry(arrival, topic, payload_base64=base64.b64encode(payload).decode())
        self._lines += msgspec.json.encode(entry) + b"\n"
        self.count += 1

    def flush(self) -> None:
        if self._lines:
            lines, self._lines = self._lines, bytearray()
            try:
                self._file.write(lines)
                self._file.flush()
            except OSError as error:
                raise RunError(f"{self._name} cannot be written: {error.strerror}") from None

    def close(self) -> None:
        if self._file is not sys.stdout.buffer:
            with suppress(OSError):  # only if a write failed, and that has been told
                self._file.close()
