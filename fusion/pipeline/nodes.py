"""What a source and a sink must provide, before a run and during it."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from enum import Enum
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from pydantic import Field

from fusion.config.fields import Inputs, Section
from fusion.config.places import Place
from fusion.ledger import Ledger
from fusion.messages import Item
from fusion.models.channels import Tap
from fusion.models.scope import Tables
from fusion.pipeline.queues import CAPACITY, EARLIEST, Outlet, Run

if TYPE_CHECKING:
    from fusion.mqtt.transport import Transport

DROPPED, SMOOTHED = "dropped", "smoothed"


class Order(Enum):
    """What the places of an output's items go by."""

    STAMPS = "stamps"
    ARRIVAL = "arrival"
    MIXED = "mixed"


class Port(NamedTuple):
    """What is known of an output before anything flows."""

    keyed: bool
    ends: bool
    columns: Sequence[str] | None = None
    order: Order = Order.STAMPS

    @property
    def is_ordered(self) -> bool:
        """Whether a merge can go by the places. It cannot wait for stamps that may never come."""
        return self.order is Order.ARRIVAL or (self.order is Order.STAMPS and self.ends)

    @staticmethod
    def joining(ports: Sequence["Port"]) -> "Port":
        named = [port.columns for port in ports if port.columns is not None]
        columns = list(dict.fromkeys(name for each in named for name in each))
        return Port(
            all(port.keyed for port in ports),
            all(port.ends for port in ports),
            columns if len(named) == len(ports) else None,
            ports[0].order if len({port.order for port in ports}) == 1 else Order.MIXED,
        )


@dataclass
class Context:
    """What the nodes of one pipeline share."""

    tables: Tables
    mqtt: "Transport"
    files: dict[Path, str]
    """Each file that is read or written, and by what."""


class Source(ABC):
    progress: float | None = None
    """The share that has been sent, where there is an end."""

    def __init__(self, name: str, ports: Mapping[str, Port]) -> None:
        self.name, self.ledger = name, Ledger(name)
        self.ports = {**ports, DROPPED: ports[""]._replace(keyed=False, columns=None)}
        self._place = EARLIEST

    def check(self, port: str, taps: Sequence[Tap], late: int) -> None:  # noqa: B027
        """Tell of what these readers need of a port, and will never get."""

    @abstractmethod
    async def run(self, outlet: Outlet) -> None:
        """Send messages until there are no more, or the task is cancelled."""

    def send(self, outlet: Outlet, messages: Sequence[Item], places: Sequence[int]) -> None:
        """Put out messages, and the notices of those that were dropped among them."""
        self.ledger.counts[""]["sent"] += len(messages)
        outlet.put("", messages, places)
        self._place = places[-1] if places else max(self._place, outlet.horizon)
        outlet.put(DROPPED, self.ledger.dropped, [self._place] * len(self.ledger.dropped))
        self.ledger.dropped.clear()
        outlet.promise(self._place)


class SourceConfig(Section):
    @abstractmethod
    def build(self, name: str, place: Place, context: Context) -> Source | None:
        """The source, not yet running. None if it cannot be made, and `place` was told why."""


class OutputClosed(Exception):
    """The reader of an output has gone, as `head` does when it has enough."""


class Sink(ABC):
    def __init__(self, name: str) -> None:
        self.name, self.ledger = name, Ledger(name)

    def open(self) -> None:  # noqa: B027
        """Claim the output, and change nothing in it: another sink may yet raise ConfigError."""

    def begin(self) -> None:  # noqa: B027
        """Every sink is open, and the run starts."""

    async def receive(self, runs: Sequence[Run]) -> None:
        items = [item for run in runs for item in run.items]
        for start in range(0, len(items), CAPACITY):  # A smoother hands over a whole log at once.
            await self.write(items[start : start + CAPACITY])

    @abstractmethod
    async def write(self, items: Sequence[Item]) -> None: ...

    async def finish(self) -> None:  # noqa: B027
        """Wait for all that was written to arrive."""

    def close(self) -> None:  # noqa: B027
        """Let go of the output, after a failure too."""


class SinkConfig(Section):
    inputs: Inputs = Field(description="The nodes or side outputs whose messages it takes.")

    @abstractmethod
    def build(self, name: str, place: Place, context: Context, feed: Port) -> Sink:
        """The sink, not yet open. `feed` is what its inputs carry together."""
