"""JSON, as lines of a file and as MQTT payloads."""

import codecs
import json
from collections.abc import Iterator, Sequence
from itertools import accumulate
from typing import Any

import msgspec

from fusion.formats.base import Broken, Log
from fusion.messages import Fields, Item

MOST_NESTING = 64

_SHORTEST_TOO_DEEP = 2 * (MOST_NESTING + 1)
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
        value = json.loads(text.decode("utf-8-sig"))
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


class JsonLog(Log):
    def records(self) -> Iterator[Fields | Broken]:
        with self.open() as file:
            for number, line in enumerate(file, 1):
                try:
                    record = decode(line)
                    if type(record) is not dict:
                        raise ValueError("not a JSON object")
                except ValueError as error:
                    if not line.removeprefix(codecs.BOM_UTF8).strip():
                        continue
                    record = Broken(number, str(error), line.decode(errors="replace").strip())
                yield record


class JsonEncoder:
    def resume(self, first_line: bytes) -> None:
        """Any lines can follow any others."""

    def encode(self, items: Sequence[Item]) -> bytes:
        return _encoder.encode_lines([item.fields for item in items])
