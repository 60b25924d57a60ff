"""A file as a sink."""

import os
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO, Literal

from pydantic import Field, field_validator

from fusion.config.fields import Text
from fusion.config.places import Place
from fusion.errors import ConfigError, RunError, listed, unknown
from fusion.formats import WRITERS, encoder_for
from fusion.formats.base import Encoder, UnusableFile
from fusion.formats.documents import Document
from fusion.messages import Item
from fusion.pipeline.nodes import Context, Port, Sink, SinkConfig


class FileConfig(SinkConfig):
    """A file. A run that ends replaces it, and a live one appends, or for Parquet refuses."""

    type: Literal["file"] = Field(description="`file`")
    path: Text = Field(description="The file. Its folder is made if need be.")
    format: Text | None = Field(
        None, description=f"One of {listed(WRITERS)}. Default: by the suffix, or else jsonl."
    )

    @field_validator("format")
    @classmethod
    def _known_format(cls, name: str | None) -> str | None:
        if name is not None and name not in WRITERS:
            raise ValueError(unknown("format", name, WRITERS))
        return name

    def build(self, name: str, place: Place, context: Context, feed: Port) -> Sink:
        path = place.resolve(self.path)
        for other, user in context.files.items():
            if _is_same_file(path, other):
                (place / "path").error(f"{path} is the file that {user}. Choose another")
        if path.is_dir():
            (place / "path").error(f"{path} is a folder")
        context.files[path] = f"the sink {name!r} writes"
        try:
            encoder = encoder_for(path, self.format, feed.columns)
        except (ValueError, UnusableFile) as error:
            (place / ("format" if self.format else "path")).error(str(error))
            encoder = WRITERS["jsonl"](None)
        return FileSink(name, path, encoder, place / "path", appends=not feed.ends)


class FileSink(Sink):
    def __init__(
        self, name: str, path: Path, encoder: Encoder, place: Place, *, appends: bool
    ) -> None:
        super().__init__(name)
        self._path, self._encoder, self._place, self._appends = path, encoder, place, appends
        self._file: BinaryIO | None = None
        self._ends_mid_line = self._has_begun = self._is_regular = False
        self._document = encoder if isinstance(encoder, Document) else None
        self._ending = b""
        """What now closes the file, and has to go before more is written."""

    def open(self) -> None:
        try:
            self._path.parent.mkdir(parents=True, exist_ok=True)
            self._file = self._path.open("ab")
            self._is_regular = self._path.is_file()
            if self._appends and self._is_regular and self._path.stat().st_size:
                self._resume()
        except OSError as error:
            cause = f"{self._path} cannot be written: {error.strerror}"
            raise ConfigError(self._place.tell(cause)) from None

    def begin(self) -> None:
        assert self._file
        if self._ends_mid_line:
            self._file.write(b"\n")
        if not self._appends and self._is_regular:
            self._file.truncate(0)
        self._has_begun = True
        self._put(self._encoder.encode([]))

    async def write(self, items: Sequence[Item]) -> None:
        self._put(self._encoder.encode(items))
        self.ledger.counts[""]["written"] += len(items)

    async def finish(self) -> None:
        self._end()

    def close(self) -> None:
        if self._file:
            # These fail only in a run that has failed, and that has been told.
            with suppress(RunError):
                self._end()
            with suppress(OSError):
                self._file.close()

    def _end(self) -> None:
        if self._document and self._has_begun:
            self._has_begun = False
            self._put(self._document.rest(), is_last=True)

    def _put(self, data: bytes, *, is_last: bool = False) -> None:
        assert self._file
        try:
            if self._ending:
                self._file.truncate(self._file.seek(-len(self._ending), os.SEEK_END))
            # A pipe cannot take an ending back, so it gets only the last.
            if self._document and (is_last or self._is_regular):
                self._ending = self._document.ending
            self._file.write(data + self._ending)
            self._file.flush()
        except OSError as error:
            raise RunError(
                f"{self.name}: {self._path} cannot be written: {error.strerror}"
            ) from None

    def _resume(self) -> None:
        with self._path.open("rb") as old:
            try:
                self._encoder.resume(old.readline())
                if self._document:
                    self._ending = self._document.ending
                    old.seek(-len(self._ending), os.SEEK_END)
                    if old.read() != self._ending:
                        raise ValueError("it is cut short")
                    return
            except ValueError as error:
                cause = f"cannot append to {self._path}: {error}. Move it, or choose another path"
                raise ConfigError(self._place.tell(cause)) from None
            old.seek(-1, os.SEEK_END)
            self._ends_mid_line = old.read() != b"\n"


def _is_same_file(path: Path, other: Path) -> bool:
    if path.exists() and other.exists():
        return path.is_file() and path.samefile(other)
    return path.resolve() == other.resolve()
