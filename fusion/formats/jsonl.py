"""JSON, as lines of a file and as MQTT payloads."""

import json
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import accumulate, groupby, islice
from typing import Any

import msgspec

from fusion.formats.base import Broken, TextLog
from fusion.formats.json_arrays import pieces
from fusion.formats.text import CHUNK
from fusion.messages import Fields, Item

MOST_NESTING = 64
BATCH = 128

_SHORTEST_TOO_DEEP = 2 * (MOST_NESTING + 1)
_PADDING = b" \t\r\n\0\x1a"
_LONE_RETURN = re.compile(rb"\r[^\r\n]")
_OPENING = re.compile(r"\s*(\[\s*[{\]]|\{[ \t]*\n)")
_STEPS = bytes.maketrans(b"[{]}", b"\x01\x01\xff\xff")
_NOT_STRUCTURE = bytes(set(range(256)) - set(b'[]{}"'))


def _plain(value: Any) -> Any:
    """NumPy's arrays and scalars, which a program may push in."""
    return value.tolist() if hasattr(value, "tolist") else str(value)


_strict = msgspec.json.Decoder().decode
_encoder = msgspec.json.Encoder(enc_hook=_plain)
encode = _encoder.encode


def decode(text: bytes) -> Any:
    """Raises ValueError. NaN and Infinity are let through, to cost their field and no more."""
    if (
        len(text) >= _SHORTEST_TOO_DEEP
        and text.count(b"[") + text.count(b"{") > MOST_NESTING
        and _nesting(text) > MOST_NESTING
    ):
        raise ValueError(f"nested too deeply: the limit is {MOST_NESTING} levels")
    try:
        return _strict(text)
    except (ValueError, RecursionError):
        pass
    try:
        value = json.loads(text.strip(_PADDING).decode("utf-8-sig"))
        encode(value)  # Half a surrogate pair passes `loads`, and would fail at a sink.
    except json.JSONDecodeError as error:
        raise ValueError(f"not JSON: {error.msg}") from None
    except (ValueError, RecursionError):
        raise ValueError("not JSON in UTF-8, or nested too deeply") from None
    return value


def _nesting(text: bytes) -> int:
    """The most brackets that are open at once, outside strings."""
    unescaped = text.replace(b"\\\\", b"").replace(b'\\"', b"")
    steps = b"".join(unescaped.translate(_STEPS, _NOT_STRUCTURE).split(b'"')[::2])
    return max(accumulate(memoryview(steps).cast("b")), default=0)


def readings(value: Any) -> list[Any] | None:
    """The members of an array of readings. An array of plain values is one reading."""
    return value if type(value) is list and any(type(each) is dict for each in value) else None


class JsonLog(TextLog):
    """Lines, each an object or an array of them, or one array laid out in any way."""

    def records(self) -> Iterator[Fields | Broken]:
        with self._pieces() as numbered:
            while batch := list(islice(numbered, BATCH)):
                yield from _objects([line for _, line in batch]) or _one_by_one(batch)

    @contextmanager
    def _pieces(self) -> Iterator[Iterator[tuple[int, bytes]]]:
        encoding = self.encoding
        with self.open() as file:
            start = file.read(CHUNK)
        if _is_spread(encoding.decode(start).replace("\r\n", "\n").replace("\r", "\n")):
            with self.open_text() as text:
                yield pieces(text)
        elif encoding.name == "utf-8" and not _LONE_RETURN.search(start):
            with self.open() as file:
                yield enumerate(file, 1)
        else:
            with self.open_text() as text:
                yield enumerate(map(str.encode, text), 1)


def _objects(lines: list[bytes]) -> list[Fields] | None:
    """None unless each line is one object, with nothing amiss."""
    is_short = max(map(len, lines)) < _SHORTEST_TOO_DEEP
    try:
        records = list(map(_strict if is_short else decode, lines))
    except (ValueError, RecursionError):
        return None
    return records if set(map(type, records)) == {dict} else None


def _one_by_one(numbered: list[tuple[int, bytes]]) -> Iterator[Fields | Broken]:
    for number, line in numbered:
        try:
            record = decode(line)
        except ValueError as error:
            yield from _rescued(number, line, str(error))
        else:
            yield from _members(number, line, record)


def _is_spread(start: str) -> bool:
    """Whether the first value goes on past its line, or past the sample."""
    if not _OPENING.match(start):
        return False
    try:
        decode(start.lstrip().partition("\n")[0].encode())
    except ValueError:
        return True
    return False


def _members(number: int, line: bytes, value: Any) -> Iterator[Fields | Broken]:
    for each in [] if value == [] else readings(value) or [value]:
        yield each if type(each) is dict else _broken(number, "not a JSON object", line)


def _rescued(number: int, line: bytes, cause: str) -> Iterator[Fields | Broken]:
    """A line may be blank, end in a comma, or hold several parted by NULs or lone returns."""
    parts = [part for part in re.split(rb"[\0\r]", line) if part.strip(_PADDING + b"\xef\xbb\xbf")]
    try:
        values = [decode(part.rstrip(_PADDING + b",")) for part in parts]
    except ValueError:
        yield _broken(number, cause, line)
        return
    for part, value in zip(parts, values, strict=True):
        yield from _members(number, part, value)


def _broken(number: int, cause: str, line: bytes) -> Broken:
    return Broken(number, cause, line[:CHUNK].decode(errors="replace").strip())


class JsonEncoder:
    def resume(self, first_line: bytes) -> None:
        """Any lines can follow any others."""

    def encode(self, items: Sequence[Item]) -> bytes:
        """A kind of item that knows its own shape may have a quicker way."""
        runs = groupby(items, type)
        return b"".join([getattr(kind, "_as_json_lines", _lines)([*run]) for kind, run in runs])


def _lines(items: Sequence[Item]) -> bytes:
    return _encoder.encode_lines([item.fields for item in items])
