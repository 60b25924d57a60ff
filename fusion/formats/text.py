"""Bytes to text, however a file was saved. Logs, tables and configs are all decoded here."""

import codecs
import gzip
import io
import zlib
from collections.abc import Iterable
from itertools import chain
from typing import Any, BinaryIO, NamedTuple

CHUNK = 2**16
WESTERN = "cp1252"

# UTF-32's little-endian mark starts with UTF-16's, so it comes first.
_MARKED = ("utf-8", "utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be")
_KEEP, _PRIVATE = "fusion-keep", 0xF700
_NOT_ASCII = bytes(range(128, 256))


class Encoding(NamedTuple):
    name: str = "utf-8"
    mark: bytes = b""
    is_guess: bool = False
    """The file is not UTF-8, and nothing says what it is."""

    def decode(self, data: bytes) -> str:
        return data.removeprefix(self.mark).decode(self.name, self._errors)

    def encode(self, text: str) -> bytes:
        return self.mark + text.encode(self.name, self._errors)

    def reader(self, file: BinaryIO) -> io.TextIOWrapper:
        """Its lines end in a line feed, whatever they ended in."""
        file.read(len(self.mark))
        return io.TextIOWrapper(file, self.name, self._errors)

    def is_unsure_of(self, text: str) -> bool:
        if not self.is_guess or text.isascii():
            return False
        return self.name == WESTERN or any(ord(each) >> 8 == _PRIVATE >> 8 for each in text)

    @property
    def _errors(self) -> str:
        return _KEEP if self.is_guess else "replace"


def detect(chunks: Iterable[bytes], declared: str | None = None) -> Encoding:
    """From a file's bytes, in pieces. A byte-order mark overrules what is declared."""
    rest = iter(chunks)
    start = next(rest, b"")
    for name in _MARKED:
        if start.startswith(mark := "\ufeff".encode(name)):
            return Encoding(name, mark)
    if declared and declared != "utf-16":
        return Encoding(declared)
    # Digits and separators have a zero high byte in UTF-16, whatever the language.
    even, odd = start[:4096:2].count(0), start[1:4096:2].count(0)
    if declared or (max(even, odd) > max(len(start[:4096]) / 8, 4 * min(even, odd), 2)):
        return Encoding("utf-16-be" if even > odd else "utf-16-le")
    decoder, good, bad = codecs.getincrementaldecoder("utf-8")("replace"), 0, 0
    for chunk in chain([start], rest):
        if not chunk.isascii() or decoder.getstate()[0]:
            text = decoder.decode(chunk)
            lost = max(text.count("\ufffd") - chunk.count("\ufffd".encode()), 0)
            good += len(text) - len(chunk.translate(None, _NOT_ASCII)) - lost
            bad += lost
    bad += bool(decoder.getstate()[0])
    return Encoding(WESTERN if bad > good else "utf-8", is_guess=bad > 0)


def decode(data: bytes, declared: str | None = None) -> str:
    return detect([data], declared).decode(data)


def known_encoding(name: str) -> str:
    """Python's own name for it. Raises ValueError."""
    try:
        b"\0\0\0\0".decode(name, "replace")
    except (LookupError, ValueError):
        raise ValueError(f"unknown encoding {name!r}. Try utf-8, cp1252 or cp1251") from None
    return codecs.lookup(name).name


def _keep(error: UnicodeError) -> tuple[str | bytes, int]:
    """Bytes with no meaning pass as private characters, so that they can be written back."""
    if isinstance(error, UnicodeDecodeError):
        return chr(_PRIVATE + error.object[error.start]), error.start + 1
    assert isinstance(error, UnicodeEncodeError)
    if not 0 <= (byte := ord(error.object[error.start]) - _PRIVATE) < 256:
        raise error
    return bytes([byte]), error.start + 1


codecs.register_error(_KEEP, _keep)


class Unpacked(io.RawIOBase):
    """What a gzip file holds. Damage is raised as `failure`, with the file's name."""

    MAGIC = b"\x1f\x8b\x08"

    def __init__(self, file: BinaryIO, failure: type[Exception]) -> None:
        self._file, self._failure, self._inner = file, failure, gzip.GzipFile(fileobj=file)

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        return self._checked(self._inner.readinto, buffer)

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        return self._checked(self._inner.seek, offset, whence)

    def close(self) -> None:
        self._inner.close()
        self._file.close()
        super().close()

    def _checked(self, call: Any, *arguments: Any) -> int:
        try:
            return int(call(*arguments))
        except (EOFError, zlib.error, gzip.BadGzipFile):
            cause = "its gzip data is damaged or cut short. `zcat` gives what is left of it"
            raise self._failure(f"{self._file.name}: {cause}") from None
