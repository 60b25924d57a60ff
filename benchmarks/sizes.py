"""Cold compile time and step time of dense KFs as the states grow, beside FilterPy."""

import json
import sys
import time
from pathlib import Path
from typing import Any

import numpy as np
from filterpy.kalman import KalmanFilter

from benchmarks.harness import RUNS, check_close, cost, report, wall_seconds
from fusion import Filter

SIZES = (4, 2), (16, 4), (32, 8), (64, 16), (48, 48), (64, 64)
"""States, and values in a reading."""
STEPS, NOISE = 1000, 0.1


def section(F: np.ndarray, H: np.ndarray) -> dict[str, Any]:
    names = [f"s{i}" for i in range(len(F))]

    def combined(weights: np.ndarray) -> str:
        return " + ".join(f"{w!r} * {s}" for w, s in zip(weights.tolist(), names, strict=True))

    measure = {f"z{k}": {"model": combined(row), "std": 1} for k, row in enumerate(H)}
    return {
        "type": "kf",
        "state": {name: {"initial": 0, "std": 1} for name in names},
        "process": {
            "next": dict(zip(names, map(combined, F), strict=True)),
            "noise": dict.fromkeys(names, NOISE),
        },
        "sensors": {"s": {"measure": measure}},
    }


def measure(size: int, parts: int, output: Path) -> None:
    """Run in a fresh process with no cache, so that nothing is compiled beforehand."""
    random = np.random.default_rng(1)
    F = 0.98 * np.linalg.qr(random.normal(size=(size, size)))[0]
    H, data = random.normal(size=(parts, size)), random.normal(size=(STEPS, parts))
    config, lists, arrays = section(F, H), data.tolist(), list(data)
    began = time.process_time()
    follower = Filter(config).follow()
    follower.step(1, *lists[0])
    compiling = time.process_time() - began
    kf = KalmanFilter(dim_x=size, dim_z=parts)
    kf.x, kf.F, kf.H, kf.Q = np.zeros(size), F, H, NOISE**2 * np.eye(size)
    kf.predict()
    kf.update(arrays[0])

    def ours() -> None:
        for reading in lists:
            follower.step(1, *reading)

    def theirs() -> None:
        for reading in arrays:
            kf.predict()
            kf.update(reading)

    pairs = []
    for _ in range(RUNS):
        pairs.append([wall_seconds(side) / STEPS * 1e6 for side in (ours, theirs)])
        check_close((follower.estimate.mean, follower.estimate.covariance), (kf.x, kf.P))
    output.write_text(json.dumps([compiling, pairs]))


def main(folder: Path) -> None:
    output = folder / "times.json"
    for size, parts in SIZES:
        cost(sys.executable, "-m", "benchmarks.sizes", size, parts, output, cold=True)
        compiling, pairs = json.loads(output.read_text())
        job = f"{size} states, {parts} values, compiled in {compiling:.2f} s"
        report(job, *map(list, zip(*pairs, strict=True)))


if __name__ == "__main__":
    measure(int(sys.argv[1]), int(sys.argv[2]), Path(sys.argv[3]))
