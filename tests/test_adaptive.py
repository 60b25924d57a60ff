"""Sensors that learn their noise, on readings whose true noise is known."""

import numpy as np
import pytest
from builders import feed, level, replaying, run

import fusion

NOISE = np.random.default_rng(6).normal(size=4000)


def adaptive(adapt=True, drift=0.02, kind="kf", **sensor):
    sensors = {"s": {"measure": {"x": {"std": 1}}, "adapt": adapt} | sensor}
    publish, process = {"include": ["noise"]}, {"noise": {"x": drift}}
    return level(type=kind, sensors=sensors, process=process, publish=publish)


def learned(section, values, part="x"):
    estimates = feed(fusion.Filter(section), enumerate(values))
    return np.array([e.fields["noise"].get(part, np.nan) for e in estimates[1:]])


@pytest.mark.parametrize("std", [0.1, 1, 10])
def test_it_learns_the_true_noise(std):
    assert learned(adaptive(), std * NOISE)[1500:].mean() == pytest.approx(std, rel=0.08)


def test_the_motion_of_the_state_is_not_taken_for_noise():
    truth = np.random.default_rng(7).normal(size=4000).cumsum()
    assert learned(adaptive(drift=1), truth + 2 * NOISE)[1000:].mean() == pytest.approx(2, rel=0.06)


def test_a_tight_gate_does_not_talk_the_noise_down():
    section = adaptive(gate={"probability": 0.95})
    assert learned(section, NOISE)[1000:].mean() == pytest.approx(1, rel=0.08)


@pytest.mark.parametrize("memory", [10, 200])
def test_the_past_fades_over_the_memory(memory):
    known = {"state": {"x": {"initial": 0, "std": 0}}}
    variances = learned(adaptive({"memory": memory}, drift=0) | known, [3, -3] * 20) ** 2
    assert variances == pytest.approx(9 - 8 * (1 - 1 / memory) ** np.arange(2, 41))


@pytest.mark.parametrize(("std", "bound"), [(0, 0.5), (100, 3)])
def test_it_stays_within_its_bounds(std, bound):
    stds = learned(adaptive({"memory": 10, "least": 0.5, "most": 3}), std * NOISE[:200])
    assert stds[-1] == pytest.approx(bound)
    assert ((stds >= 0.5) & (stds <= 3)).all()


def test_a_gated_reading_teaches_nothing():
    section, values = adaptive(gate={"sigma": 5}), list(NOISE[:40])
    clean = learned(section, [*values[:20], None, *values[20:]])
    spoilt = learned(section, [*values[:20], 1e3, *values[20:]])
    assert spoilt[19] == spoilt[18]
    assert np.delete(spoilt, 19) == pytest.approx(clean, rel=1e-12)


def test_a_late_reading_gives_the_same_result_as_one_on_time():
    readings = list(enumerate(3 * NOISE[:8]))
    on_time = feed(fusion.Filter(adaptive()), readings)
    late = feed(fusion.Filter(adaptive()), [readings[i] for i in (1, 0, 2, 4, 3, 5, 6, 7)])
    assert late[-1].fields == on_time[-1].fields


def test_each_part_learns_alone_and_only_when_it_is_read():
    section = adaptive(measure={"x": {"std": 1}, "y": {"model": "x", "std": 1}})
    values = [{"x": 0.5 * a} | ({"y": 4 * b} if a > 0 else {}) for a, b in NOISE.reshape(-1, 2)]
    assert learned(section, values)[1000:].mean() == pytest.approx(0.5, rel=0.1)
    assert np.nanmean(learned(section, values, "y")[1000:]) == pytest.approx(4, rel=0.1)


@pytest.mark.parametrize("kind", ["ekf", "ukf"])
def test_a_nonlinear_sensor_learns_too(kind):
    section = adaptive(kind=kind, drift=0.001, measure={"x": {"model": "x ** 2", "std": 1}})
    section["state"] = {"x": {"initial": 3, "std": 0.5}}
    assert learned(section, 9 + 0.3 * NOISE)[1500:].mean() == pytest.approx(0.3, rel=0.08)


def test_each_key_learns_alone_in_a_pipeline(tmp_path):
    stds = {"a": 0.3, "b": 5}
    log = [{"t": t, "id": k, "x": s * NOISE[t]} for t in range(900) for k, s in stds.items()]
    lines, _ = run(tmp_path, replaying("log.jsonl", {"key": "id"}, **adaptive()), log_jsonl=log)
    assert {line["key"]: line["noise"]["x"] for line in lines[-2:]} == pytest.approx(stds, rel=0.2)


@pytest.mark.parametrize("settings", [{"memory": 1}, {"least": 0}, {"most": 0.5}, "often"])
def test_settings_that_make_no_sense_are_refused(settings):
    with pytest.raises(fusion.ConfigError, match=r"sensors\.s\.adapt"):
        fusion.Filter(adaptive(settings))
