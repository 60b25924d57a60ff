"""Workers on three NATS servers: what a second one adds, what a reading costs, and failover."""

import json
import sys
import time
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import paho.mqtt.client as paho
import yaml

from benchmarks.jobs import FILTERS, readings
from benchmarks.live import TO_BROKER, Live, running, wait_until

sys.path.append(str(Path(__file__).parent.parent / "tests"))
from nats_support import Servers, start_workers

KEYS, RATE, PACED, BACKLOG = 200, 500, 3000, 5000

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


def throughput(folder: Path, servers: Servers) -> None:
    """One backlog. A worker is timed on it alone, and then with a second."""

    def rate() -> float:
        def left() -> tuple[int, float]:
            return servers.ask("STREAM.INFO.heavy_readings")["state"]["messages"], time.monotonic()

        (before, began), _, (after, ended) = left(), time.sleep(5), left()
        if after < 500:
            sys.exit("the backlog ran out, so the workers were not the limit")
        return (before - after) / (ended - began)

    with pipeline(folder, servers, "heavy", HEAVY) as (first, start, fleet):
        first.stop()
        fleet.send(readings("ukf5", BACKLOG, KEYS))
        rates = []
        for _ in range(2):
            start(1)
            time.sleep(3)  # The partitions spread.
            rates.append(rate())
    one, two = rates
    print(f"heavy UKF, a second: {one:.0f} readings with one worker, {two:.0f} with two")
    print(f"the second worker gives {two / one:.2f}x")


def microseconds(fleet: Fleet, feed: Iterator[dict[str, Any]], *groups: list[Any]) -> list[float]:
    """The processor time a reading of each group of processes, at a steady rate."""

    def used() -> list[float]:
        return [sum(Live(Path(), 0, each).seconds for each in group) for group in groups]

    fleet.listen()
    fleet.exchange([next(feed) for _ in range(KEYS)])
    before = used()
    fleet.exchange([next(feed) for _ in range(PACED)], RATE)
    return [(end - start) / PACED * 1e6 for start, end in zip(before, used(), strict=True)]


def cost_and_failover(folder: Path, servers: Servers) -> None:
    with running(folder / "single", TO_BROKER, store="state.db") as live:
        fleet = Fleet(live.port, "in")
        (single,) = microseconds(fleet, readings("kf4", 10**6, KEYS), [live.process])
        fleet.close()
    feed, waits = readings("kf4", 10**6, KEYS), []
    with pipeline(folder, servers, "light", FILTERS["kf4"]) as (worker, start, fleet):
        own, engine = microseconds(fleet, feed, [worker.process], [s.process for s in servers])
        print(f"KF at {RATE} a second, processor time a reading:")
        print(f"  one process with a store {single:.0f} us")
        print(f"  a worker {own:.0f} us, {own / single:.1f}x that; the servers {engine:.0f} us")
        for _ in range(3):
            (survivor,) = start(1)
            time.sleep(1.5)
            fleet.exchange([next(feed) for _ in range(KEYS)])
            time.sleep(0.3)  # It is all acknowledged, so no estimate will come twice.
            began = time.monotonic()
            worker.close()
            fleet.exchange([next(feed) for _ in range(KEYS)])
            worker, waits = survivor, [*waits, time.monotonic() - began]
    least, median, most = sorted(waits)
    print(f"failover after kill -9: {median:.1f} s ({least:.1f} to {most:.1f})")


def main(folder: Path) -> None:
    with Servers(folder) as servers:
        cost_and_failover(folder, servers)
        throughput(folder, servers)
