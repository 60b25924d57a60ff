"""Tune the filters of a pipeline on its own logs. Its sinks are never built."""

import asyncio
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

from fusion.config import loader
from fusion.config.document import encoding_of
from fusion.config.kullback_leibler import KullbackLeiblerForm
from fusion.config.variations import UNUSED, build_offline
from fusion.errors import ConfigError, unknown
from fusion.messages import FieldPath, Item
from fusion.pipeline.nodes import Sink
from fusion.pipeline.plan import Plan
from fusion.pipeline.queues import Run
from fusion.pipeline.runner import Runner
from fusion.tuning.fit import Fit, Progress, Tuning
from fusion.tuning.recording import from_messages
from fusion.tuning.rewriting import Rewriter
from fusion.tuning.unknowns import Keys, Unknown, check_parameters, find_unknowns, put


class LogTuner:
    """Raises ConfigError."""

    def __init__(
        self,
        config: Path,
        filters: Sequence[str],
        parameters: Sequence[str],
        recording: Path | None = None,
    ) -> None:
        self._recording = recording
        self._data, self._root = loader.read(config, unused=UNUSED)
        plan = build_offline(self._data, self._root, self._recording)
        self._parameters, self.files = parameters, plan.files
        self._tables = loader.load_tables(self._data.get("tables") or {}, self._root / "tables")
        for name in filters:
            if name not in plan.filters:
                raise ConfigError(self._root.tell(unknown("filter", name, plan.filters)))
        self._names = [
            name
            for name, model in plan.filters.items()
            if name in (filters or [name]) and not isinstance(model.config, KullbackLeiblerForm)
        ]
        if not self._names:
            raise ConfigError(self._root.tell("there is no kf, ekf or ukf to tune"))
        check_parameters([self._data["filters"][n] for n in self._names], parameters, self._root)
        saved = config.read_bytes()
        self.encoding = encoding_of(saved)
        self.rewriter = Rewriter(self.encoding.decode(saved))
        self._settled: dict[Hashable, tuple[Unknown, float]] = {}

    def run(self, progress: Progress) -> Iterator[tuple[str, Tuning | None]]:
        """Each filter after those that it reads. None for one that has nothing left to tune."""
        for name in self._names:
            section, at = self._data["filters"][name], self._root / "filters" / name
            if not (unknowns := self._open_unknowns(name, section)):
                yield name, None
                continue
            progress(f"{name}: reading")
            record = from_messages(
                _messages_for(name, build_offline(self._data, self._root, self._recording))
            )
            fit = Fit(section, unknowns, self._tables, at)
            tuning = fit.run(record, lambda text: progress(f"{name}: {text}"))  # noqa: B023
            self._data["filters"][name] = tuning.config
            for each in unknowns:
                if (value := tuning.values[each.label].new) != each.start:
                    for path, text in each.sites.items():
                        self._settled[self.rewriter.identity(at.path + path)] = each, value
                        self.rewriter.change(at.path + path, text, partial(each.text, value=value))
            yield name, tuning

    def _open_unknowns(self, name: str, section: Keys) -> list[Unknown]:
        """A value that an alias shares with an earlier filter is as that one left it."""
        named = [each for each in self._parameters if each in (section.get("parameters") or {})]
        remaining = []
        for each in find_unknowns(section, named, partial(self._identity, name)):
            if settled := self._settled.get(self._identity(name, next(iter(each.sites)))):
                for path, text in each.sites.items():
                    put(section, path, settled[0].text(text, settled[1]))
            else:
                remaining.append(each)
        return remaining

    def _identity(self, name: str, path: FieldPath) -> Hashable:
        return self.rewriter.identity(("filters", name, *path))


class _Collector(Sink):
    def __init__(self) -> None:
        super().__init__(".tuning")
        self.runs: list[Run] = []

    async def receive(self, runs: Sequence[Run]) -> None:
        self.runs += runs

    async def write(self, items: Sequence[Item]) -> None:
        """It takes whole runs, since it must know which input each message came by."""


def _messages_for(name: str, plan: Plan) -> list[Run]:
    collector, names = _Collector(), list(plan.filters)
    earlier = {each: plan.filters[each] for each in names[: names.index(name)]}
    upstream = replace(plan, filters=earlier, inputs={each: plan.inputs[each] for each in earlier})
    asyncio.run(Runner(upstream.with_sink(collector, plan.inputs[name])).run())
    return collector.runs
