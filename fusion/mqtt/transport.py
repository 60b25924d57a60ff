"""What carries a pipeline's MQTT topics: a broker, or something that stands in for one."""

import asyncio
from abc import ABC, abstractmethod

from fusion.mqtt.outbox import Outbox
from fusion.mqtt.router import Router
from fusion.pipeline.arrivals import Arrivals


class Transport(ABC):
    ends = False
    """Whether its messages run out."""

    def __init__(self, arrivals: Arrivals) -> None:
        self.router, self.outbox = Router(arrivals), Outbox()
        self.ready = asyncio.Event()
        """Set once every connection and subscription has stood."""

    @property
    @abstractmethod
    def description(self) -> str:
        """For the line that says it is ready. Empty if the pipeline has no use for it."""

    @property
    def connections(self) -> dict[str, bool]:
        """Whether each of its connections stands."""
        return {}

    @abstractmethod
    async def run(self) -> None:
        """Runs until it is cancelled, or has no more to do."""

    def stop(self) -> None:
        """Take nothing more in. What is on its way out still goes."""
        self.outbox.close()
