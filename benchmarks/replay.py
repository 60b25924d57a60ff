"""A JSON Lines log to a file of estimates, beside a FilterPy script. Start-up is counted."""

import json
import sys
from itertools import islice
from pathlib import Path

import numpy as np

from benchmarks.harness import FUSION, PEERS, cost, report
from benchmarks.jobs import write_log, write_replay

JOBS = {"kf4": 200_000, "ukf5": 100_000}
RUNS = 3


def check_same(ours: Path, theirs: Path) -> None:
    """Every 97th estimate agrees, to a thousandth of a standard deviation."""
    with ours.open() as own_lines, theirs.open() as peer_lines:
        for lines in islice(zip(own_lines, peer_lines, strict=True), 0, None, 97):
            own, peer = map(json.loads, lines)
            std = np.sqrt(np.diag(peer["covariance"]))
            means = np.subtract([*own["state"].values()], [*peer["state"].values()]) / std
            spreads = np.subtract(own["covariance"], peer["covariance"]) / np.outer(std, std)
            if max(abs(means).max(), abs(spreads).max()) > 1e-3:
                sys.exit(f"the estimates differ:\n{own}\n{peer}")


def main(folder: Path) -> None:
    log, ours, theirs = folder / "log.jsonl", folder / "ours.jsonl", folder / "theirs.jsonl"
    for job, count in JOBS.items():
        config = write_replay(write_log(log, job, count), job, ours)
        script = sys.executable, PEERS / "replay_script.py", job, log, theirs
        pairs = [(cost(*FUSION, "run", config), cost(*script)) for _ in range(RUNS)]
        check_same(ours, theirs)
        own, peer = ([pair[side].seconds / count * 1e6 for pair in pairs] for side in (0, 1))
        report(f"{job}, {count:,} readings, beside FilterPy", own, peer)

    for count in (100_000, 1_000_000):
        used = cost(*FUSION, "run", write_replay(write_log(log, "kf4", count), "kf4", ours))
        print(f"kf4, {count:>9,} readings: {used.seconds:.1f} s, peak {used.megabytes:.0f} MB")
