"""Start the nodes of a plan, join them by queues, and bring them to an end."""

import asyncio
from collections.abc import Awaitable, Callable
from contextlib import AsyncExitStack
from functools import partial

from fusion.errors import FusionError, RunError
from fusion.ledger import Ledger
from fusion.pipeline.filtering import FilterNode
from fusion.pipeline.nodes import OutputClosed, Port, Sink, Source
from fusion.pipeline.plan import Plan, split_input
from fusion.pipeline.queues import Inbox, Outlet, Party, Queue, Run
from fusion.pipeline.unheard import watch_for_unheard
from fusion.store.keeper import Keeper
from fusion.tracking.tracker import Tracker

Start = Callable[[str, Callable[[], Awaitable[None]]], asyncio.Task[None]]


class Runner:
    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self.trackers = {
            name: Tracker(model, has_ids=plan.has_ids) for name, model in plan.filters.items()
        }
        self.ready = asyncio.Event()
        """Set once every subscription stands and the sources have started."""
        self.output_closed = False
        self.sink_watchers: list[Callable[[str, list[Run]], None]] = []
        """Each is shown what a sink has just taken."""
        self._keepers = {name: Keeper(each) for name, each in self.trackers.items() if plan.store}
        self._stopping, self._rested = asyncio.Event(), asyncio.Event()
        self._outlets = {name: Outlet(Party()) for name in [*plan.sources, *plan.filters]}
        self.inboxes = {name: self._connect(name) for name in plan.inputs}
        for name in reversed([*plan.filters, *plan.sinks]):
            if self.inboxes[name].merges or (
                name in self._outlets and self._outlets[name].is_merged
            ):
                for upstream in plan.inputs[name]:
                    self._outlets[split_input(upstream)[0]].is_merged = True

    @property
    def ledgers(self) -> list[Ledger]:
        nodes: list[Source | Tracker | Sink] = [
            *self.plan.sources.values(),
            *self.trackers.values(),
            *self.plan.sinks.values(),
        ]
        broker = self.plan.mqtt.router.ledger
        return [broker] * bool(broker.counts) + [node.ledger for node in nodes]

    @property
    def is_stopping(self) -> bool:
        return self._stopping.is_set()

    def stop(self) -> None:
        """End the sources. What they have sent still passes through to the sinks."""
        self._stopping.set()
        self.plan.mqtt.stop()

    async def idle(self) -> None:
        """Wait until every node has dealt with all that it was sent."""
        while not all(inbox.is_resting for inbox in self.inboxes.values()):
            self._rested.clear()
            await self._rested.wait()

    async def run(self) -> None:
        async with AsyncExitStack() as cleanup:
            if store := self.plan.store:
                cleanup.callback(store.close)
                store.open(self._keepers)
            if endpoint := self.plan.metrics:
                from fusion.monitoring.service import monitoring

                await cleanup.enter_async_context(monitoring(self, endpoint))
            for sink in self.plan.sinks.values():
                cleanup.callback(sink.close)
                sink.open()
            try:
                async with asyncio.TaskGroup() as group:
                    await self._run_nodes(group)
            except ExceptionGroup as failures:
                first = failures.exceptions[0]
                raise first from first.__cause__

    async def _run_nodes(self, group: asyncio.TaskGroup) -> None:
        def start(name: str, work: Callable[[], Awaitable[None]]) -> asyncio.Task[None]:
            return group.create_task(_named(name, work), name=name)

        plan = self.plan
        stopped = group.create_task(self._stopping.wait())
        connected = group.create_task(plan.mqtt.ready.wait())
        beside = [start("mqtt", plan.mqtt.run), stopped, connected]
        begun = group.create_task(
            asyncio.wait([connected, stopped], return_when=asyncio.FIRST_COMPLETED)
        )
        # A kept session's backlog flows before it is ready. Any other run first needs its broker.
        if not plan.mqtt.router.subscribers:
            await begun
        nodes = [start(name, self._filter_node(name).run) for name in self.trackers]
        nodes += [start(name, partial(self._run_sink, sink)) for name, sink in plan.sinks.items()]
        sources = self._start_sources(start, listening=True)
        keeping = [start("store", partial(plan.store.run, self.idle))] if plan.store else []
        await begun
        sources += self._start_sources(start, listening=False)
        await asyncio.sleep(0)  # A source that never began could not hand on what it holds.
        stopped.add_done_callback(lambda _: [task.cancel() for task in sources])
        if connected.done():
            self.ready.set()
            beside.append(start("watch", partial(watch_for_unheard, plan, self.trackers)))

        await asyncio.wait(sources + nodes)
        if plan.store:
            keeping[0].cancel()
            await asyncio.wait(keeping)
            await plan.store.finish()
        for each in beside:
            each.cancel()

    def _start_sources(self, start: Start, *, listening: bool) -> list[asyncio.Task[None]]:
        tasks = []
        for name, source in self.plan.sources.items():
            if (source in self.plan.mqtt.router.arrivals.members) == listening:  # type: ignore[comparison-overlap]
                tasks.append(start(name, partial(source.run, self._outlets[name])))
                tasks[-1].add_done_callback(lambda _, name=name: self._outlets[name].close())  # type: ignore[misc]
        return tasks

    def _filter_node(self, name: str) -> FilterNode:
        queues, keeper = (self.inboxes[name], self._outlets[name]), self._keepers.get(name)
        return FilterNode(self.trackers[name], *queues, self.plan.ports[name], keeper)

    async def _run_sink(self, sink: Sink) -> None:
        sink.begin()
        async for runs in self.inboxes[sink.name]:
            try:
                await sink.receive(runs)
            except OutputClosed:
                sink.ledger.counts[""]["closed"] += sum(len(run.items) for run in runs)
                self.output_closed = True
                self.stop()
            for watcher in self.sink_watchers:
                watcher(sink.name, runs)
            sink.ledger.dropped.clear()
        await sink.finish()

    def _connect(self, name: str) -> Inbox:
        party = self._outlets[name].party if name in self._outlets else Party()
        queues = []
        for upstream in self.plan.inputs[name]:
            node, port = split_input(upstream)
            queues.append(Queue(upstream, self._outlets[node].party, party))
            self._outlets[node].queues.setdefault(port, []).append(queues[-1])
        feed = Port.joining([self.plan.ports[queue.name] for queue in queues])
        return Inbox(party, queues, self._rested, in_order=feed.is_ordered)


async def _named(name: str, work: Callable[[], Awaitable[None]]) -> None:
    try:
        await work()
    except FusionError:
        raise
    except Exception as error:
        cause = str(error) if isinstance(error, OSError) else f"{type(error).__name__}: {error}"
        raise RunError(f"{name} failed: {cause}") from error
