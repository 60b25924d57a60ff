"""`fusion report`: findings against simulations with known faults, thinning, and the page."""

import json
import re

import numpy as np
import pytest
from browser import MARKUP, visiting
from support import ROOT, fusion

from fusion.errors import ConfigError
from fusion.report.offline import Report
from fusion.report.series import Thinned

TANK = """
sources:
  rig:
    type: simulator
    seed: {seed}
    duration: {seconds}s
    state: {{level: {{initial: 5}}}}
    process: {{noise: {{level: 0.1}}}}
    sensors:
      a: {{rate: 1, measure: {{level: {{std: 1}}}}}}
      b: {{rate: 1, measure: {{level: {{model: level + {offset}, std: 1}}}}}}
filters:
  tank:
    type: kf
    state: {{level: {{}}}}
    process: {{noise: {{level: {noise}}}}}
    sensors:
      a: {{input: rig.a, measure: {{level: {{std: {std}}}}}, {gate}}}
      {more}
"""
SECOND_SENSOR = "b: {input: rig.b, measure: {level: {std: 1}}}"
LOGGED = """
sources: {log: {type: replay, path: log.jsonl, time: t, key: id}}
store: state.db
filters:
  f:
    type: kf
    state: {x: {}, y: {}}
    process: {noise: {x: 0.1, y: 0.1}}
    sensors:
      "<b>gps": {input: log, gate: {sigma: 5}, measure: {x: {std: 1}, y: {std: 1}}}
sinks: {out: {type: file, inputs: [f], path: out.jsonl}}
"""


def tank(folder, **changes):
    settings = {"seed": 1, "seconds": 2000, "offset": 0, "noise": 0.1, "std": 1}
    (folder / "tank.yaml").write_text(TANK.format(**settings | {"gate": "", "more": ""} | changes))
    return Report(folder / "tank.yaml").gather()


def findings(report):
    return {finding["kind"]: finding for finding in report["findings"]}


def logged(folder, rows):
    lines = (json.dumps({"t": t, "id": key, "x": x, "y": -x}) + "\n" for t, key, x in rows)
    (folder / "log.jsonl").write_text("".join(lines))
    (folder / "p.yaml").write_text(LOGGED)
    return folder / "p.yaml"


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("seconds", [100, 3000])
def test_a_well_tuned_filter_raises_no_alarm(tmp_path, seed, seconds):
    report = tank(tmp_path, seed=seed, seconds=seconds, more=SECOND_SENSOR)
    assert list(findings(report)) == ["consistent"]


@pytest.mark.parametrize(("std", "kind"), [(1 / 3, "noise_low"), (3, "noise_high")])
def test_wrong_sensor_noise_is_told_with_its_factor_and_key(tmp_path, std, kind):
    found = findings(tank(tmp_path, std=std))
    key = r"`filters.tank.sensors.a.measure.level.std` by ([\d.]+)"
    assert float(re.search(key, found[kind]["advice"])[1]) == pytest.approx(1 / std, rel=0.15)
    assert not found.keys() & {"correlated", "biased", "process_high"}


@pytest.mark.parametrize(
    ("changes", "kinds", "key"),
    [
        ({"noise": 0.002}, ["correlated", "nees_high"], "filters.tank.process.noise"),
        ({"noise": 3}, ["process_high"], "filters.tank.process.noise"),
        ({"offset": 1.5, "more": SECOND_SENSOR}, ["biased"], "filters.tank.sensors."),
        ({"std": 0.3, "gate": "gate: {sigma: 3}"}, ["gated", "noise_low"], "sensors.a.gate"),
    ],
)
def test_a_fault_is_named_with_what_to_change(tmp_path, changes, kinds, key):
    found = findings(tank(tmp_path, **changes))
    assert found.keys() >= set(kinds)
    assert key in found[kinds[0]]["advice"]


def test_every_estimate_meets_its_truth(tmp_path):
    series = tank(tmp_path, seconds=1500)["plots"][0][0]
    (_, mean, std), (_, truth), (_, nees) = (series[n] for n in ("state/0", "truth/0", "nees"))
    assert nees == pytest.approx((np.subtract(mean, truth) / std) ** 2, abs=0.01)


def test_thinning_keeps_the_ends_and_every_lone_spike():
    rows = np.column_stack([np.arange(200_000.0), np.random.default_rng(0).normal(size=200_000)])
    rows[[777, 123_456], 1] = 50, -40
    series = Thinned(100, [1])
    for batch in np.array_split(rows, 77):
        series.add(batch)
        assert len(series.rows) <= 200
    assert {0, 777, 123_456, 199_999} <= set(series.columns()[0])


def test_a_fleet_shows_the_busiest_the_troubled_and_those_asked_for(tmp_path):
    rows = [(t, f"k{k}", 0) for k in range(30) for t in range(10 + k)]
    rows += [(t, "jumps", 500 * (t > 5)) for t in range(15)] + [(0, "k1", 3)] * 20
    config = logged(tmp_path, rows)
    report = Report(config).gather(["k2"])
    why = {each["key"]: each["why"] for each in report["filters"][0]["keys"]}
    assert [why[key] for key in ("k2", "k29", "jumps")] == ["asked for", "busiest", "most troubled"]
    assert (len(why), report["filters"][0]["keyCount"]) == (13, 31)
    jumps = report["plots"][0][list(why).index("jumps")]
    assert set(jumps["reading/0/0/gated"][1]) == set(jumps["reset/0"][1]) == {500}
    assert findings(report).keys() >= {"resets", "drops"}
    with pytest.raises(ConfigError, match="jumps"):
        Report(config).gather(["jump"])


def test_a_late_reading_is_drawn_at_its_own_time(tmp_path):
    config = logged(tmp_path, [(0, "a", 1), (1, "a", 2), (0.5, "a", 3)])
    assert Report(config).gather()["plots"][0][0]["reading/0/0/fused"] == [[0, 0.5, 1], [1, 3, 2]]


def test_geodetic_readings_are_drawn_in_metres():
    series = Report(ROOT / "configs/ships.yaml").gather()["plots"][0][0]
    times, east = series["reading/0/0/fused"]
    assert 1 < np.std(east - np.interp(times, *series["state/0"][:2])) < 15


def test_an_input_is_never_overwritten(tmp_path):
    config = logged(tmp_path, [(0, "a", 1)])
    assert fusion("report", config, "-o", tmp_path / "log.jsonl").returncode == 2


def test_the_page_draws_offline_and_shows_markup_as_text(tmp_path):
    rows = [(t, key, 99 if t == 20 else t % 2) for key in ("plain", MARKUP) for t in range(40)]
    assert fusion("report", logged(tmp_path, rows), cwd=tmp_path).returncode == 0
    assert {path.name for path in tmp_path.iterdir()} == {"p.yaml", "log.jsonl", "report.html"}
    with visiting((tmp_path / "report.html").as_uri()) as page:
        page.select_option("#key", index=1)
        page.wait_for_selector("body[data-drawn='2']")
        assert MARKUP in page.locator("#key option:checked").text_content()
        assert page.locator(".plot:has(.scatterlayer .trace)").count() == 6
        legends = set(page.locator(".legendtext").all_text_contents())
        assert legends >= {"<b>gps", "95% ellipse", "gated", "gated, off scale", "estimate"}
        assert "gated" in page.inner_text("#drops")
