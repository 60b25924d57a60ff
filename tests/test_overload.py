"""More readings than a pipeline can take, and a sink that takes nothing."""

import asyncio
import json
import time

import pytest
from live import ignore, live, read_packet

from fusion.mqtt import router
from fusion.mqtt.outbox import WINDOW
from fusion.mqtt.recording import Recorder
from fusion.pipeline.queues import CAPACITY

FLOOD = 5 * CAPACITY
STORE = {"store": "state.db"}
with_and_without_a_store = pytest.mark.parametrize("store", [{}, STORE], ids=["plain", "stored"])


class Valve:
    """Holds up the sink `out` until it is opened, and keeps what then passes."""

    def __init__(self):
        self.passed, self._opened = [], asyncio.Event()

    def fit(self, hosted):
        self._hosted, hosted.plan.sinks["out"].write = hosted, self._write

    def open(self):
        self._hosted.call(self._opened.set)

    async def _write(self, items):
        await self._opened.wait()
        self.passed += [item.fields for item in items]


@pytest.fixture
def stalled(host, cleanup):
    def make(config, prepare=lambda hosted: None):
        valve = Valve()
        hosted = host(config, lambda hosted: (valve.fit(hosted), prepare(hosted)))
        cleanup.callback(lambda: hosted.runner._stopping.is_set() or valve.open())
        return hosted, valve

    return make


def flood(client, messages):
    """Returns once the broker has them all."""
    *early, last = messages
    for topic, payload in early:
        client.publish(topic, payload)
    client.publish(*last).wait_for_publish(60)


def ramp(count):
    return [("in/a", {"t": k, "x": k}) for k in range(count)]


def held(hosted):
    queued = sum(len(q.items) for inbox in hosted.runner.inboxes.values() for q in inbox.queues)
    return queued + sum(source.backlog for source in hosted.plan.mqtt.router.subscribers)


def test_a_stall_longer_than_the_keepalive_slows_the_intake_and_loses_nothing(
    broker, stalled, connect
):
    hosted, valve = stalled(live(broker.url, mqtt={"keepalive": 2}))
    hosted.ready()
    flood(connect(broker.port), ramp(FLOOD))
    hosted.until(lambda: not hosted.plan.mqtt.router.has_room)
    time.sleep(4.5)  # the stall itself
    assert hosted.count("log", "sent") < FLOOD
    assert held(hosted) < 4 * CAPACITY
    valve.open()
    hosted.until(lambda: len(valve.passed) >= FLOOD)
    assert [estimate["time"] for estimate in valve.passed] == list(range(FLOOD))
    assert hosted.log == ""


def test_a_backlog_over_two_sources_keeps_its_order_of_arrival(broker, stalled, connect):
    config = live(broker.url, late=0)
    config["sources"]["rare"] = {"type": "mqtt", "topic": "rare/{key}", "time": "t"}
    config["filters"]["f"]["sensors"]["r"] = {"input": "rare", "measure": {"x": {"std": 1}}}
    hosted, valve = stalled(config)
    hosted.ready()
    messages = [("in/a" if k % 1000 else "rare/a", {"t": k, "x": k}) for k in range(FLOOD)]
    flood(connect(broker.port), messages)
    hosted.until(lambda: not hosted.plan.mqtt.router.has_room)
    valve.open()
    hosted.until(lambda: len(valve.passed) >= FLOOD)
    assert [estimate["time"] for estimate in valve.passed] == list(range(FLOOD))


@with_and_without_a_store
def test_dropping_the_oldest_is_counted_and_spares_a_slow_sensor(
    tmp_path, broker, stalled, connect, cleanup, monkeypatch, store
):
    monkeypatch.setattr(router, "REMEMBERED", 500)
    recorder = Recorder(tmp_path / "log.jsonl")
    cleanup.callback(recorder.close)

    def record(hosted):
        hosted.plan.mqtt.router.witnesses.append(recorder.add)
        hosted.plan.mqtt.router.arrivals.watchers.append(recorder.flush)

    hosted, valve = stalled(live(broker.url, {"overflow": "drop_oldest"}) | store, record)
    hosted.ready()
    messages = [("in/fast" if k % 1000 else "in/slow", {"t": k, "x": k}) for k in range(FLOOD)]
    flood(connect(broker.port), messages)
    hosted.until(lambda: recorder.count == FLOOD)
    assert held(hosted) < 4 * CAPACITY
    assert len(hosted.plan.mqtt.router.seen.unsaved or []) <= 1000
    assert (tmp_path / "log.jsonl").read_text().count("\n") > FLOOD - 1000
    valve.open()
    hosted.until(lambda: len(valve.passed) + hosted.count("log", "overflow") == FLOOD)
    assert "dropped as overflow" in hosted.log
    assert [e["time"] for e in valve.passed if e["key"] == "slow"] == list(range(0, FLOOD, 1000))
    assert valve.passed[-1]["time"] == FLOOD - 1


@pytest.mark.parametrize("version", ["3.1.1", "5"])
def test_a_kept_sessions_backlog_is_taken_whole_at_start(broker, host, stalled, connect, version):
    config = live(broker.url, mqtt={"version": version}) | STORE
    host(config).ready().stop()
    flood(connect(broker.port), ramp(FLOOD // 2))
    hosted, valve = stalled(config)
    hosted.counts("log", "sent", 1)
    valve.open()
    hosted.ready().until(lambda: len(valve.passed) >= FLOOD // 2)
    assert [estimate["time"] for estimate in valve.passed] == list(range(FLOOD // 2))
    assert "Trying again" not in hosted.log


def test_an_answer_behind_a_stalled_backlog_is_waited_for(scripted, stalled):
    def serve(connection):
        read_packet(connection)
        connection.sendall(b"\x20\x02\x01\0")
        number = read_packet(connection)[1][:2]
        for topic, reading in ramp(FLOOD):
            body = b"\0\x04" + topic.encode() + json.dumps(reading).encode()
            connection.sendall(bytes([0x30, len(body)]) + body)
        connection.sendall(b"\x90\x03" + number + b"\x01")
        ignore(connection)

    config = live(scripted(serve).url, mqtt={"version": "3.1.1", "timeout": 1})
    config["sinks"]["out"] = {"type": "stdout", "inputs": ["f"]}
    hosted, valve = stalled(config)
    hosted.until(lambda: not hosted.plan.mqtt.router.has_room)
    time.sleep(1.2)  # the stall itself
    valve.open()
    hosted.ready().until(lambda: len(valve.passed) == FLOOD)
    assert hosted.log == ""


def test_what_awaits_an_absent_broker_is_bounded(tmp_path, broker, host):
    (tmp_path / "log.csv").write_text("t,x\n" + "".join(f"{k},1\n" for k in range(10 * FLOOD)))
    config = live(broker.url, sink={"topic": "out"})
    config["sources"]["log"] = {"type": "replay", "path": "log.csv", "time": "t"}
    hosted = host(config).ready()
    broker.stop()
    hosted.says("Trying again").until(lambda: hosted.runner.inboxes["f"].queues[0].items)
    assert len(hosted.plan.mqtt.outbox) <= WINDOW + CAPACITY
    assert held(hosted) < 6 * CAPACITY
    broker.start()
    hosted.says(": connected")
    assert hosted.stop() is None
    assert hosted.count("out", "written") == hosted.count("log", "sent")


@with_and_without_a_store
def test_a_payload_past_the_limit_is_refused_and_one_at_it_is_fused(broker, host, connect, store):
    hosted = host(live(broker.url, {"max_payload": 100}) | store).ready()
    client = connect(broker.port, "out/#")
    for k, size in enumerate([101, 3_000_000, 100]):
        client.publish("in/a", json.dumps({"t": k, "x": k}).ljust(size))
    assert client.take(1)[0][1]["state"] == {"x": 2}
    assert hosted.count("log", "too_large") == 2
    assert "in/a: 101 bytes are more than `max_payload`" in hosted.log
