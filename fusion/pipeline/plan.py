"""A pipeline that has been checked and not yet started."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

from fusion.models.filter import FilterModel
from fusion.monitoring.settings import Endpoint
from fusion.mqtt.transport import Transport
from fusion.pipeline.nodes import Port, Sink, Source
from fusion.store.base import Store


def split_input(name: str) -> tuple[str, str]:
    """The node and the port of an input such as `pose` or `pose.dropped`."""
    node, _, port = name.partition(".")
    return node, port


@dataclass(frozen=True)
class Plan:
    sources: Mapping[str, Source]
    filters: Mapping[str, FilterModel]
    """Each after those that it reads."""
    sinks: Mapping[str, Sink]
    inputs: Mapping[str, list[str]]
    """Of each filter and sink."""
    ports: Mapping[str, Port]
    """By the name that an input gives them."""
    labels: Mapping[str, str]
    """Each node's type, with its topic or path."""
    mqtt: Transport
    files: Mapping[Path, str]
    """Each file that is read or written, and by what."""
    warnings: list[str]
    store: Store | None
    has_ids: bool
    """Whether an estimate may be published twice, and so carries an id."""
    metrics: Endpoint | None = None

    @property
    def ends(self) -> bool:
        return all(port.ends for port in self.ports.values())

    def with_sink(self, sink: Sink, inputs: list[str]) -> "Plan":
        sinks = {**self.sinks, sink.name: sink}
        return replace(self, sinks=sinks, inputs={**self.inputs, sink.name: inputs})
