"""A JSON Lines log to a file of estimates, beside a FilterPy script. Start-up is counted.

The script is slow, so it reads the first part of the log. Its time is scaled to the whole log, all
but its start-up, which is measured on an empty log and counted once.
"""

import json
import sys
from itertools import islice
from pathlib import Path

from benchmarks.harness import FUSION, PEERS, RUNS, check_close, check_count, cost, report
from benchmarks.jobs import write_log, write_replay

JOBS = {
    "kf4": (400_000, 50_000),
    "ukf5": (400_000, 15_000),
    "ekf15": (40_000, 10_000),
    "ekf24": (40_000, 6_000),
}
"""The readings in the log, and how many of them the script takes."""


def check_same(ours: Path, theirs: Path, count: int | None = None) -> None:
    """Every 97th estimate agrees, of all or of the first `count`."""
    with ours.open() as own_lines, theirs.open() as peer_lines:
        for lines in islice(zip(islice(own_lines, count), peer_lines, strict=True), 0, None, 97):
            pair = map(json.loads, lines)
            check_close(*(([*each["state"].values()], each["covariance"]) for each in pair))


def main(folder: Path) -> None:
    log, head, empty = (folder / f"{name}.jsonl" for name in ("log", "head", "empty"))
    ours, theirs = folder / "ours.jsonl", folder / "theirs.jsonl"
    empty.touch()
    for job, (count, part) in JOBS.items():
        config = write_replay(write_log(log, job, count), job, ours)
        write_log(head, job, part)
        script, own, peer = (sys.executable, PEERS / "replay_script.py", job), [], []
        for _ in range(RUNS):
            own.append(cost(*FUSION, "run", config).seconds / count * 1e6)
            start, used = (cost(*script, each, theirs).seconds for each in (empty, head))
            peer.append((start / count + (used - start) / part) * 1e6)
            check_same(ours, theirs, part)
            check_count(ours, count)
            ours.unlink()
            theirs.unlink()
        report(f"{job}, {count:,} readings (FilterPy from {part:,})", own, peer)
