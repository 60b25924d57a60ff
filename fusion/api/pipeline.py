"""A whole pipeline, run in the caller's event loop."""

import asyncio
from collections.abc import AsyncIterator, Generator, Mapping, Sequence
from types import TracebackType
from typing import Any, Self, cast

from fusion.config.loader import Config, load_plan
from fusion.errors import RunError, unknown
from fusion.ledger import log
from fusion.messages import Item
from fusion.pipeline.nodes import Sink
from fusion.pipeline.plan import Plan
from fusion.pipeline.runner import Runner
from fusion.sources.push import PushSource
from fusion.tracking.estimate import Estimate

Counts = dict[str, dict[str, dict[str, int]]]


def load(config: Config) -> "Pipeline":
    """Check a YAML file, or a mapping of the same shape. Raises ConfigError with every problem."""
    plan = load_plan(config)
    for warning in plan.warnings:
        log.warning("%s", warning)
    return Pipeline(plan)


class Pipeline:
    """Runs once: await it to its end, or enter it with `async with` to work beside it."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self._runner: Runner | None = None
        self._task: asyncio.Task[None] | None = None
        self._taps: list[_Tap] = []
        self._stopped = False

    @property
    def counts(self) -> Counts:
        """What became of the messages so far, by node, sensor and outcome."""
        ledgers = self._runner.ledgers if self._runner else []
        taps = {tap.name for tap in self._taps}
        return {ledger.node: ledger.snapshot() for ledger in ledgers if ledger.node not in taps}

    def estimates(self, *filters: str) -> AsyncIterator[Estimate]:
        """The estimates of these filters, or of all. Call it before the pipeline starts.

        It is a sink like any other: while it is not read, the pipeline waits.
        """
        if self._task is not None:
            raise RuntimeError(
                "ask for estimates before the pipeline starts, so that none is missed"
            )
        for name in filters:
            if name not in self._plan.filters:
                raise ValueError(unknown("filter", name, self._plan.filters))
        tap, plan = _Tap(f".estimates{len(self._taps)}"), self._plan
        self._taps.append(tap)
        self._plan = plan.with_sink(tap, list(dict.fromkeys(filters or plan.filters)))
        return self._read(tap)

    async def push(self, source: str, fields: Mapping[str, Any]) -> None:
        """Hand a message to a source of type `push`. Waits while the pipeline is behind."""
        pushed = {n: s for n, s in self._plan.sources.items() if isinstance(s, PushSource)}
        if source not in pushed:
            raise ValueError(unknown("push source", source, pushed))
        target, task = pushed[source], self._start()
        await _unless_ended(target.has_room, task)
        if self._stopped or task.done():
            raise RunError("the pipeline has stopped")
        target.push(dict(fields))

    def stop(self) -> None:
        """End the sources. What they have taken in still reaches the sinks."""
        self._stopped = True
        if self._runner is not None:
            self._runner.stop()

    async def run(self) -> Counts:
        """Run until the sources end or `stop` is called. Raises RunError if a node fails."""
        await self._start()
        return self.counts

    def __await__(self) -> Generator[Any, None, Counts]:
        return self.run().__await__()

    async def __aenter__(self) -> Self:
        task = self._start()
        assert self._runner
        try:
            await _unless_ended(self._runner.ready, task)
        except asyncio.CancelledError:
            task.cancel()
            raise
        return self

    async def __aexit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
    ) -> None:
        self.stop()
        for tap in self._taps:
            tap.release()
        await self._start()

    def _start(self) -> asyncio.Task[None]:
        if self._task is None:
            self._runner = Runner(self._plan)
            self._task = asyncio.create_task(self._runner.run())
            self._task.add_done_callback(self._wake_readers)
            if self._stopped:
                self._runner.stop()
        return self._task

    def _wake_readers(self, _: object) -> None:
        for tap in self._taps:
            tap.news.set()

    async def _read(self, tap: "_Tap") -> AsyncIterator[Estimate]:
        task = self._start()
        try:
            while tap.items or not task.done():
                for item in await tap.take():
                    yield cast(Estimate, item)
            task.result()
        finally:
            tap.abandon()


class _Tap(Sink):
    """Holds one batch for an iterator."""

    def __init__(self, name: str) -> None:
        super().__init__(name)
        self.items: list[Item] = []
        self.news, self._taken = asyncio.Event(), asyncio.Event()
        self._waits = self._keeps = True

    async def write(self, items: Sequence[Item]) -> None:
        if self._keeps:
            self.items += items
        self.news.set()
        if self._waits:
            self._taken.clear()
            await self._taken.wait()

    async def take(self) -> list[Item]:
        if not self.items:
            self.news.clear()
            await self.news.wait()
        items, self.items = self.items, []
        self._taken.set()
        return items

    def release(self) -> None:
        """Let the pipeline drain. What was in its queues is kept for the iterator."""
        self._waits = False
        self._taken.set()

    def abandon(self) -> None:
        self._keeps = False
        self.release()


async def _unless_ended(event: asyncio.Event, task: asyncio.Task[None]) -> None:
    """Wait for an event, but raise the failure of a run that ends first."""
    if not event.is_set():
        waiting = asyncio.create_task(event.wait())
        try:
            await asyncio.wait([waiting, task], return_when=asyncio.FIRST_COMPLETED)
        finally:
            waiting.cancel()
    if task.done():
        task.result()
