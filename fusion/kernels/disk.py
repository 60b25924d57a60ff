"""Keep compiled kernels on disk. They are code that will be run, so only their user may write."""

import hashlib
import os
import sys
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path

from fusion.kernels.stages import Assign, Loop, Program, Stage
from fusion.ledger import log

MOST_BYTES = 256 * 2**20


def key_of(program: Program, *setting: object) -> str:
    """`setting` is all else that the code depends on, such as the processor."""
    digest = hashlib.sha256(_compiler() + repr((setting, program._replace(stages=[]))).encode())
    for text in _described(program.stages):
        digest.update(text.encode())
    return digest.hexdigest()


def read(key: str) -> bytes | None:
    """None for an entry that is absent or damaged."""
    with suppress(OSError):
        if folder := _folder():
            content = (folder / key).read_bytes()
            return content[32:] if content[:32] == _seal(key, content[32:]) else None
    return None


def write(key: str, code: bytes) -> None:
    """A cache that cannot be written costs time and nothing else."""
    with suppress(OSError):
        if folder := _folder():
            _make_room(folder)
            with tempfile.NamedTemporaryFile(dir=folder, delete=False) as file:
                file.write(_seal(key, code) + code)
            Path(file.name).replace(folder / key)


def _seal(key: str, code: bytes) -> bytes:
    return hashlib.sha256(key.encode() + code).digest()


def _described(stages: Sequence[Stage]) -> Iterator[str]:
    for stage in stages:
        if isinstance(stage, Loop):
            yield from (f"loop {stage.turns}", *_described(stage.body), "end")
        elif isinstance(stage, Assign):
            yield from (stage.function.serialize(), repr(stage[1:]))
        else:
            yield repr(stage)


@cache
def _compiler() -> bytes:
    """This package's own source stands for its version, and tells two checkouts apart too."""
    files = sorted(Path(__file__).parent.glob("*.py"))
    return hashlib.sha256(b"".join([sys.version.encode(), *map(Path.read_bytes, files)])).digest()


@cache
def _folder() -> Path | None:
    if (chosen := os.environ.get("FUSION_CACHE")) == "":
        return None
    try:
        usual = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA")
        home = Path(chosen) if chosen else Path(usual or Path.home() / ".cache", "fusion")
        home.mkdir(mode=0o700, parents=True, exist_ok=True)
        (folder := home / "kernels").mkdir(mode=0o700, exist_ok=True)
        # Whoever can write the folder above could put another in this one's place.
        statuses = [home.stat(), folder.stat()] if hasattr(os, "geteuid") else []
    except (OSError, RuntimeError):
        return None
    if any(status.st_uid != os.geteuid() or status.st_mode & 0o022 for status in statuses):
        log.warning("others can write to %s, so compiled filters are not kept there", home)
        return None
    return folder


@cache
def _make_room(folder: Path) -> None:
    """Once a process. The oldest go."""
    entries = [(entry.stat(), entry) for entry in folder.iterdir()]
    room = MOST_BYTES
    for status, entry in sorted(entries, key=lambda each: -each[0].st_mtime):
        if (room := room - status.st_size) < 0:
            entry.unlink(missing_ok=True)
