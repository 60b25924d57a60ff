"""Send the messages of a log or a simulation: at full speed, or paced by their times."""

import asyncio
import time
from bisect import bisect_right
from collections.abc import AsyncIterator, Sequence

from fusion.messages import SECOND
from fusion.pipeline.queues import Outlet

BATCH = 512


class Pacer:
    def __init__(self, speed: float | None, outlet: Outlet) -> None:
        self._speed, self._outlet = speed, outlet
        self._origin: tuple[float, int] | None = None

    async def slices(self, places: Sequence[int]) -> AsyncIterator[slice]:
        """Cut a batch into the parts that are due, and wait for each and for room."""
        start = 0
        while start < len(places):
            end = bisect_right(places, await self._reach(places[start])) if self._speed else None
            yield slice(start, end)
            start = len(places) if end is None else end
        await self._outlet.room()
        await asyncio.sleep(0)

    async def _reach(self, place: int) -> int:
        """Wait until a place is due, and give the latest one that is."""
        assert self._speed
        self._origin = began, first = self._origin or (time.monotonic(), place)
        self._outlet.promise(place)
        await asyncio.sleep(
            max(began + (place - first) / SECOND / self._speed - time.monotonic(), 0)
        )
        return max(place, first + int((time.monotonic() - began) * self._speed * SECOND))
