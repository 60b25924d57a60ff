"""MQTT topics as a sink."""

from collections.abc import Sequence
from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from fusion.config.fields import Text
from fusion.config.places import Place
from fusion.errors import RunError
from fusion.formats.jsonl import encode
from fusion.messages import Item
from fusion.mqtt.outbox import Outbox, Publication
from fusion.mqtt.topics import Template
from fusion.pipeline.nodes import Context, Port, Sink, SinkConfig


class MqttSinkConfig(SinkConfig):
    """JSON messages on a broker."""

    type: Literal["mqtt"] = Field(description="`mqtt`")
    topic: Annotated[Text, AfterValidator(lambda topic: Template(topic).pattern)] = Field(
        description="May hold `{key}`, `{filter}` and `{sensor}`."
    )
    qos: int = Field(1, ge=0, le=2, description="The quality of service.")
    retain: bool = Field(False, description="The broker keeps the last message of each topic.")

    def build(self, name: str, place: Place, context: Context, feed: Port) -> Sink:
        if "{key}" in self.topic and not feed.keyed:
            (place / "topic").error("has {key}, but an input has no keys. Give its source a `key`")
        context.mqtt.outbox.is_used = True
        return MqttSink(name, self, context.mqtt.outbox)


class MqttSink(Sink):
    def __init__(self, name: str, config: MqttSinkConfig, outbox: Outbox) -> None:
        super().__init__(name)
        self.config, self.template, self._outbox = config, Template(config.topic), outbox

    async def write(self, items: Sequence[Item]) -> None:
        qos, retain = self.config.qos, self.config.retain
        for item in items:
            fields = item.fields
            try:
                topic = self.template.fill(item.key, fields)
            except ValueError as error:
                self.ledger.drop("", "bad_topic", item, str(error))
                continue
            self._outbox.add(Publication(topic, encode(fields), qos, retain), self.ledger)
        await self._outbox.room()

    async def finish(self) -> None:
        await self._outbox.flush()
        if lost := self.ledger.counts[""].get("undelivered"):
            raise RunError(f"{self.name}: {lost} messages did not reach the broker")
