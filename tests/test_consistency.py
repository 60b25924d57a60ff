"""On the simulator, a filter's errors are as large as it says: NEES and NIS are chi-square."""

import numpy as np
import pytest
from builders import run, section
from scipy.stats import chi2

RUNS = 300

STRAIGHT = """
    state: {x: {initial: 0, std: 3}, v: {initial: 1, std: 1}}
    process: {derivative: {x: v, v: -0.2*v}, noise: {v: 0.5}}
    measure: {z: {model: x, std: 0.7}}
"""
TURNING = """
    state:
      x: {initial: 30, std: 0.5}
      y: {initial: 5, std: 0.5}
      v: {initial: 2, std: 0.2}
      h: {initial: 3.1, std: 0.05, angle: true}
    process: {derivative: {x: v*cos(h), y: v*sin(h), h: 0.05}, noise: {v: 0.1, h: 0.03}}
    measure:
      range: {model: "hypot(x, y)", std: 0.2}
      bearing: {model: "atan2(y, x)", std: 0.01, angle: true}
"""


def last_statistics(folder, kind, text, noise_in_truth=None):
    model = section(text)
    measure = model.pop("measure")
    rig = model | {"type": "simulator", "seed": 5, "keys": RUNS, "duration": 6}
    rig["sensors"] = {"s": {"rate": 2, "measure": noise_in_truth or measure}}
    lines, _ = run(
        folder,
        {
            "sources": {"rig": rig},
            "filters": {
                "f": model | {"type": kind, "sensors": {"s": {"input": "rig", "measure": measure}}}
            },
            "sinks": {"out": {"type": "file", "path": "out.jsonl", "inputs": ["rig.truth", "f"]}},
        },
    )
    truths = {line["key"]: line for line in lines if "filter" not in line}
    estimates = {line["key"]: line for line in lines if "filter" in line}
    nees = 0
    for key, estimate in estimates.items():
        error = np.array([estimate["state"][n] - truths[key][n] for n in estimate["names"]])
        if "h" in estimate["names"]:
            error[-1] = np.angle(np.exp(1j * error[-1]))
        nees += error @ np.linalg.solve(estimate["covariance"], error)
    nis = sum(estimate["nis"] for estimate in estimates.values())
    return chi2.cdf(nees, RUNS * len(model["state"])), chi2.cdf(nis, RUNS * len(measure))


@pytest.mark.parametrize(("kind", "model"), [("kf", STRAIGHT), ("ekf", TURNING), ("ukf", TURNING)])
def test_nees_and_nis_are_inside_their_99_percent_bounds(tmp_path, kind, model):
    for quantile in last_statistics(tmp_path, kind, model):
        assert 0.005 < quantile < 0.995


def test_the_bounds_catch_a_sensor_that_is_noisier_than_declared(tmp_path):
    noisier = {"z": {"model": "x", "std": 1.0}}
    assert min(last_statistics(tmp_path, "kf", STRAIGHT, noisier)) > 0.995
