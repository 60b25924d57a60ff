"""Subscribe, read while there is room, and acknowledge when that is due."""

import asyncio
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

from fusion.mqtt.packets import Received
from fusion.mqtt.router import Delivery, Router
from fusion.mqtt.topics import disjoint

if TYPE_CHECKING:
    from fusion.mqtt.session import Session


class Intake:
    def __init__(self, router: Router) -> None:
        self.is_durable = False
        """Set by a store. The session then persists, and acknowledgements wait for `settle`."""
        self.is_cold = True
        """Nothing has been heard before, so a retained message is news."""
        self.earlier_filters: list[str] = []
        """What the session may still be subscribed to."""
        self.owed: list[int] = []
        self._router, self._is_open, self._takes_retained = router, True, True
        self._session: Session | None = None
        self._full = asyncio.Event()

    @property
    def filters(self) -> dict[str, int]:
        # QoS 2 acknowledges a message before it is handed over, which would defeat a store.
        most = 1 if self.is_durable else 2
        return disjoint(
            [(s.subscription.filter, min(s.qos, most)) for s in self._router.subscribers]
        )

    def attach(self, session: "Session") -> None:
        session.on_message(partial(self._receive, session))
        session.wire.after_reading = partial(self._after_reading, session)
        # What the last connection left unacknowledged will be sent again.
        self._session, self.owed, self._takes_retained = session, [], self.is_cold

    def settle(self) -> Callable[[], None]:
        """Gives what acknowledges every message so far."""
        owed, self.owed = self.owed, []
        return partial(self._session.acknowledge, owed) if self._session else lambda: None

    def close(self) -> None:
        """Take nothing more from the broker."""
        self._is_open = False
        if self._session is not None:
            self._session.wire.pause()

    async def prepare(self, session: "Session") -> None:
        # A session's backlog may come before the answer, and fill the queues.
        draining = asyncio.create_task(self.serve(session))
        try:
            filters = self.filters
            await session.subscribe(filters, [f for f in self.earlier_filters if f not in filters])
        finally:
            draining.cancel()
        self.is_cold = False

    async def serve(self, session: "Session") -> None:
        while True:
            await self._router.room()
            if self._is_open:
                session.wire.resume()
            self._full.clear()
            await self._full.wait()

    def _receive(self, session: "Session", message: Received) -> None:
        if not self._is_open:
            return
        router, topic = self._router, message.topic
        takers = router.takers(topic)
        may_be_old = message.retain and not self._takes_retained
        if may_be_old and session.is_resumed:  # A session that was kept has missed nothing.
            for taker in takers:
                taker.ledger.counts[""]["retained"] += 1
        else:
            arrival = router.arrivals.now()
            router.deliver(takers, Delivery(topic, message.payload, arrival, may_be_old))
        if self.is_durable and message.qos:
            if takers and all(taker.is_lossy for taker in takers):
                session.acknowledge([message.mid])  # or a stall would stop them at the broker
            else:
                self.owed.append(message.mid)

    def _after_reading(self, session: "Session") -> None:
        self._router.arrivals.release()
        if not self._router.has_room:
            session.wire.pause()
            self._full.set()
