"""Outputs that need an ending to be valid, as lines of CSV or JSON do not."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from datetime import timedelta

from fusion.formats.stamps import EPOCH
from fusion.messages import Item


class Document(ABC):
    """An encoder whose file is what it has encoded, and then `ending`."""

    ending = b""
    """Put after each write, for the next to overwrite, so that the file is valid meanwhile."""

    @abstractmethod
    def resume(self, first_line: bytes) -> None:
        """Go on before the ending of a file that starts with this line, or raise ValueError."""

    @abstractmethod
    def encode(self, items: Sequence[Item]) -> bytes: ...

    def rest(self) -> bytes:
        """Whatever was held back, now that no more will come."""
        return b""


def need_positions(columns: Sequence[str] | None, format_name: str) -> None:
    if "position.lat" not in (columns or ()):
        raise ValueError(
            f"{format_name} needs positions: take the estimates of a filter that has a `geodetic` "
            "sensor, or write csv, jsonl or parquet"
        )


def iso_time(stamp: int) -> str:
    moment = EPOCH + timedelta(microseconds=stamp // 1000)
    return moment.isoformat().replace("+00:00", "Z")
