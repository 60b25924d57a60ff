"""What every log format provides."""

import io
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from functools import cached_property
from pathlib import Path
from typing import BinaryIO, NamedTuple, Protocol

from fusion.formats.text import CHUNK, Encoding, Unpacked, detect
from fusion.messages import Fields, Item


class UnusableFile(Exception):
    """A file that cannot be used at all. The text names the file and the cause."""


class Broken(NamedTuple):
    """One record that cannot be read."""

    line: int
    cause: str
    text: str
    reason: str = "malformed"
    """What it is counted under."""


class Options(NamedTuple):
    """What a config may say about a file, beyond its format."""

    topic: str | None = None
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    header: int | None = None
    """The number of the header's line."""
    names: tuple[str, ...] = ()
    """Columns that are expected, by which a header is known."""
    key: str | None = None
    """A column of names, which stay as written even if they look like numbers."""


class Log(ABC):
    """A file of records, streamed."""

    columns: Sequence[str] | None = None
    """Every field that a record can have, where the format tells."""

    own_time: str | None = None
    """Where the format has stamps of its own: the field that holds them, in nanoseconds."""

    def __init__(self, path: Path, options: Options) -> None:
        self.path, self.options = path, options
        self._file: BinaryIO | None = None

    @abstractmethod
    def records(self) -> Iterator[Fields | Broken]:
        """From the first, each time that it is called."""

    @property
    def progress(self) -> float:
        """The share of the file that has been read."""
        if self._file is None or self._file.closed:
            return float(self._file is not None)
        return self._file.tell() / max(self.path.stat().st_size, 1)

    def doubt(self, column: str) -> str | None:
        """Why a column's numbers can be read in two ways, and which key settles it."""
        return None

    @cached_property
    def encoding(self) -> Encoding:
        """Of a format that is text."""
        with self.open() as file:
            return detect(iter(lambda: file.read(CHUNK), b""), self.options.encoding)

    def open_text(self) -> io.TextIOWrapper:
        return self.encoding.reader(self.open())

    def open(self) -> BinaryIO:
        """The file's bytes, unpacked if they are under gzip."""
        if self.path.exists() and not self.path.is_file():
            raise UnusableFile(f"{self.path}: is not a regular file")
        try:
            self._file = file = self.path.open("rb")
            is_packed = file.peek().startswith(Unpacked.MAGIC)
        except OSError as error:
            raise UnusableFile(f"{self.path}: cannot be read: {error.strerror}") from None
        return io.BufferedReader(Unpacked(file, UnusableFile), CHUNK) if is_packed else file


class TextLog(Log):
    """A log whose names and keys depend on its encoding."""


class Encoder(Protocol):
    """Turns items into the bytes of an output file."""

    def resume(self, first_line: bytes) -> None:
        """Go on in a file that starts with this line. Raises ValueError if that cannot be."""

    def encode(self, items: Sequence[Item]) -> bytes: ...
