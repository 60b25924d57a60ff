"""A simulated rig as a source."""

import time
from collections.abc import Sequence
from itertools import islice
from typing import Literal

from pydantic import Field

from fusion.config.places import Place
from fusion.config.rigs import RigConfig
from fusion.errors import unknown
from fusion.messages import SECOND, dotted
from fusion.models.channels import Tap
from fusion.models.rig import TRUTH, RigModel
from fusion.pipeline.nodes import Context, Port, Source, SourceConfig
from fusion.pipeline.queues import Outlet
from fusion.simulation.rig import Rig
from fusion.sources.pacing import BATCH, Pacer


class SimulatorConfig(RigConfig, SourceConfig):
    """A seeded truth and its sensors. `NAME.SENSOR` has one sensor, and `NAME.truth` the truth."""

    type: Literal["simulator"] = Field(description="`simulator`")
    speed: float | None = Field(
        None, gt=0, description="1 is real time, 10 ten times as fast. Default: full speed."
    )

    def build(self, name: str, place: Place, context: Context) -> Source | None:
        errors = place.error_count
        model = RigModel.read(self, context.tables, place)
        if self.duration is None and self.speed is None:
            place.error("needs a `duration` or a `speed`: at full speed it would never end")
        return Simulator(name, self, model) if place.error_count == errors else None


class Simulator(Source):
    def __init__(self, name: str, config: SimulatorConfig, model: RigModel) -> None:
        keyed, ends = config.keys is not None, config.duration is not None
        ports = {port: Port(keyed, ends, columns) for port, columns in model.columns.items()}
        readings = Port.joining([port for name, port in ports.items() if name != TRUTH])
        super().__init__(name, {"": readings, **ports})
        self.config, self.model = config, model
        self.progress = 0.0 if ends else None

    def check(self, port: str, taps: Sequence[Tap], late: int) -> None:
        if (columns := self.ports[port].columns) is not None:
            for tap in taps:
                for path in tap.required:
                    if dotted(path) not in columns:
                        tap.place.error(f"{tap.input}: {unknown('field', dotted(path), columns)}")

    async def run(self, outlet: Outlet) -> None:
        config = self.config
        start = time.time_ns() // SECOND * SECOND if config.start == "now" else int(config.start)
        pacer, events = Pacer(config.speed, outlet), Rig(self.name, self.model).events(start)
        while batch := list(islice(events, BATCH)):
            async for due in pacer.slices([event.arrival for event in batch]):
                for port in outlet.queues.keys() & self.model.columns.keys():
                    own = [event for event in batch[due] if event.port == port]
                    outlet.put(port, [e.message for e in own], [e.arrival for e in own])
                readings = [event for event in batch[due] if event.port != TRUTH]
                self.send(outlet, [e.message for e in readings], [e.arrival for e in readings])
                # In an outage no reading moves the horizon, and a merge would hoard the truth.
                outlet.promise(batch[due][-1].arrival)
            if config.duration:
                self.progress = min((batch[-1].arrival - start) / config.duration, 0.999)
        self.progress = 1.0
