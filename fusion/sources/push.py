"""Messages from the Python program that runs the pipeline."""

from typing import Literal

from pydantic import Field

from fusion.config.places import Place
from fusion.messages import Fields
from fusion.pipeline.nodes import Context, Source
from fusion.sources.live import LiveConfig, LiveSource


class PushConfig(LiveConfig):
    """Messages that a Python program hands to `Pipeline.push`."""

    type: Literal["push"] = Field(description="`push`")

    def build(self, name: str, place: Place, context: Context) -> Source:
        return PushSource(name, self, context.mqtt.router.arrivals, keyed=self.key is not None)


class PushSource(LiveSource):
    def push(self, fields: Fields) -> None:
        self.receive(self.envelope.message(fields, None, self.arrivals.now()))
        self.arrivals.announce()
