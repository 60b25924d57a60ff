"""Memory and the store's size over ten minutes of live readings."""

import time
from itertools import islice
from pathlib import Path

from benchmarks.jobs import readings
from benchmarks.live import TO_BROKER, running, wait_until

MINUTES, RATE = 10, 1000


def main(folder: Path) -> None:
    feed = readings("kf4", MINUTES * 60 * RATE)
    with running(folder / "soak", TO_BROKER, store="state.db") as live:
        began = time.monotonic()
        for second in range(1, MINUTES * 60 + 1):
            live.publish(islice(feed, RATE))
            time.sleep(max(began + second - time.monotonic(), 0))
            if second % 60 == 0:
                print(
                    f"{time.monotonic() - began:4.0f} s {live.estimates:8,} estimates"
                    f"   memory {live.megabytes:6.1f} MB"
                    f"   store {live.stored_megabytes('state.db'):5.2f} MB"
                    f"   its log {live.stored_megabytes('state.db-wal'):5.2f} MB",
                    flush=True,
                )
        wait_until(lambda: live.estimates == MINUTES * 60 * RATE, "one estimate a reading")
