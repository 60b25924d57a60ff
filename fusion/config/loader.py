"""Load a config in stages: text, sections, models, graph. All errors are raised at the end."""

import os
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from fusion.config import document, graph
from fusion.config.connections import connect
from fusion.config.filters import KalmanFilter
from fusion.config.kullback_leibler import KullbackLeibler
from fusion.config.pipeline import FILTERS, PipelineConfig
from fusion.config.places import Findings, Place
from fusion.config.validation import validate, validate_typed
from fusion.models.filter import FilterModel
from fusion.models.presets.expansion import expand
from fusion.models.scope import Tables
from fusion.models.syntax import name_problem
from fusion.models.tables import TableConfig
from fusion.models.verification import verify
from fusion.monitoring.settings import load_endpoint
from fusion.mqtt.link import Link
from fusion.mqtt.loops import check_loops
from fusion.pipeline.nodes import DROPPED, SMOOTHED, Context, Port, Sink, Source
from fusion.pipeline.plan import Plan, split_input
from fusion.sinks import SINKS
from fusion.sinks.mqtt import MqttSink
from fusion.sources import SOURCES
from fusion.sources.mqtt import MqttSource
from fusion.tracking.columns import estimate_columns, smoothed_columns

Config = str | os.PathLike[str] | Mapping[str, Any]
"""A YAML file's path, or what it would hold."""


def read(config: Config, unused: Collection[str] = ()) -> tuple[Any, Place]:
    if isinstance(config, Mapping):
        return document.read_mapping(config), Place(Findings("", Path()))
    return document.read_file(Path(config), unused)


def load_plan(config: Config) -> Plan:
    """Raises ConfigError. Connects to nothing and writes nothing."""
    return build_plan(*read(config))


def build_plan(data: Any, root: Place, recording: Path | None = None) -> Plan:
    """A `recording` takes the place of the broker."""
    if not isinstance(data, dict):
        root.error("expected a mapping with the keys sources, filters and sinks")
    elif top := validate(PipelineConfig, {k: v for k, v in data.items() if v is not None}, root):
        plan = _Loader(top, root, recording).plan()
    root.findings.raise_errors()
    return plan


def load_tables(sections: Mapping[str, Any], place: Place) -> Tables:
    tables = {}
    for name, data in sections.items():
        if problem := name_problem(name):
            (place / name).error(problem)
        config = validate(TableConfig, data, place / name)
        tables[name] = config.load(name, place / name) if config else None
    return tables


def load_filter(data: Any, tables: Tables, place: Place) -> KalmanFilter | None:
    """One filter's section, with its preset expanded."""
    if isinstance(data, dict):
        if (expansion := expand(data, tables, place)) is None:
            return None
        data = expansion.section
    section = validate_typed(FILTERS, data, place)
    if isinstance(section, KullbackLeibler):
        return section.as_model(place)
    return section


def read_model(name: str, config: KalmanFilter, tables: Tables, place: Place) -> FilterModel:
    errors = place.error_count
    model = FilterModel.read(name, config, tables, place)
    if place.error_count == errors and all(tables.values()):
        verify(model)
    return model


def load_expansions(config: Config) -> dict[str, dict[str, Any]]:
    """For each filter of a valid pipeline that has a preset, the keys that can stand for it."""
    data, root = read(config)
    sections = (data or {}).get("filters") or {}
    filters = {name: section for name, section in sections.items() if section.get("preset")}
    if not filters:
        return {}
    tables = load_tables(data.get("tables") or {}, root / "tables")
    return {
        name: expansion.supplied
        for name, section in filters.items()
        if (expansion := expand(section, tables, root / "filters" / name))
    }


class _Loader:
    def __init__(self, config: PipelineConfig, root: Place, recording: Path | None) -> None:
        self.config, self.root = config, root
        tables = load_tables(config.tables, root / "tables")
        files = {table.path: f"the table {name!r} reads" for name, table in tables.items() if table}
        if root.findings.file:
            files[Path(root.findings.file)] = "holds this config"
        transport, self.store = connect(config, root, recording, files)
        self.context = Context(tables, transport, files)
        self.sources: dict[str, Source] = {}
        self.filters: dict[str, FilterModel] = {}
        self.sinks: dict[str, Sink] = {}
        self.inputs: dict[str, list[str]] = {}
        self.ports: dict[str, Port] = {}

    def plan(self) -> Plan:
        root = self.root
        graph.check_names(self.config, root)
        for name, data in self.config.sources.items():
            self._add_source(name, data, root / "sources" / name)
        filters = {
            name: config
            for name, data in self.config.filters.items()
            if (config := load_filter(data, self.context.tables, root / "filters" / name))
        }
        for name in graph.in_order(filters, root / "filters"):
            self._add_filter(name, filters[name], root / "filters" / name)
        for name, data in self.config.sinks.items():
            self._add_sink(name, data, root / "sinks" / name)
        if not root.error_count:
            self._check_loops()
            self._check_cluster()
            for model in self.filters.values():
                model.advise()
        sections = self.config.sources | self.config.filters | self.config.sinks
        labels = {name: _label(data) for name, data in sections.items() if isinstance(data, dict)}
        return Plan(
            *(self.sources, self.filters, self.sinks, self.inputs, self.ports, labels),
            *(self.context.mqtt, self.context.files, root.findings.warnings, self.store),
            has_ids=self.store is not None,
            metrics=load_endpoint(self.config.metrics, root / "metrics"),
        )

    def _add_source(self, name: str, data: Any, place: Place) -> None:
        config = validate_typed(SOURCES, data, place)
        if config and (source := config.build(name, place, self.context)):
            self.sources[name] = source
            self._offer(name, source.ports)

    def _add_filter(self, name: str, config: KalmanFilter, place: Place) -> None:
        model = self.filters[name] = read_model(name, config, self.context.tables, place)
        self.inputs[name] = model.inputs
        feeds = graph.resolve(graph.filter_inputs(config, place), self.ports, self.config)
        if feeds is None:
            return
        for text in feeds:
            node, port = split_input(text)
            if node in self.sources:
                taps = [tap for tap in model.taps if tap.input == text]
                self.sources[node].check(port, taps, config.late)
        feed = Port.joining(list(feeds.values()))
        if not feed.keyed:
            _check_unkeyed(model, feeds)
        ids = ["id"] * (self.store is not None)
        estimates = feed._replace(columns=[*estimate_columns(model), *ids])
        self._offer(name, {"": estimates, DROPPED: feed._replace(columns=None)})
        if config.smooth:
            self._offer(name, {SMOOTHED: feed._replace(columns=[*smoothed_columns(model), *ids])})
        if config.smooth == "all" and not feed.ends:
            endless = next(text for text, port in feeds.items() if not port.ends)
            (place / "smooth").error(
                f"`all` waits for the end of its input, and {endless!r} never ends. "
                "Give a lag, such as 3s"
            )

    def _add_sink(self, name: str, data: Any, place: Place) -> None:
        if (config := validate_typed(SINKS, data, place)) is None:
            return
        self.inputs[name] = list(dict.fromkeys(config.inputs))
        named = [(text, place / "inputs" / index) for index, text in enumerate(config.inputs)]
        feeds = graph.resolve(named, self.ports, self.config) or {}
        self.sinks[name] = config.build(name, place, self.context, Port.joining([*feeds.values()]))

    def _check_loops(self) -> None:
        reads = {n: s.subscription for n, s in self.sources.items() if isinstance(s, MqttSource)}
        writes = {n: sink.template for n, sink in self.sinks.items() if isinstance(sink, MqttSink)}
        check_loops(reads, writes, self.inputs, self.root / "sinks")
        link = self.context.mqtt
        status = link.access.config.status if isinstance(link, Link) else None
        for name, subscription in reads.items():
            if status and subscription.matches(status):
                (self.root / "mqtt" / "status").error(f"the source {name!r} would read this topic")

    def _check_cluster(self) -> None:
        if self.config.cluster is not None:
            from fusion.cluster import agreement, checks, member

            checks.check_divisible(self.sources, self.sinks, self.root)
            assert isinstance(self.context.mqtt, member.Member)
            self.context.mqtt.terms = agreement.terms_of(self.config, self.context.tables)

    def _offer(self, node: str, ports: Mapping[str, Port]) -> None:
        self.ports |= {f"{node}.{name}" if name else node: port for name, port in ports.items()}


def _label(node: Mapping[str, Any]) -> str:
    return " ".join(str(node[key]) for key in ("type", "path", "topic") if node.get(key))


def _check_unkeyed(model: FilterModel, feeds: Mapping[str, Port]) -> None:
    keyed = [name for name, port in feeds.items() if port.keyed]
    for tap in model.taps:
        if tap.input in keyed:
            continue
        if keyed:
            cause = f"{keyed[0]!r} has keys, so it is not known which filter a message is for"
        elif tap.uses_key or model.space.scope.inputs.uses_key:
            cause = "an equation uses `key`"
        else:
            continue
        (tap.place / "input").error(f"{tap.input!r} has no keys, but {cause}. Give it a `key`")
