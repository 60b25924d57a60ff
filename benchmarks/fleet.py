"""Processor time a reading and memory a key as a fleet grows, in whole runs of `fusion run`."""

import json
from pathlib import Path

from benchmarks.harness import FUSION, Cost, cost
from benchmarks.jobs import write_replay

READINGS = 200_000
FEW = 100
FLEETS = [(10_000, 10.0), (100_000, 10.0), (10_000, 0.1)]
"""Keys, and the seconds between the readings of each. A faster key holds more history."""


def replay(folder: Path, keys: int, interval: float) -> Cost:
    log = folder / "log.jsonl"
    with log.open("w") as file:
        for k in range(READINGS):
            t = round(k * interval / keys, 6)
            file.write(json.dumps({"t": t, "id": f"v{k % keys}", "x": 1000 + t, "y": k % 3}) + "\n")
    return cost(*FUSION, "run", write_replay(log, "kf4", folder / "estimates.jsonl"))


def row(keys: int, interval: float, used: Cost) -> str:
    return (
        f"{keys:>7,} keys, each every {interval:>4} s: "
        f"{used.seconds / READINGS * 1e6:5.1f} us a reading, peak {used.megabytes:4.0f} MB"
    )


def main(folder: Path) -> None:
    few = replay(folder, FEW, 10.0)
    print(row(FEW, 10.0, few), flush=True)
    for keys, interval in FLEETS:
        used = replay(folder, keys, interval)
        kilobytes = (used.megabytes - few.megabytes) * 1024 / (keys - FEW)
        print(f"{row(keys, interval, used)}, {kilobytes:.1f} KB a key", flush=True)
