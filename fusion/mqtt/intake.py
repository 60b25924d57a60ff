"""Subscribe, and hand each message to the sources whose topic it matches."""

import asyncio
from typing import TYPE_CHECKING, Protocol

from fusion.mqtt.topics import Subscription

if TYPE_CHECKING:
    from fusion.mqtt.session import Session


class Subscriber(Protocol):
    subscription: Subscription
    qos: int
    has_room: asyncio.Event

    def deliver(self, topic: str, payload: bytes) -> None: ...


class Intake:
    def __init__(self) -> None:
        self.subscribers: list[Subscriber] = []
        self._is_open = True
        self._session: Session | None = None
        self._full = asyncio.Event()

    def attach(self, session: "Session") -> None:
        def receive(topic: str, payload: bytes) -> None:
            for subscriber in self.subscribers if self._is_open else ():
                if subscriber.subscription.matches(topic):
                    subscriber.deliver(topic, payload)
                    if not subscriber.has_room.is_set():
                        session.pause()
                        self._full.set()

        session.on_message(receive)
        self._session = session

    def close(self) -> None:
        """Take nothing more from the broker."""
        self._is_open = False
        if self._session is not None:
            self._session.pause()

    async def prepare(self, session: "Session") -> None:
        filters: dict[str, int] = {}
        for subscriber in self.subscribers:
            topic = subscriber.subscription.filter
            filters[topic] = max(subscriber.qos, filters.get(topic, 0))
        await session.subscribe(filters)

    async def serve(self, session: "Session") -> None:
        while True:
            await self._full.wait()
            self._full.clear()
            for subscriber in self.subscribers:
                await subscriber.has_room.wait()
            if self._is_open:
                session.resume()
