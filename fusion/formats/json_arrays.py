"""Cut the objects out of JSON that is not in lines, without holding the whole file."""

import re
from collections.abc import Iterator
from typing import TextIO

from fusion.formats.text import CHUNK

LONGEST = 2**24

_STRING = r'"(?:[^"\\\n]++|\\.)*+"'
_BETWEEN = re.compile(r"[\s\[\],\0\x1a]*")
_NEXT_BRACE = re.compile(rf'(?:[^{{}}"]++|{_STRING}|"(?=[^\n]*+\n))*+([{{}}])')
_STRAY = re.compile(rf"(?:{_STRING}|[^{{,])++(?=[{{,])")


def pieces(file: TextIO) -> Iterator[tuple[int, bytes]]:
    """Each outermost object, and anything stray between them, with the line where it starts."""
    text, at, line = "", 0, 1
    while True:
        start = _BETWEEN.match(text, at).end()  # type: ignore[union-attr]
        line += text.count("\n", at, start)
        if (end := _end(text, start)) is None:
            text, at = text[start:], 0
            if len(text) < LONGEST and (more := file.read(max(CHUNK, len(text)))):
                text += more
                continue
            if not text:
                return
            # It never closes. The next object may still be whole.
            start, end = 0, found if (found := text.find("{", 1)) > 0 else len(text)
        yield line, text[start:end].encode()
        line, at = line + text.count("\n", start, end), end


def _end(text: str, at: int) -> int | None:
    if not text.startswith("{", at):
        return stray.end() if (stray := _STRAY.match(text, at)) else None
    depth = 0
    while brace := _NEXT_BRACE.match(text, at):
        at, depth = brace.end(), depth + (1 if brace[1] == "{" else -1)
        if not depth:
            return at
    return None
