"""What tests share: a real broker, a plain MQTT client, and the command as a process."""

import json
import queue
import shutil
import signal
import socket
import subprocess
import sys
import threading
import time
from pathlib import Path

import paho.mqtt.client as paho

ROOT = Path(__file__).parent.parent
FUSION = [sys.executable, "-m", "fusion"]


def wait_until(condition, timeout=30, what="a condition"):
    deadline = time.monotonic() + timeout
    while not (result := condition()):
        assert time.monotonic() < deadline, f"timed out waiting for {what}"
        time.sleep(0.01)
    return result


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def fusion(*arguments, cwd=None, env=None):
    """Run the command to its end."""
    command = [*FUSION, *map(str, arguments)]
    done = subprocess.run(command, cwd=cwd, env=env, capture_output=True, text=True, timeout=150)
    assert "Traceback" not in done.stderr, done.stderr
    return done


def json_lines(text):
    return [json.loads(line) for line in text.splitlines()]


class Mosquitto:
    """A broker of the test's own, on a free port of the loopback interface."""

    def __init__(self, folder, *settings):
        self.folder, self.port, self.process = Path(folder), free_port(), None
        self.url = f"mqtt://127.0.0.1:{self.port}"
        self.settings = list(settings or ["allow_anonymous true"])

    def start(self):
        program = shutil.which("mosquitto") or shutil.which("mosquitto", path="/usr/sbin")
        assert program, "these tests need Mosquitto: apt-get install mosquitto"
        # As root it would switch to a user that cannot read the test's folder.
        lines = ["user root", "max_queued_messages 100000", "set_tcp_nodelay true"]
        lines += [f"listener {self.port} 127.0.0.1", *self.settings]
        config = self.folder / f"mosquitto-{self.port}.conf"
        config.write_text("\n".join(lines) + "\n")
        self.process = subprocess.Popen([program, "-c", config], stderr=subprocess.DEVNULL)
        wait_until(lambda: is_listening(self.port), what="Mosquitto")
        return self

    def stop(self):
        if self.process:
            self.process.terminate()
            self.process.wait(10)
            self.process = None


class Client:
    """A device or a consumer, on plain paho. It reconnects by itself."""

    def __init__(self, port, *topics, username=None, password=None, session=None):
        self.received = queue.Queue()
        self.subscribed = threading.Event()
        self.paho = paho.Client(
            paho.CallbackAPIVersion.VERSION2, session or "", clean_session=session is None
        )
        self.paho.username_pw_set(username, password)
        self.paho.reconnect_delay_set(0.05, 0.2)
        filters = [(topic, 1) for topic in topics or ["nothing"]]
        self.paho.on_connect = lambda client, *_: client.subscribe(filters)
        self.paho.on_subscribe = lambda *_: self.subscribed.set()
        self.paho.on_disconnect = lambda *_: self.subscribed.clear()
        self.paho.on_message = lambda _, __, message: self.received.put(message)
        self.paho.connect("127.0.0.1", port)
        self.paho.loop_start()
        assert self.subscribed.wait(10)

    def publish(self, topic, payload, qos=1, retain=False):
        payload = json.dumps(payload) if isinstance(payload, dict) else payload
        return self.paho.publish(topic, payload, qos, retain)

    def take(self, count):
        """The next messages, each as its topic and its decoded payload."""
        messages = [self.received.get(timeout=30) for _ in range(count)]
        return [(message.topic, json.loads(message.payload)) for message in messages]

    def close(self):
        self.paho.disconnect()
        self.paho.loop_stop()


class Running:
    """The command as a live process, with its output in files."""

    def __init__(self, folder, *arguments, env=None):
        name = Path(folder) / f"process-{time.monotonic_ns()}"
        self._out, self._err = name.with_suffix(".out"), name.with_suffix(".err")
        with self._out.open("wb") as out, self._err.open("wb") as err:
            command = [*FUSION, *map(str, arguments)]
            self.process = subprocess.Popen(command, cwd=folder, env=env, stdout=out, stderr=err)

    @property
    def stdout(self):
        return self._out.read_text()

    @property
    def stderr(self):
        return self._err.read_text()

    def says(self, words, times=1):
        def said():
            ended = self.process.poll() is not None
            found = self.stderr.count(words) >= times
            assert found or not ended, self.stderr
            return found

        wait_until(said, what=repr(words))
        return self

    def printed(self, count):
        wait_until(lambda: self.stdout.count("\n") >= count, what=f"{count} lines of output")
        return json_lines(self.stdout.rpartition("\n")[0])

    def stop(self, number=signal.SIGTERM):
        self.process.send_signal(number)
        status = self.process.wait(30)
        assert "Traceback" not in self.stderr, self.stderr
        return status

    def close(self):
        self.process.kill()
        self.process.wait()
