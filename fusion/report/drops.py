"""Messages that were not used, by node and reason."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from fusion.cli.summary import USED
from fusion.ledger import Ledger
from fusion.report.findings import Finding
from fusion.tracking.channels import DETAILS

_ADVICE = {
    "late": "Raise `filters.NODE.late`, or sort the log by time.",
    "early": "Move or remove `filters.NODE.start`.",
    "too_many_keys": "Raise `filters.NODE.keys.limit`, or set `filters.NODE.keys.expire`.",
    "gap": "Raise `filters.NODE.process.max_step`.",
    "waiting": "Give those states an `initial` under `filters.NODE.state`.",
    "unmatched": "If they were meant for a sensor, check `when` under `filters.NODE.sensors`.",
    "repeated": "A repeat does no harm, and nothing needs to change.",
}
_OTHERWISE = "The run's log has an example, and a sink on `NODE.dropped` gets each with its cause."
_HARMLESS = ("repeated", "unmatched", "waiting")


class Drop(NamedTuple):
    node: str
    part: str
    reason: str
    number: int
    share: float

    @property
    def place(self) -> str:
        return f"{self.node}.{self.part}" if self.part else self.node


def drops_of(ledgers: Iterable[Ledger]) -> list[Drop]:
    drops = [
        Drop(ledger.node, part, reason, count, count / sum(counts.values()))
        for ledger in ledgers
        for part, counts in ledger.snapshot().items()
        for reason, count in counts.items()
        if reason not in USED and count > 0
    ]
    return sorted(drops, key=lambda drop: -drop.number)


def drop_findings(drops: Iterable[Drop]) -> Iterator[Finding]:
    """What a gate refuses is told with its sensor."""
    for drop in drops:
        is_harmless = drop.reason in _HARMLESS
        if drop.reason not in ("gated", "faulty") and drop.share >= (0.1 if is_harmless else 0.01):
            detail = DETAILS.get(drop.reason)
            yield Finding(
                "note" if is_harmless or drop.share < 0.05 else "problem",
                "drops",
                f"{drop.place}: {drop.share:.0%} of messages were dropped as {drop.reason}",
                f"That is {drop.number:,} in all." + (f" For each, {detail}." if detail else ""),
                _ADVICE.get(drop.reason, _OTHERWISE).replace("NODE", drop.node),
            )
