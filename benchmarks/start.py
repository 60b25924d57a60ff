"""A whole `fusion run` of ten readings, beside importing what it compiles with. Processor time."""

import sys
from pathlib import Path

from benchmarks.harness import FUSION, cost, report
from benchmarks.jobs import write_log, write_replay

RUNS = 5
IMPORTS = sys.executable, "-c", "import numpy, casadi, llvmlite.binding"
OTHERS = "; import asyncio, msgspec, typer, yaml; from pydantic import BaseModel"
"""What a run needs besides. With no code of fusion's, that is the least a start could take."""


def main(folder: Path) -> None:
    output = folder / "estimates.jsonl"
    config = write_replay(write_log(folder / "log.jsonl", "kf4", 10), "kf4", output)
    estimates = set()

    def run(cold: bool) -> float:
        seconds = cost(*FUSION, "run", config, cold=cold).seconds
        estimates.add(output.read_text())
        output.unlink()
        return seconds

    run(cold=False)  # fills the cache
    commands = (*FUSION, "--help"), (*IMPORTS[:-1], IMPORTS[-1] + OTHERS), IMPORTS
    rounds = [
        (run(cold=True), run(cold=False), *(cost(*each).seconds for each in commands))
        for _ in range(RUNS)
    ]
    if len(estimates) != 1:
        sys.exit("the estimates of cold and warm runs differ")
    *ours, imports = map(list, zip(*rounds, strict=True))
    jobs = "cold start", "warm start", "fusion --help", "every library"
    for job, own in zip(jobs, ours, strict=True):
        report(f"{job}, beside the imports", own, imports, "s")
