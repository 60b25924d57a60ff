"""Both noises of a constant-velocity track, beside statsmodels' `fit`. Compilation is counted."""

import json
import sys
import time
from pathlib import Path

import numpy as np
import yaml

from benchmarks.harness import FUSION, PEERS, cost, report

READINGS, RUNS = 20_000, 3
PROCESS, SENSOR = 0.5, 2.0
TRACK = {
    "type": "kf",
    "preset": {"type": "constant_velocity", "axes": ["x"], "noise": 1},
    "sensors": {"s": {"input": "log", "measure": {"x": {"std": 1}}}},
}


def write_track(log: Path) -> None:
    random = np.random.default_rng(1)
    kicks = PROCESS * random.multivariate_normal([0, 0], [[1 / 3, 1 / 2], [1 / 2, 1]], READINGS)
    speed = np.cumsum(kicks[:, 1]) - kicks[:, 1]
    readings = np.cumsum(speed + kicks[:, 0]) + SENSOR * random.normal(size=READINGS)
    log.write_text("t,x\n" + "".join(f"{t},{x:.4f}\n" for t, x in enumerate(readings)))


def tune_array(log: str, output: str) -> None:
    """Run in a fresh process, so that nothing is compiled beforehand."""
    from fusion import Filter

    readings = np.loadtxt(log, delimiter=",", skiprows=1, usecols=1)
    began = time.process_time()
    stds = [value.new for value in Filter(TRACK).tune(readings).values.values()]
    Path(output).write_text(json.dumps({"seconds": time.process_time() - began, "stds": stds}))


def main(folder: Path) -> None:
    log, config, tuned = folder / "log.csv", folder / "track.yaml", folder / "tuned.yaml"
    ours, theirs = folder / "ours.json", folder / "theirs.json"
    write_track(log)
    pipeline = {
        "sources": {"log": {"type": "replay", "path": log.name, "time": "t"}},
        "filters": {"track": TRACK},
        "sinks": {"out": {"type": "stdout", "inputs": ["track"]}},
    }
    config.write_text(yaml.safe_dump(pipeline))
    runs = []
    for _ in range(RUNS):
        command = cost(*FUSION, "tune", config, "--output", tuned, cold=True)
        script = cost(sys.executable, PEERS / "tuning_script.py", log, theirs)
        cost(sys.executable, "-m", "benchmarks.tuning", log, ours, cold=True)
        own, peer = (json.loads(each.read_text()) for each in (ours, theirs))
        runs.append((command.seconds, script.seconds, own["seconds"], peer["seconds"]))
    track = yaml.safe_load(tuned.read_text())["filters"]["track"]
    written = [track["preset"]["noise"], track["sensors"]["s"]["measure"]["x"]["std"]]
    if not np.allclose([written, own["stds"]], peer["stds"], rtol=1e-3):
        sys.exit(f"the values differ: {written}, {own['stds']}, {peer['stds']}")
    commands, scripts, calls, fits = map(list, zip(*runs, strict=True))
    report("the command, beside a statsmodels script", commands, scripts, "s")
    report("Filter(...).tune, beside fit alone", calls, fits, "s")
    print(f"both found {written[0]:.3f} and {written[1]:.3f}, for {PROCESS} and {SENSOR}")


if __name__ == "__main__":
    tune_array(*sys.argv[1:])
