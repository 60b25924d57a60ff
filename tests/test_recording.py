"""`fusion record`, and `fusion run --replay`."""

import asyncio
import base64
import random
import signal
import subprocess

import pytest
from builders import level, write
from live import live
from support import FUSION, ROOT, fusion, json_lines, wait_until

from fusion.config.variations import load_playback
from fusion.errors import ConfigError
from fusion.mqtt.recording import Recorder
from fusion.mqtt.router import Delivery
from fusion.pipeline.runner import Runner

SAMPLE = (ROOT / "tests/data/recording-1.jsonl").read_bytes()
MEANS = [("a", 10), ("küche", 7), ("a", 15), ("a", 30)]
UNSTAMPED = live("${NO_SUCH_BROKER}", {"time": None})


@pytest.fixture
def replay(tmp_path, capfd):
    """Gives the estimates for a recording's bytes."""

    def run(content, config=UNSTAMPED):
        (tmp_path / "replayed.jsonl").write_bytes(content)
        plan = load_playback(write(tmp_path, config), tmp_path / "replayed.jsonl")
        asyncio.run(Runner(plan).run())
        return json_lines(capfd.readouterr().out)

    return run


def means(estimates):
    return [(each["key"], round(each["state"]["x"], 9)) for each in estimates]


def two_sources(url, time):
    """The second filter reads the first, and a source beside it."""
    config = live(url, {"time": time}, {"inputs": ["f", "g"]}, process={"noise": {"x": 3}})
    config["sources"]["other"] = {"type": "mqtt", "topic": "other/{key}"}
    config["sources"]["other"] |= {"time": time}
    direct = {"input": "other", "measure": {"x": {"std": 2}}}
    chained = {"input": "f", "measure": {"x": {"value": "msg.state.x", "std": 1}}}
    config["filters"]["f"]["sensors"]["o"] = direct
    config["filters"]["g"] = level(process={"noise": {"x": 1}}, sensors={"c": chained, "o": direct})
    return config


@pytest.mark.parametrize(("time", "store"), [("t", {"store": "s.db"}), (None, {})])
def test_a_replay_gives_the_estimates_of_the_live_run(
    tmp_path, broker, connect, start, replay, time, store
):
    config, draws = two_sources(broker.url, time) | store, random.Random(0)
    running = start("run", write(tmp_path, config), "--record", "log.jsonl").says("ready")
    client = connect(broker.port, "out/#")
    for k in range(1000):
        topic = f"{draws.choice(['in', 'in', 'other'])}/{draws.choice('abc')}"
        reading = {"t": k / 10 - draws.choice([0, 0, 0.55, 3]), "x": draws.gauss()}
        for _ in range(draws.choice([1, 1, 1, 2])):
            client.publish(topic, reading if k % 50 else b"\xff")
    client.publish("in/last", {"t": 100, "x": 0})
    published = []
    while not published or (published[-1]["key"], published[-1]["filter"]) != ("last", "g"):
        published.append(client.take(1)[0][1])
    assert running.stop() == 0
    assert replay((tmp_path / "log.jsonl").read_bytes(), config) == published


def test_a_retained_reading_that_one_source_skipped_is_skipped_in_the_replay(
    tmp_path, new_broker, connect, start, replay
):
    settings = ["allow_anonymous true", "persistence true", f"persistence_location {tmp_path}/"]
    broker = new_broker(*settings).start()
    config = live(broker.url, {"time": None})
    config["sources"]["stamped"] = {"type": "mqtt", "topic": "in/{key}", "time": "t"}
    config["sinks"] = {"out": {"type": "stdout", "inputs": ["f"]}}
    connect(broker.port).publish("in/a", {"t": 1, "x": 10}, retain=True).wait_for_publish(30)
    running = start("run", write(tmp_path, config), "--record", "log.jsonl").says("ready")
    running.printed(1)
    broker.stop()
    broker.start()
    running.says(": connected", 2)
    connect(broker.port).publish("in/a", {"t": 2, "x": 20})
    printed = running.printed(2)
    assert means(printed) == [("a", 10), ("a", 15)]
    assert replay((tmp_path / "log.jsonl").read_bytes(), config) == printed


def test_recording_and_replaying_leave_a_live_run_alone(tmp_path, broker, connect, start):
    config = live(broker.url, mqtt={"client_id": "one", "status": "status"}) | {"store": "s.db"}
    config["sinks"]["file"] = {"type": "file", "path": "out.jsonl", "inputs": ["f"]}
    path, log = write(tmp_path, config), tmp_path / "log.jsonl"
    running, recording = start("run", path), start("record", path, "-o", log)
    running.says("ready")
    recording.says("ready")
    client = connect(broker.port, "out/#", "status")
    assert client.received.get(timeout=30).payload == b"online"
    payloads = [b'{"t":1,  "x":4}\n', bytes(range(256)), b"", "\u2028é\r\n\0".encode()]
    for payload in payloads:
        client.publish("in/a", payload)
    published = client.take(1)[0][1]
    wait_until(lambda: log.read_bytes().count(b"\n") == 5)
    recording.stop(signal.SIGKILL)
    entries = json_lines(log.read_text().replace("\u2028", r"\u2028"))[1:]
    assert payloads == [
        e["payload"].encode() if "payload" in e else base64.b64decode(e["payload_base64"])
        for e in entries
    ]
    assert running.stop() == 0
    assert "Trying again" not in running.stderr
    assert client.received.get(timeout=30).payload == b"offline"

    files = {name: (tmp_path / name).read_bytes() for name in ["s.db", "out.jsonl"]}
    assert json_lines(fusion("run", path, "--replay", log).stdout) == [published]
    assert files == {name: (tmp_path / name).read_bytes() for name in files}
    client.publish("out/end", {})
    assert client.take(1) == [("out/end", {})]


def test_a_recording_of_version_1_is_read(replay):
    estimates = replay(SAMPLE)
    assert means(estimates) == MEANS
    assert [each["time"] - 1_700_000_000 for each in estimates] == [0, 1, 2, 3]


@pytest.mark.parametrize("cut", [2, 9, 60])
def test_a_torn_last_line_costs_only_itself_and_the_log_can_go_on(tmp_path, replay, cut):
    assert means(replay(SAMPLE[:-cut])) == MEANS[:-1]
    recorder = Recorder(tmp_path / "replayed.jsonl")
    recorder.add(Delivery("in/a", b'{"x": 60}', 1_700_000_004 * 10**9))
    recorder.flush()
    recorder.close()
    assert means(replay((tmp_path / "replayed.jsonl").read_bytes())) == MEANS


def test_recordings_can_be_joined(replay, caplog):
    header, *lines = SAMPLE.splitlines(keepends=True)
    assert means(replay(b"".join([header, *lines[:2], header, *lines[2:]]))) == MEANS
    assert "not whole" not in caplog.text


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_recording_that_a_windows_shell_wrote_is_read(replay, encoding):
    assert means(replay(SAMPLE.decode().replace("\n", "\r\n").encode(encoding))) == MEANS


def test_a_recording_can_come_through_a_pipe(tmp_path):
    command = [*FUSION, "run", write(tmp_path, UNSTAMPED), "--replay", "/dev/stdin"]
    done = subprocess.run(command, input=SAMPLE, capture_output=True, check=True)
    assert means(json_lines(done.stdout.decode())) == MEANS


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b'{"fusion_recording":2,"more":1}\n', "has format 2, and this fusion reads 1"),
        (b'{"t": 1, "x": 2}\n', "is not a log that `fusion record` wrote"),
    ],
)
def test_another_format_is_neither_read_nor_added_to(tmp_path, replay, content, words):
    with pytest.raises(ConfigError, match=words):
        replay(content)
    with pytest.raises(ConfigError, match=words):
        Recorder(tmp_path / "replayed.jsonl")
    assert (tmp_path / "replayed.jsonl").read_bytes() == content
