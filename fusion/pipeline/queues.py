"""The bounded queues between nodes, and the merge by time at a node with several inputs.

Each item travels with a *place*: its stamp or its arrival, which never goes back along one queue. A
queue's *horizon* promises that no later item has a smaller place. A merge releases only what lies
before every horizon, so its order depends on neither batch size nor scheduling.
"""

import asyncio
import math
from bisect import bisect_left, bisect_right
from collections.abc import AsyncIterator, Sequence
from itertools import groupby
from operator import attrgetter, itemgetter
from typing import NamedTuple

from fusion.messages import Item

CAPACITY = 2048
EARLIEST = -(2**64)

_horizon = attrgetter("horizon")


class Party:
    """One node, as its queues see it."""

    def __init__(self) -> None:
        self._waiting_on: Queue | None = None
        self._woken: asyncio.Future[None] | None = None

    def wake(self) -> None:
        self._waiting_on = None
        if self._woken and not self._woken.done():
            self._woken.set_result(None)

    @property
    def is_woken(self) -> bool:
        return self._woken is not None and self._woken.done()

    async def wait(self, queue: "Queue | None") -> None:
        """Sleep until woken. `queue` is the one that holds this node up, if just one does."""
        self._woken, self._waiting_on = asyncio.Future(), queue
        self._break_deadlock()
        try:
            await self._woken
        finally:
            self._waiting_on = None

    def _break_deadlock(self) -> None:
        """Where nodes wait for each other in a ring, widen a full queue in it (Parks, 1995).

        That happens when paths from one source meet again, over a long run of equal stamps.
        """
        party, full, seen = self, None, set()
        while (queue := party._waiting_on) is not None and party not in seen:
            seen.add(party)
            if party is queue.writer:
                party, full = queue.reader, queue
            else:
                party = queue.writer
        if party is self and full is not None:
            full.capacity = len(full.items) + CAPACITY
            full.writer.wake()


class Queue:
    def __init__(self, name: str, writer: Party, reader: Party) -> None:
        self.name, self.writer, self.reader = name, writer, reader
        self.items: list[Item] = []
        self.places: list[int] = []
        self.horizon: float = -math.inf
        self.capacity = CAPACITY

    @property
    def is_closed(self) -> bool:
        return self.horizon == math.inf

    def take(self, count: int) -> tuple[list[Item], list[int]]:
        taken = self.items[:count], self.places[:count]
        del self.items[:count], self.places[:count]
        if len(self.items) < self.capacity <= len(self.items) + count:
            self.writer.wake()
        return taken


class Outlet:
    """A node's outputs by port. The main one is "", and the others are side outputs."""

    def __init__(self, party: Party) -> None:
        self.party = party
        self.queues: dict[str, list[Queue]] = {}
        self.is_merged = False
        """Whether any node downstream merges by time, and so needs each item's exact place."""
        self.horizon = EARLIEST
        """The last that was promised."""

    @property
    def is_full(self) -> bool:
        return any(len(q.items) >= q.capacity for queues in self.queues.values() for q in queues)

    def put(self, port: str, items: Sequence[Item], places: Sequence[int]) -> None:
        """Never waits, so a node that is stopped has sent a batch to all its readers or none."""
        if items:
            for queue in self.queues.get(port, ()):
                queue.items += items
                queue.places += places
                queue.horizon = places[-1]
                queue.reader.wake()

    def promise(self, horizon: float, *ports: str) -> None:
        """Nothing more will have a place before `horizon`, on these ports or else on any."""
        if self.horizon < horizon < math.inf:
            self.horizon = int(horizon)
        for port in ports or self.queues:
            for queue in self.queues.get(port, ()):
                if horizon > queue.horizon:
                    queue.horizon = horizon
                    queue.reader.wake()

    def close(self) -> None:
        self.promise(math.inf)

    async def room(self) -> None:
        """Wait until every queue is under its bound."""
        for queues in self.queues.values():
            for queue in queues:
                while len(queue.items) >= queue.capacity:
                    await self.party.wait(queue)


class Run(NamedTuple):
    """Items that came one after another from one input."""

    input: str
    items: list[Item]
    places: list[int]


class Inbox:
    """A node's inputs: merged by their places if they are `in_order`, or else as they come."""

    def __init__(
        self, party: Party, queues: Sequence[Queue], rested: asyncio.Event, *, in_order: bool
    ) -> None:
        self.party, self.queues, self._rested = party, queues, rested
        self.merges = in_order and len(queues) > 1
        self.horizon: float = -math.inf
        self._arrivals = not in_order and len(queues) > 1
        self._waits = self._has_ended = False
        self._nudged = False

    @property
    def is_resting(self) -> bool:
        """Whether its node has dealt with all that it can. `rested` is set when that begins."""
        return self._has_ended or (self._waits and not self.party.is_woken)

    def nudge(self) -> None:
        """Give the node a turn, though nothing has arrived."""
        self._nudged = True
        self.party.wake()

    async def __aiter__(self) -> AsyncIterator[list[Run]]:
        """Whatever has arrived. That is nothing if only the horizon moved."""
        while self.horizon < math.inf:
            slowest = min(self.queues, key=_horizon)
            runs = self._merge(slowest) if self.merges else self._drain()
            if runs or slowest.horizon > self.horizon or self._nudged:
                self.horizon, self._nudged = slowest.horizon, False
                yield runs
            else:
                self._waits = True
                self._rested.set()
                await self.party.wait(None if self._arrivals else slowest)
                self._waits = False
        self._has_ended = True
        self._rested.set()

    def _drain(self) -> list[Run]:
        return [Run(q.name, *q.take(len(q.items))) for q in self.queues if q.items]

    def _merge(self, slowest: Queue) -> list[Run]:
        ready: list[tuple[int, str, Item]] = []
        find = bisect_right
        for queue in self.queues:
            items, places = queue.take(find(queue.places, slowest.horizon))
            ready += zip(places, [queue.name] * len(items), items, strict=True)
            if queue is slowest:
                find = bisect_left  # In a tie, those declared after it must wait for it.
        ready.sort(key=itemgetter(0))
        runs = []
        for name, group in groupby(ready, itemgetter(1)):
            run = list(group)
            runs.append(Run(name, [item for _, _, item in run], [place for place, _, _ in run]))
        return runs
