"""Tell the user, once, of a sensor that is always too late."""

import math
from collections import defaultdict, deque

from fusion.config.fields import spell
from fusion.ledger import Ledger, log

IN_A_ROW = 5
MARGIN = 1.25


class Lateness:
    def __init__(self, ledger: Ledger, late: int) -> None:
        self._ledger, self._late = ledger, late
        self._recent: dict[str, deque[tuple[int, int]]] = defaultdict(
            lambda: deque(maxlen=IN_A_ROW)
        )
        self._told: set[str] = set()

    def note(self, name: str, behind: int) -> None:
        """A reading was dropped for being this far behind the newest."""
        if name in self._told or self._ledger.is_quiet or behind <= self._late:
            return
        counts, recent = self._ledger.counts[name], self._recent[name]
        others = sum(counts.values()) - counts["late"]
        recent.append((others, behind))
        # A few in a row, or most of many: a lag just over `late` loses only some of its readings.
        is_run = len(recent) == IN_A_ROW and recent[0][0] == others
        if is_run or counts["late"] > max(others, 4 * IN_A_ROW):
            self._told.add(name)
            worst = max(lag for _, lag in recent)
            log.warning(
                "%s.%s is always too late, by up to %s. Set `late: %s` on the filter, "
                "or correct the sensor's clock",
                *(self._ledger.node, name, _rounded_up(worst), _rounded_up(worst * MARGIN)),
            )


def _rounded_up(duration: float) -> str:
    """To two digits, and from a second on to whole seconds."""
    unit = 10 ** max(math.floor(math.log10(duration)) - 1, 9 if duration >= 1e9 else 0)
    return spell(math.ceil(duration / unit) * unit)
