"""Time whole processes, and print ratios with their spread."""

import os
import platform
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

FUSION = [sys.executable, "-m", "fusion"]
PEERS = Path(__file__).parent / "peers"
# Left to itself, BLAS spins threads on matrices this small, and a peer would be charged for it.
ENVIRONMENT = os.environ | {"OPENBLAS_NUM_THREADS": "1"}

# A child's peak memory starts from its parent's, so a parent that has loaded nothing reports it.
_METER = """
import os, subprocess, sys
_, status, usage = os.wait4(subprocess.Popen(sys.argv[1:], stdout=subprocess.DEVNULL).pid, 0)
print(usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024)
sys.exit(os.waitstatus_to_exitcode(status))
"""


class Cost(NamedTuple):
    seconds: float
    """Of processor time, user and system, start-up included."""
    megabytes: float


def cost(*command: object) -> Cost:
    with tempfile.TemporaryFile("w+") as errors:
        metered = [sys.executable, "-c", _METER, *map(str, command)]
        done = subprocess.run(metered, stdout=subprocess.PIPE, stderr=errors, env=ENVIRONMENT)
        if done.returncode:
            errors.seek(0)
            sys.exit(f"{command} failed:\n{errors.read()}")
    return Cost(*map(float, done.stdout.split()))


def report(job: str, ours: list[float], theirs: list[float], unit: str = "us") -> None:
    """One row. The runs are paired, so that both of a pair met the same load."""
    ratios = [peer / own for own, peer in zip(ours, theirs, strict=True)]
    print(
        f"{job:<44} fusion {statistics.median(ours):8.2f} {unit}"
        f"   peer {statistics.median(theirs):8.2f} {unit}"
        f"   {statistics.median(ratios):5.1f}x ({min(ratios):.1f} to {max(ratios):.1f})",
        flush=True,
    )


def machine() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    processor = names[0] if names else platform.processor()
    return f"{processor}, {os.cpu_count()} cores, Python {platform.python_version()}"
