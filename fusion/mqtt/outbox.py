"""Publish in order, and keep each message until the broker has it."""

import asyncio
from collections import deque
from collections.abc import Callable
from itertools import chain
from typing import NamedTuple, Protocol

from fusion.ledger import Ledger, excerpt

WINDOW = 1000
"""The most publications that may await the broker's acknowledgement."""

PATIENCE = 5.0
"""Seconds that a run which is stopping waits for a broker that takes nothing."""

_OVERHEAD = 10


class Publication(NamedTuple):
    topic: str
    payload: bytes
    qos: int
    retain: bool


class Parcel(NamedTuple):
    serial: int
    publication: Publication
    ledger: Ledger
    """Where its fate is counted."""


class Courier(Protocol):
    """A connection that takes publications."""

    most_in_flight: int
    most_bytes: int

    def publish(self, topic: str, payload: bytes, qos: int, retain: bool) -> int: ...
    def on_sent(self, sent: Callable[[int, str | None], None]) -> None: ...


class Outbox:
    def __init__(self) -> None:
        self.is_used = False
        self.is_stored = False
        """Set by a store, which keeps what is not delivered for the next run."""
        self.serial = 0
        """Of the last publication that was put in."""
        self._waiting: deque[Parcel] = deque()
        self._in_flight: dict[int, Parcel] = {}
        self._abandoned: list[Parcel] = []
        self._session: Courier | None = None
        self._progress = asyncio.Event()
        self._stopping = self.has_given_up = self._is_due = False

    def __len__(self) -> int:
        return len(self._waiting) + len(self._in_flight)

    @property
    def undelivered(self) -> list[Parcel]:
        return [*chain(self._abandoned, self._in_flight.values(), self._waiting)]

    def add(self, publication: Publication, ledger: Ledger) -> None:
        self.serial += 1
        self._waiting.append(Parcel(self.serial, publication, ledger))
        self._send()

    async def room(self) -> None:
        if len(self) >= WINDOW:
            await self._until(lambda: len(self) < WINDOW // 2)

    async def flush(self) -> None:
        await self._until(lambda: not len(self))

    def close(self) -> None:
        self._stopping = True
        self._progress.set()

    def attach(self, session: Courier) -> None:
        session.on_sent(self._sent)

    async def prepare(self, session: Courier) -> None:
        """A publisher needs nothing set up."""

    async def serve(self, session: Courier) -> None:
        self._session = session
        try:
            self._send()
            await asyncio.Future()
        finally:
            self._session = None
            self._waiting.extendleft(reversed(self._in_flight.values()))
            self._in_flight.clear()

    def _send(self) -> None:
        self._is_due = False
        if (session := self._session) is None:
            return
        while self._waiting and len(self._in_flight) < session.most_in_flight:
            parcel = self._waiting.popleft()
            topic, payload, _, _ = parcel.publication
            if len(topic.encode()) + len(payload) + _OVERHEAD > session.most_bytes:
                self._count(parcel, f"it takes at most {session.most_bytes:,} bytes")
            else:
                self._in_flight[session.publish(*parcel.publication)] = parcel

    def _sent(self, number: int, refusal: str | None) -> None:
        if parcel := self._in_flight.pop(number, None):
            self._count(parcel, refusal)
            if self._waiting and not self._is_due:
                # Not from here: paho holds its locks while it tells of a publication.
                self._is_due = True
                asyncio.get_running_loop().call_soon(self._send)

    def _count(self, parcel: Parcel, refusal: str | None) -> None:
        parcel.ledger.counts[""]["refused" if refusal else "written"] += 1
        if refusal:
            topic = excerpt(parcel.publication.topic)
            parcel.ledger.warn(
                "", "refused", f"the broker refused to publish on {topic}: {refusal}"
            )
        self._progress.set()

    async def _until(self, holds: Callable[[], bool]) -> None:
        while not holds():
            self._progress.clear()
            patience = 0 if self.has_given_up else PATIENCE if self._stopping else None
            try:
                async with asyncio.timeout(patience):
                    await self._progress.wait()
            except TimeoutError:
                self._give_up()

    def _give_up(self) -> None:
        self.has_given_up = True
        for parcel in (*self._in_flight.values(), *self._waiting):
            parcel.ledger.counts[""]["stored" if self.is_stored else "undelivered"] += 1
            self._abandoned += [parcel] * self.is_stored
        self._in_flight.clear()
        self._waiting.clear()
