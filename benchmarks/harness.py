"""Time whole processes, and print ratios with their spread."""

import compileall
import os
import platform
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

FUSION = [sys.executable, "-m", "fusion"]
PEERS = Path(__file__).parent / "peers"
RUNS = int(os.environ.get("FUSION_RUNS", "3"))
"""Of each side, in the benchmarks that a busy machine disturbs most."""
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


def prepare(folder: Path) -> None:
    """Byte-compile fusion, as pip did the peers, and keep the kernel cache in `folder`."""
    compileall.compile_dir(Path(__file__).parents[1] / "fusion", quiet=1)
    os.environ["FUSION_CACHE"] = ENVIRONMENT["FUSION_CACHE"] = str(folder)


def cost(*command: object, cold: bool = False) -> Cost:
    """A `cold` run has no kernel cache."""
    environment = ENVIRONMENT | ({"FUSION_CACHE": ""} if cold else {})
    with tempfile.TemporaryFile("w+") as errors:
        metered = [sys.executable, "-c", _METER, *map(str, command)]
        done = subprocess.run(metered, stdout=subprocess.PIPE, stderr=errors, env=environment)
        if done.returncode:
            errors.seek(0)
            sys.exit(f"{command} failed:\n{errors.read()}")
    return Cost(*map(float, done.stdout.split()))


def wall_seconds(work: Callable[..., object], *arguments: object) -> float:
    began = time.perf_counter()
    result = work(*arguments)
    seconds = time.perf_counter() - began
    del result  # Freeing it is not part of the work.
    return seconds


def check_close(ours: tuple[ArrayLike, ArrayLike], theirs: tuple[ArrayLike, ArrayLike]) -> None:
    """Means and covariances agree, to a thousandth of a standard deviation."""
    std = np.sqrt(np.diagonal(theirs[1], axis1=-2, axis2=-1))
    scales = std, std[..., :, None] * std[..., None, :]
    for own, peer, scale in zip(ours, theirs, scales, strict=True):
        if not (gap := abs(np.subtract(own, peer) / scale).max()) <= 1e-3:
            sys.exit(f"the estimates differ by {gap:.2g} deviations:\n{own}\n{peer}")


def check_count(estimates: Path, readings: int) -> None:
    with estimates.open("rb") as lines:
        if sum(1 for _ in lines) != readings:
            sys.exit("there is not one estimate a reading")


def report(job: str, ours: list[float], theirs: list[float], unit: str = "us") -> None:
    """One row. The runs are paired, so that both of a pair met the same load."""
    ratios = [peer / own for own, peer in zip(ours, theirs, strict=True)]
    print(
        f"{job:<50} fusion {statistics.median(ours):8.3f} {unit}"
        f"   peer {statistics.median(theirs):8.3f} {unit}"
        f"   {statistics.median(ratios):5.2f}x ({min(ratios):.2f} to {max(ratios):.2f})",
        flush=True,
    )


def machine() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    processor = names[0] if names else platform.processor()
    return f"{processor}, {os.cpu_count()} cores, Python {platform.python_version()}"
