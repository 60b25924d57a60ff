import math
import subprocess
import sys
from typing import Literal

import jsonschema
import numpy as np
import pytest
import yaml
from filterpy.common import Q_continuous_white_noise
from filterpy.kalman import KalmanFilter

from fusion import ConfigError, Filter
from fusion.api.filter import find_section, load_model
from fusion.config.loader import load_plan, read
from fusion.config.schema import json_schema
from fusion.models.presets import PRESETS
from fusion.models.presets.base import Preset
from fusion.models.presets.expansion import expand

FIX = {"measure": {"x": {"std": 0.5}}}
BLIND = {"measure": {"x": {"std": 1e15}}}
LINE = {"type": "constant_velocity", "axes": 1}
PIPELINE = """\
sources:
  log: {type: replay, path: log.csv, time: t}
filters:
  f:
    type: ekf
    preset: {type: constant_turn, axes: [x, on], noise: 5e-1}
    state: {v_x: {initial: 1}}
    process: {max_step: 50ms}
    sensors:
      fix: {input: log, measure: {x: {std: 1}, on: {std: 1}}}
sinks:
  out: {type: stdout, inputs: [f]}
"""


def section(preset, sensor=FIX, **keys):
    return {"type": "ekf", "preset": preset, "sensors": {"s": sensor}, **keys}


def exactly(**values):
    return {name: {"initial": value, "std": 0} for name, value in values.items()}


@pytest.fixture
def write(tmp_path):
    (tmp_path / "log.csv").write_text("t,x,on\n0,0,0\n1,1,0.2\n2.5,2,1\n")

    def write(text):
        (tmp_path / "p.yaml").write_text(text)
        return tmp_path / "p.yaml"

    return write


@pytest.mark.parametrize("axes", [1, 2, 3])
@pytest.mark.parametrize(
    ("kind", "n"), [("random_walk", 1), ("constant_velocity", 2), ("constant_acceleration", 3)]
)
def test_motion_along_axes_equals_filterpy(kind, n, axes):
    names, dt, eye = "xyz"[:axes], 0.7, np.eye(axes)
    sensor = {"measure": {name: {"std": 0.5} for name in names}}
    ours = Filter(section({"type": kind, "axes": axes, "noise": 0.3}, sensor, type="kf"))
    readings = np.random.default_rng(0).normal(size=(6, axes))
    theirs = KalmanFilter(n * axes, axes)
    theirs.F = np.kron(np.array([[1, dt, dt**2 / 2], [0, 1, dt], [0, 0, 1]])[:n, :n], eye)
    theirs.Q = np.kron(Q_continuous_white_noise(n, dt, 0.09) if n > 1 else 0.09 * dt, eye)
    theirs.H, theirs.R = np.eye(axes, n * axes), 0.25 * eye
    theirs.P = np.kron(np.diag([0.25, 1e4, 100][:n]), eye)
    theirs.x[:axes, 0] = readings[0]
    for i, z in enumerate(readings):
        [estimate] = ours.step("s", dict(zip(names, z.tolist(), strict=True)), time=i * dt)
        if i:
            theirs.predict()
            theirs.update(z)
    np.testing.assert_allclose(estimate.mean, theirs.x[:, 0], atol=1e-9)
    np.testing.assert_allclose(estimate.covariance, theirs.P, atol=1e-9)


def arc(speed, turn, time):
    angle = turn * time
    chord = speed * time * np.sinc(angle / 2 / math.pi)
    return [chord * math.cos(angle / 2), chord * math.sin(angle / 2)]


@pytest.mark.parametrize("turn", [0.4, -0.4, 0, 1e-12])
def test_a_constant_turn_follows_the_arc(turn):
    state = exactly(x=0, y=0, v_x=2, v_y=0, turn_rate=turn)
    ours = Filter(section({"type": "constant_turn"}, BLIND, state=state, start=0))
    [estimate] = ours.step("s", {"x": 0}, time=5)
    expected = [*arc(2, turn, 5), 2 * math.cos(5 * turn), 2 * math.sin(5 * turn), turn]
    np.testing.assert_allclose(estimate.mean, expected, atol=1e-6)
    assert np.isfinite(estimate.covariance).all()


@pytest.mark.parametrize("kind", ["ekf", "ukf"])
def test_a_turn_is_found_from_positions_alone(kind):
    sensor = {"measure": {"x": {"std": 0.1}, "y": {"std": 0.1}}}
    ours = Filter(section({"type": "constant_turn"}, sensor, type=kind))
    for time in range(40):
        [estimate] = ours.step("s", dict(zip("xy", arc(-8, 0.2, time), strict=True)), time=time)
    assert estimate.mean[-1] == pytest.approx(0.2, abs=0.01)


@pytest.mark.parametrize(
    ("keys", "values"),
    [
        ({}, {"speed": 2, "turn_rate": 0.4}),
        ({"speed": "v", "turn_rate": "w"}, {"v": 2, "w": 0.4}),
        ({"track": "0.25 + 0.25"}, {"left": 1.9, "right": 2.1}),
    ],
)
def test_a_differential_drive_follows_the_arc(keys, values):
    controls = {"c": {"values": {name: f"msg.{name}" for name in values}}}
    preset, state = {"type": "differential_drive", **keys}, exactly(x=0, y=0, heading=0)
    ours = Filter(section(preset, BLIND, state=state, controls=controls))
    ours.step("c", values, time=0)
    [estimate] = ours.step("s", {"x": 0}, time=10)
    np.testing.assert_allclose(estimate.mean, [*arc(2, 0.4, 10), 4 - 2 * math.pi], atol=1e-6)


@pytest.mark.parametrize(
    ("sensor", "start"),
    [
        (FIX, (None, None)),
        ({"measure": {"cm": {"model": "100 * x", "std": 1}}}, (None, None)),
        ({"measure": ["a"], "H": [[1, 0]], "R": [[1]]}, (None, None)),
        ({"measure": {"v_x": {"std": 1}}, "initialize": {"x": "msg.x"}}, (None, "1000")),
        ({"measure": {"x": {"model": "x**3", "std": 1}}}, ("0", "1000")),
    ],
)
def test_a_position_starts_from_a_reading_only_if_one_gives_it(sensor, start):
    x = load_model(find_section(section(LINE, sensor), None)).config.state["x"]
    assert (x.initial, x.std) == start


@pytest.mark.parametrize(
    ("more", "up"), [({}, {"initial": "0", "std": "1000"}), ({"alt": "msg.alt"}, {})]
)
def test_a_geodetic_sensor_names_the_axes_and_starts_those_that_it_gives(more, up):
    fix = {"lat": "msg.lat", "lon": "msg.lon", "std": 3, **more}
    data, root = read(section({"type": "random_walk", "axes": 3}, {"input": "s", "geodetic": fix}))
    assert expand(data, {}, root).section["state"] == {"east": {}, "north": {}, "up": up}


def test_own_keys_override_and_add():
    state = {"bias": {"initial": 0, "std": 1}, "v_x": {"std": 3}}
    process = {"derivative": {"v_x": "-drag * v_x"}, "Q": np.eye(3)}
    keys = section(LINE, state=state, process=process, parameters={"drag": 2})
    config = load_model(find_section(keys, None)).config
    assert list(config.state) == ["x", "v_x", "bias"]
    assert (config.state["v_x"].initial, config.state["v_x"].std) == ("0", "3")
    assert config.process.derivative == {"x": "v_x", "v_x": "-drag * v_x"}
    assert Filter(section(LINE, state={"v_x": None, "x": None})).names == ("v_x", "x")


@pytest.mark.parametrize(
    ("old", "new", "told"),
    [
        ("5e-1", "-1", ":6: .*zero or more"),
        ("noise", "nois", ":6: .*Did you mean 'noise'"),
        ("preset", "prest", ":6: .*Did you mean 'preset'"),
        ("[x, on]", "[x, x]", ":6: .*twice"),
        ("[x, on]", "3", ":6: .*two axes"),
        ("[x, on]", "4", ":6: .*one to three"),
        ("ekf", "kf", ":6: .*not linear"),
        ("constant_turn", "differential_drive", ":6: .*control value 'speed'"),
        ("constant_turn", "differential_drive, track: 0", ":6: .*above zero"),
        ("constant_turn", "differential_drive, left: l", ":6: .*need a 'track'"),
        ("initial: 1", "initial: q", ":7: .*unknown name"),
        ("{v_x: {initial: 1}}", "[a]", ":7: .*expected a mapping"),
    ],
)
def test_an_error_is_told_at_the_line_that_caused_it(write, old, new, told):
    with pytest.raises(ConfigError, match=told):
        load_plan(write(PIPELINE.replace(old, new)))


def test_the_printed_expansion_gives_the_same_results(write):
    def fusion(command, text):
        words = [sys.executable, "-m", "fusion", command, write(text)]
        return subprocess.run(words, capture_output=True, text=True, check=True).stdout

    printed = fusion("check", PIPELINE).partition("preset, expanded:\n")[2]
    lines = PIPELINE.splitlines(keepends=True)
    pasted = "".join([*lines[:5], printed, *lines[8:]])
    assert fusion("run", pasted) == fusion("run", PIPELINE) != ""


def test_the_schema_needs_a_state_or_a_preset():
    config, schema = yaml.safe_load(PIPELINE.replace(" on", " y")), json_schema()
    del config["filters"]["f"]["state"]
    jsonschema.validate(config, schema)
    del config["filters"]["f"]["preset"]
    with pytest.raises(jsonschema.ValidationError, match="state"):
        jsonschema.validate(config, schema)


def test_a_new_preset_may_supply_any_key(monkeypatch):
    class Level(Preset):
        type: Literal["level"]

        def expand(self, written, place):
            sensor = {"input": "s", "measure": {"x": {"std": "1"}}}
            return {"type": "kf", "state": {"x": {}}, "sensors": {"s": sensor}}

    monkeypatch.setitem(PRESETS, "level", Level)
    [estimate] = Filter({"preset": {"type": "level"}}).step("s", {"x": 4}, time=0)
    assert list(estimate.mean) == [4]
