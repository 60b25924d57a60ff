"""Messages from the Python program that runs the pipeline."""

from typing import Literal

from pydantic import Field

from fusion.config.places import Place
from fusion.pipeline.nodes import Context, Source
from fusion.sources.envelope import EnvelopeConfig
from fusion.sources.live import LiveSource


class PushConfig(EnvelopeConfig):
    """Messages that a Python program hands to `Pipeline.push`."""

    type: Literal["push"] = Field(description="`push`")

    def build(self, name: str, place: Place, context: Context) -> Source:
        return PushSource(name, self, keyed=self.key is not None)


class PushSource(LiveSource):
    pass
