"""Live pipelines inside the test's process, and a server that misbehaves to order."""

import asyncio
import logging
import socket
import threading
from contextlib import suppress

from builders import replaying, write
from support import wait_until

from fusion.config.loader import load_plan
from fusion.errors import FusionError
from fusion.pipeline.runner import Runner


def live(url, source=None, sink=None, mqtt=None, **changes):
    """The filter `f`, from the source `log` on in/KEY to the sink `out` on out/KEY."""
    config = replaying(sink={"type": "mqtt", "topic": "out/{key}"} | (sink or {}), **changes)
    config["sources"]["log"] = {"type": "mqtt", "topic": "in/{key}", "time": "t"} | (source or {})
    return config | {"mqtt": {"url": url} | (mqtt or {})}


class Hosted(logging.Handler):
    """A pipeline on a thread, which spares a test the start of a process."""

    def __init__(self, folder, config, prepare=None):
        super().__init__()
        self.plan, self.log, self.error = load_plan(write(folder, config)), "", None
        self.runner = Runner(self.plan)
        if prepare:
            prepare(self)
        logging.getLogger("fusion").addHandler(self)
        logging.getLogger("fusion").setLevel(logging.INFO)
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def _run(self):
        try:
            with asyncio.Runner(loop_factory=lambda: self._loop) as runner:
                runner.run(self.runner.run())
        except FusionError as error:
            self.error = str(error)

    def emit(self, record):
        if record.thread == self._thread.ident:
            self.log += record.getMessage() + "\n"

    def until(self, condition, what="a condition"):
        def holds():
            ended, result = not self._thread.is_alive(), condition()
            assert result or not ended, self.error
            return result

        try:
            wait_until(holds, what=what)
        except AssertionError as error:
            counts = {ledger.node: ledger.snapshot() for ledger in self.runner.ledgers}
            raise AssertionError(f"{error}\n{self.log}{counts}") from None
        return self

    def ready(self):
        return self.until(self.runner.ready.is_set, "ready")

    def says(self, words, times=1):
        return self.until(lambda: self.log.count(words) >= times, repr(words))

    def count(self, node, outcome):
        ledgers = [ledger for ledger in self.runner.ledgers if ledger.node == node]
        return sum(part.get(outcome, 0) for each in ledgers for part in [*each.counts.values()])

    def counts(self, node, outcome, least):
        return self.until(lambda: self.count(node, outcome) >= least, f"{least} {outcome}")

    def call(self, function):
        self._loop.call_soon_threadsafe(function)

    def failure(self):
        wait_until(lambda: not self._thread.is_alive(), what="a failure")
        return self.error

    def stop(self):
        with suppress(RuntimeError):  # It has ended by itself.
            self.call(self.runner.stop)
        self._thread.join(30)
        logging.getLogger("fusion").removeHandler(self)
        assert not self._thread.is_alive()
        return self.error


def read_packet(connection):
    """The type and the body of an MQTT packet."""

    def take(count):
        if len(data := connection.recv(count, socket.MSG_WAITALL) if count else b"") < count:
            raise ConnectionError
        return data

    kind, length, shift, digit = take(1)[0] >> 4, 0, 0, 128
    while digit & 128:
        digit = take(1)[0]
        length, shift = length | (digit & 127) << shift, shift + 7
    return kind, take(length)


class Scripted:
    """A server on the loopback interface that gives each connection to `serve`."""

    def __init__(self, serve):
        self._listener, self.connections = socket.create_server(("127.0.0.1", 0)), []
        self.port = self._listener.getsockname()[1]
        self.url = f"mqtt://127.0.0.1:{self.port}"
        threading.Thread(target=self._accept, args=[serve], daemon=True).start()

    def _accept(self, serve):
        def attend(connection):
            with connection, suppress(OSError):
                serve(connection)

        with suppress(OSError):
            while True:
                self.connections.append(connection := self._listener.accept()[0])
                threading.Thread(target=attend, args=[connection], daemon=True).start()

    def close(self):
        for each in [self._listener, *self.connections]:
            with suppress(OSError):
                each.shutdown(socket.SHUT_RDWR)
        self._listener.close()


def ignore(connection):
    while connection.recv(4096):
        pass


def welcome(connection, version, granted=1):
    """Accept a greeting that has been read, answer subscriptions, and ignore the rest."""
    properties = b"\0" * (version == 5)
    connection.sendall(bytes([0x20, 2 + len(properties), 0, 0]) + properties)
    while (packet := read_packet(connection))[0] != 14:
        if packet[0] == 8:
            answer = packet[1][:2] + properties + bytes([granted])
            connection.sendall(bytes([0x90, len(answer)]) + answer)


def read_version(connection):
    """Of a greeting: 4 stands for 3.1.1."""
    return read_packet(connection)[1][6]
