"""One connection to the broker. This is the only file that reaches beneath aiomqtt.

As it comes, aiomqtt discards messages when its queue is full, and spends a task on each one in
either direction. So messages go through the paho client under it, and a full queue stops reading.
"""

import asyncio
import socket
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress

import aiomqtt
from aiomqtt.exceptions import MqttConnectError

from fusion.mqtt.settings import Address, MqttConfig

_UNAVAILABLE = 0x88


class Lost(Exception):
    """The connection could not be made, or it broke."""


class Refused(Lost):
    """The broker said no."""


class Session:
    def __init__(self, config: MqttConfig, address: Address, client_id: str) -> None:
        username, password = config.credentials
        self._client = aiomqtt.Client(
            address.host,
            address.port or 0,
            identifier=client_id,
            username=username,
            password=password,
            max_inflight_messages=0,  # no limit here: the outbox has one
            socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
        )
        self._paho = self._client._client
        self._paho.disable_logger()
        self._loop = asyncio.get_running_loop()

    @asynccontextmanager
    async def connected(self) -> AsyncIterator[None]:
        try:
            async with self._client:
                yield
        except MqttConnectError as error:
            code = getattr(error.rc, "value", error.rc)
            raise (Lost if code == _UNAVAILABLE else Refused)(str(error.rc)) from None
        except aiomqtt.MqttError as error:
            raise Lost(str(error)) from None
        finally:
            # aiomqtt leaves the socket open after a refusal or a time-out.
            self._paho._sock_close()
            with suppress(asyncio.InvalidStateError, asyncio.CancelledError):
                self._client._disconnected.exception()

    @property
    def ended(self) -> asyncio.Future[None]:
        """Done once the connection is gone. To be waited for with `asyncio.wait` only."""
        return self._client._disconnected

    def on_message(self, receive: Callable[[str, bytes], None]) -> None:
        self._paho.on_message = lambda _, __, message: receive(
            message.topic, bytes(message.payload)
        )

    def on_sent(self, sent: Callable[[int], None]) -> None:
        self._paho.on_publish = lambda _, __, number, ___, ____: sent(number)

    async def subscribe(self, filters: dict[str, int]) -> None:
        answers = await self._client.subscribe(list(filters.items()))
        for topic, answer in zip(filters, answers, strict=True):
            if getattr(answer, "is_failure", False):
                raise Refused(f"the subscription to {topic!r} is not allowed")

    def publish(self, topic: str, payload: bytes, qos: int, retain: bool) -> int:
        """Gives the number that `on_sent` will tell."""
        return self._paho.publish(topic, payload, qos, retain).mid

    def pause(self) -> None:
        if (connection := self._paho.socket()) is not None:
            self._loop.remove_reader(connection.fileno())

    def resume(self) -> None:
        if (connection := self._paho.socket()) is not None:
            self._loop.add_reader(connection.fileno(), self._read)

    def _read(self) -> None:
        try:
            self._paho.loop_read()
        except Exception as error:
            if not self.ended.done():
                self.ended.set_exception(error)
