"""Move a paho client's bytes in bulk, on the event loop.

Left to itself paho makes three system calls to read a packet and one to write it. It also has no
way to stop reading, which is how a full queue slows a broker.
"""

import asyncio
import io
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from paho.mqtt.client import Client

from fusion.mqtt.packets import span

CHUNK = 65_536
TICK = 0.25
"""Seconds by which a ping may be late. A broker allows half the keepalive."""


class Wire:
    def __init__(self, paho: Client, fail: Callable[[Exception], None]) -> None:
        self.after_reading: Callable[[], None] = lambda: None
        self.shortcut: Callable[[int, bytes], bool] = lambda *_: False
        """Offered each packet's first byte and body. What it does not take goes to paho."""
        self.error: OSError | None = None
        """Why the socket broke, which paho does not pass on."""
        self.is_paused, self.resumptions = False, 0
        self._paho, self._fail = paho, fail
        self._loop, self._thread = asyncio.get_running_loop(), threading.get_ident()
        self._receive, self._send = paho._sock_recv, paho._sock_send
        self._incoming, self._outgoing = io.BytesIO(), bytearray()
        self._unread = bytearray()
        self._number: int | None = None
        self._is_broken = self._is_closed = self._awaits_room = self._is_due = False
        self._timer: asyncio.TimerHandle | None = None
        paho._sock_recv, paho._sock_send = self._take, self._give  # type: ignore[method-assign, assignment]
        paho.on_socket_open = lambda _, __, socket: self._soon(self._open, socket.fileno())
        paho.on_socket_close = lambda _, __, socket: self._close(socket)
        paho.on_socket_register_write = lambda *_: self._soon(self._write)
        paho.on_socket_unregister_write = None

    def pause(self) -> None:
        if self._number is not None and not self.is_paused:
            self._loop.remove_reader(self._number)
        self.is_paused = True

    def resume(self) -> None:
        if self._number is not None and self.is_paused:
            self._loop.add_reader(self._number, self._read)
            self.resumptions += 1
        self.is_paused = False

    def write(self, packet: bytes, turns: int = 1) -> None:
        """A packet that paho has no part in. It goes after so many turns of the event loop."""
        self._outgoing += packet
        if not self._is_due:
            self._is_due = True
            self._write_after(turns)

    def abandon(self) -> None:
        """A connection that is still being made in its thread will come to nothing."""
        self._paho._sock_close()
        self._is_closed = True

    def _soon(self, callback: Callable[..., None], *arguments: Any) -> None:
        if threading.get_ident() == self._thread:
            self._loop.call_soon(callback, *arguments)
        else:
            with suppress(RuntimeError):  # The loop has ended.
                self._loop.call_soon_threadsafe(callback, *arguments)

    def _open(self, number: int) -> None:
        if not self._is_closed:
            self._number, self.is_paused = number, True
            self.resume()
            self._tick()

    def _close(self, socket: Any) -> None:
        if self._outgoing and not self._is_broken:
            with suppress(OSError):  # The last acknowledgements, and the goodbye.
                socket.send(self._outgoing)
        if self._number is not None:
            self._loop.remove_reader(self._number)
            self._loop.remove_writer(self._number)
        if self._timer:
            self._timer.cancel()
        self._number, self._is_closed = None, True

    def _tick(self) -> None:
        if self.is_paused:  # The answer to a ping is among what is not being read.
            self._paho._ping_t = 0.0
        self._timer = self._loop.call_later(TICK, self._tick)
        self._paho.loop_misc()

    def _read(self) -> None:
        try:
            chunk = self._receive(CHUNK)
        except BlockingIOError:
            return
        except OSError as error:
            chunk, self.error = b"", error
        self._unread += chunk
        self._is_broken, self._paho._ping_t = not chunk, 0.0  # Any bytes show that it lives.
        try:
            self._hand_over()
            self.after_reading()
        except Exception as error:
            self._fail(error)
        # TLS may hold more than a WebSocket frame took, and the socket would not tell of it.
        if not self._is_closed and getattr(self._paho.socket(), "pending", int)():
            self._loop.call_soon(self._read)

    def _hand_over(self) -> None:
        """Each whole packet, and then the end of the connection if that has come."""
        data, at = self._unread, 0
        while not self._is_closed and (body := span(data, at + 1)) and body[1] <= len(data):
            if not self.shortcut(data[at], bytes(data[body[0] : body[1]])):
                self._incoming = io.BytesIO(data[at : body[1]])
                while not self._is_closed and self._incoming.tell() < body[1] - at:
                    self._paho.loop_read()
            at = body[1]
        del data[:at]
        while self._is_broken and not self._is_closed:
            self._paho.loop_read()

    def _take(self, count: int) -> bytes:
        if (data := self._incoming.read(count)) or self._is_broken:
            return data
        raise BlockingIOError

    def _give(self, data: bytes) -> int:
        if len(self._outgoing) > CHUNK:  # paho takes what is given here to have been sent.
            raise BlockingIOError
        self._outgoing += data
        return len(data)

    def _write_after(self, turns: int) -> None:
        if turns > 1:
            self._loop.call_soon(self._write_after, turns - 1)
        else:
            self._loop.call_soon(self._write)

    def _write(self) -> None:
        self._is_due = False
        if not self._is_closed and self._paho.want_write():
            self._paho._registered_write = False  # so that it tells of its next packet
            self._paho._packet_write()
        if self._number is None:
            return
        try:
            del self._outgoing[: self._send(self._outgoing) if self._outgoing else 0]
        except BlockingIOError:
            pass
        except OSError:
            self._outgoing.clear()
            self.resume()  # Reading finds what the broker said last, and then the end.
        if self._awaits_room != bool(self._outgoing or self._paho.want_write()):
            self._awaits_room = not self._awaits_room
            if self._awaits_room:
                self._loop.add_writer(self._number, self._write)
            else:
                self._loop.remove_writer(self._number)
