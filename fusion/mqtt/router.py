"""Hand each message to the sources whose topic it matches, wherever it came from."""

import asyncio
from collections import deque
from collections.abc import Callable, Iterable
from hashlib import blake2b
from typing import NamedTuple, Protocol

from fusion.ledger import Ledger, excerpt
from fusion.mqtt.topics import Subscription
from fusion.pipeline.arrivals import Arrivals

REMEMBERED = 100_000
"""More than the 65,535 messages that MQTT can have in flight."""
DIGEST_SIZE = 8


class Delivery(NamedTuple):
    topic: str
    payload: bytes
    arrival: int
    stamped_only: bool = False
    """It is a retained message that may have come before, which only a stamp could tell."""


class Subscriber(Protocol):
    subscription: Subscription
    qos: int
    is_lossy: bool
    is_stamped: bool
    has_room: asyncio.Event
    ledger: Ledger

    def deliver(self, topic: str, payload: bytes, arrival: int, *, is_repeat: bool) -> None: ...


def digest_of(topic: str, payload: bytes) -> bytes:
    return blake2b(b"%b\0%b" % (topic.encode(), payload), digest_size=DIGEST_SIZE).digest()


class Seen:
    """Digests of the latest stamped messages. They know a redelivery, whatever its stamp."""

    def __init__(self) -> None:
        self._order: deque[bytes] = deque()
        self._known: set[bytes] = set()
        self.unsaved: list[bytes] | None = None
        """Where there is a store: those that it has yet to take."""

    def is_repeat(self, topic: str, payload: bytes) -> bool:
        digest = digest_of(topic, payload)
        if digest in self._known:
            return True
        self.extend((digest,))
        if self.unsaved is not None:
            self.unsaved.append(digest)
            if len(self.unsaved) >= 2 * REMEMBERED:  # A lossy source goes on while commits stall.
                del self.unsaved[:-REMEMBERED]
        return False

    def extend(self, digests: Iterable[bytes]) -> None:
        for digest in digests:
            self._known.add(digest)
            self._order.append(digest)
            if len(self._order) > REMEMBERED:
                self._known.discard(self._order.popleft())


class Router:
    def __init__(self, arrivals: Arrivals) -> None:
        self.arrivals, self.ledger, self.seen = arrivals, Ledger("mqtt"), Seen()
        self.is_repeat: Callable[[str, bytes], bool] = self.seen.is_repeat
        """A cluster asks the message's own key instead, since that moves between workers."""
        self.subscribers: list[Subscriber] = []
        self.witnesses: list[Callable[[Delivery], None]] = []
        """Each is shown every message that a source gets."""

    def takers(self, topic: str) -> list[Subscriber]:
        takers = [each for each in self.subscribers if each.subscription.matches(topic)]
        if not takers:
            self.ledger.counts[""]["unmatched"] += 1
            self.ledger.warn("", "unmatched", f"no source reads {excerpt(topic)}, so it is ignored")
        return takers

    def deliver(self, takers: list[Subscriber], delivery: Delivery) -> None:
        """Equal payloads with no stamp are separate readings, so only stamped ones are repeats."""
        topic, payload, arrival, stamped_only = delivery
        if stamped_only:
            for taker in takers:
                taker.ledger.counts[""]["retained"] += not taker.is_stamped
            takers = [taker for taker in takers if taker.is_stamped]
        for witness in self.witnesses if takers else ():
            witness(delivery)
        is_repeat = None
        for taker in takers:
            if taker.is_stamped and is_repeat is None:
                is_repeat = self.is_repeat(topic, payload)
            taker.deliver(topic, payload, arrival, is_repeat=taker.is_stamped and bool(is_repeat))

    @property
    def has_room(self) -> bool:
        return all(subscriber.has_room.is_set() for subscriber in self.subscribers)

    async def room(self) -> None:
        while not self.has_room:
            for subscriber in self.subscribers:
                await subscriber.has_room.wait()
