"""A filter as a node of the graph."""

import asyncio
import math
from collections.abc import Sequence
from itertools import accumulate

from fusion.messages import Item
from fusion.pipeline.nodes import DROPPED, SMOOTHED, Order, Port
from fusion.pipeline.queues import EARLIEST, Inbox, Outlet
from fusion.store.keeper import Keeper
from fusion.tracking.grid import Grid
from fusion.tracking.silence import Silence
from fusion.tracking.tracker import Tracker


class FilterNode:
    def __init__(
        self, tracker: Tracker, inbox: Inbox, outlet: Outlet, port: Port, keeper: Keeper | None
    ) -> None:
        self._tracker, self._inbox, self._outlet, self._keeper = tracker, inbox, outlet, keeper
        self._goes_on_later = keeper is not None and not port.ends
        self._outputs = {"": tracker.output}
        if tracker.smoother:
            self._outputs[SMOOTHED] = tracker.smoother
        by_arrival = port.order is Order.ARRIVAL
        self._prompt = [DROPPED]
        self._prompt += [name for name, out in self._outputs.items() if out.is_prompt or by_arrival]
        self._place = EARLIEST
        self._reached = dict.fromkeys(self._outputs, EARLIEST)
        self._silence: Silence | None = None
        if not port.ends and isinstance(tracker.output, Grid):
            self._silence = Silence(tracker.output, tracker.model.config.keys.expire)
            tracker.listeners.append(self._silence)
            for key in tracker.keys.values():
                self._silence.resume(key)

    async def run(self) -> None:
        tracker, outlet, alarm = self._tracker, self._outlet, None
        async for runs in self._inbox:
            for name, items, places in runs:
                if self._keeper:
                    self._keeper.touch(items)
                # A merge downstream needs the exact place of what each message gives rise to.
                size = 1 if outlet.is_merged else len(items)
                for start in range(0, len(items), size):
                    tracker.take(name, items[start : start + size])
                    self._place = places[start + size - 1]
                    self._send()
            if self._silence:
                self._silence.wake()
                self._place = max(self._place, outlet.horizon)
                self._send()
                alarm = self._set_alarm(alarm, self._silence.seconds_to_wait())
            if self._inbox.horizon < math.inf:
                outlet.promise(self._inbox.horizon, *self._prompt)
            await outlet.room()
        self._set_alarm(alarm, None)
        self._place = max(self._place, outlet.horizon)
        if not self._goes_on_later:
            tracker.finish()
        self._send()
        outlet.close()

    def _set_alarm(
        self, alarm: asyncio.TimerHandle | None, seconds: float | None
    ) -> asyncio.TimerHandle | None:
        if alarm:
            alarm.cancel()
        loop = asyncio.get_running_loop()
        return None if seconds is None else loop.call_later(seconds, self._inbox.nudge)

    def _send(self) -> None:
        for port, output in self._outputs.items():
            if estimates := output.estimates:
                self._outlet.put(port, estimates, self._places(port, estimates))
                estimates.clear()
        if dropped := self._tracker.ledger.dropped:
            self._outlet.put(DROPPED, dropped, [self._place] * len(dropped))
            dropped.clear()

    def _places(self, port: str, items: Sequence[Item]) -> list[int]:
        """Those of the message just taken, or for an output that lags, its own times."""
        if port in self._prompt:
            return [self._place] * len(items)
        own = (min(item.stamp, self._place) for item in items)
        places = list(accumulate(own, max, initial=self._reached[port]))[1:]
        self._reached[port] = places[-1]
        return places
