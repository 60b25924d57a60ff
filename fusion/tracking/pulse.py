"""The rhythm of one input, from which its silence or a leap of its clock can be judged."""

from typing import NamedTuple

from fusion.messages import SECOND

MISSED_BEATS = 3
PATIENCE = 60 * SECOND
"""For an input whose rhythm is not known yet."""


class Pulse(NamedTuple):
    last: int
    interval: int = 0
    earlier_interval: int = 0

    def is_overdue(self, now: int) -> bool:
        interval = max(self.interval, self.earlier_interval)
        return now - self.last > (MISSED_BEATS * interval or PATIENCE)


def beat(pulse: Pulse | None, stamp: int) -> Pulse:
    if pulse is None:
        return Pulse(stamp)
    return Pulse(stamp, stamp - pulse.last, pulse.interval) if stamp > pulse.last else pulse
