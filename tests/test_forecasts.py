"""`publish.forecast` and `publish.include`, beside the textbook's equations."""

import csv
import math

import numpy as np
import pytest
from builders import feed, level, make, replaying, run
from numpy.testing import assert_allclose
from scipy.stats import multivariate_normal

import fusion
from fusion.messages import flatten

INCLUDED = ["gain", "prior", "innovation_covariance", "log_likelihood", "noise"]
CART = """
    type: kf
    state: {x: {initial: 0, std: 2}, v: {initial: 1, std: 1}}
    controls: {pedal: {values: {a: msg.a}}}
    process: {derivative: {x: v, v: a}, noise: {v: 0.3}}
    sensors: {s: {measure: {x: {std: 0.5}}}}
    publish: {forecast: [500ms, 1m]}
"""


@pytest.mark.parametrize("kind", ["kf", "ekf", "ukf"])
def test_one_step_ahead_is_the_kalman_predictor_with_time_varying_matrices(kind):
    target = make(f"""
        type: {kind}
        state: {{p: {{initial: 1, std: 1}}, q: {{initial: -1, std: 2}}}}
        controls: {{c: {{values: {{u: msg.u}}}}}}
        process:
          period: 1
          F: [[0.9, 0.2 * sin(t)], [-0.1, 0.8]]
          B: [[1], [cos(t)]]
          Q: [[0.1 + 0.01 * t, 0], [0, 0.2]]
        sensors: {{s: {{measure: [y], H: [[1, 0.1 * t]], R: [[0.5]]}}}}
        publish: {{forecast: 1}}
    """)
    x, P = np.array([1.0, -1]), np.diag([1.0, 4])
    for t, (u, y) in enumerate(np.random.default_rng(0).normal(size=(15, 2))):
        A, B = np.array([[0.9, 0.2 * math.sin(t)], [-0.1, 0.8]]), np.array([1, math.cos(t)])
        C = np.array([1, 0.1 * t])
        S = C @ P @ C + 0.5
        L = A @ P @ C / S
        x = A @ x + B * u + L * (y - C @ x)
        P = A @ P @ A.T + np.diag([0.1 + 0.01 * t, 0.2]) - S * np.outer(L, L)
        target.step("c", {"u": u}, time=t)
        (ahead,) = target.step("s", {"y": y}, time=t)[0].fields["forecast"]
        assert ahead["time"] == t + 1
        assert_allclose(list(ahead["state"].values()), x, atol=1e-12)
        assert_allclose(ahead["covariance"], P, atol=1e-12)


def test_each_horizon_holds_the_controls_that_the_estimate_had():
    target = make(CART)
    target.step("pedal", {"a": 2}, time=0)
    (now,) = feed(target, [(1, 2.2)])
    target.step("pedal", {"a": -50}, time=1.2)
    for h, ahead in zip([0.5, 60], now.fields["forecast"], strict=True):
        F, Q = np.array([[1, h], [0, 1]]), 0.09 * np.array([[h**3 / 3, h**2 / 2], [h**2 / 2, h]])
        P = F @ now.covariance @ F.T + Q
        assert ahead["time"] == 1 + h
        assert_allclose(list(ahead["state"].values()), F @ now.mean + [h**2, 2 * h])
        assert_allclose(ahead["covariance"], P)
        assert_allclose(list(ahead["std"].values()), np.sqrt(np.diag(P)))


def test_a_late_reading_forecasts_from_the_newest_time():
    on_time = feed(make(CART), [(0, 0), (0.5, 1), (1, 1.5)])[-1]
    late = feed(make(CART), [(0, 0), (1, 1.5), (0.5, 1)])[-1]
    assert late.fields["forecast"] == on_time.fields["forecast"]


def test_a_forecast_angle_is_wrapped():
    section = level(state={"x": {"angle": True}}, publish={"forecast": 2})
    (now,) = feed(fusion.Filter(section | {"process": {"derivative": {"x": 1}}}), [(0, 3)])
    assert now.fields["forecast"][0]["state"]["x"] == pytest.approx(5 - math.tau)


def test_a_grid_forecasts_from_each_of_its_times():
    target = fusion.Filter(level(process={"noise": {"x": 1}}, publish={"every": 1, "forecast": 2}))
    estimates = feed(target, [(0, 3), (3.5, 3)])
    ahead = [estimate.fields["forecast"][0] for estimate in estimates]
    assert [(a["time"], a["covariance"][0][0]) for a in ahead] == [(t, 1 + t) for t in (2, 3, 4, 5)]


def test_a_model_that_counts_stamps_cannot_forecast():
    with pytest.raises(fusion.ConfigError, match=r"publish\.forecast.*`period`"):
        fusion.Filter(level(process={"next": {"x": "x"}}, publish={"forecast": 1}))


@pytest.mark.parametrize("kind", ["kf", "ukf"])
@pytest.mark.parametrize("reading", [{"a": 2, "b": -1}, {"b": -1}])
def test_included_fields_are_those_of_the_parts_that_were_read(kind, reading):
    H, R = np.array([[1, 0.5], [0.2, 1]]), np.array([[1, 0.3], [0.3, 2]])
    section = {
        "type": kind,
        "start": 0,
        "state": {"p": {"initial": 1, "std": 1}, "q": {"initial": 0, "std": 2}},
        "process": {"F": [[1, 1], [0, 1]], "noise": {"q": 1}},
        "sensors": {"s": {"measure": ["a", "b"], "H": H, "R": R}},
        "publish": {"include": INCLUDED},
    }
    fields = fusion.Filter(section).step("s", reading, time=1)[0].fields
    x, P, read = np.array([1, 0]), np.array([[5, 4], [4, 5]]), slice(2 - len(reading), 2)
    H, R = H[read], R[read, read]
    S = H @ P @ H.T + R
    assert fields["prior"]["state"] == {"p": 1, "q": 0}
    assert_allclose(fields["prior"]["covariance"], P)
    assert_allclose(np.array(fields["innovation_covariance"], float)[read, read], S)
    assert_allclose(np.array(fields["gain"])[:, read], P @ H.T @ np.linalg.inv(S))
    assert fields["noise"] == pytest.approx(dict(zip(reading, np.sqrt(np.diag(R)), strict=True)))
    expected = multivariate_normal(H @ x, S).logpdf(list(reading.values()))
    assert fields["log_likelihood"] == pytest.approx(expected)


@pytest.mark.parametrize("output", ["f", "f.smoothed"])
def test_a_csv_has_a_column_for_every_field(tmp_path, output):
    log = "t,x\n0,1\n1,2\n0.5,4\n"
    publish = {"forecast": [1, 2], "include": INCLUDED, "stale": 5}
    for path in ("out.csv", "out.jsonl"):
        sink = {"type": "file", "path": path, "inputs": [output]}
        config = replaying(sink=sink, process={"noise": {"x": 1}}, publish=publish, smooth="all")
        lines, _ = run(tmp_path, config, log_csv=log)
    rows = list(csv.DictReader((tmp_path / "out.csv").read_text().splitlines()))
    assert len(rows) == 3
    for line, row in zip(lines, rows, strict=True):
        numbers = {name: v for name, v in flatten(line).items() if isinstance(v, float)}
        assert {name: float(row[name]) for name in numbers} == numbers
