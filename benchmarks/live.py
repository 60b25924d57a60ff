"""A pipeline on a Mosquitto of its own, fed and watched from outside. Linux only."""

import json
import shutil
import socket
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import paho.mqtt.client as paho

from benchmarks.harness import ENVIRONMENT, FUSION
from benchmarks.jobs import write_pipeline

TO_BROKER = {"type": "mqtt", "topic": "out/{key}"}


def wait_until(condition: Callable[[], Any], what: str, pause: float = 0.01) -> None:
    deadline = time.monotonic() + 120
    while not condition():
        if time.monotonic() > deadline:
            sys.exit(f"timed out waiting for {what}")
        time.sleep(pause)


def _is_listening(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


class Live:
    def __init__(self, folder: Path, port: int, process: subprocess.Popen[bytes]) -> None:
        self.folder, self.port, self.process = folder, port, process
        self.estimates, self.consumer = 0, paho.Client(paho.CallbackAPIVersion.VERSION2)

    def count(self, *_: Any) -> None:
        self.estimates += 1

    def publish(self, readings: Iterable[dict[str, Any]]) -> None:
        """At QoS 1, and returns once the broker has them all."""
        lines = "".join(json.dumps(reading) + "\n" for reading in readings)
        command = ["mosquitto_pub", "-h", "127.0.0.1", "-p", str(self.port), "-t", "in", "-q", "1"]
        subprocess.run([*command, "-l"], input=lines.encode(), check=True, timeout=120)

    @property
    def megabytes(self) -> float:
        """Resident now."""
        status = Path(f"/proc/{self.process.pid}/status").read_text()
        return int(status.partition("VmRSS:")[2].split()[0]) / 1024

    @property
    def seconds(self) -> float:
        """Of processor time so far."""
        fields = Path(f"/proc/{self.process.pid}/stat").read_text().rpartition(")")[2].split()
        return (int(fields[11]) + int(fields[12])) / 100

    def stored_megabytes(self, name: str) -> float:
        return (self.folder / name).stat().st_size / 2**20


@contextmanager
def running(
    folder: Path,
    sink: dict[str, Any],
    job: str = "kf4",
    script: Path | None = None,
    **settings: Any,
) -> Iterator[Live]:
    """A pipeline, or a peer's script, subscribed and ready. Nothing reads its standard output."""
    folder.mkdir()
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    lines = ["user root", "max_queued_messages 1000000", "set_tcp_nodelay true"]
    lines += [f"listener {port} 127.0.0.1", "allow_anonymous true"]
    (folder / "mosquitto.conf").write_text("\n".join(lines) + "\n")
    source, mqtt = {"type": "mqtt", "topic": "in", "key": "id"}, {"url": f"mqtt://127.0.0.1:{port}"}
    config = write_pipeline(folder / "live.yaml", job, source, sink, mqtt=mqtt, **settings)
    log = folder / "log"
    with ExitStack() as stack:

        def start(*command: Any, **streams: Any) -> subprocess.Popen[bytes]:
            process = stack.enter_context(subprocess.Popen(command, env=ENVIRONMENT, **streams))
            stack.callback(process.kill)
            return process

        mosquitto = shutil.which("mosquitto") or "/usr/sbin/mosquitto"
        start(mosquitto, "-c", folder / "mosquitto.conf", stderr=subprocess.DEVNULL)
        wait_until(lambda: _is_listening(port), "Mosquitto")
        errors = stack.enter_context(log.open("w"))
        command = [sys.executable, script, job, str(port)] if script else [*FUSION, "run", config]
        process = start(*command, stdout=subprocess.PIPE, stderr=errors)
        wait_until(lambda: "ready" in log.read_text() or process.poll(), "the pipeline")
        if process.poll():
            sys.exit(log.read_text())
        live, subscribed = Live(folder, port, process), []
        consumer = live.consumer
        consumer.on_message, consumer.on_subscribe = live.count, lambda *_: subscribed.append(True)
        consumer.connect("127.0.0.1", port)
        consumer.subscribe("out/#")
        consumer.loop_start()
        stack.callback(consumer.loop_stop)
        stack.callback(consumer.disconnect)
        wait_until(lambda: subscribed, "the consumer")
        yield live
