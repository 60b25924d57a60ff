"""A run's numbers as Prometheus metrics. Every label comes from the config, and none from data."""

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING

from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.core import (
    CounterMetricFamily,
    GaugeMetricFamily,
    HistogramMetricFamily,
    Metric,
)
from prometheus_client.registry import Collector

from fusion.monitoring.histogram import Histogram
from fusion.monitoring.latency import Latency
from fusion.monitoring.sensors import SensorStatistics
from fusion.monitoring.server import Response
from fusion.sources.live import LiveSource

if TYPE_CHECKING:
    from fusion.pipeline.runner import Runner

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"

Labels = tuple[str, ...]


class Metrics(Collector):
    def __init__(self, runner: "Runner") -> None:
        self._runner = runner
        self._statistics = {name: SensorStatistics(each) for name, each in runner.trackers.items()}
        self._latency = Latency(runner.plan)
        runner.sink_watchers.append(self._latency.note)
        self._highest: dict[Labels, int] = {}
        self._registry = CollectorRegistry()
        self._registry.register(self)
        ProcessCollector(registry=self._registry)

    def page(self) -> Response:
        return Response(generate_latest(self._registry), content_type=CONTENT_TYPE)

    def collect(self) -> Iterator[Metric]:
        runner = self._runner
        yield self._messages()
        yield _histograms(
            "fusion_nis",
            "Normalised innovation squared, of fused and gated readings.",
            ("node", "sensor"),
            {
                (node, sensor): record.nis
                for node, statistics in self._statistics.items()
                for sensor, record in statistics.sensors.items()
            },
        )
        yield _histograms(
            "fusion_latency_seconds",
            "From a message's arrival until a sink has taken what came of it.",
            ("sink",),
            {(sink,): histogram for sink, histogram in self._latency.sinks.items()},
        )
        yield _gauges(
            "fusion_queue_depth", "Items that wait for a node.", ("node", "input"), self._depths()
        )
        yield _gauges(
            "fusion_keys",
            "Keys that a filter follows.",
            ("node",),
            {(name,): len(tracker.keys) for name, tracker in runner.trackers.items()},
        )
        yield _gauges(
            "fusion_connected",
            "1 while a connection to the broker stands.",
            ("connection",),
            {(name,): stands for name, stands in runner.plan.mqtt.connections.items()},
        )

    def _messages(self) -> Metric:
        """A late reading can lower a count, which Prometheus would take for a restart."""
        for ledger in self._runner.ledgers:
            for part, counts in ledger.counts.items():
                for outcome, count in counts.items():
                    labels = ledger.node, part, outcome
                    self._highest[labels] = max(count, self._highest.get(labels, 0))
        family = CounterMetricFamily(
            "fusion_messages", "What became of messages.", labels=("node", "sensor", "outcome")
        )
        for each, highest in self._highest.items():
            family.add_metric(each, highest)
        return family

    def _depths(self) -> dict[Labels, int]:
        plan = self._runner.plan
        depths: dict[Labels, int] = {
            (node, queue.name): len(queue.items)
            for node, inbox in self._runner.inboxes.items()
            for queue in inbox.queues
        }
        for name, source in plan.sources.items():
            if isinstance(source, LiveSource):
                depths[name, ""] = source.backlog
        if plan.mqtt.outbox.is_used:
            depths["mqtt", "outbox"] = len(plan.mqtt.outbox)
        return depths


def _gauges(name: str, meaning: str, labels: Labels, values: Mapping[Labels, int]) -> Metric:
    family = GaugeMetricFamily(name, meaning, labels=labels)
    for each, value in values.items():
        family.add_metric(each, value)
    return family


def _histograms(
    name: str, meaning: str, labels: Labels, histograms: Mapping[Labels, Histogram]
) -> Metric:
    family = HistogramMetricFamily(name, meaning, labels=labels)
    for each, histogram in histograms.items():
        bounds = [*(str(float(bound)) for bound in histogram.bounds), "+Inf"]
        family.add_metric(each, [*zip(bounds, histogram.cumulative, strict=True)], histogram.sum)
    return family
