"""The smoothers beside batch least squares and FilterPy."""

import math

import numpy as np
import pytest
from builders import feed, level, replaying, run, write
from filterpy import kalman
from numpy.testing import assert_allclose

import fusion

DRAWS = np.random.default_rng(1)
TIMES = np.cumsum(DRAWS.integers(1, 4, 24)) / 4
READINGS = list(zip(TIMES, TIMES + DRAWS.normal(size=24), strict=True))


def cart(std=2, **changes):
    section = {
        "type": "kf",
        "start": 0,
        "state": {"x": {"initial": 0, "std": std}, "v": {"initial": 0, "std": std}},
        "controls": {"pedal": {"values": {"a": "msg.a"}}},
        "process": {"derivative": {"x": "v", "v": "a"}, "noise": {"v": 0.5}},
        "sensors": {"s": {"measure": {"x": {"std": 1}}}},
        "smooth": "all",
    }
    return fusion.Filter(section | changes)


def walk(**changes):
    return fusion.Filter(level(process={"noise": {"x": 0.5}}, smooth="all") | changes)


def smoothed(target, readings):
    return [e for e in feed(target, readings) + target.finish() if e.status == "smoothed"]


def least_squares(readings, std=2, pedal=()):
    """The cart's whole path as one regression: a mean and a covariance for each reading."""
    times = sorted({0, *dict(readings), *dict(pedal)})
    picks = np.eye(2 * len(times)).reshape(len(times), 2, -1)
    rows, values, a = [picks[0] / std], [np.zeros(2)], 0
    for i, h in enumerate(np.diff(times)):
        a = dict(pedal).get(times[i], a)
        Q = 0.25 * np.array([[h**3 / 3, h**2 / 2], [h**2 / 2, h]])
        whiten = np.linalg.inv(np.linalg.cholesky(Q))
        rows.append(whiten @ (picks[i + 1] - np.array([[1, h], [0, 1]]) @ picks[i]))
        values.append(whiten @ [a * h**2 / 2, a * h])
    at = [picks[times.index(t)] for t, _ in readings]
    inverse = np.linalg.pinv(np.vstack(rows + [pick[:1] for pick in at]))
    path = inverse @ np.concatenate([*values, [y for _, y in readings]])
    return [(pick @ path, pick @ inverse @ inverse.T @ pick.T) for pick in at]


def pairs(estimates):
    return [(e.mean, e.covariance) for e in estimates]


def assert_match(estimates, expected, within=1e-9):
    for estimate, (mean, covariance) in zip(estimates, expected, strict=True):
        assert_allclose(estimate.mean, mean, atol=within)
        assert_allclose(estimate.covariance, covariance, atol=within)


@pytest.mark.parametrize("kind", ["kf", "ekf", "ukf"])
def test_the_linear_smoother_equals_batch_least_squares_with_controls(kind):
    pedal, target = [(0.1, 1), (TIMES[5], -2), (TIMES[11] + 0.1, 0.5)], cart(type=kind)
    messages = [(t, "pedal", {"a": a}) for t, a in pedal]
    for t, name, fields in sorted(messages + [(t, "s", {"x": y}) for t, y in READINGS]):
        target.step(name, fields, time=t)
    estimates = target.finish()
    assert [e.time for e in estimates] == list(TIMES)
    assert_match(estimates, least_squares(READINGS, pedal=pedal))


@pytest.mark.parametrize(("std", "within"), [(1e3, 1e-8), (1e6, 1e-3)])
def test_a_vague_prior_does_not_spoil_the_first_estimates(std, within):
    assert_match(smoothed(cart(std), READINGS), least_squares(READINGS, std), within)


def test_with_no_process_noise_the_path_is_the_fitted_line():
    target = cart(1e3, process={"derivative": {"x": "v"}})
    slope, offset = np.polyfit(*zip(*READINGS, strict=True), 1)
    assert_allclose([e.mean[0] for e in smoothed(target, READINGS)], offset + slope * TIMES, 1e-4)


def test_a_state_that_is_known_exactly_stays_so():
    state = {"x": {"initial": 0, "std": 2}, "v": {"initial": 1, "std": 0}}
    estimates = smoothed(cart(state=state, process={"derivative": {"x": "v"}}), READINGS)
    offset = sum(y - t for t, y in READINGS) / 24.25
    assert_match(estimates, [([offset + t, 1], np.diag([1 / 24.25, 0])) for t in TIMES])


def test_the_unscented_smoother_equals_filterpy():
    def swing(x, dt):
        return np.array([x[0] + 0.2 * x[1], x[1] - 0.4 * math.sin(x[0])])

    target = cart(
        0.7,
        type="ukf",
        sigma_points={"alpha": 0.8, "kappa": 1},
        process={"next": {"x": "x + 0.2*v", "v": "v - 0.4*sin(x)"}, "noise": {"x": 0.1, "v": 0.2}},
    )
    filtered = feed(target, [(t, math.sin(y)) for t, y in READINGS])
    points = kalman.MerweScaledSigmaPoints(2, alpha=0.8, beta=2, kappa=1)
    theirs = kalman.UnscentedKalmanFilter(2, 1, 1, lambda x: x[:1], swing, points)
    theirs.Q = np.diag([0.01, 0.04])
    means, covariances, _ = theirs.rts_smoother(*map(np.array, zip(*pairs(filtered), strict=True)))
    assert_match(target.finish(), zip(means, covariances, strict=True))


@pytest.mark.parametrize("kind", ["ekf", "ukf"])
def test_substeps_of_a_nonlinear_flow_are_smoothed_as_one_span(kind):
    process = {"derivative": {"x": "v + 1e-12 * sin(x)"}, "noise": {"v": 0.5}}
    estimates = smoothed(cart(type=kind, process=process), READINGS)
    assert_match(estimates, least_squares(READINGS), 1e-3)


@pytest.mark.parametrize("kind", ["kf", "ukf"])
def test_an_angle_is_smoothed_across_the_seam(kind):
    turning = [(t, 2.5 + 0.2 * y) for t, y in READINGS]
    wrapped = [(t, math.remainder(y, math.tau)) for t, y in turning]
    sensors = {"s": {"measure": {"x": {"std": 1, "angle": True}}}}
    ours = smoothed(walk(type=kind, state={"x": {"angle": True}}, sensors=sensors), wrapped)
    plain = smoothed(walk(), turning)
    assert_match(ours, [(math.remainder(e.mean[0], math.tau), e.covariance) for e in plain])


def test_a_gated_reading_gets_an_estimate_and_has_no_say():
    sensors = {"s": {"measure": {"x": {"std": 1}}, "gate": {"sigma": 5}}}
    estimates = smoothed(cart(sensors=sensors), [*READINGS[:9], (TIMES[9], 1e3), *READINGS[10:]])
    assert estimates.pop(9).time == TIMES[9]
    assert_match(estimates, least_squares(READINGS[:9] + READINGS[10:]))


def test_nothing_is_carried_back_across_a_reset():
    sensors = {"s": {"measure": {"x": {"std": 1}}, "gate": {"sigma": 4}}}
    estimates = smoothed(walk(sensors=sensors), [(t, 100 * (t >= 10)) for t in range(20)])
    assert [e.mean[0] for e in estimates[:10]] == [0] * 10
    assert [e.mean[0] for e in estimates[14:]] == [100] * 6


def test_nothing_is_carried_back_across_a_clock_that_was_set_back():
    first, second = [(1000 + t, 0) for t in range(10)], [(t, 50) for t in range(20)]
    estimates = smoothed(walk(), first + second)
    assert [e.mean[0] for e in estimates if e.time >= 1000] == [0] * 10
    assert {e.mean[0] for e in estimates if e.time < 1000} == {50}


def test_nothing_is_carried_back_to_a_key_that_had_expired():
    target = walk(state={"x": {"initial": 0, "std": 5}}, keys={"expire": 10})
    estimates = feed(target, [(0, 0), (1, 0), (20, 50), (21, 50)]) + target.finish()
    assert [e.mean[0] for e in estimates if e.status == "smoothed" and e.time < 2] == [0, 0]


@pytest.mark.parametrize("smooth", ["all", 3])
def test_late_repeated_and_junk_readings_change_nothing(smooth):
    order = [1, 0, 2, 4, 3, 3, *range(5, 24)]
    readings = [READINGS[i] for i in order]
    readings.insert(12, (TIMES[10] + 0.1, "junk"))
    expected = pairs(smoothed(cart(smooth=smooth), READINGS))
    assert_match(smoothed(cart(smooth=smooth), readings), expected)


def test_a_stray_stamp_leaves_no_trace_in_a_whole_log():
    estimates = smoothed(cart(), [*READINGS[:9], (1e4, 3), *READINGS[9:]])
    kept = [reading for reading in READINGS if reading[0] in {e.time for e in estimates}]
    assert len(kept) >= 22
    assert_match(estimates, least_squares(kept))


def test_a_stray_stamp_does_not_stop_a_fixed_lag():
    estimates = smoothed(cart(smooth=3), [*READINGS[:9], (1e4, 3), *READINGS[9:]])
    times = [e.time for e in estimates]
    assert times == sorted(set(times))
    assert times[-1] == TIMES[-1]
    assert len(times) >= 22


def test_keys_are_smoothed_apart():
    target = cart()
    for t, y in READINGS:
        feed(target, [(t, y)], key="a")
        feed(target, [(t, -y)], key="b")
    estimates, expected = target.finish(), least_squares(READINGS)
    assert_match([e for e in estimates if e.key == "a"], expected)
    assert_match([e for e in estimates if e.key == "b"], [(-x, P) for x, P in expected])


def test_a_fixed_lag_publishes_as_soon_as_it_has_seen_that_far_ahead():
    target, published = cart(smooth="3s"), 0
    for count, reading in enumerate(READINGS, 1):
        due = [e for e in feed(target, [reading]) if e.status == "smoothed"]
        ready = sum(reading[0] - 3 >= TIMES)
        assert_match(due, least_squares(READINGS[:count])[published:ready])
        published = ready
    assert_match(target.finish(), least_squares(READINGS)[published:])


@pytest.mark.parametrize(("changes", "most"), [({"smooth": 3}, 3), ({"history": 20}, 20)])
def test_a_fixed_lag_holds_back_a_bounded_number_of_readings(changes, most):
    target = walk(**{"smooth": "1d"} | changes)
    feed(target, [(t, 0) for t in range(300)])
    assert len(target.finish()) == most


def test_a_pipeline_publishes_on_the_smoothed_output(tmp_path):
    sink = {"type": "file", "path": "out.jsonl", "inputs": ["f.smoothed"]}
    lines, _ = run(tmp_path, replaying(sink=sink, smooth="all"), log_csv="t,x\n0,1\n1,2\n2,6\n")
    assert [(line["time"], line["status"]) for line in lines] == [(t, "smoothed") for t in range(3)]
    assert [line["state"]["x"] for line in lines] == pytest.approx([3] * 3)


def test_only_a_lag_is_allowed_on_a_source_that_never_ends(tmp_path):
    def live(smooth):
        source = {"log": {"type": "mqtt", "topic": "a"}}
        return write(tmp_path, replaying(smooth=smooth) | {"sources": source})

    fusion.load(live("3s"))
    with pytest.raises(fusion.ConfigError, match=r"yaml:\d+: filters\.f\.smooth: .*never ends"):
        fusion.load(live("all"))


@pytest.mark.parametrize("smooth", [0, -1, "al", True])
def test_a_lag_that_is_no_length_of_time_is_refused(smooth):
    with pytest.raises(fusion.ConfigError, match="smooth"):
        walk(smooth=smooth)
