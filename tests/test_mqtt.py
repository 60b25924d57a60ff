"""Through a real Mosquitto."""

import subprocess

import numpy as np
import pytest
from builders import replaying, run, write
from live import live
from support import free_port, fusion, wait_until

from fusion.mqtt.topics import Subscription, Template

MOVING = {
    "type": "ukf",
    "state": {"x": {}, "v": {"initial": 0, "std": 1}},
    "process": {"derivative": {"x": "v", "v": "-sin(v)"}, "noise": {"v": 0.1}},
}


def test_live_estimates_equal_those_of_a_replay(tmp_path, broker, connect, start):
    draws = np.random.default_rng(0)
    log = [{"t": 1.7e9 + k / 7, "k": f"r{k % 3}", "x": draws.normal()} for k in range(6000)]
    replayed, _ = run(tmp_path, replaying("log.jsonl", {"key": "k"}, **MOVING), log_jsonl=log)
    running = start("run", write(tmp_path, live(broker.url, **MOVING))).says("ready")
    client = connect(broker.port, "out/#")
    for record in log:
        client.publish(f"in/{record['k']}", record)
    assert client.take(len(log)) == [(f"out/{line['key']}", line) for line in replayed]
    assert running.stop() == 0


def test_bare_numbers_are_timed_by_arrival_and_junk_is_counted(tmp_path, broker, connect, start):
    sensors = {"s": {"measure": {"x": {"value": "msg.value", "std": 1}}}}
    source = {"topic": "home/+/{key}/#", "time": None, "qos": 0}
    config = live(broker.url, source, {"retain": True}, sensors=sensors)
    running = start("run", write(tmp_path, config)).says("ready")
    client = connect(broker.port, "out/#")
    for payload in ["10", "10", "unavailable", '{"a":', b"\xff", "", "+40"]:
        client.publish("home/up/attic/t", payload)
    assert client.take(3)[-1][1]["state"]["x"] == pytest.approx(20)
    assert running.stop() == 0
    assert "4 sent, 3 malformed" in running.stderr
    assert "1 invalid" in running.stderr
    assert connect(broker.port, "out/attic").take(1)[0][1]["state"]["x"] == pytest.approx(20)


def test_it_waits_for_its_broker_and_subscribes_again_after_a_restart(
    tmp_path, new_broker, connect, start
):
    broker = new_broker()
    running = start("run", write(tmp_path, live(broker.url))).says("Trying again")
    broker.start()
    running.says("ready")
    client = connect(broker.port, "out/#")
    client.publish("in/a", {"t": 1, "x": 10})
    client.take(1)
    broker.stop()
    running.says("connection was lost")
    before = running.stderr.count(": connected")
    broker.start()
    running.says(": connected", before + 1)
    client = connect(broker.port, "out/#")
    client.publish("in/a", {"t": 2, "x": 20})
    assert wait_until(lambda: [e["state"] for _, e in client.take(1) if e["time"] == 2]) == [
        {"x": 15}
    ]


def test_a_password_is_used_and_never_shown(tmp_path, new_broker, start):
    subprocess.run(
        ["mosquitto_passwd", "-b", "-c", tmp_path / "users", "me", "s3/cret"], check=True
    )
    broker = new_broker(f"password_file {tmp_path / 'users'}").start()
    config = live(broker.url, mqtt={"username": "me", "password": "hunter2"})
    done = fusion("run", write(tmp_path, config))
    assert done.returncode == 1
    assert "not authorized" in done.stderr.lower()
    running = start("run", write(tmp_path, live(broker.url.replace("//", "//me:s3%2Fcret@"))))
    assert running.says("ready").stop() == 0
    assert "hunter2" not in done.stderr
    assert "cret" not in running.stderr


def test_a_stop_without_a_broker_counts_what_was_not_delivered(tmp_path, broker, start):
    config = replaying(source={"speed": 1}, sink={"type": "mqtt", "topic": "out"})
    config["sinks"]["screen"] = {"type": "stdout", "inputs": ["f"]}
    log = "t,x\n" + "".join(f"{k / 50},1\n" for k in range(5000))
    running = start("run", write(tmp_path, config | {"mqtt": {"url": broker.url}}, log_csv=log))
    running.says("ready")
    broker.stop()
    running.says("Trying again").printed(len(running.printed(1)) + 2)
    assert running.stop() == 1
    assert "did not reach the broker" in running.stderr


def test_the_embedded_broker_takes_outside_clients_and_large_messages(tmp_path, connect, start):
    port = free_port()
    running = start("run", write(tmp_path, live(f"embedded://127.0.0.1:{port}"))).says("ready")
    client = connect(port, "out/#")
    client.publish("in/a", {"t": 1, "x": 4, "padding": "-" * 100_000})
    assert client.take(1)[0][1]["state"] == {"x": 4}
    assert running.stop() == 0


@pytest.mark.parametrize("pattern", ["#", "a/#", "+", "a/+", "+/+/c", "a/b", "$SYS/#", "a.b/+/#"])
def test_topics_match_as_they_do_in_paho(pattern):
    from paho.mqtt.client import topic_matches_sub

    for topic in ["a", "a/", "a/b", "a/b/c", "/b", "ab", "$SYS/x", "a.b/c", "axb/c"]:
        assert bool(Subscription(pattern).matches(topic)) == topic_matches_sub(pattern, topic)


def test_a_key_stays_one_level_of_a_topic_and_no_two_share_one():
    keys = ["a/b", "a%2Fb", "+", "#", "$SYS", "a\0", "50%", "{sensor}", "é"]
    levels = ["a%2Fb", "a%252Fb", "%2B", "%23", "%24SYS", "a%00", "50%", "{sensor}", "é"]
    assert [Template("{key}/x").fill(key, {}) for key in keys] == [f"{level}/x" for level in levels]
