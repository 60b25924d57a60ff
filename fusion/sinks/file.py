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
from fusion.formats import SUFFIXES, WRITERS
from fusion.formats.base import Encoder
from fusion.messages import Item
from fusion.pipeline.nodes import Context, Port, Sink, SinkConfig


class FileConfig(SinkConfig):
    """A file. A run that ends replaces it, and a live one appends."""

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
        encoder = WRITERS[self.format or SUFFIXES.get(path.suffix.lower(), "jsonl")](feed.columns)
        return FileSink(name, path, encoder, place / "path", appends=not feed.ends)


class FileSink(Sink):
    def __init__(
        self, name: str, path: Path, encoder: Encoder, place: Place, *, appends: bool
    ) -> None:
        super().__init__(name)
        self._path, self._encoder, self._place, self._appends = path, encoder, place, appends
        self._file: BinaryIO | None = None
        self._ends_mid_line = False

    def open(self) -> None:
        try:
            self._path.parent.mkdir(parents=True, exist_ok=True)
            self._file = self._path.open("ab")
            if self._appends and self._path.is_file() and self._path.stat().st_size:
                self._resume()
        except OSError as error:
            cause = f"{self._path} cannot be written: {error.strerror}"
            raise ConfigError(self._place.tell(cause)) from None

    def begin(self) -> None:
        assert self._file
        if self._ends_mid_line:
            self._file.write(b"\n")
        if not self._appends and self._path.is_file():
            self._file.truncate(0)
        self._file.write(self._encoder.encode([]))

    async def write(self, items: Sequence[Item]) -> None:
        assert self._file
        try:
            self._file.write(self._encoder.encode(items))
            self._file.flush()
        except OSError as error:
            raise RunError(
                f"{self.name}: {self._path} cannot be written: {error.strerror}"
            ) from None
        self.ledger.counts[""]["written"] += len(items)

    def close(self) -> None:
        if self._file:
            with suppress(OSError):  # only if a write failed, and that has been told
                self._file.close()

    def _resume(self) -> None:
        with self._path.open("rb") as old:
            try:
                self._encoder.resume(old.readline())
            except ValueError as error:
                cause = f"cannot append to {self._path}: {error}. Move it, or choose another path"
                raise ConfigError(self._place.tell(cause)) from None
            old.seek(-1, os.SEEK_END)
            self._ends_mid_line = old.read() != b"\n"


def _is_same_file(path: Path, other: Path) -> bool:
    if path.exists() and other.exists():
        return path.is_file() and path.samefile(other)
    return path.resolve() == other.resolve()
