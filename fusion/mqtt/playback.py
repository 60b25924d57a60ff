"""A recording in the place of the broker."""

import asyncio
from itertools import islice
from pathlib import Path

from fusion.mqtt import recording
from fusion.mqtt.transport import Transport
from fusion.pipeline.arrivals import Arrivals

BATCH = 512


class Playback(Transport):
    ends = True

    def __init__(self, path: Path, arrivals: Arrivals) -> None:
        super().__init__(arrivals)
        self._path, self._is_open = path, True
        if not path.is_fifo():  # A pipe can be read only once.
            next(recording.read(path), None)

    @property
    def description(self) -> str:
        return ""

    def stop(self) -> None:
        self._is_open = False

    async def run(self) -> None:
        router = self.router
        self.ready.set()
        entries = recording.read(self._path)
        while self._is_open and (batch := list(islice(entries, BATCH))):
            for entry in batch:
                if isinstance(entry, int):
                    router.ledger.counts[""]["malformed"] += 1
                    router.ledger.warn("", "malformed", f"{self._path}:{entry}: is not whole")
                else:
                    router.deliver(router.takers(entry.topic), entry)
            router.arrivals.release()
            await asyncio.sleep(0)
            await router.room()
        router.arrivals.ended.set()
