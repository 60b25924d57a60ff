"""Keep a live grid going while its key is silent. This is the one use of the wall clock."""

import heapq
import time
from itertools import count

from msgspec import Struct

from fusion.messages import SECOND
from fusion.tracking.fleet import Key
from fusion.tracking.grid import Grid
from fusion.tracking.outputs import Output
from fusion.tracking.records import Step, Track

MOST_GRACE = SECOND // 4


class _Watch(Struct):
    key: Key
    offset: int
    """The key's time less the wall clock's, when it was last heard."""
    alarm: int | None = None


class Silence(Output):
    def __init__(self, grid: Grid, lifetime: int | None) -> None:
        super().__init__()
        self._grid, self._lifetime = grid, lifetime
        # A reading that is due on the grid gets a moment to arrive, and is then in its estimate.
        self._grace = min(grid.every // 2, MOST_GRACE)
        self._watches: dict[str | None, _Watch] = {}
        self._alarms: list[tuple[int, int, _Watch]] = []
        self._order = count()

    def advance(self, key: Key, before: Track, step: Step) -> None:
        self.watch(key)

    def revise(self, key: Key, step: Step, status: str) -> None:
        if key.name not in self._watches:
            self.watch(key)

    def finish(self, key: Key) -> None:
        if watch := self._watches.pop(key.name, None):
            watch.alarm = None

    rewind = finish

    def watch(self, key: Key) -> None:
        """The key's newest stamp is now."""
        watch = self._watches.setdefault(key.name, _Watch(key, 0))
        watch.offset = key.history.newest - time.monotonic_ns()
        self._set_alarm(watch)

    def resume(self, key: Key) -> None:
        """A key from a store. Its grid goes on from where that stood, which may be well ahead."""
        if key.cursor:
            reached = max(key.history.newest, key.cursor.due - self._grid.every)
            self._watches[key.name] = _Watch(key, reached - time.monotonic_ns())
            self._set_alarm(self._watches[key.name])

    def seconds_to_wait(self) -> float | None:
        return max(self._alarms[0][0] - time.monotonic_ns(), 0) / SECOND if self._alarms else None

    def wake(self) -> None:
        """Publish what has fallen due."""
        now = time.monotonic_ns()
        while self._alarms and self._alarms[0][0] <= now:
            alarm, _, watch = heapq.heappop(self._alarms)
            if alarm != watch.alarm:
                continue
            history, end = watch.key.history, now + watch.offset - self._grace + 1
            last = history.newest + self._lifetime if self._lifetime else end
            self._grid.publish_until(watch.key, history.track, min(end, last + 1))
            watch.alarm = None
            if end <= last:
                self._set_alarm(watch)

    def _set_alarm(self, watch: _Watch) -> None:
        """One that rings early does no harm, so it is moved only if it would be well too late."""
        if cursor := watch.key.cursor:
            alarm = cursor.due - watch.offset + self._grace
            if watch.alarm is None or alarm < watch.alarm - self._grace:
                watch.alarm = alarm
                heapq.heappush(self._alarms, (alarm, next(self._order), watch))
