import numpy as np
import pytest
from builders import run, section

RIG = """
    type: simulator
    seed: 3
    duration: 4
    keys: [a, b]
    state: {x: {initial: 1}}
    controls: {u: cos(t)}
    process: {derivative: {x: u}}
    sensors:
      fast: {rate: 500, measure: {x: {std: 2, bias: 5}}}
      slow: {every: 1.5s, each: {post: [10, 20]}, measure: {gap: {model: msg.post - x}}}
"""


def simulate(folder, output, **changes):
    sinks = {"out": {"type": "file", "path": "out.jsonl", "inputs": [output]}}
    return run(folder, {"sources": {"rig": section(RIG) | changes}, "sinks": sinks})[0]


def test_the_truth_follows_its_equations(tmp_path):
    truth = simulate(tmp_path, "rig.truth")
    assert [line["x"] for line in truth] == pytest.approx([1 + np.sin(line["t"]) for line in truth])


def test_a_sensor_has_its_rate_bias_and_noise(tmp_path):
    errors = [line["x"] - 1 - np.sin(line["t"]) for line in simulate(tmp_path, "rig.fast")]
    assert len(errors) == 2 * 4 * 500
    assert (np.mean(errors), np.std(errors)) == pytest.approx((5, 2), abs=0.1)


def test_each_value_gets_a_message(tmp_path):
    lines = [line for line in simulate(tmp_path, "rig.slow") if line["key"] == "b"]
    assert [(line["t"], line["gap"]) for line in lines] == [
        (t, pytest.approx(post - 1 - np.sin(t))) for t in (0, 1.5, 3) for post in (10, 20)
    ]


def test_the_seed_decides_the_messages(tmp_path):
    first = simulate(tmp_path, "rig")
    assert first == simulate(tmp_path, "rig") != simulate(tmp_path, "rig", seed=4)
