"""Commit a pipeline's state to one file, and only then acknowledge the messages that made it.

A commit is made while every node is idle. So it holds the whole effect of each message so far, in
every filter, with whatever the broker has yet to take.
"""

import asyncio
import time
from collections.abc import Callable, Mapping
from typing import Literal

import msgspec
from pydantic import Field

from fusion.config.fields import Section, Text
from fusion.config.places import Place
from fusion.errors import ConfigError
from fusion.ledger import log
from fusion.mqtt.link import Link
from fusion.mqtt.outbox import Publication
from fusion.mqtt.router import DIGEST_SIZE, REMEMBERED
from fusion.store.base import Idle, Store
from fusion.store.database import Database
from fusion.store.keeper import Keeper
from fusion.store.shapes import Shapes
from fusion.store.snapshots import seal, unseal

BATCH, LINGER = 10, 0.02
"""A commit waits for so many messages, or so many seconds. Mosquitto sends 20 unacknowledged."""
SYNC_SECONDS = 1


class StoreConfig(Section):
    """One SQLite file, from which a pipeline goes on after a stop or a crash."""

    path: Text = Field(description="The file. `store: PATH` says the same.")
    sync: Literal["second", "always"] = Field(
        "second",
        description="When commits reach the disk itself. With `always` a power cut loses nothing.",
    )


class LocalStore(Store):
    def __init__(self, config: StoreConfig, link: Link, place: Place) -> None:
        self.path, self._config, self._link = place.resolve(config.path), config, link
        self._file = place.findings.file or "pipeline.yaml"
        self._keepers: Mapping[str, Keeper] = {}
        self._acknowledgements: list[Callable[[], None]] = []
        self._digests: list[bytes] = []
        self._seen = self._stored_serial = self._cleared_serial = 0
        self._due = asyncio.Event()
        self._timer: asyncio.TimerHandle | None = None
        self._database: Database | None = None

    def open(self, keepers: Mapping[str, Keeper]) -> None:
        syncs, self._keepers = self._config.sync == "always", keepers
        self._database = database = Database(self.path, writes=True, syncs=syncs)
        with database.explaining(ConfigError):
            shapes = {name: Shapes(database, name) for name in keepers}
            for name, keeper in keepers.items():
                self._restore_keys(database, name, keeper, shapes[name])
            self._restore_session(database)
        with database.transaction():
            for name, keeper in keepers.items():
                shapes[name].save(keeper.shape, [key or "" for key in keeper.aside])
            database.set_fact("client id", self._link.client_id)
            intake = self._link.intake
            database.set_fact("filters", sorted({*intake.earlier_filters, *intake.filters}))
            self._write(database)
        if count := sum(len(keeper.tracker.keys) for keeper in keepers.values()):
            log.info("%s: restored %s %s", self.path, f"{count:,}", "key" + "s" * (count > 1))

    async def run(self, idle: Idle) -> None:
        assert self._database
        arrivals, loop = self._link.router.arrivals, asyncio.get_running_loop()
        arrivals.watchers.append(self._note_arrivals)
        synced = time.monotonic()
        while True:
            heartbeat = loop.call_later(SYNC_SECONDS, self._due.set)
            await self._due.wait()
            heartbeat.cancel()
            arrivals.hold()
            self._cut()
            await idle()
            self._commit()
            if time.monotonic() - synced >= SYNC_SECONDS:
                self._database.sync()
                synced = time.monotonic()
            arrivals.resume()

    async def finish(self) -> None:
        for keeper in self._keepers.values():
            if keeper.tracker.model.config.publish.every:  # A silence has moved their grids on.
                keeper.changed.update(keeper.tracker.keys)
        self._cut()
        self._commit()

    def close(self) -> None:
        if self._database:
            self._database.close()

    def _note_arrivals(self) -> None:
        owed = len(self._link.intake.owed)
        if owed >= BATCH:
            self._due.set()
        elif owed and not self._timer:
            self._timer = asyncio.get_running_loop().call_later(LINGER, self._due.set)

    def _cut(self) -> None:
        """The messages so far are those of the next commit."""
        seen = self._link.router.seen
        self._acknowledgements.append(self._link.intake.settle())
        self._digests += seen.unsaved or []
        seen.unsaved = []
        if self._timer:
            self._timer.cancel()
        self._timer = None
        self._due.clear()

    def _commit(self) -> None:
        assert self._database
        with self._database.transaction():
            self._write(self._database)
        for acknowledge in self._acknowledgements:
            acknowledge()
        self._acknowledgements.clear()

    def _write(self, database: Database) -> None:
        for name, keeper in self._keepers.items():
            rows = [(name, key or "", snapshot) for key, snapshot in keeper.changes()]
            database.execute_many(
                "INSERT INTO keys VALUES (?, ?, ?) "
                "ON CONFLICT (filter, key) DO UPDATE SET snapshot = excluded.snapshot",
                [row for row in rows if row[2]],
            )
            gone = [row[:2] for row in rows if not row[2]]
            database.execute_many("DELETE FROM keys WHERE filter = ? AND key = ?", gone)
        if self._digests:
            self._seen += len(self._digests)
            sealed = seal(b"".join(self._digests))
            database.execute("INSERT INTO seen VALUES (?, ?)", self._seen, sealed)
            database.execute("DELETE FROM seen WHERE last <= ?", self._seen - REMEMBERED)
            self._digests = []
        self._write_outbox(database)

    def _write_outbox(self, database: Database) -> None:
        outbox = self._link.outbox
        parcels = outbox.undelivered
        delivered = parcels[0].serial - 1 if parcels else outbox.serial
        if delivered > self._cleared_serial:
            database.execute("DELETE FROM outbox WHERE last <= ?", delivered)
        if new := [each.publication for each in parcels if each.serial > self._stored_serial]:
            sealed = seal(msgspec.msgpack.encode(new))
            database.execute("INSERT INTO outbox VALUES (?, ?)", outbox.serial, sealed)
        self._stored_serial, self._cleared_serial = outbox.serial, delivered

    def _restore_keys(self, database: Database, name: str, keeper: Keeper, shapes: Shapes) -> None:
        for key, snapshot in database.execute(
            "SELECT key, snapshot FROM keys WHERE filter = ?", name
        ):
            if conflict := keeper.shape.conflict(shapes.of(key)):
                raise ConfigError(
                    f"the store {self.path} cannot be used: the filter {name!r} was stored with "
                    f"{conflict}. Change it back, or give its beliefs up with "
                    f"`fusion store reset {self._file} --filter {name} --all`"
                )
            keeper.restore(key or None, snapshot, shapes.of(key))
        keeper.order_by_age()

    def _restore_session(self, database: Database) -> None:
        link = self._link
        intake, outbox, seen = link.intake, link.outbox, link.router.seen
        stored_id = database.fact("client id", str)
        link.client_id = link.access.config.client_id or stored_id or link.client_id
        intake.is_durable, outbox.is_stored, seen.unsaved = True, True, []
        intake.is_cold = not any(keeper.tracker.keys for keeper in self._keepers.values())
        intake.earlier_filters = database.fact("filters", list[str]) or []
        for last, sealed in database.execute("SELECT last, digests FROM seen ORDER BY last"):
            digests = unseal(sealed)
            seen.extend(digests[i : i + DIGEST_SIZE] for i in range(0, len(digests), DIGEST_SIZE))
            self._seen = last
        for last, sealed in database.execute("SELECT last, publications FROM outbox ORDER BY last"):
            publications = msgspec.msgpack.decode(unseal(sealed), type=list[Publication])
            outbox.serial, outbox.is_used = last - len(publications), True
            for publication in publications:
                outbox.add(publication, link.router.ledger)
            self._stored_serial = last
