"""Workers on three NATS servers: what a second one adds, what a reading costs, and failover."""

import json
import sys
import time
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from itertools import islice, pairwise
from pathlib import Path
from typing import Any

import paho.mqtt.client as paho
import yaml

from benchmarks.jobs import FILTERS, readings
from benchmarks.live import TO_BROKER, Live, running, wait_until

sys.path.append(str(Path(__file__).parent.parent / "tests"))
from nats_support import Servers, start_workers

KEYS, RATE, PACED, FLOOD, BACKLOG = 200, 500, 3000, 5000, 4500

SWAY = {f"s{i}": f"sin(s{(i + 1) % 5}) - s{i}" for i in range(5)}
TURNING = {"x": "speed * cos(heading)", "y": "speed * sin(heading)", "heading": "turn"}
HEAVY = FILTERS["ukf5"] | {
    "state": FILTERS["ukf5"]["state"] | {name: {"initial": 0, "std": 0.1} for name in SWAY},
    "process": {
        "derivative": TURNING | SWAY,
        "noise": {"speed": 0.1, "turn": 0.01} | dict.fromkeys(SWAY, 0.1),
        "max_step": "0.2ms",
    },
}
"""A UKF of 10 states that takes some 500 substeps from one reading to the next."""


class Fleet:
    """A plain MQTT client that sends readings and counts estimates."""

    def __init__(self, port: int, topic: str) -> None:
        self.client, self.estimates = paho.Client(paho.CallbackAPIVersion.VERSION2), 0
        self._topic = topic
        self.client.on_message = self._count
        self.client.max_inflight_messages_set(1000)
        self.client.connect("127.0.0.1", port)
        self.client.loop_start()

    def listen(self) -> None:
        subscribed: list[bool] = []
        self.client.on_subscribe = lambda *_: subscribed.append(True)
        self.client.subscribe("out/#")
        wait_until(lambda: subscribed, "the subscription")

    def send(self, feed: Iterable[dict[str, Any]], rate: float = 1e9) -> None:
        began = time.monotonic()
        for k, reading in enumerate(feed):
            time.sleep(max(began + k / rate - time.monotonic(), 0))
            last = self.client.publish(self._topic.format(**reading), json.dumps(reading), 1)
        last.wait_for_publish(120)

    def exchange(self, feed: list[dict[str, Any]], rate: float = 1e9) -> None:
        wanted = self.estimates + len(feed)
        self.send(feed, rate)
        wait_until(lambda: self.estimates >= wanted, "the estimates")

    def close(self) -> None:
        self.client.disconnect()
        self.client.loop_stop()

    def _count(self, *_: object) -> None:
        self.estimates += 1


@contextmanager
def pipeline(folder: Path, servers: Servers, name: str, model: Any) -> Iterator[tuple[Any, ...]]:
    config = {
        "cluster": {"url": servers.url, "name": name, "partitions": 8, "qos0": False},
        "sources": {"feed": {"type": "mqtt", "topic": f"{name}/{{key}}", "time": "t"}},
        "filters": {"f": model},
        "sinks": {"out": {"inputs": ["f"]} | TO_BROKER},
    }
    (path := folder / f"{name}.yaml").write_text(yaml.safe_dump(config, sort_keys=False))
    with ExitStack() as stack:
        (first,) = start_workers(stack, path)
        fleet = Fleet(servers[0].mqtt_port, f"{name}/{{id}}")
        stack.callback(fleet.close)
        yield first, lambda count: start_workers(stack, path, count), fleet


def rates(folder: Path, servers: Servers, workers: int) -> list[float]:
    """Readings a second, over three spells of working off one backlog."""
    name, marks = f"heavy{workers}", []
    with pipeline(folder, servers, name, HEAVY) as (first, start, fleet):
        first.stop()
        fleet.send(readings("ukf5", BACKLOG, KEYS))
        start(workers)
        for _ in range(4):  # In the first, the partitions spread.
            time.sleep(3)
            left = servers.ask(f"STREAM.INFO.{name}_readings")["state"]["messages"]
            marks.append((left, time.monotonic()))
    if left < 300:
        sys.exit("the backlog ran out, so the workers were not the limit")
    return sorted((a - b) / (ended - began) for (a, began), (b, ended) in pairwise(marks))


def throughput(folder: Path, servers: Servers) -> None:
    one, two = (rates(folder, servers, workers) for workers in (1, 2))
    for who, (least, median, most) in (("one worker", one), ("two workers", two)):
        print(f"heavy UKF, {who}: {median:.0f} readings a second ({least:.0f} to {most:.0f})")
    print(f"the second worker gives {two[1] / one[1]:.2f}x")


def microseconds(fleet: Fleet, *groups: list[Any]) -> list[list[float]]:
    """Each group's processor time a reading: at a steady rate, and in a flood of one a key."""

    def used() -> list[float]:
        return [sum(Live(Path(), 0, each).seconds for each in group) for group in groups]

    fleet.listen()
    costs, feed = [], readings("kf4", 3 * FLOOD, FLOOD)
    fleet.exchange([*islice(feed, FLOOD)])
    for count, rate in ((PACED, RATE), (FLOOD, 1e9)):
        before = used()
        fleet.exchange([*islice(feed, count)], rate)
        costs.append([(b - a) / count * 1e6 for a, b in zip(before, used(), strict=True)])
    return costs


def cost(folder: Path, servers: Servers) -> None:
    with running(folder / "single", TO_BROKER, store="state.db") as live:
        alone = microseconds(fleet := Fleet(live.port, "in"), [live.process])
        fleet.close()
    with pipeline(folder, servers, "light", FILTERS["kf4"]) as (worker, _, fleet):
        shared = microseconds(fleet, [worker.process], [server.process for server in servers])
    loads = f"at {RATE} a second", "in a flood"
    for load, (single,), (own, engine) in zip(loads, alone, shared, strict=True):
        print(f"KF {load}, processor time a reading: one process with a store {single:.0f} us")
        print(f"  a worker {own:.0f} us, {own / single:.1f}x that; the servers {engine:.0f} us")


def failover(folder: Path, servers: Servers) -> None:
    """From the kill until every key has a new estimate."""
    feed, waits = readings("kf4", 10**6, KEYS), []
    with pipeline(folder, servers, "failing", FILTERS["kf4"]) as (worker, start, fleet):
        fleet.listen()
        for _ in range(3):
            (survivor,) = start(1)
            time.sleep(1.5)
            fleet.exchange([*islice(feed, KEYS)])
            time.sleep(0.3)  # It is all acknowledged, so no estimate will come twice.
            began = time.monotonic()
            worker.close()
            fleet.exchange([*islice(feed, KEYS)])
            worker, waits = survivor, [*waits, time.monotonic() - began]
    least, median, most = sorted(waits)
    print(f"failover after kill -9: {median:.1f} s ({least:.1f} to {most:.1f})")


def main(folder: Path) -> None:
    for measure in (cost, failover, throughput):
        (own := folder / measure.__name__).mkdir()
        with Servers(own) as servers:
            measure(own, servers)
