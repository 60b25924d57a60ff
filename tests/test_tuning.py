"""Noise by maximum likelihood. The references are the simulation's own values, and statsmodels."""

import math

import numpy as np
import pytest
import support
import yaml
from builders import level, replaying, write
from scipy.signal import lfilter
from statsmodels.tsa.arima.model import ARIMA

import fusion
from fusion.tuning.logs import LogTuner

PROCESS, SENSOR = 0.5, 2.0


def track(rows, seed=1):
    """Readings of a constant-velocity track, a second apart."""
    random = np.random.default_rng(seed)
    kicks = PROCESS * random.multivariate_normal([0, 0], [[1 / 3, 1 / 2], [1 / 2, 1]], rows)
    speed = np.cumsum(kicks[:, 1]) - kicks[:, 1]
    return np.cumsum(speed + kicks[:, 0]) + SENSOR * random.normal(size=rows)


def wander(*shape, seed=1):
    """Readings of a random walk, a second apart."""
    kicks, errors = np.random.default_rng(seed).normal(size=(2, *shape))
    return PROCESS * np.cumsum(kicks, axis=-1) + SENSOR * errors


def tracker(process=1, sensor=1, **settings):
    return {
        "type": "kf",
        "preset": {"type": "constant_velocity", "axes": ["x"], "noise": process},
        "sensors": {"s": {"measure": {"x": {"std": sensor}}} | settings},
    }


def found(tuning):
    return [value.new for value in tuning.values.values()]


def log(readings):
    return "t,x\n" + "".join(f"{t},{x}\n" for t, x in enumerate(readings))


def tuned_text(path, *parameters):
    tuner = LogTuner(path, [], parameters)
    return dict(tuner.run(lambda _: None)), tuner.rewriter.text()


@pytest.mark.parametrize("factors", [(1, 1), (100, 100), (0.01, 0.01), (100, 0.01), (0.01, 100)])
def test_both_noises_are_recovered_from_guesses_100_times_off(factors):
    readings = track(20_000)
    tuning = fusion.Filter(tracker(PROCESS * factors[0], SENSOR * factors[1])).tune(readings)
    assert found(tuning) == pytest.approx([PROCESS, SENSOR], rel=0.05)
    for value, truth in zip(tuning.values.values(), (PROCESS, SENSOR), strict=True):
        assert abs(value.new - truth) < 4 * value.std < 0.1 * truth
    assert tuning.nis["s"][1] == pytest.approx(1, abs=0.01)
    again = fusion.Filter(tuning.config).filter(readings)
    assert again.log_likelihood == pytest.approx(tuning.log_likelihood)


@pytest.mark.parametrize(("factor", "size"), [(1, 30), (0.01, 1e3), (100, 1e3), (1, 1e6)])
def test_one_percent_of_outliers_on_a_gated_sensor_do_not_mislead(factor, size):
    readings, random = track(4000), np.random.default_rng(2)
    readings[random.choice(4000, 40)] += size * random.standard_t(3, 40)
    config = tracker(PROCESS / factor, SENSOR * factor, gate={"sigma": 3})
    assert found(fusion.Filter(config).tune(readings)) == pytest.approx([PROCESS, SENSOR], rel=0.15)


def test_long_tails_do_not_let_the_gate_eat_the_data(caplog):
    random = np.random.default_rng(1)
    readings = random.normal(size=1000) * np.exp(random.uniform(-12, 0, 1000))
    config = level(sensors={"s": {"gate": {"sigma": 4}, "measure": {"x": {"std": 1}}}})
    [std] = found(fusion.Filter(config).tune(readings))
    assert np.mean(abs(readings) > 4 * std) < 0.1
    assert "long tails" in caplog.text


def test_the_noise_of_a_constant_is_the_sample_deviation_with_its_known_error():
    readings = np.random.default_rng(1).normal(7, 3, 500)
    [value] = fusion.Filter(level()).tune(readings).values.values()
    assert value.new == pytest.approx(readings.std(ddof=1), rel=1e-3)
    assert value.std == pytest.approx(value.new / math.sqrt(2 * 499), rel=0.02)


def test_all_keys_of_a_log_count_together(tmp_path):
    readings = wander(300, 12) + 100 * np.arange(300)[:, None]
    rows = [{"t": t, "id": k, "x": x} for (t, k), x in np.ndenumerate(readings.T)]
    config = replaying("log.jsonl", {"key": "id"}, process={"noise": {"x": 9}})
    tunings, _ = tuned_text(write(tmp_path, config, log_jsonl=rows))
    assert found(tunings["f"]) == pytest.approx([PROCESS, SENSOR], rel=0.15)
    arrays = fusion.Filter(level(process={"noise": {"x": 9}})).tune(readings)
    assert found(arrays) == pytest.approx(found(tunings["f"]), rel=1e-3)


@pytest.mark.parametrize("guess", [0, 0.3])
def test_arma_coefficients_and_their_errors_match_statsmodels(guess):
    readings = 5 + lfilter([1, 0.4], [1, -0.7], np.random.default_rng(1).normal(0, 2, 1500))
    config = {
        "type": "kf",
        "parameters": {"a": guess, "b": guess, "m": guess},
        "preset": {"type": "arma", "ar": ["a"], "ma": ["b"], "mean": "m", "name": "x"},
        "sensors": {"s": {"measure": {"x": {}}}},
    }
    values = fusion.Filter(config).tune(readings, parameters=["m", "a", "b"]).values
    expected = ARIMA(readings, order=(1, 0, 1)).fit(cov_type="approx")
    own = [values[f"parameters.{name}"] for name in "mab"]
    assert [each.new for each in own] == pytest.approx(expected.params[:3], rel=0.01)
    assert [each.std for each in own] == pytest.approx(expected.bse[:3], rel=0.05)
    assert values["preset.noise"].new ** 2 == pytest.approx(expected.params[3], rel=0.01)


def test_a_named_parameter_is_the_slope_of_a_regression():
    u, errors = np.random.default_rng(1).normal(size=(2, 500))
    x = 3 - 40 * u + errors
    measure = {"x": {"model": "x + gain*msg.u", "std": 1}}
    state = {"x": {"initial": 0, "std": 1000}}
    config = level(state=state, parameters={"gain": 1}, sensors={"s": {"measure": measure}})
    tuning = fusion.Filter(config).tune({"x": x, "u": u}, parameters="gain")
    assert tuning.values["parameters.gain"].new == pytest.approx(np.polyfit(u, x, 1)[0], abs=0.005)
    with pytest.raises(fusion.ConfigError, match="Did you mean 'gain'"):
        fusion.Filter(config).tune({"x": x, "u": u}, parameters=["gian"])


def test_a_full_matrix_is_scaled_and_a_diagonal_one_tuned_by_entry():
    shape = [[1 / 3, 1 / 2], [1 / 2, 1]]
    config = {
        "type": "kf",
        "state": {"x": {"initial": 0, "std": 9}, "v": {"initial": 0, "std": 9}},
        "process": {"F": [[1, 1], [0, 1]], "Q": shape},
        "sensors": {"s": {"measure": ["x"], "H": [[1, 0]], "R": [[1]]}},
    }
    tuned = fusion.Filter(config).tune(track(10_000)).config
    Q, R = np.array(tuned["process"]["Q"], float), np.array(tuned["sensors"]["s"]["R"], float)
    assert Q / shape == pytest.approx(PROCESS**2, rel=0.15)
    assert R.item() == pytest.approx(SENSOR**2, rel=0.15)


def test_an_equation_gets_a_factor():
    random = np.random.default_rng(1)
    accuracy = random.uniform(1, 9, 2000)
    data = {"x": 3 * accuracy * random.normal(size=2000), "accuracy": accuracy}
    config = level(sensors={"s": {"measure": {"x": {"std": "msg.accuracy"}}}})
    tuning = fusion.Filter(config).tune(data)
    [value] = tuning.values.values()
    assert value.new == pytest.approx(3, rel=0.05)
    assert "factor" in value.note
    assert fusion.Filter(tuning.config).filter(data).nis[1:].mean() == pytest.approx(1, abs=0.01)


def test_fixes_are_tuned_in_metres():
    data = {"lat": wander(2000) / 110_574, "lon": wander(2000, seed=2) / 111_319}
    config = {
        "type": "kf",
        "preset": {"type": "random_walk", "axes": 2},
        "sensors": {"s": {"geodetic": {"lat": "msg.lat", "lon": "msg.lon", "std": 30}}},
    }
    assert found(fusion.Filter(config).tune(data)) == pytest.approx([PROCESS, SENSOR], rel=0.15)


def test_values_that_the_data_cannot_tell_are_said_to_be_so():
    state = {"x": {}, "unseen": {"initial": 0, "std": 1}}
    config = level(state=state, process={"noise": {"x": 5, "unseen": 0.7}})
    values = fusion.Filter(config).tune(np.tile([1, -1], 200)).values
    assert values["process.noise.unseen"][:3] == (0.7, 0.7, math.inf)
    assert "cannot tell it from zero" in values["process.noise.x"].note
    assert not values["sensors.s.measure.x.std"].note


def test_two_noises_that_only_add_up_have_the_right_sum_and_a_note():
    state = {name: {"initial": 0, "std": 5} for name in "ab"}
    sensors = {"s": {"measure": {"x": {"model": "a + b", "std": 1}}}}
    config = level(state=state, process={"noise": {"a": 3, "b": 3}}, sensors=sensors)
    a, b, _ = fusion.Filter(config).tune(wander(3000)).values.values()
    assert math.inf in (a.std, b.std)
    assert math.hypot(a.new, b.new) == pytest.approx(PROCESS, rel=0.15)


def test_readings_that_never_change_give_no_confident_noise():
    tuning = fusion.Filter(level(process={"noise": {"x": 1}})).tune(np.ones(100))
    assert all(value.note for value in tuning.values.values())
    assert np.isfinite(fusion.Filter(tuning.config).filter([1, 2]).mean).all()


def test_data_with_no_readings_is_refused():
    with pytest.raises(fusion.ConfigError, match="none of this data"):
        fusion.Filter(level()).tune([np.nan] * 5)


WRITTEN = """\
# Température
sources:
  log: {type: replay, path: "${TUNED_LOG:-log.csv}", time: t}  # a day
filters:
  f:
    type: kf
    preset:
      type: random_walk  # it drifts
      axes: [x]
    sensors:
      s: {input: log, measure: {x: {std: &probe "${TUNED_STD:-9}"}}}  # a guess
  g:
    type: kf
    state: {x: {}}
    process: {noise: {x: 7}}
    sensors:
      s: {input: log, measure: {x: {std: *probe}}}
sinks:
  out: {type: file, inputs: [f, g], path: out.jsonl}
"""


@pytest.mark.parametrize("end", ["\n", "\r\n"])
def test_only_the_numbers_change_in_the_written_file(tmp_path, end):
    path = write(tmp_path, "", log_csv=log(wander(2000)))
    path.write_bytes(WRITTEN.replace("\n", end).encode())
    tunings, text = tuned_text(path)
    (noise, std), [own] = found(tunings["f"]), found(tunings["g"])
    assert [noise, std, own] == pytest.approx([PROCESS, SENSOR, PROCESS], rel=0.15)
    expected = WRITTEN.replace(":-9", f":-{std:.6g}").replace("x: 7", f"x: {own:.6g}")
    expected = expected.replace("type: random", f"noise: {noise:.6g}\n      type: random")
    assert text == expected.replace("\n", end)


def test_a_filter_is_tuned_on_what_the_tuned_one_before_it_gives(tmp_path):
    config = replaying(process={"noise": {"x": 50}})
    sensors = {"s": {"input": "f", "measure": {"x": {"value": "msg.state.x", "std": 1}}}}
    config["filters"] = {"second": level(sensors=sensors)} | config["filters"]
    tunings, _ = tuned_text(write(tmp_path, config, log_csv=log(wander(500))))
    first = fusion.Filter(tunings["f"].config).filter(wander(500))
    assert found(tunings["second"]) == pytest.approx([first["x"].std(ddof=1)], rel=1e-3)


def test_the_command_reports_and_touches_neither_sinks_nor_its_input(tmp_path):
    config = replaying(process={"noise": {"x": 50}})
    path = write(tmp_path, config, log_csv=log(wander(2000)), out_jsonl="precious")
    before = path.read_bytes()
    done = support.fusion("tune", path, "--output", tmp_path / "tuned.yaml")
    assert (done.returncode, done.stdout) == (0, "")
    assert all(word in done.stderr for word in ("round 1", "old", "new", "±", "NIS"))
    tuned = yaml.safe_load((tmp_path / "tuned.yaml").read_text())
    assert tuned["filters"]["f"]["process"]["noise"]["x"] == pytest.approx(PROCESS, rel=0.15)
    for output in (path, tmp_path / "log.csv"):
        assert support.fusion("tune", path, "--output", output).returncode == 2
    assert path.read_bytes() == before
    assert (tmp_path / "out.jsonl").read_text() == "precious"


def test_a_live_source_is_refused(tmp_path):
    config = replaying() | {"sources": {"log": {"type": "push", "time": "t"}}}
    with pytest.raises(fusion.ConfigError, match=r"sources\.log: .*needs a log"):
        tuned_text(write(tmp_path, config))
