"""One order of arrival for all of a pipeline's live sources.

They hand on their messages together, each with its place in that order. So a node that reads
several takes them as they came, however long the backlog, and a recording can do the same.
"""

import asyncio
import time
from collections.abc import Callable
from typing import Protocol


class Member(Protocol):
    def hand_on(self, horizon: int) -> None: ...


class Arrivals:
    def __init__(self) -> None:
        self.members: list[Member] = []
        self.watchers: list[Callable[[], None]] = []
        """Each is called whenever messages are handed on."""
        self.ended = asyncio.Event()
        self._place = self._time = 0
        self._is_held = self._is_due = False

    def now(self) -> int:
        """The wall clock, and never the same twice: equal values with no stamp are not repeats."""
        now = time.time_ns()
        stalled = 0 <= self._time - now < 1_000_000  # a coarse clock, not one set back
        self._time = self._time + 1 if stalled else now
        return self._time

    def place(self) -> int:
        """For a message that has just come. It is the monotonic clock, so it tells latency too."""
        self._place = place = max(time.monotonic_ns(), self._place + 1)
        return place

    def announce(self) -> None:
        """Release at the end of this turn of the event loop."""
        if not self._is_due:
            self._is_due = True
            asyncio.get_running_loop().call_soon(self.release)

    def release(self) -> None:
        self._is_due = False
        if not self._is_held:
            for watcher in self.watchers:
                watcher()
            for member in self.members:
                member.hand_on(self._place + 1)

    def hold(self) -> None:
        """Release what has come, and nothing more until `resume`."""
        self.release()
        self._is_held = True

    def resume(self) -> None:
        self._is_held = False
        self.release()
