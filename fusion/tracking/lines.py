"""Write a batch of estimates as JSON Lines, without making a mapping for each.

Estimates of one layout differ only in their key, their status and their numbers. So all the numbers
are printed in one call, and the text between them is taken from one estimate's own fields.
"""

from collections.abc import Callable, Mapping, Sequence
from itertools import compress
from typing import TYPE_CHECKING, Any

import numpy as np
import orjson

from fusion.messages import SECOND

if TYPE_CHECKING:
    from fusion.tracking.estimate import Estimate
    from fusion.tracking.layout import Layout

FEWEST = 12
"""For fewer estimates than this, arrays cost more than they save."""

# JSON has no raw control characters, so these marks cannot be mistaken for a user's text.
_NUMBER, _KEY, _STATUS = map(orjson.Fragment, (b"\0", b"\1", b'"\1"'))


def json_lines(estimates: Sequence["Estimate"]) -> bytes:
    if len(estimates) < FEWEST:
        return b"".join(map(_line, estimates))
    layouts = [
        e._layout if e._measured is None and len(e._report) == e._layout.plain_report else None
        for e in estimates
    ]
    writers: dict[Layout | None, Callable[[], bytes]] = {}
    for layout in set(layouts):
        is_all = layouts.count(layout) == len(layouts)
        own = estimates if is_all else [*compress(estimates, [each is layout for each in layouts])]
        text = _filled(layout, own) if layout else None
        if text and is_all:
            return text
        writers[layout] = iter(text.splitlines(keepends=True) if text else map(_line, own)).__next__
    return b"".join([writers[layout]() for layout in layouts])


def _line(estimate: "Estimate") -> bytes:
    return orjson.dumps(estimate.fields, option=orjson.OPT_APPEND_NEWLINE)


def _filled(layout: "Layout", estimates: Sequence["Estimate"]) -> bytes | None:
    """None if a reading lacks a part, since its estimate then has another shape."""
    count, n = len(estimates), len(layout.names)
    reports = np.frombuffer(b"".join([e._report for e in estimates])).reshape(count, -1)
    if count < FEWEST or np.isnan(reports).any():
        return None
    beliefs = np.frombuffer(b"".join([e._track.belief for e in estimates])).reshape(count, -1)
    numbers = np.empty((count, 2 + 2 * n + n * n + reports.shape[1]))
    time, mean, std, covariance, age, report = np.split(
        numbers, np.cumsum([1, n, n, n * n, 1]), axis=1
    )
    time[:, 0] = [e.stamp / SECOND for e in estimates]
    age[:, 0] = [(e.stamp - e._track.fused) / SECOND for e in estimates]
    mean[:], covariance[:], report[:] = beliefs[:, :n], beliefs[:, layout.flat_entries], reports
    std[:] = np.sqrt(abs(covariance[:, :: n + 1]))

    opening, head, *between, closing = layout.pieces = layout.pieces or _pieces(estimates[0])
    texts = [head, *between, closing + opening] * count
    texts[:: len(between) + 2] = [
        head % (orjson.dumps(e.key), e.status.encode()) for e in estimates
    ]
    texts[-1] = closing
    listed = orjson.dumps(numbers.ravel(), option=orjson.OPT_SERIALIZE_NUMPY)
    return opening + (listed[1:-1].replace(b",", b"%b") + b"%b") % tuple(texts)


def _pieces(estimate: "Estimate") -> list[bytes]:
    """The text around an estimate's numbers. The second is a format for its key and its status."""
    fields = _blanked(estimate.fields) | {"key": _KEY, "status": _STATUS}
    pieces = orjson.dumps(fields, option=orjson.OPT_APPEND_NEWLINE).split(b"\0")
    pieces[1] = pieces[1].replace(b"%", b"%%").replace(b"\1", b"%b")
    return pieces


def _blanked(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {name: _blanked(each) for name, each in value.items()}
    if isinstance(value, list | tuple):
        return [_blanked(each) for each in value]
    return _NUMBER if isinstance(value, float) else value
