"""Workers and servers fail while readings flow, and no belief is the worse for it."""

import json
import math
import random
import signal
import threading
from collections import Counter

import paho.mqtt.client as paho
import pytest
from builders import section, write
from nats_support import Servers, start_workers
from support import fusion, json_lines, wait_until

pytestmark = pytest.mark.cluster

KEYS, PARTITIONS, EPOCH = 200, 12, 1.7e9
MOST_TICKS = 600

# `depth` never moves, so its variance counts the readings that were fused, however long ago.
PIPELINE = """
    sources:
      wheels: {type: mqtt, topic: "wheels/{key}", time: t}
      radio: {type: mqtt, topic: "site/{key}/radio", time: t}
      probe: {type: mqtt, topic: "site/{key}/probe", time: t}
    filters:
      f:
        type: kf
        state: {x: {initial: 0, std: 1}, depth: {initial: 0, std: 1}}
        controls: {odometry: {input: wheels, values: {v: msg.v}}}
        process: {derivative: {x: v}, noise: {x: 0.1}}
        sensors:
          range: {input: radio, measure: {x: {std: 0.5}}, gate: {sigma: 3}}
          sounder: {input: probe, measure: {depth: {std: 1}}}
    sinks:
      out: {type: mqtt, inputs: [f], topic: "out/{key}"}
      seen: {type: stdout, inputs: [f]}
"""


def tick(number):
    draws, t = random.Random(number), number / 4
    for key in range(KEYS):
        x = math.sin(t) + draws.gauss(0, 0.3) + 40 * (draws.random() < 0.03)
        yield f"wheels/r{key}", {"t": EPOCH + t, "v": math.cos(t)}
        yield f"site/r{key}/radio", {"t": EPOCH + t + 0.05, "x": x}
        yield f"site/r{key}/probe", {"t": EPOCH + t + 0.1, "depth": draws.gauss(5, 1)}


class Fleet:
    """A plain MQTT client that sends tick after tick, and turns to a server that lives."""

    def __init__(self, servers):
        self.ticks, self._servers, self._enough = 0, servers, threading.Event()
        self._paho = client = paho.Client(paho.CallbackAPIVersion.VERSION2)
        client.reconnect_delay_set(0.1, 0.5)
        client.on_disconnect = client.on_connect_fail = self._turn_to_another
        self._is_closed, self._acknowledged = False, threading.Semaphore(0)
        client.on_publish = lambda *_: self._acknowledged.release()
        client.connect("127.0.0.1", servers.leader_of("fusion_readings").mqtt_port)
        client.loop_start()
        self._thread = threading.Thread(target=self._send)
        self._thread.start()

    def finish(self):
        """Gives the number of ticks, once a server has acknowledged every reading."""
        self._enough.set()
        wait_until(lambda: not self._thread.is_alive(), 180, "the last acknowledgement")
        return self.ticks

    def close(self):
        self._is_closed = True
        self._enough.set()
        self._thread.join()
        self._paho.disconnect()
        self._paho.loop_stop()

    def _turn_to_another(self, client, *_):
        if not self._is_closed:
            client.connect_async("127.0.0.1", self._servers.living[0].mqtt_port)

    def _send(self):
        # The pause bounds the load. No result depends on it.
        while self.ticks < MOST_TICKS and not self._enough.wait(0.3):
            for topic, reading in (messages := list(tick(self.ticks))):
                self._paho.publish(topic, json.dumps(reading), qos=1)
            for _ in messages:
                while not self._acknowledged.acquire(timeout=0.1):
                    if self._is_closed:
                        return
            self.ticks += 1


class Output:
    """What processes have printed. Unlike a subscriber at QoS 0, it misses nothing."""

    def __init__(self, processes):
        self.estimates, self._newest = [], Counter()
        self._processes, self._read = processes, Counter()

    def has_reached(self, number):
        """Whether every key has an estimate for the last reading of that tick."""
        for process in self._processes:
            text, end, _ = process.stdout[self._read[process] :].rpartition("\n")
            self._read[process] += len(text + end)
            for estimate in json_lines(text):
                self.estimates.append(estimate)
                key = estimate["key"]
                self._newest[key] = max(self._newest[key], estimate["time"])
        due = EPOCH + number / 4 + 0.09
        return len(self._newest) == KEYS and min(self._newest.values()) > due

    def final(self):
        last = [each for each in self.estimates if each["time"] == self._newest[each["key"]]]
        return {each["key"]: each for each in last}


def standings(config):
    done = fusion("cluster", "status", config)
    rows = [line.split() for line in done.stdout.splitlines()[1:]]
    return [(worker, int(backlog)) for _, worker, backlog in rows]


def is_spread(config, workers):
    """Whether just these have partitions, and each as many."""
    owners = [worker for worker, _ in standings(config)]
    shares = Counter(owner.split("-")[-2] for owner in owners)
    return shares == {str(each.process.pid): PARTITIONS // len(workers) for each in workers}


@pytest.mark.timeout(600)
def test_failures_of_workers_and_of_a_server_change_no_belief(
    tmp_path, cleanup, broker, connect, start
):
    servers = cleanup.enter_context(Servers(tmp_path))
    cluster = {"url": servers.url, "partitions": PARTITIONS}
    config = write(tmp_path, section(PIPELINE) | {"cluster": cluster})
    killed, paused, steady = workers = start_workers(cleanup, config, 3)
    output, fleet = Output(workers), Fleet(servers)
    cleanup.callback(fleet.close)

    def goes_on_with(*living):
        wait_until(lambda: is_spread(config, living), 180, "an even spread")
        number = fleet.ticks
        wait_until(lambda: output.has_reached(number), 180, f"the estimates of tick {number}")

    def strike(worker, number):
        """Just as it has printed, so that it is likely to have something yet to store."""
        printed = len(worker.stdout)
        wait_until(lambda: len(worker.stdout) > printed, 180, "an estimate")
        worker.process.send_signal(number)

    goes_on_with(killed, paused, steady)
    strike(killed, signal.SIGKILL)
    goes_on_with(paused, steady)
    strike(paused, signal.SIGSTOP)
    goes_on_with(steady)
    paused.process.send_signal(signal.SIGCONT)
    goes_on_with(paused, steady)
    workers += start_workers(cleanup, config)
    goes_on_with(*workers[1:])
    servers.leader_of("fusion_readings").stop()
    goes_on_with(*workers[1:])
    ticks = fleet.finish()
    wait_until(lambda: output.has_reached(ticks - 1), 180, "the last estimates")
    wait_until(lambda: [n for _, n in standings(config)] == [0] * PARTITIONS, 180, "no backlog")
    assert [worker.stop() for worker in workers[1:]] == [0, 0, 0]
    assert output.has_reached(ticks - 1)

    (folder := tmp_path / "single").mkdir()
    alone = section(PIPELINE) | {"mqtt": {"url": broker.url}, "store": "state.db"}
    single, devices = start("run", write(folder, alone)).says("ready"), connect(broker.port)
    expected = Output([single])
    for number in range(ticks):
        sent = [devices.publish(*message) for message in tick(number)]
        sent[-1].wait_for_publish(60)
    wait_until(lambda: expected.has_reached(ticks - 1), 180, "the single process")

    assert {each["status"] for each in expected.estimates} >= {"fused", "gated"}
    assert output.final() == expected.final()
    for estimate in output.final().values():
        assert 1 / estimate["covariance"][1][1] == pytest.approx(1 + ticks)
    by_reading = {}
    for estimate in output.estimates:
        assert by_reading.setdefault((estimate["key"], estimate["time"]), estimate) == estimate
    assert {each["id"] for each in output.estimates} == {each["id"] for each in expected.estimates}
    print(f"{ticks} ticks, {len(output.estimates) - len(by_reading)} estimates published again")
