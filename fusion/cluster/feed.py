"""One unbroken run of a partition's readings, from the first that is not acknowledged.

Left to itself, a consumer gives a new worker fresh readings before the last one's unacknowledged
ones. So a feed begins by resetting it, and ends at any gap in the numbers of its deliveries.
"""

import asyncio
import json
from contextlib import suppress
from typing import NamedTuple

from nats.aio.msg import Msg

from fusion.cluster.engine import Unreachable
from fusion.cluster.layout import GROUP, MOST_UNACKNOWLEDGED, OVERHEARD, Layout
from fusion.cluster.subjects import topic_of
from fusion.messages import SECOND
from fusion.pipeline.cancellation import heed_cancellation

PULL = SECOND
"""How long a request waits for readings. Each one also keeps the pin."""

_NOT_PINNED = "423"


class Parcel(NamedTuple):
    sequence: int
    topic: str | None
    """None for the overheard copy of a reading that also comes by MQTT's own stream."""
    payload: bytes
    arrival: int
    reply: str


class Feed:
    def __init__(
        self, layout: Layout, partition: int, pin: str | None, news: asyncio.Event
    ) -> None:
        self.partition, self.pin = partition, pin
        self.parcels: list[Parcel] = []
        self.begun, self.broken = asyncio.Event(), asyncio.Event()
        self._engine, self._consumer, self._news = layout.engine, layout.consumer(partition), news
        self._delivered = self._sequence = self._wanted = 0
        self._answered = asyncio.Event()

    async def run(self) -> None:
        """Until it is broken."""
        client = self._engine.client
        await self._engine.ask(f"CONSUMER.RESET.{self._consumer}", {})
        inbox = await client.subscribe(client.new_inbox(), cb=self._receive)
        try:
            while not self.broken.is_set():
                heed_cancellation()
                asked = {"batch": MOST_UNACKNOWLEDGED, "expires": PULL, "group": GROUP}
                body = json.dumps(asked | ({"id": self.pin} if self.pin else {})).encode()
                self._answered.clear()
                self._wanted = MOST_UNACKNOWLEDGED
                with suppress(*Unreachable):
                    subject = f"$JS.API.CONSUMER.MSG.NEXT.{self._consumer}"
                    await client.publish(subject, body, inbox.subject)
                with suppress(TimeoutError):
                    async with asyncio.timeout(1.2 * PULL / SECOND):
                        await self._answered.wait()
        finally:
            with suppress(*Unreachable):
                await inbox.unsubscribe()

    def end(self) -> None:
        self.broken.set()
        self._answered.set()

    async def _receive(self, message: Msg) -> None:
        headers = message.headers or {}
        if self.broken.is_set():
            return
        if not message.reply:
            self._take_status(headers.get("Status"))
            return
        sequence, delivery, arrival = map(int, _numbers(message.reply))
        pin, self.pin = self.pin, headers.get("Nats-Pin-Id")
        if delivery != self._delivered + 1 or (self._delivered and pin != self.pin):
            self.end()
            return
        self._delivered, self._wanted = delivery, self._wanted - 1
        if not self._wanted or pin != self.pin:
            self._answered.set()
        if sequence > self._sequence:  # If not, it was sent again while it waited here.
            self._sequence = sequence
            _, _, mark, subject = message.subject.split(".", 3)
            is_copy = mark == OVERHEARD and headers.get("Nmqtt-Pub", "0") != "0"
            topic = None if is_copy else topic_of(subject)
            self.parcels.append(Parcel(sequence, topic, message.data, arrival, message.reply))
            self.begun.set()
            self._news.set()

    def _take_status(self, status: str | None) -> None:
        if status == _NOT_PINNED:
            self.pin = None
            self.end()
        elif status == "408":  # Any other is a server in trouble, which is not to be hurried.
            self._answered.set()


def _numbers(reply: str) -> list[str]:
    """The stream's sequence, the delivery's, and the time. The longer form names an account too."""
    tokens = reply.split(".")
    return tokens[5:8] if len(tokens) == 9 else tokens[7:10]
