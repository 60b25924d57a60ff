"""Tell which pass through the autumn's repeated hour a local time belongs to."""

from typing import NamedTuple

from fusion.messages import SECOND

MOST_KEYS = 100_000
LATENESS = 300 * SECOND
"""A stamp that goes back by less is a late reading, and by more a clock that was set back."""


class _Pace(NamedTuple):
    newest: int
    step: int = 0
    tied: int = 1
    """How many readings had the newest stamp."""
    usual: int = 1
    """How many had the stamp before it."""


class RepeatedHour:
    def __init__(self) -> None:
        self._paces: dict[str | None, _Pace] = {}
        self._previous: int | None = None

    def choose(self, first: int, second: int, key: str | None, arrival: int | None) -> int:
        """Takes every reading, with the two instants that its time can mean: mostly the same."""
        pace = self._paces.pop(key, None)
        stamp = first
        if second > first and self._is_second(first, second - first, pace, arrival):
            stamp = second
        if pace is None or stamp < pace.newest - LATENESS:
            pace = _Pace(stamp)
        elif stamp > pace.newest:
            pace = _Pace(stamp, stamp - pace.newest, 1, pace.tied)
        elif stamp == pace.newest:
            pace = pace._replace(tied=pace.tied + 1)
        if len(self._paces) >= MOST_KEYS:
            self._paces = dict(list(self._paces.items())[MOST_KEYS // 2 :])
        self._paces[key], self._previous = pace, stamp
        return stamp

    def _is_second(self, first: int, shift: int, pace: _Pace | None, arrival: int | None) -> bool:
        if pace and pace.newest == first:
            # An hourly log gives the same time twice, and a faster one only as a repeat.
            return pace.step > shift - LATENESS and pace.tied >= pace.usual
        if pace and first + LATENESS < pace.newest <= first + 2 * shift:
            return True
        if pace and first - pace.newest <= max(1.5 * pace.step, LATENESS):
            return False
        # This key is new or has been silent, so its arrival or the other keys tell the time.
        if arrival is not None and -LATENESS <= arrival - first <= shift + LATENESS:
            return arrival >= first + shift - LATENESS
        return self._previous is not None and abs(self._previous - first - shift) < shift / 2
