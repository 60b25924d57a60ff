"""The cluster as a pipeline sees it: as its transport, and as its store."""

import asyncio
from collections.abc import AsyncIterator, Mapping
from contextlib import asynccontextmanager, suppress
from importlib.util import find_spec
from typing import TYPE_CHECKING

from fusion.cluster import agreement
from fusion.cluster.settings import Access
from fusion.cluster.subjects import Capture, captures_of
from fusion.errors import ConfigError, FusionError, RunError
from fusion.mqtt.outbox import PATIENCE
from fusion.mqtt.transport import Transport
from fusion.pipeline.arrivals import Arrivals
from fusion.pipeline.cancellation import heed_cancellation
from fusion.store.base import Idle, Store
from fusion.store.keeper import Keeper

if TYPE_CHECKING:
    from fusion.cluster.layout import Layout
    from fusion.cluster.worker import Worker


class Member(Transport):
    def __init__(self, access: Access, arrivals: Arrivals, file: str) -> None:
        super().__init__(arrivals)
        self.access, self.file, self.store = access, file, _SharedStore(self)
        self.terms: agreement.Terms = {}
        self.worker: Worker | None = None
        self._layout: Layout | None = None
        self.outbox.is_stored = True  # What is not published is not acknowledged, and comes again.

    @property
    def description(self) -> str:
        return f"a worker of {self.access.config.name!r} on {', '.join(self.access.servers)}"

    @property
    def connections(self) -> dict[str, bool]:
        return {"cluster": bool(self._layout and self._layout.engine.client.is_connected)}

    @property
    def captures(self) -> list[Capture]:
        return captures_of(each.subscription for each in self.router.subscribers)

    def all_terms(self, layout: "Layout") -> agreement.Terms:
        subjects = [f"{each.subject}:{each.key}" for each in self.captures]
        return agreement.with_layout(self.terms, layout, subjects)

    @asynccontextmanager
    async def connected(self) -> AsyncIterator["Layout"]:
        if not find_spec("nats"):
            raise ConfigError(
                "`cluster` needs the NATS client. Install it with pip install '.[cluster]' in a "
                "clone, or pip install 'nats-py[nkeys]'"
            )
        from fusion.cluster.engine import Denied, Engine
        from fusion.cluster.layout import Layout

        engine = Engine(self.access)
        try:
            await engine.connect()
            self._layout = Layout(engine, self.access.config)
            yield self._layout
        except (Denied, ExceptionGroup) as failure:
            first: BaseException = failure
            while isinstance(first, ExceptionGroup):
                first = first.exceptions[0]
            if isinstance(first, Denied):
                raise RunError(f"the cluster at {engine.address} refused: {first}") from None
            raise first from None if isinstance(first, FusionError) else first.__cause__
        finally:
            await engine.close()

    async def run(self) -> None:
        async with self.connected() as layout:
            from fusion.cluster.carrier import Carrier
            from fusion.cluster.worker import Worker

            await layout.make_buckets()
            await agreement.agree(self.all_terms(layout), layout, self.file)
            await layout.make_streams(self.captures)
            worker = Worker(layout, self.router, self.outbox, self.store.keepers)
            await worker.states.declare_shapes()
            layout.engine.is_established, carrier = True, Carrier(layout.engine)
            self.outbox.attach(carrier)
            self.worker = worker
            heed_cancellation()
            async with asyncio.TaskGroup() as group:
                group.create_task(carrier.run())
                group.create_task(self.outbox.serve(carrier))
                group.create_task(worker.follow_share(self.ready))

    def stop(self) -> None:
        super().stop()
        if self.worker:
            self.worker.close()


class _SharedStore(Store):
    def __init__(self, member: Member) -> None:
        self.keepers: Mapping[str, Keeper] = {}
        self._member = member
        self._working: asyncio.Task[None] | None = None

    def open(self, keepers: Mapping[str, Keeper]) -> None:
        self.keepers = keepers

    async def run(self, idle: Idle) -> None:
        await self._member.ready.wait()
        assert self._member.worker
        self._working = asyncio.create_task(self._member.worker.work(idle))
        await asyncio.shield(self._working)  # A stop lets the last turn end.

    async def finish(self) -> None:
        if self._working:
            with suppress(TimeoutError):
                await asyncio.wait_for(self._working, PATIENCE)

    def close(self) -> None:
        if self._working:
            self._working.cancel()
