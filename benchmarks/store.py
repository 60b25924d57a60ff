"""What the store costs a live pipeline, and its memory while a sink takes nothing."""

import signal
import statistics
import sys
import time
from itertools import islice
from pathlib import Path
from typing import Any

from benchmarks.jobs import readings
from benchmarks.live import TO_BROKER, running, wait_until

WARMING, TIMED, PAIRS = 2000, 10_000, 3
STALLED, ROUNDS = 15_000, 4


def main(folder: Path) -> None:
    plain, stored = [], []
    for pair in range(PAIRS):
        plain.append(drain(folder / f"plain{pair}"))
        stored.append(drain(folder / f"stored{pair}", store="state.db"))
    for index, measure in enumerate(["a second", "a processor second"]):
        without, with_it = ([run[index] for run in runs] for runs in (plain, stored))
        costs = [1 - own / other for own, other in zip(with_it, without, strict=True)]
        print(
            f"readings {measure:<19} no store {statistics.median(without):7,.0f}"
            f"   store {statistics.median(with_it):7,.0f}"
            f"   cost {statistics.median(costs):.0%} ({min(costs):.0%} to {max(costs):.0%})",
            flush=True,
        )
    stall(folder / "stalled")


def drain(folder: Path, **settings: Any) -> tuple[float, float]:
    """Readings a second, and a second of the pipeline's processor time, through a backlog."""
    feed = readings("kf4", WARMING + TIMED)
    with running(folder, TO_BROKER, **settings) as live:
        live.publish(islice(feed, WARMING))  # Every key's history is then full.
        wait_until(lambda: live.estimates >= WARMING, "the first estimates")
        live.process.send_signal(signal.SIGSTOP)  # or the publisher's speed would be measured
        live.publish(feed)
        began, used = time.monotonic(), live.seconds
        live.process.send_signal(signal.SIGCONT)
        wait_until(lambda: live.estimates >= WARMING + TIMED, "the estimates")
        return TIMED / (time.monotonic() - began), TIMED / (live.seconds - used)


def stall(folder: Path) -> None:
    feed = readings("kf4", STALLED * ROUNDS)
    with running(folder, {"type": "stdout"}, store="state.db") as live:
        print(f"stalled sink, at the start          {live.megabytes:6.1f} MB")
        for done in range(1, ROUNDS + 1):
            live.publish(islice(feed, STALLED))
            print(f"stalled sink, {done * STALLED:7,} readings sent {live.megabytes:6.1f} MB")
        assert live.process.stdout
        if sum(1 for _ in islice(live.process.stdout, STALLED)) != STALLED:
            sys.exit("the pipeline did not go on once its sink did")
