"""File formats. A new one is one file, and a line in a table here."""

import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

from fusion.errors import listed
from fusion.formats import bag, mcap, parquet
from fusion.formats.base import Encoder, Log, Options, UnusableFile
from fusion.formats.delimited import CsvEncoder, CsvLog
from fusion.formats.extras import require
from fusion.formats.geojson import GeoJsonEncoder
from fusion.formats.gpx import GpxEncoder, GpxLog
from fusion.formats.jsonl import JsonEncoder, JsonLog
from fusion.formats.nmea import NmeaLog
from fusion.formats.text import decode


class Format(NamedTuple):
    suffixes: tuple[str, ...]
    reader: Callable[[Path, Options], Log] | None = None
    writer: Callable[[Sequence[str] | None], Encoder] | None = None
    """Given the columns, where they are known. Raises ValueError if they do not suit it."""
    magic: tuple[bytes, ...] = ()
    extra: str | None = None


FORMATS = {
    "csv": Format((".csv",), CsvLog, CsvEncoder),
    "jsonl": Format((".jsonl", ".ndjson", ".json"), JsonLog, lambda _: JsonEncoder()),
    "nmea": Format((".nmea",), NmeaLog),
    "gpx": Format((".gpx",), GpxLog, GpxEncoder),
    "geojson": Format((".geojson",), writer=GeoJsonEncoder),
    "bag": Format((".bag", ".db3"), bag.BagLog, magic=(bag.ROS1, bag.SQLITE), extra="ros"),
    "mcap": Format((".mcap",), mcap.McapLog, magic=(mcap.MAGIC,), extra="ros"),
    "parquet": Format(
        (".parquet", ".pq"), parquet.ParquetLog, parquet.ParquetEncoder, (parquet.MAGIC,), "parquet"
    ),
}
READERS = {name: each.reader for name, each in FORMATS.items() if each.reader}
WRITERS = {name: each.writer for name, each in FORMATS.items() if each.writer}
SUFFIXES = {suffix: name for name, each in FORMATS.items() for suffix in each.suffixes}

_JSON = re.compile(r"\s*(\{|\[\s*[{\]])")
_TABLES = (".csv", ".tsv", ".txt")


def open_log(path: Path, format_name: str | None = None, options: Options | None = None) -> Log:
    """A reader for the named format, or for the one that the suffix or the content tells."""
    name = format_name or format_of(path)
    if name not in READERS:
        raise UnusableFile(f"{path}: {name} is written only. These are read: {listed(READERS)}")
    if extra := FORMATS[name].extra:
        require(extra, path)
    return READERS[name](path, options or Options())


def encoder_for(path: Path, format_name: str | None, columns: Sequence[str] | None) -> Encoder:
    """Raises ValueError, or UnusableFile for a missing extra."""
    if format_name is None and path.suffix.lower() == ".gz":
        raise ValueError("output is not compressed: leave out .gz, or write parquet")
    name = format_name or SUFFIXES.get(path.suffix.lower(), "jsonl")
    if name not in WRITERS:
        raise ValueError(f"{name} is read only. These are written: {listed(WRITERS)}")
    if extra := FORMATS[name].extra:
        require(extra, path)
    return WRITERS[name](columns)


def format_of(path: Path) -> str:
    """The name of a log's format. Raises UnusableFile."""
    if path.name == bag.METADATA or (path.is_dir() and (path / bag.METADATA).is_file()):
        return "bag"
    suffix = Path(path.name.lower().removesuffix(".gz")).suffix
    if suffix in SUFFIXES and suffix not in _TABLES:
        return SUFFIXES[suffix]
    with JsonLog(path, Options()).open() as file:
        start = file.read(65536)
    for name, each in FORMATS.items():
        # Text may start with a short magic too, and holds no NUL.
        if start.startswith(each.magic) and b"\0" in start:
            return name
    text = decode(start)
    if _JSON.match(text):
        return "jsonl"
    if GpxLog.recognises(text):
        return "gpx"
    if suffix not in (".csv", ".tsv") and NmeaLog.recognises(text):
        return "nmea"
    if "\0" in text[:4096] and suffix not in _TABLES:
        raise UnusableFile(f"{path}: is not text, nor a format that is known")
    return "csv"
