"""Live through Mosquitto at QoS 1 in and out, beside a paho and FilterPy script."""

import json
import select
import socket
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np
import paho.mqtt.client as paho

from benchmarks.harness import PEERS, RUNS, report
from benchmarks.jobs import readings
from benchmarks.live import TO_BROKER, Live, running, wait_until
from benchmarks.replay import check_same

BURST, PACED, RATE = 8000, 3000, 1000


class Figures(NamedTuple):
    burst: float
    paced: float
    """Processor time a message. Like the others, in microseconds."""
    median: float
    tail: float


def round_trips(
    live: Live, lines: list[str], there: str, back: str
) -> tuple[list[float], list[bytes]]:
    """Publish at a steady rate, and time each answer. One thread does both."""
    client, sent, answered, answers = paho.Client(paho.CallbackAPIVersion.VERSION2), [], [], []

    def note(_: object, __: object, message: paho.MQTTMessage) -> None:
        answered.append(time.perf_counter())
        answers.append(message.payload)

    client.on_message, client.on_subscribe = note, lambda *_: answered.append(0)
    client.max_inflight_messages_set(0)
    client.connect("127.0.0.1", live.port)
    client.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    client.subscribe(back, qos=1)
    wait_until(lambda: client.loop(0.01) or answered, "the subscription", pause=0)
    answered.clear()
    began = time.perf_counter()
    while len(answered) < len(lines) and time.perf_counter() < began + 60:
        wait = began + len(sent) / RATE - time.perf_counter() if len(sent) < len(lines) else 0.1
        if select.select([client.socket()], [], [], max(wait, 0))[0]:
            client.loop_read()
            client.loop_write()
        elif len(sent) < len(lines):
            sent.append(time.perf_counter())
            client.publish(there, lines[len(sent) - 1], qos=1)
    client.disconnect()
    return [(end - start) * 1e6 for start, end in zip(sent, answered, strict=True)], answers


def measure(folder: Path, job: str, script: Path | None, estimates: Path) -> Figures:
    feed = list(readings(job, BURST + PACED))
    with running(Path(tempfile.mkdtemp(dir=folder)) / "run", TO_BROKER, job, script) as live:
        before = live.seconds
        live.publish(feed[:BURST])
        wait_until(lambda: live.estimates >= BURST, "the estimates")
        live.consumer.disconnect()
        between = live.seconds
        times, answers = round_trips(live, [*map(json.dumps, feed[BURST:])], "in", "out/#")
        costs = (between - before) / BURST * 1e6, (live.seconds - between) / PACED * 1e6
    estimates.write_bytes(b"\n".join(answers) + b"\n")
    return Figures(*costs, *np.percentile(times, [50, 99]))


def main(folder: Path) -> None:
    ours, theirs, script = folder / "ours", folder / "theirs", PEERS / "live_script.py"
    for job in ("kf4", "ukf5"):
        pairs = [
            (measure(folder, job, None, ours), measure(folder, job, script, theirs))
            for _ in range(RUNS)
        ]
        check_same(ours, theirs)
        rows = "processor time, in a burst", f"processor time, at {RATE:,} a second"
        for k, row in enumerate([*rows, "latency, median", "latency, 99th percentile"]):
            report(f"{job}: {row}", *([pair[side][k] for pair in pairs] for side in (0, 1)))
    with running(folder / "bare", TO_BROKER) as live:
        times, _ = round_trips(live, [*map(json.dumps, readings("kf4", PACED))], "echo", "echo")
    median, tail = np.percentile(times, [50, 99])
    print(f"the bare broker's round trip: median {median:.0f} us, 99th percentile {tail:.0f} us")
