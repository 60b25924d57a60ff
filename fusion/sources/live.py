"""A source whose messages arrive by themselves."""

import asyncio
from collections import Counter
from typing import Literal

from pydantic import Field

from fusion.messages import Message
from fusion.pipeline.arrivals import Arrivals
from fusion.pipeline.nodes import Order, Port, Source
from fusion.pipeline.queues import CAPACITY, Outlet
from fusion.sources.envelope import Envelope, EnvelopeConfig


class LiveConfig(EnvelopeConfig):
    overflow: Literal["wait", "drop_oldest"] = Field(
        "wait", description="When the pipeline is behind: slow the sender, or lose old messages."
    )


class LiveSource(Source):
    def __init__(
        self, name: str, config: LiveConfig, arrivals: Arrivals, *, keyed: bool, ends: bool = False
    ) -> None:
        super().__init__(name, {"": Port(keyed, ends, order=Order.ARRIVAL)})
        self.envelope, self.arrivals = Envelope(config, self.ledger), arrivals
        # A recording can wait, so it has no cause to lose anything.
        self.is_lossy = config.overflow == "drop_oldest" and not ends
        self.has_room = asyncio.Event()
        """Clear while what feeds this source should wait."""
        self.has_room.set()
        self._arrived: list[Message] = []
        self._places: list[int] = []
        self._outlet: Outlet | None = None
        self._full = asyncio.Event()
        arrivals.members.append(self)

    @property
    def backlog(self) -> int:
        return len(self._arrived)

    def receive(self, message: Message | None) -> None:
        """None stands for one that was counted as a drop."""
        place = self.arrivals.place()
        if message is not None:
            self._arrived.append(message)
            self._places.append(place)
        if len(self._arrived) + len(self.ledger.dropped) >= CAPACITY:
            self._overflow()

    async def run(self, outlet: Outlet) -> None:
        self._outlet = outlet
        serving = asyncio.create_task(self._serve(outlet))
        try:
            await self.arrivals.ended.wait()
        finally:
            serving.cancel()
            self._send_all(outlet)
            self._outlet = None

    def hand_on(self, horizon: int) -> None:
        if (outlet := self._outlet) is None:
            return
        if not (self.is_lossy and outlet.is_full):
            self._send_all(outlet)
        outlet.promise(self._places[0] if self._places else horizon)
        if is_full := outlet.is_full:
            self._full.set()
        if is_full and not self.is_lossy:
            self.has_room.clear()
        else:
            self.has_room.set()

    async def _serve(self, outlet: Outlet) -> None:
        while True:
            self._full.clear()
            self.arrivals.release()
            await self._full.wait()
            await outlet.room()

    def _send_all(self, outlet: Outlet) -> None:
        if self._arrived or self.ledger.dropped:
            messages, places, self._arrived, self._places = self._arrived, self._places, [], []
            self.send(outlet, messages, places)

    def _overflow(self) -> None:
        if not self.is_lossy:
            self.has_room.clear()
            return
        self.arrivals.release()  # The pipeline may not be behind at all, and only have had no turn.
        if len(self._arrived) + len(self.ledger.dropped) >= CAPACITY:
            self._shed()

    def _shed(self) -> None:
        """Make room at the cost of the busiest keys, so that a slow one loses nothing."""
        counts, room = Counter(message.key for message in self._arrived), CAPACITY // 2
        share = room
        while share > 1 and sum(min(count, share) for count in counts.values()) > room:
            share //= 2
        kept = []
        for index, message in enumerate(self._arrived):
            counts[message.key] -= 1
            if counts[message.key] < share:
                kept.append(index)
        kept = kept[-room:]
        del self.ledger.dropped[: -room // 2]
        if lost := len(self._arrived) - len(kept):
            self.ledger.counts[""]["overflow"] += lost
            self.ledger.report("", "overflow", self._arrived[0], "the pipeline is behind")
        self._arrived, self._places = (
            [self._arrived[i] for i in kept],
            [self._places[i] for i in kept],
        )
