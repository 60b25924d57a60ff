"""What became of every message that a node took in."""

import logging
import reprlib
import time
from collections import defaultdict
from typing import Any

from fusion.messages import SECOND, Item, Message

log = logging.getLogger("fusion")

QUIET_SECONDS = 30

_short = reprlib.Repr()
_short.maxstring = _short.maxother = 60
_short.maxdict, _short.maxlevel = 8, 3


def excerpt(value: Any) -> str:
    """A short form of outside data that is safe in a log line."""
    return _short.repr(value)


class Ledger:
    """Counts by part (a sensor, a control or an input) and outcome."""

    def __init__(self, node: str) -> None:
        self.node = node
        self.counts: dict[str, dict[str, int]] = defaultdict(lambda: defaultdict(int))
        self.dropped: list[Item] = []
        """Notices for the side output `NAME.dropped`, until the node sends them on."""
        self.is_quiet = False
        """Set for a rehearsal, whose drops are no news."""
        self._quiet_until: dict[tuple[str, str], float] = {}

    def snapshot(self) -> dict[str, dict[str, int]]:
        return {
            part: {outcome: count for outcome, count in counts.items() if count}
            for part, counts in self.counts.items()
        }

    def drop(self, part: str, reason: str, item: Item, detail: str) -> None:
        self.counts[part][reason] += 1
        self.report(part, reason, item, detail)

    def report(self, part: str, reason: str, item: Item, detail: str) -> None:
        """Offer a drop on the side output, and log it unless one like it was just logged."""
        notice = {
            "time": item.stamp / SECOND,
            "key": item.key,
            "node": self.node,
            "sensor": part or None,
            "reason": reason,
            "detail": detail,
            "message": item.fields,
        }
        self.dropped.append(Message(item.stamp, item.key, notice))
        if self._is_due(part, reason):
            count = self.counts[part][reason]
            log.warning(
                "%s: dropped as %s (%d so far): %s. Example: %s",
                *(self._name(part), reason, count, detail, excerpt(item.fields)),
            )

    def warn(self, part: str, kind: str, text: str) -> None:
        if self._is_due(part, kind):
            log.warning("%s: %s", self._name(part), text)

    def _name(self, part: str) -> str:
        return f"{self.node}.{part}" if part else self.node

    def _is_due(self, part: str, kind: str) -> bool:
        now = time.monotonic()
        if self.is_quiet or now < self._quiet_until.get((part, kind), now):
            return False
        self._quiet_until[part, kind] = now + QUIET_SECONDS
        return True
