"""Time and memory with ten times the readings, keys and history, in whole runs of `fusion run`."""

from pathlib import Path
from typing import NamedTuple

from benchmarks.harness import FUSION, Cost, check_count, cost
from benchmarks.jobs import write_replay

READINGS = 100_000


class Fleet(NamedTuple):
    readings: int
    keys: int
    interval: float
    """The seconds between the readings of a key. A faster key holds more history."""


def replay(folder: Path, fleet: Fleet) -> Cost:
    (readings, keys, interval), log, output = fleet, folder / "log.jsonl", folder / "out.jsonl"
    with log.open("w") as file:
        for k in range(readings):
            t, key = k * interval / keys, k % keys
            file.write(f'{{"t": {t:.6f}, "id": "v{key}", "x": {1000 + t:.6f}, "y": {k % 3}}}\n')
    used = cost(*FUSION, "run", write_replay(log, "kf4", output))
    check_count(output, readings)
    log.unlink()
    output.unlink()
    return used


def main(folder: Path) -> None:
    few = Fleet(READINGS, 100, 10.0)
    steps = {
        "readings": (few, few._replace(readings=10 * READINGS)),
        "keys and readings": (Fleet(READINGS, READINGS, 10.0), Fleet(*[10 * READINGS] * 2, 10.0)),
        "history": (Fleet(READINGS, 500, 0.1), Fleet(READINGS, 500, 0.01)),
    }
    replay(folder, few._replace(readings=10))  # fills the cache
    costs: dict[Fleet, Cost] = {}
    for what, (small, large) in steps.items():
        for fleet in (small, large):
            costs[fleet] = used = replay(folder, fleet)
            row = (
                f"{fleet.readings:>9,} readings, {fleet.keys:>9,} keys,"
                f" each every {fleet.interval:>4} s:"
                f" {used.seconds / fleet.readings * 1e6:5.1f} us a reading,"
                f" peak {used.megabytes:4.0f} MB"
            )
            if fleet.keys >= READINGS:
                added = (used.megabytes - costs[few].megabytes) * 1024
                row += f", {added / (fleet.keys - few.keys):.1f} KB a key"
            print(row, flush=True)
        growth = costs[large].seconds / costs[small].seconds
        print(f"ten times the {what}: {growth:.1f} times the time", flush=True)
