"""The keys that a filter follows, and when it lets one go."""

from collections import OrderedDict, deque
from collections.abc import Iterator

from msgspec import Struct

from fusion.tracking.history import History
from fusion.tracking.pulse import Pulse
from fusion.tracking.records import Track

VOTES = 5


class Behind(Struct, array_like=True):
    """A run of readings that were all too old."""

    spans: dict[int, tuple[int, int]]
    """Each channel's first and last stamp."""
    stamp: int
    channel: int
    advancing: int = 1
    fitting: int = 0
    """The messages that would be in time, but for the key's newest stamp."""


class Cursor(Struct, array_like=True):
    """Where a key stands on the grid of `publish.every`."""

    due: int
    status: str = "predicted"
    ahead: Track | None = None
    """The last prediction, while no reading has outdated it."""


class Key(Struct, gc=False):
    """All that changes about one key. Each rule has its own fields."""

    name: str | None
    history: History
    pulses: list[Pulse | None] | None = None
    behind: Behind | None = None
    cursor: Cursor | None = None


class Expiry:
    """Find the keys that have fallen silent, at a constant cost for each message.

    The fleet's time is the median of the last few stamps, so one bad stamp expires nothing. It
    moves to a distant clock only once that has run alone for a lifetime, or a new key needs room,
    so a device whose clock is wrong expires nothing either.
    """

    def __init__(self, keys: dict[str | None, Key], lifetime: int, limit: int) -> None:
        self._keys, self._lifetime, self._limit = keys, lifetime, limit
        self._stamps: deque[int] = deque(maxlen=VOTES)
        self._distant: deque[int] = deque(maxlen=VOTES)
        self._distant_since = 0
        self._seen: OrderedDict[str | None, int] = OrderedDict()

    def hear(self, name: str | None, stamp: int) -> Iterator[Key]:
        self._vote(stamp, needs_room=len(self._keys) >= self._limit and name not in self._keys)
        seen, now = self._seen, sorted(self._stamps)[(len(self._stamps) - 1) // 2]
        self.note(name, stamp if now < stamp <= now + self._lifetime else now)
        while abs(now - next(iter(seen.values()))) > self._lifetime:
            oldest, _ = seen.popitem(last=False)
            if (key := self._keys.get(oldest)) is None:
                continue
            if abs(now - key.history.newest) > self._lifetime:
                yield key
            else:  # It was heard while the fleet's time had yet to catch up.
                seen[oldest] = now

    def _vote(self, stamp: int, *, needs_room: bool) -> None:
        stamps, distant = self._stamps, self._distant
        if not stamps or abs(stamp - stamps[-1]) <= self._lifetime:
            stamps.append(stamp)
            distant.clear()
            return
        if not distant:
            self._distant_since = stamp
        distant.append(stamp)
        has_lasted = abs(stamp - self._distant_since) > self._lifetime
        if len(distant) > VOTES // 2 and (has_lasted or needs_room):
            self._stamps, self._distant = distant, deque(maxlen=VOTES)

    def note(self, name: str | None, now: int) -> None:
        self._seen[name] = now
        self._seen.move_to_end(name)
        # The last name may be one that was refused, and a flood of those must not pile up.
        if len(self._seen) > 1:
            names = reversed(self._seen)
            next(names)
            if (previous := next(names)) not in self._keys:
                del self._seen[previous]
