"""An MQTT subscription as a source."""

from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from fusion.config.fields import Text
from fusion.config.places import Place
from fusion.formats.jsonl import decode, readings
from fusion.messages import Fields, Repeat
from fusion.mqtt.topics import Subscription
from fusion.mqtt.transport import Transport
from fusion.pipeline.nodes import Context, Source
from fusion.sources.live import LiveConfig, LiveSource


class MqttSourceConfig(LiveConfig):
    """Messages from a broker: a JSON object, an array of them, or a bare value as `msg.value`."""

    type: Literal["mqtt"] = Field(description="`mqtt`")
    topic: Annotated[Text, AfterValidator(lambda topic: Subscription(topic).pattern)] = Field(
        description="May hold + and #, and `{key}` as the level that names the device."
    )
    qos: int = Field(1, ge=0, le=2, description="The quality of service.")
    max_payload: int = Field(
        2**20, ge=1, description="In bytes. A longer message is dropped as `too_large`."
    )

    def build(self, name: str, place: Place, context: Context) -> Source:
        source = MqttSource(name, self, context.mqtt)
        if source.subscription.is_keyed and self.key is not None:
            (place / "key").error("the topic already gives the key")
        context.mqtt.router.subscribers.append(source)
        return source


class MqttSource(LiveSource):
    def __init__(self, name: str, config: MqttSourceConfig, transport: Transport) -> None:
        self.subscription, self.qos = Subscription(config.topic), config.qos
        self.is_stamped, self._most = config.time is not None, config.max_payload
        keyed = self.subscription.is_keyed or config.key is not None
        super().__init__(name, config, transport.router.arrivals, keyed=keyed, ends=transport.ends)

    def deliver(self, topic: str, payload: bytes, arrival: int, *, is_repeat: bool) -> None:
        key = self.subscription.key_of(topic)
        if len(payload) > self._most:
            detail = f"{topic}: {len(payload):,} bytes are more than `max_payload`"
            return self._refuse("too_large", detail, payload[:80].decode(errors="replace"), key)
        try:
            value = decode(payload)
        except ValueError as error:
            text = payload.rstrip(b"\0").decode(errors="replace").strip()
            if not text or text[0] in '{["' or "\ufffd" in text:
                return self._refuse("malformed", f"{topic}: {error}", text, key)
            value = text  # such as ON or unavailable
        if key == "":
            return self._refuse("no_key", f"{topic}: the level for the key is empty", value, None)
        if type(value) is dict:
            return self._take(value, key, arrival, is_repeat)
        if (several := readings(value)) is None:
            return self._take({"value": value}, key, arrival, is_repeat)
        for index, each in enumerate(several):
            if type(each) is dict:
                # Equal readings with no stamp are not repeats, so no two share an arrival.
                self._take(each, key, arrival + index, is_repeat)
            else:
                self._refuse("malformed", f"{topic}: a reading is not a JSON object", each, key)
        return None

    def _take(self, fields: Fields, key: str | None, arrival: int, is_repeat: bool) -> None:
        message = self.envelope.message(fields, key, arrival)
        if message and is_repeat:
            message = Repeat(message.stamp, message.key, fields)
        self.receive(message)

    def _refuse(self, reason: str, detail: str, payload: object, key: str | None) -> None:
        self.envelope.drop(reason, detail, {"text": payload}, key)
        self.receive(None)
