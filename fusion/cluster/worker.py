"""Work through the partitions that fall to this process.

Each turn fuses what has come, publishes, stores each key by compare-and-set, and only then
acknowledges. Whatever goes wrong with a partition, it begins again from what is stored.
"""

import asyncio
import time
from collections.abc import Mapping
from contextlib import suppress

from fusion.cluster.engine import RETRY_SECONDS, Denied, Unreachable
from fusion.cluster.feed import Feed, Parcel
from fusion.cluster.layout import GROUP, Layout
from fusion.cluster.presence import Presence
from fusion.cluster.states import States
from fusion.ledger import log
from fusion.mqtt.outbox import Outbox
from fusion.mqtt.router import Delivery, Router
from fusion.pipeline.cancellation import heed_cancellation
from fusion.store.base import Idle
from fusion.store.keeper import Keeper

LARGEST_TURN = 1024
"""Readings. It is below what a queue holds."""
TURN_SECONDS = 0.25
"""Filters keep the event loop while they work, and a worker that is silent loses its partitions."""


class Worker:
    def __init__(
        self, layout: Layout, router: Router, outbox: Outbox, keepers: Mapping[str, Keeper]
    ) -> None:
        self.states, self.presence = States(layout, keepers), Presence(layout)
        self.is_open = True
        self._layout, self._router, self._outbox = layout, router, outbox
        self._feeds: dict[int, Feed] = {}
        """Those whose keys are loaded."""
        self._news, self._turn = asyncio.Event(), asyncio.Lock()
        self._turn_size = 16

    async def follow_share(self, ready: asyncio.Event) -> None:
        """Runs until it is cancelled, and then hands its partitions over."""
        followed: dict[int, asyncio.Task[None]] = {}
        held: set[int] = set()
        try:
            async with asyncio.TaskGroup() as group:
                async for share in self.presence.shares():
                    for number in held - share:
                        followed[number].cancel()
                    for number in share - held:
                        followed[number] = group.create_task(
                            self._follow(number, followed.get(number))
                        )
                    held = share
                    log.info("%s has the partitions %s", self.presence.name, sorted(share))
                    ready.set()
        finally:
            await self.presence.leave()

    async def work(self, idle: Idle) -> None:
        """Until it is closed, and has finished its turn."""
        while self.is_open:
            heed_cancellation()
            await self._news.wait()
            self._news.clear()
            async with self._turn:
                if self.is_open:
                    await self._take_turn(idle)

    def close(self) -> None:
        self.is_open = False
        self._news.set()

    async def _follow(self, number: int, earlier: asyncio.Task[None] | None) -> None:
        if earlier:  # It may still be letting go.
            await asyncio.wait([earlier])
        pin = None
        try:
            while True:
                heed_cancellation()
                feed = Feed(self._layout, number, pin, self._news)
                try:
                    await self._hold(feed)
                finally:
                    pin = feed.pin
                    async with self._turn:
                        self._feeds.pop(number, None)
                        self.states.release(number)
                await asyncio.sleep(RETRY_SECONDS)
        finally:
            with suppress(*Unreachable, Denied):
                if pin:  # So that the next worker need not wait for it to lapse.
                    subject = f"CONSUMER.UNPIN.{self._layout.consumer(number)}"
                    await self._layout.engine.ask_once(subject, {"group": GROUP})

    async def _hold(self, feed: Feed) -> None:
        async def load() -> None:
            # Only now has the last worker stored all that it could acknowledge.
            await feed.begun.wait()
            try:
                await self.states.load(feed.partition)
            except Unreachable:
                feed.end()
                return
            self._feeds[feed.partition] = feed
            self._news.set()

        async with asyncio.TaskGroup() as group:
            loading = group.create_task(load())
            await feed.run()
            loading.cancel()

    async def _take_turn(self, idle: Idle) -> None:
        feeds = [feed for feed in self._feeds.values() if feed.parcels and not feed.broken.is_set()]
        taken, touched = {}, set[str]()
        for feed in feeds:
            share = max(self._turn_size // len(feeds), 1)
            taken[feed], feed.parcels = feed.parcels[:share], feed.parcels[share:]
            for parcel in taken[feed]:
                self._deliver(parcel, feed.partition, touched)
            if feed.parcels:
                self._news.set()
        began = time.process_time()
        self._router.arrivals.release()
        await idle()
        if taken:
            each = (time.process_time() - began + 1e-6) / sum(map(len, taken.values()))
            self._turn_size = int(min(TURN_SECONDS / each + 1, 2 * self._turn_size, LARGEST_TURN))
        await self._outbox.flush()
        if self._outbox.has_given_up:
            return
        failed = await self.states.commit(touched)
        for number in failed & self._feeds.keys():
            self._feeds[number].end()
        client = self._layout.engine.client
        with suppress(*Unreachable):
            for feed, parcels in taken.items():
                for parcel in parcels if feed.partition not in failed else ():
                    await client.publish(parcel.reply)

    def _deliver(self, parcel: Parcel, partition: int, touched: set[str]) -> None:
        router, topic = self._router, parcel.topic
        if topic is None or not (takers := router.takers(topic)):
            return
        key = takers[0].subscription.key_of(topic) or ""
        held = self.states.of(key, partition)
        touched.add(key)
        if parcel.sequence <= held.record.sequence:
            router.ledger.counts[""]["repeated"] += 1
            return
        held.record.sequence, router.is_repeat = parcel.sequence, held.is_repeat
        router.deliver(takers, Delivery(topic, parcel.payload, parcel.arrival, False))
