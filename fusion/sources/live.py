"""A source whose messages arrive by themselves."""

import asyncio

from fusion.messages import Fields, Message
from fusion.pipeline.nodes import Port, Source
from fusion.pipeline.queues import CAPACITY, Outlet
from fusion.sources.envelope import Envelope, EnvelopeConfig


class LiveSource(Source):
    def __init__(self, name: str, config: EnvelopeConfig, *, keyed: bool) -> None:
        super().__init__(name, {"": Port(keyed, ends=False)})
        self.envelope = Envelope(config, self.ledger)
        self.has_room = asyncio.Event()
        """Clear while what feeds this source should wait."""
        self.has_room.set()
        self._arrived: list[Message] = []
        self._news = asyncio.Event()

    def receive(self, fields: Fields, key: str | None = None, stamp: int | None = None) -> None:
        if (message := self.envelope.message(fields, key, stamp)) is not None:
            self._arrived.append(message)
        self.announce()

    def announce(self) -> None:
        self._news.set()
        if len(self._arrived) + len(self.ledger.dropped) >= CAPACITY:
            self.has_room.clear()

    async def run(self, outlet: Outlet) -> None:
        try:
            while True:
                await self._news.wait()
                self.hand_on(outlet)
                await outlet.room()
        finally:
            self.hand_on(outlet)

    def hand_on(self, outlet: Outlet) -> None:
        messages, self._arrived = self._arrived, []
        self._news.clear()
        self.has_room.set()
        self.send(outlet, messages, [0] * len(messages))
