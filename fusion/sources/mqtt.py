"""An MQTT subscription as a source."""

from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from fusion.config.fields import Text
from fusion.config.places import Place
from fusion.formats.jsonl import decode
from fusion.mqtt.topics import Subscription
from fusion.pipeline.nodes import Context, Source
from fusion.sources.envelope import EnvelopeConfig
from fusion.sources.live import LiveSource


class MqttSourceConfig(EnvelopeConfig):
    """Messages from a broker: a JSON object, or a bare value that becomes `msg.value`."""

    type: Literal["mqtt"] = Field(description="`mqtt`")
    topic: Annotated[Text, AfterValidator(lambda topic: Subscription(topic).pattern)] = Field(
        description="May hold + and #, and `{key}` as the level that names the device."
    )
    qos: int = Field(1, ge=0, le=2, description="The quality of service.")

    def build(self, name: str, place: Place, context: Context) -> Source:
        source = MqttSource(name, self)
        if source.subscription.is_keyed and self.key is not None:
            (place / "key").error("the topic already gives the key")
        context.mqtt.subscribe(source)
        return source


class MqttSource(LiveSource):
    def __init__(self, name: str, config: MqttSourceConfig) -> None:
        self.subscription, self.qos = Subscription(config.topic), config.qos
        super().__init__(name, config, keyed=self.subscription.is_keyed or config.key is not None)

    def deliver(self, topic: str, payload: bytes) -> None:
        key = self.subscription.key_of(topic)
        try:
            value = decode(payload)
        except ValueError as error:
            text = payload.decode(errors="replace").strip()
            if not text or text[0] in '{["' or "\ufffd" in text:
                self._refuse("malformed", f"{topic}: {error}", text, key)
                return
            value = text  # such as ON or unavailable
        if key == "":
            self._refuse("no_key", f"{topic}: the level for the key is empty", value, None)
        else:
            self.receive(value if type(value) is dict else {"value": value}, key)

    def _refuse(self, reason: str, detail: str, payload: object, key: str | None) -> None:
        self.envelope.drop(reason, detail, {"text": payload}, key)
        self.announce()
