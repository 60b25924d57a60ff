"""Start the nodes of a plan, join them by queues, and bring them to an end."""

import asyncio
from collections.abc import Awaitable, Callable
from contextlib import ExitStack
from functools import partial

from fusion.errors import FusionError, RunError
from fusion.ledger import Ledger
from fusion.pipeline.filtering import FilterNode
from fusion.pipeline.nodes import OutputClosed, Sink, Source
from fusion.pipeline.plan import Plan, split_input
from fusion.pipeline.queues import Inbox, Outlet, Party, Queue
from fusion.tracking.tracker import Tracker


class Runner:
    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self.trackers = {name: Tracker(model) for name, model in plan.filters.items()}
        self.ready = asyncio.Event()
        """Set once every subscription stands and the sources have started."""
        self.output_closed = False
        self._stopping = asyncio.Event()
        self._outlets = {name: Outlet(Party()) for name in [*plan.sources, *plan.filters]}
        self._inboxes = {name: self._connect(name) for name in plan.inputs}
        for name in reversed([*plan.filters, *plan.sinks]):
            if self._inboxes[name].merges or (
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
        return [node.ledger for node in nodes]

    def stop(self) -> None:
        """End the sources. What they have sent still passes through to the sinks."""
        self._stopping.set()
        self.plan.mqtt.stop()

    async def run(self) -> None:
        with ExitStack() as cleanup:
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
        connections = start("mqtt", plan.mqtt.run)
        stopped = group.create_task(self._stopping.wait())
        connected = group.create_task(plan.mqtt.ready.wait())
        await asyncio.wait([connected, stopped], return_when=asyncio.FIRST_COMPLETED)

        readers = [start(name, self._filter_node(name).run) for name in self.trackers]
        readers += [start(name, partial(self._run_sink, sink)) for name, sink in plan.sinks.items()]
        sources = []
        for name, source in plan.sources.items():
            task = start(name, partial(source.run, self._outlets[name]))
            task.add_done_callback(lambda _, name=name: self._outlets[name].close())  # type: ignore[misc]
            sources.append(task)
        await asyncio.sleep(0)  # A source that never began could not hand on what it holds.
        stopped.add_done_callback(lambda _: [task.cancel() for task in sources])
        if connected.done():
            self.ready.set()

        await asyncio.wait(sources + readers)
        for each in (connections, stopped, connected):
            each.cancel()

    def _filter_node(self, name: str) -> FilterNode:
        queues = self._inboxes[name], self._outlets[name]
        return FilterNode(self.trackers[name], *queues, live=not self.plan.ports[name].ends)

    async def _run_sink(self, sink: Sink) -> None:
        sink.begin()
        async for runs in self._inboxes[sink.name]:
            try:
                await sink.receive(runs)
            except OutputClosed:
                sink.ledger.counts[""]["closed"] += sum(len(run.items) for run in runs)
                self.output_closed = True
                self.stop()
            sink.ledger.dropped.clear()
        await sink.finish()

    def _connect(self, name: str) -> Inbox:
        party = self._outlets[name].party if name in self._outlets else Party()
        queues = []
        for upstream in self.plan.inputs[name]:
            node, port = split_input(upstream)
            queues.append(Queue(upstream, self._outlets[node].party, party))
            self._outlets[node].queues.setdefault(port, []).append(queues[-1])
        return Inbox(party, queues, by_time=all(self.plan.ports[q.name].ends for q in queues))


async def _named(name: str, work: Callable[[], Awaitable[None]]) -> None:
    try:
        await work()
    except FusionError:
        raise
    except Exception as error:
        cause = str(error) if isinstance(error, OSError) else f"{type(error).__name__}: {error}"
        raise RunError(f"{name} failed: {cause}") from error
