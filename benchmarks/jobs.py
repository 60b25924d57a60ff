"""The filters that are timed, and seeded readings for them. `peers/models.py` has their twins."""

import json
import math
import random
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import yaml

FILTERS = yaml.safe_load("""
kf4:
  type: kf
  state:
    x: {initial: 1000, std: 100}
    y: {initial: 0, std: 100}
    vx: {initial: 0, std: 10}
    vy: {initial: 0, std: 10}
  process: {derivative: {x: vx, y: vy}, noise: {vx: 0.5, vy: 0.5}}
  sensors:
    s: {input: feed, measure: {x: {std: 1}, y: {std: 1}}}
ukf5:
  type: ukf
  state:
    x: {initial: 1000, std: 3}
    y: {initial: 0, std: 3}
    speed: {initial: 5, std: 1}
    heading: {initial: 0, std: 0.2}
    turn: {initial: 0.1, std: 0.05}
  process:
    next:
      x: x + speed * dt * cos(heading + turn * dt / 2)
      y: y + speed * dt * sin(heading + turn * dt / 2)
      heading: heading + turn * dt
    noise: {x: 0.02, y: 0.02, speed: 0.05, heading: 0.002, turn: 0.002}
  sensors:
    s:
      input: feed
      measure:
        range: {model: "hypot(x, y)", std: 1}
        bearing: {model: "atan2(y, x)", std: 0.001}
""")


def ring(size: int) -> dict[str, Any]:
    """Each state drives the one before it, so the covariance fills. A third are measured."""
    names = [f"s{i}" for i in range(size)]
    moves = {s: f"{s} + dt * (sin(s{(i + 1) % size}) - {s} / 2)" for i, s in enumerate(names)}
    measure = {
        f"z{k}": {"model": f"s{3 * k} + 0.1 * s{3 * k + 1} * s{3 * k + 2}", "std": 0.1}
        for k in range(size // 3)
    }
    return {
        "type": "ekf",
        "state": {name: {"initial": 1.9, "std": 0.3} for name in names},
        "process": {"next": moves, "noise": dict.fromkeys(names, 0.02)},
        "sensors": {"s": {"input": "feed", "measure": measure}},
    }


RINGS = {"ekf15": 15, "ekf24": 24}
FILTERS |= {job: ring(size) for job, size in RINGS.items()}


def kf4_matrices(dt: float) -> tuple[np.ndarray, ...]:
    """The mean and covariance at the start, then F, Q, H and R."""
    start = np.array([1000.0, 0, 0, 0]), np.diag([100.0, 100, 10, 10]) ** 2
    Q = 0.25 * np.kron([[dt**3 / 3, dt**2 / 2], [dt**2 / 2, dt]], np.eye(2))
    return *start, np.eye(4) + dt * np.eye(4, k=2), Q, np.eye(2, 4), np.eye(2)


def positions(*shape: int) -> np.ndarray:
    """Readings for `kf4` as an array, with the rows and then x and y on the last two axes."""
    angle = 0.01 * np.arange(shape[-1])
    circle = np.stack([1000 + 50 * np.sin(angle), 50 - 50 * np.cos(angle)], axis=-1)
    return circle + np.random.default_rng(1).normal(size=(*shape, 2))


def readings(job: str, count: int, keys: int = 100) -> Iterator[dict[str, Any]]:
    """Vehicles on a circle, or rings near rest, each read about ten times a second."""
    noise = random.Random(1)
    for k in range(count):
        t = round(k // keys * 0.1 + k % keys * 0.05 / keys + noise.uniform(0, 0.04), 6)
        x = 1000 + 50 * math.sin(0.1 * t) + noise.gauss(0, 1)
        y = 50 - 50 * math.cos(0.1 * t) + noise.gauss(0, 1)
        fields = {"x": x, "y": y}
        if job in RINGS:
            fields = {f"z{i}": noise.gauss(2.25, 0.1) for i in range(RINGS[job] // 3)}
        elif job == "ukf5":
            fields = {"range": math.hypot(x, y), "bearing": math.atan2(y, x)}
        yield {"t": t, "id": f"v{k % keys}"} | {name: round(z, 6) for name, z in fields.items()}


def write_log(path: Path, job: str, count: int, keys: int = 100) -> Path:
    with path.open("w") as log:
        log.writelines(json.dumps(reading) + "\n" for reading in readings(job, count, keys))
    return path


def write_pipeline(
    path: Path, job: str, source: dict[str, Any], sink: dict[str, Any], **settings: Any
) -> Path:
    config = {
        "sources": {"feed": {"time": "t"} | source},
        "filters": {"f": FILTERS[job]},
        "sinks": {"out": {"inputs": ["f"]} | sink},
    }
    path.write_text(yaml.safe_dump(config | settings, sort_keys=False))
    return path


def write_replay(log: Path, job: str, output: Path) -> Path:
    source = {"type": "replay", "path": str(log), "key": "id"}
    sink = {"type": "file", "path": str(output)}
    return write_pipeline(log.with_suffix(".yaml"), job, source, sink)
