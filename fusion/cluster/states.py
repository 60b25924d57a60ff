"""The keys of the partitions that a worker has: loaded from the bucket, and swapped back in."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import msgspec

from fusion.cluster import records
from fusion.cluster.bucket import Value
from fusion.cluster.engine import Unreachable
from fusion.cluster.layout import Layout
from fusion.cluster.records import Record
from fusion.errors import RunError
from fusion.mqtt.router import DIGEST_SIZE, digest_of
from fusion.store.keeper import Keeper
from fusion.store.snapshots import Damaged, Shape
from fusion.tracking.fleet import Expiry, Key
from fusion.tracking.silence import Silence
from fusion.tracking.tracker import Tracker

REMEMBERED = 32
"""Messages of one key. A device sends again only what it had in flight, which is 20 by default."""
HEADROOM = 512


@dataclass(slots=True)
class Held:
    partition: int
    revision: int
    record: Record

    def is_repeat(self, topic: str, payload: bytes) -> bool:
        digest = digest_of(topic, payload)
        if digest in self.record.seen:
            return True
        self.record.seen = self.record.seen[-(REMEMBERED - 1) * DIGEST_SIZE :] + digest
        return False


class PartitionedExpiry(Expiry):
    """Each partition has its own time, or one that is ahead would expire those with a backlog."""

    def __init__(self, tracker: Tracker, lifetime: int, held: Mapping[str, Held]) -> None:
        limit, self._held = tracker.model.config.keys.limit, held
        self._each = defaultdict[int | None, Expiry](lambda: Expiry(tracker.keys, lifetime, limit))

    def hear(self, name: str | None, stamp: int) -> Iterator[Key]:
        return self._of(name).hear(name, stamp)

    def note(self, name: str | None, now: int) -> None:
        self._of(name).note(name, now)

    def release(self, partition: int) -> None:
        self._each.pop(partition, None)

    def _of(self, name: str | None) -> Expiry:
        held = self._held.get(name or "")
        return self._each[held.partition if held else None]


class States:
    def __init__(self, layout: Layout, keepers: Mapping[str, Keeper]) -> None:
        self._layout, self._bucket, self._keepers = layout, layout.states, keepers
        self._held: dict[str, Held] = {}
        self._own = {name: records.shape_name(keeper.shape) for name, keeper in keepers.items()}
        self._shapes = {self._own[name]: keeper.shape for name, keeper in keepers.items()}
        self._expiries: list[PartitionedExpiry] = []
        for tracker in (keeper.tracker for keeper in keepers.values()):
            if lifetime := tracker.model.config.keys.expire:
                # A tracker knows nothing of partitions, so its own expiry is replaced.
                tracker._expiry = expiry = PartitionedExpiry(tracker, lifetime, self._held)
                self._expiries.append(expiry)

    async def declare_shapes(self) -> None:
        firsts = {records.filter_name(name): each.shape for name, each in self._keepers.items()}
        for name, shape in (self._shapes | firsts).items():
            while await self._bucket.get(name) is None:
                await self._bucket.swap([Value(name, msgspec.json.encode(shape), 0)])

    def of(self, key: str, partition: int) -> Held:
        if (held := self._held.get(key)) is None:
            held = self._held[key] = Held(partition, 0, Record(stream=self._layout.identity))
        return held

    async def load(self, partition: int) -> None:
        """Raises one of `Unreachable`."""
        async for page in self._bucket.pages(f"keys.{partition}.*"):
            for name, content, revision in page:
                key = records.key_of(name)
                try:
                    await self._restore(key, Held(partition, revision, records.decode(content)))
                except Damaged as error:
                    raise RunError(
                        f"the stored state of the key {key!r} is damaged ({error}). It has been "
                        f"left as it is, under {name} in {self._bucket.stream}"
                    ) from None

    def release(self, partition: int) -> None:
        """What has not been stored is given up. The readings that made it will come again."""
        for key in [key for key, held in self._held.items() if held.partition == partition]:
            del self._held[key]
            for keeper in self._keepers.values():
                keeper.release(key)
        for expiry in self._expiries:
            expiry.release(partition)

    async def commit(self, touched: set[str]) -> set[int]:
        """Store what has changed. Gives the partitions in which some of that failed."""
        changed = self._gather()
        for key in touched - changed.keys():
            if not self._held[key].revision:  # Junk alone does not make a key.
                del self._held[key]
        kept = {key: held for key, held in changed.items() if held.record.snapshots}
        revisions = await self._bucket.swap([self._value(*each) for each in kept.items()])
        failed = set()
        for held, revision in zip(kept.values(), revisions, strict=True):
            if revision is None:
                failed.add(held.partition)
            held.revision = revision or held.revision
        for key in changed.keys() - kept.keys():
            held = self._held.pop(key)
            try:
                if held.revision:
                    await self._bucket.remove(records.name_of(held.partition, key), held.revision)
            except Unreachable:
                failed.add(held.partition)
        return failed

    def _gather(self) -> dict[str, Held]:
        changed = {}
        for name, keeper in self._keepers.items():
            for key, snapshot in keeper.changes():
                if key and (held := self._held.get(key)):
                    changed[key] = held
                    if snapshot:
                        held.record.snapshots[name] = self._own[name], snapshot
                    else:
                        held.record.snapshots.pop(name, None)
        return changed

    def _value(self, key: str, held: Held) -> Value:
        content, most = records.encode(held.record), self._layout.engine.client.max_payload
        if len(content) + HEADROOM > most:
            raise RunError(
                f"the state of the key {key!r} has {len(content):,} bytes, and the servers take "
                f"{most:,}. Lower the filter's `history`, or raise their max_payload"
            )
        return Value(records.name_of(held.partition, key), content, held.revision)

    async def _restore(self, key: str, held: Held) -> None:
        record = held.record
        if record.stream != self._layout.identity:
            record.stream, record.sequence = self._layout.identity, 0
        self._held[key] = held
        for name, (shape_name, snapshot) in record.snapshots.items():
            if keeper := self._keepers.get(name):
                shape = self._shapes.get(shape_name) or await self._fetch_shape(shape_name)
                if conflict := keeper.shape.conflict(shape):
                    raise RunError(f"the filter {name!r} was stored with {conflict}")
                keeper.release(key)  # It may have been read twice, had it changed meanwhile.
                keeper.restore(key, snapshot, shape)
                _resume_grid(keeper.tracker, key)

    async def _fetch_shape(self, name: str) -> Shape:
        if (stored := await self._bucket.get(name)) is None:
            raise Damaged(f"there is no {name}")
        return self._shapes.setdefault(name, msgspec.json.decode(stored.content, type=Shape))


def _resume_grid(tracker: Tracker, name: str) -> None:
    """A filter does this by itself only for the keys that it has at its start."""
    for listener in tracker.listeners:
        if isinstance(listener, Silence) and (key := tracker.keys.get(name)):
            listener.resume(key)
