"""File formats. A new one is one file, and a line in a table here."""

from collections.abc import Callable, Sequence
from pathlib import Path

from fusion.formats.base import Encoder, Log, Options, UnusableFile
from fusion.formats.delimited import CsvEncoder, CsvLog
from fusion.formats.gpx import GpxLog
from fusion.formats.jsonl import JsonEncoder, JsonLog
from fusion.formats.nmea import NmeaLog

READERS: dict[str, Callable[[Path, Options], Log]] = {
    "csv": CsvLog,
    "jsonl": JsonLog,
    "nmea": NmeaLog,
    "gpx": GpxLog,
}
WRITERS: dict[str, Callable[[Sequence[str] | None], Encoder]] = {
    "csv": CsvEncoder,
    "jsonl": lambda _: JsonEncoder(),
}
SUFFIXES = {
    ".csv": "csv",
    ".jsonl": "jsonl",
    ".ndjson": "jsonl",
    ".json": "jsonl",
    ".nmea": "nmea",
    ".gpx": "gpx",
}


def open_log(path: Path, format_name: str | None = None, options: Options | None = None) -> Log:
    """A reader for the named format, or for the one that the suffix or the content tells."""
    return READERS[format_name or SUFFIXES.get(path.suffix.lower()) or _sniff(path)](
        path, options or Options()
    )


def _sniff(path: Path) -> str:
    with JsonLog(path, Options()).open() as file:
        start = file.read(4096)
    if GpxLog.recognises(start.decode("utf-8-sig", "replace")):
        return "gpx"
    if NmeaLog.recognises(start.decode("latin-1")):
        return "nmea"
    if b"\0" in start:
        raise UnusableFile(f"{path}: is not text, nor a format that is known")
    return "jsonl" if start.lstrip(b"\xef\xbb\xbf \t\r\n").startswith(b"{") else "csv"
