"""The log of `fusion record`: a line that gives its version, then a JSON line for each message."""

import base64
import codecs
import io
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import msgspec

from fusion.errors import ConfigError, RunError
from fusion.mqtt.router import Delivery

VERSION = 1
MOST_UNWRITTEN = 65_536
_MOST_HEADER = 1000


class Header(msgspec.Struct):
    fusion_recording: int


class Entry(msgspec.Struct, omit_defaults=True):
    arrival: int
    """In nanoseconds since 1970."""
    topic: str
    payload: str | None = None
    payload_base64: str | None = None
    """For a payload that is not UTF-8."""
    stamped_only: bool = False


def check_header(path: Path, line: bytes) -> None:
    if not _is_header(path, line):
        raise ConfigError(f"{path}:1: is not a log that `fusion record` wrote")


def _is_header(path: Path, line: bytes) -> bool:
    try:
        header = msgspec.json.decode(line.removeprefix(codecs.BOM_UTF8), type=Header)
    except ValueError:
        return False
    if (version := header.fusion_recording) > VERSION:
        raise ConfigError(f"{path}: has format {version}, and this fusion reads {VERSION}. Upgrade")
    return True


def read(path: Path) -> Iterator[Delivery | int]:
    """Each message, or the number of a broken line. Raises ConfigError."""
    decode, lines = msgspec.json.Decoder(Entry).decode, _lines(path)
    check_header(path, next(lines))
    for number, line in enumerate(lines, 2):
        try:
            entry = decode(line)
            if entry.payload is not None:
                payload = entry.payload.encode()
            elif entry.payload_base64 is not None:
                payload = base64.b64decode(entry.payload_base64, validate=True)
            else:
                raise ValueError
        except ValueError:
            if line.strip() and not _is_header(path, line):  # Recordings may have been joined.
                yield number
        else:
            yield Delivery(entry.topic, payload, entry.arrival, entry.stamped_only)


def _lines(path: Path) -> Iterator[bytes]:
    """In UTF-8. Windows PowerShell writes what is redirected to a file as UTF-16."""
    try:
        with path.open("rb") as file:
            if file.peek(2).startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
                text = io.TextIOWrapper(file, "utf-16", errors="replace")
                yield text.readline(_MOST_HEADER).encode()
                yield from (line.encode() for line in text)
            else:
                yield file.readline(_MOST_HEADER)
                yield from file
    except OSError as error:
        raise ConfigError(f"{path}: cannot be read: {error.strerror}") from None


class Recorder:
    """Appends to a file, or writes to standard output. Raises ConfigError if it cannot."""

    def __init__(self, path: Path | None) -> None:
        self.count, self._name = 0, str(path or "standard output")
        self._lines = bytearray(msgspec.json.encode(Header(VERSION)) + b"\n")
        try:
            if path and path.is_file() and path.stat().st_size:
                with path.open("rb") as old:
                    check_header(path, old.readline(_MOST_HEADER))
                    old.seek(-1, 2)
                    self._lines = bytearray(b"\n" * (old.read() != b"\n"))
            self._file = path.open("ab") if path else sys.stdout.buffer
        except OSError as error:
            raise ConfigError(f"{path}: cannot be written: {error.strerror}") from None
        self.flush()

    def add(self, delivery: Delivery) -> None:
        entry = Entry(delivery.arrival, delivery.topic, stamped_only=delivery.stamped_only)
        try:
            entry.payload = delivery.payload.decode()
        except UnicodeDecodeError:
            entry.payload_base64 = base64.b64encode(delivery.payload).decode()
        self._lines += msgspec.json.encode(entry) + b"\n"
        self.count += 1
        if len(self._lines) > MOST_UNWRITTEN:
            self.flush()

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
