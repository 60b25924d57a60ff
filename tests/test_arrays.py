"""Whole series from Python. The references are statsmodels, closed forms, and `step`."""

import numpy as np
import pandas as pd
import pytest
from builders import level, section
from numpy.testing import assert_allclose, assert_array_equal
from statsmodels.tsa.statespace.mlemodel import MLEModel

import fusion
from fusion import kernels

F, Q = np.array([[0.9, 0.2], [0, 0.7]]), np.array([[0.3, 0.1], [0.1, 0.2]])
H, R = np.array([[1, 0], [0.5, 1]]), np.array([[0.5, 0.2], [0.2, 0.4]])
PAIR = {
    "type": "kf",
    "state": {"p": {"initial": 1, "std": 2}, "q": {"initial": 0, "std": 2}},
    "process": {"F": F.tolist(), "Q": Q.tolist(), "period": 1},
    "sensors": {"s": {"measure": ["a", "b"], "H": H.tolist(), "R": R.tolist()}},
}
WALK = level(process={"noise": {"x": 0.3}})
CART = """
    type: %s
    state: {x: {initial: 0, std: 1}, heading: {initial: 3, std: 0.3, angle: true}}
    controls: {drive: {input: s, values: {v: msg.u}}}
    process: {derivative: {x: v*cos(heading), heading: 0.1}, noise: {v: 0.2, heading: 0.05}}
    sensors: {s: {measure: {x: {model: x + 0.1*sin(x), std: 0.5}}}}
"""
MODELS = {
    "ekf": section(CART % "ekf"),
    "ukf": section(CART % "ukf"),
    "waits": section("""
        type: kf
        preset: {type: constant_velocity, axes: [x, y], noise: 0.3}
        sensors:
          one: {input: s, measure: {x: {std: 1}}}
          two: {input: s, measure: {y: {std: 2}}}
    """),
    "start": WALK | {"start": -5, "state": {"x": {"initial": 0, "std": 1}}},
    "equations": WALK
    | {"sensors": {"s": {"measure": {"x": {"value": "2*msg.x + t/9", "std": "1 + msg.u**2"}}}}},
    "when": WALK | {"sensors": {"s": {"when": "msg.u > 0", "measure": {"x": {"std": 1}}}}},
    "adapt": WALK | {"sensors": {"s": {"adapt": True, "measure": {"x": {"std": 3}}}}},
    "geodetic": section("""
        type: kf
        preset: {type: constant_velocity, axes: 2, noise: 0.3}
        sensors: {s: {geodetic: {lat: 50 + msg.x/1e5, lon: msg.y/1e5, std: 2}}}
    """),
    "discrete": level(process={"next": {"x": "0.9*x"}, "noise": {"x": 0.3}}),
}


@pytest.fixture(scope="module")
def pair():
    return fusion.Filter(PAIR)


@pytest.fixture(scope="module")
def walk():
    return fusion.Filter(WALK)


def noise(*shape, gaps=0.0, seed=1):
    random = np.random.default_rng(seed)
    return np.where(random.random(shape) < gaps, np.nan, random.normal(size=shape))


def statsmodels_of(readings):
    model = MLEModel(readings, k_states=2)
    model["transition"], model["state_cov"], model["selection"] = F, Q, np.eye(2)
    model["design"], model["obs_cov"] = H, R
    model.ssm.initialize_known(np.array([1.0, 0]), 4 * np.eye(2))
    model.ssm.tolerance = 0
    return model.ssm.smooth()


def assert_as_stepped(config, data, times, *, smooth=False, input="s", key=None):
    """Each row equals the last estimate that `step` gives for it."""
    stepped, last = fusion.Filter(config | ({"smooth": "all"} if smooth else {})), {}
    for row, time in enumerate(times):
        fields = {name: column[row].item() for name, column in data.items()}
        for estimate in stepped.step(input, fields, time=float(time), key=key):
            last[row] = estimate
    if smooth:
        last = {np.argmin(abs(times - each.time)): each for each in stepped.finish()}
    whole = fusion.Filter(config)
    series = (whole.smooth if smooth else whole.filter)(data, times, keys=key and [key])
    assert len(last) > len(times) / 4
    for row, estimate in last.items():
        assert_allclose(series.mean[row], estimate.mean, atol=1e-7, err_msg=f"row {row}")
        assert_allclose(series.covariance[row], estimate.covariance, atol=1e-7)
    return series


def test_filter_and_smoother_equal_statsmodels_with_gaps_and_partial_rows(pair):
    readings = noise(200, 2, gaps=0.3)
    readings[[0, -1]] = np.nan
    expected, filtered, smoothed = (f(readings) for f in (statsmodels_of, pair.filter, pair.smooth))
    assert_allclose(filtered.mean, expected.filtered_state.T, atol=1e-10)
    assert_allclose(filtered.covariance, expected.filtered_state_cov.T, atol=1e-10)
    assert_allclose(smoothed.mean, expected.smoothed_state.T, atol=1e-10)
    assert_allclose(smoothed.covariance, expected.smoothed_state_cov.T, atol=1e-10)
    assert filtered.log_likelihood == pytest.approx(expected.llf_obs.sum())
    assert_array_equal(np.isnan(filtered.nis), np.isnan(readings).all(axis=1))


def test_each_of_thousands_of_series_is_its_own(pair):
    readings = noise(3001, 50, 2, gaps=0.1)
    before, series = readings.copy(), pair.smooth(readings)
    assert series.covariance.shape == (3001, 50, 2, 2)
    assert_array_equal(readings, before)
    for k in (0, 1499, 1500, 3000):
        expected = statsmodels_of(readings[k])
        assert_allclose(series.mean[k], expected.smoothed_state.T, atol=1e-10)
        assert series.log_likelihood[k] == pytest.approx(expected.llf_obs.sum())


@pytest.mark.parametrize(
    "form",
    [
        np.ndarray.tolist,
        np.asfortranarray,
        np.ma.masked_invalid,
        lambda a: a.astype(np.float32),
        lambda a: np.where(np.isnan(a), None, a).tolist(),
        lambda a: {"b": a[:, 1], "a": a[:, 0], "unused": "text"},
        lambda a: pd.DataFrame(a[:, ::-1], columns=["b", "a"]),
        lambda a: pd.DataFrame(a, columns=["a", "b"]).astype("Float64"),
    ],
)
def test_every_form_of_the_data_gives_the_same(pair, form):
    readings = np.round(4 * noise(20, 2, gaps=0.2))
    assert_allclose(pair.filter(form(readings)).mean, statsmodels_of(readings).filtered_state.T)


@pytest.mark.parametrize(
    ("given", "got"),
    [((1,), (1,)), ((5,), (5,)), ((5, 1), (5,)), ((3, 5), (3, 5)), ((3, 5, 1), (3, 5))],
)
def test_a_lone_field_needs_no_axis(walk, given, got):
    series = walk.smooth(np.ones(given, dtype=int))
    assert series["x"].shape == series.time.shape == series.gated.shape == got


@pytest.mark.parametrize(
    ("data", "time", "told"),
    [
        (np.ones((5, 3)), None, "last axis must hold"),
        (np.ones(2), None, "last axis must hold"),
        (np.ones((2, 2, 5, 2)), None, r"\(series, rows\)"),
        (np.ones((0, 2)), None, r"\(series, rows\)"),
        ({"c": [1]}, None, "The model reads"),
        ({"a": [1, 2], "b": [1]}, None, "differ in shape"),
        ({"a": [[1, 2], [1]], "b": [1]}, None, "pad the shorter"),
        ({"a": ["one"], "b": [1]}, None, "must be numbers"),
        ({"a": [1j], "b": [1]}, None, "must be numbers"),
        (np.ones((2, 2)), [0, 1, 2], "differ in shape"),
        (np.ones((2, 2)), [1, 0], "never go back"),
        (np.ones((2, 2)), [0, np.nan], "none missing"),
        (np.ones((2, 2)), ["a", "b"], "seconds or datetime64"),
    ],
)
def test_unsuitable_arrays_are_refused_in_plain_words(pair, data, time, told):
    with pytest.raises(ValueError, match=told):
        pair.filter(data, time)


def test_keys_must_be_one_for_each_series(walk):
    with pytest.raises(ValueError, match="1 keys for 2 series"):
        walk.filter(np.ones((2, 3)), keys="ab")


def test_a_constant_is_the_running_mean_from_its_first_reading():
    series = fusion.Filter(level()).filter([np.nan, 1, np.inf, 3, 8])
    assert_allclose(series["x"], [np.nan, 1, 1, 2, 4])
    assert_allclose(series.std[:, 0] ** -2, [np.nan, 1, 1, 2, 3])


def test_a_series_with_no_readings_has_no_estimates(walk):
    series = walk.smooth([[np.nan] * 3, [1, 1, 1]])
    assert_allclose(series["x"], [[np.nan] * 3, [1, 1, 1]])


def test_each_series_may_have_its_own_times(walk):
    times = np.array([[0, 1, 1], [5, 7, 105]])
    series = walk.filter([[0, np.nan, np.nan]] * 2, times)
    assert_allclose(series.std[..., 0] ** 2, 1 + 0.09 * (times - times[:, :1]))


@pytest.mark.parametrize("zone", [None, "Europe/Paris"])
def test_dates_are_times(walk, zone):
    dates = pd.date_range("2025-03-30", periods=3, freq="2h", tz=zone)
    for time in (dates, pd.Series(dates), list(dates.to_pydatetime())):
        series = walk.filter([0, np.nan, np.nan], time)
        assert_allclose(series.time, [each.timestamp() for each in dates], rtol=0)


def test_a_pandas_series_is_a_lone_field(walk):
    assert_allclose(walk.filter(pd.Series([2, None, 2], dtype="Int64"))["x"], 2)


@pytest.mark.parametrize("smooth", [False, True])
@pytest.mark.parametrize("name", MODELS)
def test_arrays_equal_steps(name, smooth):
    data = dict(zip("xyu", noise(3, 60, gaps=0.15), strict=True))
    data["y"][:3] = np.nan
    if name == "discrete":
        data["x"] = noise(60)
    assert_as_stepped(MODELS[name], data, np.cumsum(0.1 + abs(noise(60))).round(3), smooth=smooth)


@pytest.mark.parametrize("smooth", [False, True])
@pytest.mark.parametrize("step", [0, 50])
def test_a_gate_refuses_an_outlier_and_follows_a_real_step(step, smooth):
    config = WALK | {"sensors": {"s": {"gate": {"sigma": 4}, "measure": {"x": {"std": 1}}}}}
    x = noise(60) / 2 + step * (np.arange(60) >= 30)
    x[10] = 99
    series = assert_as_stepped(config, {"x": x}, np.arange(60.0), smooth=smooth)
    assert series.gated[10]
    assert series["x"][[10, -1]] == pytest.approx([0, step], abs=1)


def test_tables_are_read_by_field_and_by_key(tmp_path):
    (tmp_path / "posts.csv").write_text("id,at\n1,10\n2,-20\nleft,5\n")
    measure = {"x": {"model": "x - posts[msg.id].at + posts[key].at", "std": 1}}
    config = WALK | {
        "tables": {"posts": {"path": str(tmp_path / "posts.csv"), "key": "id"}},
        "state": {"x": {"initial": 0, "std": 9}},
        "sensors": {"s": {"measure": measure}},
    }
    data = {"x": noise(20), "id": np.array([1, 2] * 10)}
    assert_as_stepped(config, data, np.arange(20.0), key="left")
    data["id"] = np.array([1, 2, np.nan, 2] * 5)
    assert_as_stepped(config, data, np.arange(20.0), key="left")


def test_a_steady_gain_is_the_golden_ratio_for_unit_noises():
    process = {"next": {"x": "x"}, "noise": {"x": 1}, "period": 1}
    config = level(state={"x": {"initial": 0}}, process=process, gain="steady")
    series = assert_as_stepped(config, {"x": np.ones(9)}, np.arange(9.0))
    assert_allclose(1 - series["x"], ((3 - 5**0.5) / 2) ** np.arange(1, 10))


def test_the_kullback_leibler_filter_takes_arrays():
    config = {"type": "kl", "input": "s", "value": "msg.x", "coefficient": 0.5, "variance": 0.7}
    assert_as_stepped(config, {"x": noise(40)}, np.arange(40.0))


def test_arrays_leave_what_step_holds_alone():
    mean = fusion.Filter(level())
    mean.step("s", {"x": 1}, time=0)
    mean.smooth([7, 8, 9])
    assert mean.step("s", {"x": 3}, time=1)[0].state["x"] == pytest.approx(2)


@pytest.mark.parametrize("name", ["ukf", "waits", "adapt"])
def test_the_interpreter_gives_the_same_as_machine_code(name, monkeypatch):
    data = dict(zip("xyu", noise(3, 2, 20, gaps=0.2), strict=True))
    compiled = fusion.Filter(MODELS[name]).smooth(data)
    monkeypatch.setattr(kernels, "_can_compile", lambda: False)
    interpreted = fusion.Filter(MODELS[name]).smooth(data)
    assert_array_equal(interpreted.mean, compiled.mean)
    assert_array_equal(interpreted.covariance, compiled.covariance)
