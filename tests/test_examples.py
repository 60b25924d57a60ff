"""Every pipeline in configs/ and simulators/ is run, and judged against its rig's truth.

Those for devices have no rig, and are run in test_devices.py. The one for a cluster is run
in test_compose.py.
"""

import asyncio
import csv
import math
import os
import shutil
from collections import defaultdict
from statistics import fmean

import pytest
import test_devices
import yaml
from support import ROOT, fusion, json_lines

from fusion import load

LOGS = ROOT / "simulators" / "logs"
RECORDED = ["radar-lidar", "sales-forecast", "ships", "uwb-robot"]
LIVE = ["thermometers", "vehicle"]
DEVICES = ["esphome", "owntracks", "tasmota", "things-stack", "zigbee2mqtt"]


def read(path):
    """The records of a log, with numbers as numbers."""
    if path.suffix == ".jsonl":
        return json_lines(path.read_text())
    with path.open(newline="") as file:
        return [
            {k: v if k in ("key", "sensor", "anchor", "id") else float(v) for k, v in row.items()}
            for row in csv.DictReader(file)
        ]


def moment(record):
    return record.get("key"), round(record["t"], 3)


def states(estimates):
    """The last estimate of each moment, shaped like a record of the truth."""
    records = [{"t": each["time"], "key": each.get("key"), **each["state"]} for each in estimates]
    return list({moment(record): record for record in records}.values())


def error(records, truth, *names):
    """The root mean square distance from the truth."""
    true = {moment(record): record for record in truth}
    return math.sqrt(
        fmean(sum((record[n] - true[moment(record)][n]) ** 2 for n in names) for record in records)
    )


@pytest.fixture
def replay(capfd):
    """Runs a pipeline on its recorded log. Gives what it printed, and the truth."""

    def run(name):
        asyncio.run(load(ROOT / "configs" / f"{name}.yaml").run())
        return json_lines(capfd.readouterr().out), read(LOGS / f"{name}-truth.csv")

    return run


@pytest.fixture
def live(broker, connect, start):
    """Runs a pipeline and its rig on Mosquitto. Gives the messages by their topic's last level."""

    def run(name, seconds, output, estimates):
        env = os.environ | {"MQTT_URL": broker.url, "SPEED": "200", "DURATION": f"{seconds}s"}
        listener = connect(broker.port, "#")
        pipeline = start("run", ROOT / "configs" / f"{name}.yaml", env=env).says("ready")
        rig = fusion("run", ROOT / "simulators" / f"{name}.yaml", env=env)
        assert rig.returncode == 0, rig.stderr
        listener.publish("rig/ended", {})  # it queues behind everything that the rig sent
        heard = defaultdict(list)
        while not heard["ended"] or len(heard[output]) < estimates:
            [(topic, payload)] = listener.take(1)
            heard[topic.rpartition("/")[2]].append(payload)
            assert topic == "rig/ended" or topic.split("/")[1] == payload["key"]
        assert pipeline.stop() == 0
        return heard

    return run


@pytest.mark.parametrize("folder", ["configs", "simulators"])
def test_every_example_has_a_test(folder):
    found = [path.stem for path in (ROOT / folder).rglob("*.y*ml")]
    without_rig = [*DEVICES, "cluster"] if folder == "configs" else []
    assert sorted(found) == sorted(RECORDED + LIVE + without_rig)
    tests = [*globals(), *vars(test_devices)]
    for name in found:
        assert any(test.startswith(f"test_{name.replace('-', '_')}_") for test in tests)


def test_every_recorded_log_is_small_and_has_a_rig():
    for log in LOGS.iterdir():
        assert log.name.startswith(tuple(RECORDED))
        assert log.stat().st_size < 60_000


@pytest.mark.parametrize("name", RECORDED)
def test_a_recorded_log_is_what_its_rig_makes(name, tmp_path):
    for folder in ("configs", "simulators"):
        shutil.copytree(ROOT / folder, tmp_path / folder, ignore=shutil.ignore_patterns("logs"))
    asyncio.run(load(tmp_path / "simulators" / f"{name}.yaml").run())
    made = sorted((tmp_path / "simulators" / "logs").iterdir())
    assert [log.name for log in made] == sorted(log.name for log in LOGS.glob(f"{name}*"))
    for log in made:
        for new, kept in zip(read(log), read(LOGS / log.name), strict=True):
            rounded = {
                field: value if isinstance(value, str) else pytest.approx(value, abs=1e-7)
                for field, value in kept.items()
            }
            assert new == rounded, log.name


def test_thermometers_together_beat_either_alone(live):
    heard = live("thermometers", 300, "temperature", estimates=2 * (300 + 30))
    wall = [each | {"temperature": each["celsius"]} for each in heard["wall"]]
    probe = [each | {"temperature": (each["fahrenheit"] - 32) / 1.8} for each in heard["probe"]]
    fused = error(states(heard["temperature"]), heard["truth"], "temperature")
    assert fused < 0.3 * error(wall, heard["truth"], "temperature")
    assert fused < 0.8 * error(probe, heard["truth"], "temperature")


def test_vehicle_positions_beat_the_fixes(live):
    heard = live("vehicle", 60, "pose", estimates=3 * 60)
    poses, truth = states(heard["pose"]), heard["truth"]
    assert {pose["key"] for pose in poses} == {"van-1", "van-2", "van-3"}
    assert error(poses, truth, "x", "y") < 0.7 * error(heard["gps"], truth, "x", "y")


def test_cluster_example_is_the_vehicle_pipeline():
    cluster, vehicle = (
        yaml.safe_load((ROOT / "configs" / f"{name}.yaml").read_text())
        for name in ("cluster", "vehicle")
    )
    for section in ("sources", "filters", "sinks"):
        assert cluster[section] == vehicle[section]


def test_radar_lidar_track_beats_the_lidar(replay):
    estimates, truth = replay("radar-lidar")
    log = read(LOGS / "radar-lidar.jsonl")
    lidar = [reading for reading in log if reading["sensor"] == "lidar"]
    assert len(estimates) == len(log)
    assert error(states(estimates), truth, "x", "y") < 0.7 * error(lidar, truth, "x", "y")


def test_uwb_robot_position_is_closer_than_a_single_range(replay):
    estimates, truth = replay("uwb-robot")
    ranges = read(LOGS / "uwb-robot-ranges.csv")
    anchors = {
        row["id"]: (row["x"], row["y"], row["z"]) for row in read(ROOT / "configs/uwb-anchors.csv")
    }
    tag = {row["t"]: (row["x"], row["y"], 0.4) for row in truth}
    misses = [row["range"] - math.dist(tag[row["t"]], anchors[row["anchor"]]) for row in ranges]
    assert len(estimates) == len(ranges)
    assert error(states(estimates), truth, "x", "y") < 0.7 * math.sqrt(fmean(m**2 for m in misses))


def test_sales_forecast_is_nearer_the_demand_than_the_sales_are(replay):
    estimates, truth = replay("sales-forecast")
    sales = [row | {"c": row["sold"]} for row in read(LOGS / "sales-forecast.csv")]
    assert len(estimates) == len(sales)
    # The demand moves as much in a day as the till errs, so there is little to average over.
    assert error(states(estimates), truth, "c") < 0.95 * error(sales, truth, "c")


@pytest.mark.parametrize(("index", "days"), [(0, 1), (1, 7)])
def test_sales_forecast_errs_by_about_what_it_claims(replay, index, days):
    estimates, truth = replay("sales-forecast")
    demand = {moment(row): row["c"] for row in truth}
    misses = []
    for each in estimates:
        ahead = each["forecast"][index]
        assert ahead["time"] == each["time"] + days * 86_400
        assert ahead["std"]["c"] > each["std"]["c"]
        if (true := demand.get((each["key"], ahead["time"]))) is not None:
            misses.append((ahead["state"]["c"] - true) / ahead["std"]["c"])
    assert len(misses) > 300
    assert 0.7 < math.sqrt(fmean(miss**2 for miss in misses)) < 1.3


def test_ships_are_followed_through_bad_reports_and_start_afresh_after_an_outage(replay):
    def in_metres(records):
        return [each | {"x": 70_200 * each["lon"], "y": 111_250 * each["lat"]} for each in records]

    estimates, truth = replay("ships")
    positions = [{"t": each["time"], "key": each["key"], **each["position"]} for each in estimates]
    reports = read(LOGS / "ships.csv")
    assert len(estimates) == len(set(map(moment, reports))) < len(reports)
    assert any("measured" in each for each in estimates)
    starts = sorted(each["key"] for each in estimates if each["status"] == "initialized")
    assert starts == sorted(2 * ["ferry", "tanker", "trawler"])
    assert error(in_metres(reports), in_metres(truth), "x", "y") > 100
    # Better than even the good reports, which err by 10 m on each axis.
    assert error(in_metres(positions), in_metres(truth), "x", "y") < 0.9 * math.hypot(10, 10)
