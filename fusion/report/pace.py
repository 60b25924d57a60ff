"""How fast each node and sensor of a live run has been going of late."""

import time
from collections import deque
from collections.abc import Callable, Iterable

from fusion.ledger import Ledger

SAMPLES = 6
"""A second apart."""

Part = tuple[str, str]
"""A node, and one of its sensors or controls."""


class Pace:
    def __init__(self, ledgers: Callable[[], Iterable[Ledger]]) -> None:
        self._ledgers = ledgers
        self._samples: deque[tuple[float, dict[Part, tuple[int, int]]]] = deque(maxlen=SAMPLES)
        self._heard: dict[Part, tuple[float, float]] = {}
        """When each was first heard, and when last."""

    def sample(self) -> None:
        now, before = time.monotonic(), self._samples[-1][1] if self._samples else {}
        totals = {
            (ledger.node, part): (sum(c.values()), c.get("gated", 0) + c.get("faulty", 0))
            for ledger in self._ledgers()
            for part, c in ledger.counts.items()
        }
        for part, total in totals.items():
            if total[0] > before.get(part, (0, 0))[0]:
                self._heard[part] = self._heard.get(part, (now, now))[0], now
        self._samples.append((now, totals))

    def rate(self, node: str, part: str | None = None) -> float:
        """Messages a second, of one part or of all."""
        (start, _), (end, totals) = self._samples[0], self._samples[-1]
        parts = [each for each in totals if each[0] == node and part in (None, each[1])]
        return sum(self._recent(each)[0] for each in parts) / (end - start) if end > start else 0

    def trouble(self, node: str, sensor: str) -> str | None:
        """What is wrong just now, which the statistics of a long run would hide."""
        if (part := (node, sensor)) not in self._heard:
            return None
        (first, last), (now, totals) = self._heard[part], self._samples[-1]
        readings, gated = self._recent(part)
        usual = (last - first) / max(totals[part][0] - 1, 1)
        if last > first and now - last > max(5 * usual, SAMPLES - 1):
            return f"silent for {now - last:.0f} s"
        return "mostly gated now" if gated >= 3 and gated > readings / 2 else None

    def _recent(self, part: Part) -> tuple[int, int]:
        old, new = (self._samples[end][1].get(part, (0, 0)) for end in (0, -1))
        return new[0] - old[0], new[1] - old[1]
