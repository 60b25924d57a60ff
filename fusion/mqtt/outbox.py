"""Publish in order, and keep each message until the broker has it."""

import asyncio
from collections import deque
from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from fusion.mqtt.session import Session

WINDOW = 1000
"""The most publications that may await the broker's acknowledgement."""

PATIENCE = 5.0
"""Seconds that a run which is stopping waits for a broker that takes nothing."""


class Publication(NamedTuple):
    topic: str
    payload: bytes
    qos: int
    retain: bool
    counts: dict[str, int]
    """Where its fate is counted."""


class Outbox:
    def __init__(self) -> None:
        self._waiting: deque[Publication] = deque()
        self._in_flight: dict[int, Publication] = {}
        self._session: Session | None = None
        self._progress = asyncio.Event()
        self._stopping = self._given_up = False

    def __len__(self) -> int:
        return len(self._waiting) + len(self._in_flight)

    async def put(self, publication: Publication) -> None:
        self._waiting.append(publication)
        self._send()
        if len(self) >= WINDOW:
            await self._until(lambda: len(self) < WINDOW // 2)

    async def flush(self) -> None:
        await self._until(lambda: not len(self))

    def close(self) -> None:
        self._stopping = True
        self._progress.set()

    def attach(self, session: "Session") -> None:
        session.on_sent(self._sent)

    async def prepare(self, session: "Session") -> None:
        """A publisher needs nothing set up."""

    async def serve(self, session: "Session") -> None:
        self._session = session
        try:
            self._send()
            await asyncio.Future()
        finally:
            self._session = None
            self._waiting.extendleft(reversed(self._in_flight.values()))
            self._in_flight.clear()

    def _send(self) -> None:
        while self._session is not None and self._waiting:
            publication = self._waiting.popleft()
            self._in_flight[self._session.publish(*publication[:4])] = publication

    def _sent(self, number: int) -> None:
        if publication := self._in_flight.pop(number, None):
            publication.counts["written"] += 1
            self._progress.set()

    async def _until(self, holds: Callable[[], bool]) -> None:
        while not holds():
            self._progress.clear()
            patience = 0 if self._given_up else PATIENCE if self._stopping else None
            try:
                await asyncio.wait_for(self._progress.wait(), patience)
            except TimeoutError:
                self._give_up()

    def _give_up(self) -> None:
        self._given_up = True
        for publication in (*self._in_flight.values(), *self._waiting):
            publication.counts["undelivered"] += 1
        self._in_flight.clear()
        self._waiting.clear()
