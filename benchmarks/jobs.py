"""The filters that are timed, and seeded readings for them. `peers/models.py` has their twins."""

import json
import math
import random
from collections.abc import Iterator
from pathlib import Path
from typing import Any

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


def readings(job: str, count: int, keys: int = 100) -> Iterator[dict[str, Any]]:
    """Vehicles on a circle, each read about ten times a second."""
    noise = random.Random(1)
    for k in range(count):
        t = round(k // keys * 0.1 + k % keys * 0.05 / keys + noise.uniform(0, 0.04), 6)
        x = 1000 + 50 * math.sin(0.1 * t) + noise.gauss(0, 1)
        y = 50 - 50 * math.cos(0.1 * t) + noise.gauss(0, 1)
        fields = {"x": x, "y": y}
        if job != "kf4":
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
