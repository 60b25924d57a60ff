"""`fusion init`: what it guesses, and that what it writes runs with no edit."""

import asyncio
import json
import os
import random
import signal
from collections import Counter

import pytest
import yaml
from pytest import approx
from support import ROOT, fusion, json_lines

from fusion import load
from fusion.cli.init import init
from fusion.errors import ConfigError
from fusion.scaffold.brokers import read_url
from fusion.scaffold.draft import Draft
from fusion.scaffold.files import sample_file
from fusion.scaffold.keys import topic_patterns
from fusion.scaffold.times import Hints


@pytest.fixture(autouse=True)
def in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("fusion.cli.logs.start_logging", lambda: None)


@pytest.fixture
def made(tmp_path, capfd):
    """Gives the config for some lines of a file, and the estimates of its run."""

    def make(lines, name="log.csv", **options):
        (tmp_path / name).write_text("\n".join(lines) + "\n")
        init(name, **options)
        asyncio.run(load("pipeline.yaml").run())
        config = yaml.safe_load((tmp_path / "pipeline.yaml").read_text())
        return config, json_lines(capfd.readouterr().out)

    return make


def sensor(config, name):
    return config["filters"][name]["sensors"]["reading"]


def test_a_fleet_gets_its_key_its_noise_and_a_gate_that_takes_only_the_wild_fixes(made):
    draw, lines = random.Random(1), ["Time,MMSI,Latitude_degrees,Longitude_degrees,SOG_knots"]
    for step in range(200):
        for ship in range(3):
            wild = 3000 * (step % 50 == 25)
            lat = 50 + ship / 10 + (20 * step + draw.gauss(0, 8) + wild) / 111_200
            lon = -1 + draw.gauss(0, 8) / 71_600
            lines.append(f"{1_700_000_000 + 5 * step},23500{ship},{lat},{lon},7.8")
    config, estimates = made(lines)
    assert config["sources"]["log"] == {
        "type": "replay",
        "path": "log.csv",
        "time": "Time",
        "key": "MMSI",
    }
    assert sensor(config, "track")["geodetic"]["std"] == approx(8, rel=0.25)
    assert 12 <= Counter(each["status"] for each in estimates)["gated"] <= 14


def test_a_yearly_series_gets_the_noise_that_made_it(made):
    draw, level, lines = random.Random(2), 1000, ["year,volume"]
    for year in range(1200, 2000):
        level += draw.gauss(0, 30)
        lines.append(f"{year},{level + draw.gauss(0, 100):.0f}")
    config, estimates = made(lines)
    assert sensor(config, "volume")["measure"]["volume"]["std"] == approx(100, rel=0.15)
    assert config["filters"]["volume"]["preset"]["noise"] == approx(30, rel=0.3)
    assert len(estimates) == 800


@pytest.mark.parametrize(
    "values", [[21.5], [0] * 50, [21.5] * 50, [20] * 60 + [20.5] * 60, list(range(50))]
)
def test_a_short_still_or_rounded_sample_gives_a_filter_that_follows_it(made, values):
    _, estimates = made(["t,level", *(f"{t},{value}" for t, value in enumerate(values))])
    assert {each["status"] for each in estimates} <= {"initialized", "fused"}
    assert estimates[-1]["state"]["level"] == approx(values[-1], abs=0.3)
    assert 0.001 < estimates[-1]["std"]["level"] < 1


def test_nested_positions_a_unit_and_a_key_with_an_unusual_name_are_found(made):
    rows = [
        {"millis": 100 * t, "who": who, "note": "ab"[t % 7 > 3], "pos": {"x": x + t / 9, "y": 1}}
        for t in range(9)
        for who, x in (("p", 0), ("q", 50))
    ]
    config, estimates = made(map(json.dumps, rows), "log.jsonl")
    assert (estimates[-1]["key"], estimates[-1]["time"]) == ("q", 0.8)
    assert sensor(config, "track")["measure"]["y"]["value"] == "msg.pos.y"


def test_a_field_that_names_kinds_of_reading_is_no_key(made):
    kinds = [{"sensor": "probe", "depth": 1}, {"sensor": "meter", "flow": 2}]
    config, estimates = made((json.dumps({"t": t} | kinds[t % 2]) for t in range(8)), "log.jsonl")
    assert "key" not in config["sources"]["log"]
    assert Counter(each["filter"] for each in estimates) == {"depth": 4, "flow": 4}


def test_a_date_and_a_time_in_two_columns_are_joined(made):
    _, estimates = made(["Date;Time;Level", "1970-01-02;00:00:01;1,5", "1970-01-02;00:00:02;1,6"])
    assert (estimates[0]["time"], estimates[0]["state"]) == (86_401, {"level": 1.5})


def test_a_format_with_its_own_time_needs_none(made):
    point = '<trkpt lat="45.{0:04}" lon="13"><time>2020-01-01T00:00:{0:02}Z</time></trkpt>'
    lines = [
        '<gpx version="1.1"><trk><trkseg>',
        *map(point.format, range(9)),
        "</trkseg></trk></gpx>",
    ]
    config, estimates = made(lines, "walk.gpx")
    assert "time" not in config["sources"]["log"]
    assert estimates[-1]["position"]["lat"] == approx(45.0008, abs=1e-4)


@pytest.mark.parametrize(
    "names",
    [
        ["PM2.5", "a'b\"c\\", "${HOME}", "x\n# y: {", "温度", "class"],
        ["on", "null", "out", "log", "1e3", "pi"],
    ],
)
def test_names_stay_text_whatever_they_hold(made, names):
    rows = [{"t": t, **{name: index for index, name in enumerate(names)}} for t in range(2)]
    _, estimates = made(map(json.dumps, rows), "${a} #: b.jsonl")
    assert {value for each in estimates for value in each["state"].values()} == set(range(6))


def test_nothing_is_overwritten_without_force_and_the_log_never(made, tmp_path):
    (tmp_path / "pipeline.yaml").write_text("mine")
    with pytest.raises(ConfigError, match="--force"):
        made(["t,v", "0,1"])
    assert (tmp_path / "pipeline.yaml").read_text() == "mine"
    with pytest.raises(ConfigError, match="the file to read"):
        init("log.csv", tmp_path / "log.csv", force=True)
    (tmp_path / "sub").mkdir()
    init("log.csv", tmp_path / "sub" / "p.yaml")
    load("sub/p.yaml")


@pytest.mark.parametrize(
    ("lines", "words"),
    [(["a,b", "3,1", "2,0"], "--time"), (["t,a", "0,x"], "no numbers"), (["t,a"], "no readings")],
)
def test_an_unusable_file_is_told(made, lines, words):
    with pytest.raises(ConfigError, match=words):
        made(lines)


@pytest.mark.parametrize(
    ("asked", "heard", "patterns"),
    [
        ("#", {"r/a/t": "c", "r/b/t": "c"}, {"r/{key}/t"}),
        ("r/+/t", {"r/a/t": "c"}, {"r/{key}/t"}),
        ("#", {"r/gps": "lat", "r/imu": "turn"}, {"r/gps", "r/imu"}),
        ("#", {"a/temp": "value", "a/humidity": "value"}, {"a/temp", "a/humidity"}),
        (
            "#",
            {"a/temp": "value", "b/temp": "value", "b/co2": "value"},
            {"{key}/temp", "{key}/co2"},
        ),
    ],
)
def test_the_level_that_names_devices_is_told_from_one_that_names_kinds(asked, heard, patterns):
    fields = {topic: {(name,)} for topic, name in heard.items()}
    assert set(topic_patterns(asked, fields).values()) == patterns


def test_a_topic_gives_a_config_that_runs_and_holds_no_password(broker, connect, start, tmp_path):
    client = connect(broker.port)
    for room in ("hall", "attic"):
        client.publish(f"rooms/{room}/air", {"celsius": 20.5}, retain=True).wait_for_publish()
    url = broker.url.replace("//", "//ann:s3cret@")
    done = fusion("init", f"{url}/rooms/#", "--seconds", 0.5)
    assert done.returncode == 0 and not done.stdout, done.stderr
    assert "s3cret" not in done.stderr + (tmp_path / "pipeline.yaml").read_text()
    assert "rooms/{key}/air" in done.stderr and "MQTT_PASSWORD" in done.stderr
    running = start("run", "pipeline.yaml", env=os.environ | {"MQTT_PASSWORD": "s3cret"})
    assert {each["key"] for each in running.printed(2)} == {"hall", "attic"}


def test_a_silent_topic_writes_nothing(broker, start, tmp_path):
    listening = start("init", "a/b", "--url", broker.url, "--seconds", 100).says("listening")
    assert listening.stop(signal.SIGINT) == 1
    assert "nothing came" in listening.stderr and not (tmp_path / "pipeline.yaml").exists()


def test_a_secret_anywhere_in_a_url_is_neither_written_nor_told(tmp_path):
    (tmp_path / "log.csv").write_text("t,v\n0,1\n")
    sample = sample_file(tmp_path / "log.csv", None, Hints(), tmp_path)
    broker, _ = read_url("wss://127.0.0.1/mqtt?token=s3cret")
    assert "s3cret" not in Draft([sample], broker).text
    with pytest.raises(ConfigError) as error:
        read_url("mqtt://ann:12/s3cret@127.0.0.1/a")
    assert "s3cret" not in str(error.value)


@pytest.mark.parametrize("name", [path.stem for path in sorted(ROOT.glob("configs/*.yaml"))])
def test_an_example_comes_with_all_that_it_needs(name, tmp_path):
    init(name, example=True)
    assert (tmp_path / f"{name}-rig.yaml").exists() == (ROOT / f"simulators/{name}.yaml").exists()
    for config in tmp_path.glob("*.yaml"):
        load(config)
        assert "../" not in config.read_text()


def test_examples_are_listed_for_no_name_or_an_unknown_one(capfd):
    init(example=True)
    assert "tasmota" in capfd.readouterr().out
    with pytest.raises(ConfigError, match=r"(?s)Did you mean 'ships'.*tasmota"):
        init("ship", example=True)
