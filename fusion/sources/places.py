"""Give each row of a log its place in a merge, whatever the log's clock does."""

from collections.abc import Iterator, Sequence
from itertools import islice

from fusion.messages import SECOND, Message
from fusion.pipeline.queues import EARLIEST

LOOKAHEAD = 8
SET_BACK = SECOND
"""A row further behind than this may be the first on a clock that was set back."""


def placed(messages: Iterator[Message], size: int) -> Iterator[tuple[list[Message], list[int]]]:
    """The rows in their own order, `size` at a time, with places that never go back."""
    timeline, rows = _Timeline(), list(islice(messages, LOOKAHEAD))
    while True:
        rows += islice(messages, size)
        if not rows:
            return
        batch = rows[:size]
        yield batch, timeline.places(rows, len(batch))
        del rows[:size]


def unplaced(messages: Iterator[Message], size: int) -> Iterator[tuple[list[Message], list[int]]]:
    """For a log that is neither merged nor paced, whose places nothing will look at."""
    while batch := list(islice(messages, size)):
        yield batch, [0] * len(batch)


class _Timeline:
    def __init__(self) -> None:
        self._newest, self._offset = EARLIEST, 0
        self._key: str | None = None
        """Of the last row that kept up. Older rows of another key are no sign of a new clock."""

    def places(self, rows: Sequence[Message], count: int) -> list[int]:
        """The places of the first `count` rows. The others are there to be looked at."""
        stamps = [row.stamp for row in rows]
        if not self._is_plain(stamps):
            return [self._place(rows, stamps, i) for i in range(count)]
        del stamps[count:]
        places = [stamp + offset for stamp in stamps] if (offset := self._offset) else stamps
        self._newest, self._key = places[-1], rows[count - 1].key
        return places

    def _is_plain(self, stamps: list[int]) -> bool:
        """Whether each place is sure to be the stamp plus the present offset."""
        return (
            stamps[0] + self._offset >= self._newest
            and not self._ends_offset(stamps[-1])
            and stamps == sorted(stamps)
        )

    def _place(self, rows: Sequence[Message], stamps: list[int], i: int) -> int:
        stamp = stamps[i]
        time = self._capped(stamp, sorted(stamps[i + 1 : i + 5])[:3])
        if self._ends_offset(time):
            self._offset = 0
        if stamp + self._offset >= self._newest - SET_BACK:
            self._key = rows[i].key
        elif self._is_set_back(rows[i : i + 1 + LOOKAHEAD]):
            self._offset = self._newest - stamp
        self._newest = max(self._newest, time + self._offset)
        return self._newest

    def _capped(self, stamp: int, following: list[int]) -> int:
        """A stray goes with the row after it, so that it holds none of the log back."""
        if not following or stamp <= following[-1]:
            return stamp
        newest = self._newest - self._offset
        is_before_set_back = newest - following[-1] > max(stamp - newest, SET_BACK)
        return stamp if is_before_set_back else following[0]

    def _ends_offset(self, time: int) -> bool:
        return self._offset > 0 and 2 * (time + self._offset - self._newest) > self._offset

    def _is_set_back(self, rows: Sequence[Message]) -> bool:
        limit = self._newest - self._offset - SET_BACK
        return len(rows) > LOOKAHEAD and all(
            row.key == self._key and row.stamp < limit for row in rows
        )
