"""Whether a pipeline can be divided by key, told at load."""

from collections.abc import Mapping

from fusion.cluster import subjects
from fusion.config.places import Place
from fusion.pipeline.nodes import Sink, Source
from fusion.sinks.mqtt import MqttSink
from fusion.sources.mqtt import MqttSource


def check_divisible(sources: Mapping[str, Source], sinks: Mapping[str, Sink], root: Place) -> None:
    errors = root.error_count
    for name, source in sources.items():
        at = root / "sources" / name
        if not isinstance(source, MqttSource):
            (at / "type").error(
                "a cluster reads only MQTT sources: every worker would run this one"
            )
        elif not subjects.is_fit(source.subscription.pattern):
            (at / "topic").error("NATS cannot carry a topic with a space, or a level of * or >")
        elif source.subscription.is_keyed:
            if source.is_lossy:
                (at / "overflow").warn("in a cluster the servers hold the backlog, so none is shed")
        elif source.ports[""].keyed:
            (at / "key").error(
                "a cluster divides readings by their topic, and this key is only in the payload. "
                "Have the devices publish on a topic with {key} in it"
            )
        else:
            (at / "topic").error(
                "has no {key}, so its filter joins all devices in one, which cannot be divided "
                "among workers. Run it in a process of its own, with no `cluster`"
            )
    if root.error_count == errors:
        try:
            subjects.captures_of(
                s.subscription for s in sources.values() if isinstance(s, MqttSource)
            )
        except ValueError as error:
            (root / "sources").error(f"{error}, so a cluster cannot tell which to divide them by")
    for name, sink in sinks.items():
        at = root / "sinks" / name
        if isinstance(sink, MqttSink) and not subjects.is_fit(sink.config.topic):
            (at / "topic").error("NATS cannot carry a topic with a space, or a level of * or >")
        elif isinstance(sink, MqttSink) and sink.config.retain:
            (at / "retain").warn("what is published over NATS is not retained")
