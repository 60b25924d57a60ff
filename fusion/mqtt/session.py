"""One connection to the broker. This file and `wire` are the only ones that reach beneath aiomqtt.

As it comes, aiomqtt acknowledges on arrival, discards when its queue is full, and spends a task on
each message in either direction. So messages go through the paho client under it.
"""

import asyncio
import math
import socket
import ssl
from collections.abc import AsyncIterator, Callable, Iterable
from contextlib import asynccontextmanager, suppress
from typing import Any, NamedTuple

import aiomqtt
from aiomqtt.exceptions import MqttConnectError
from paho.mqtt.enums import MQTTErrorCode
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode

from fusion.messages import SECOND
from fusion.mqtt import packets
from fusion.mqtt.packets import Received
from fusion.mqtt.settings import Access
from fusion.mqtt.wire import Wire
from fusion.pipeline.cancellation import heed_cancellation

RECEIVE_MOST = 1000
"""How many unacknowledged messages an MQTT 5 broker may send."""
OFFLINE, ONLINE = b"offline", b"online"

_FOR_EVER = 0xFFFFFFFF
_WRONG_VERSION, _UNAVAILABLE, _BUSY = 0x84, 0x88, 0x89
_CREDENTIALS = (0x86, 0x87)
_FIRST_FAILURE = 0x80
_LEAST_KEEPALIVE = 2  # Mosquitto counts whole seconds, and at 1 takes a punctual ping for late.
_AFTER_THE_ESTIMATE = 4  # Turns of the event loop. A filter, a sink and its write take three.
_NO_ANSWER = "the broker did not answer in time"


class Lost(Exception):
    """The connection could not be made, or it broke."""


class Refused(Lost):
    """The broker said no, or is not to be trusted."""


class Unwelcome(Lost):
    """The broker turned the greeting down, as one does that lacks this version of MQTT."""


class Identity(NamedTuple):
    client_id: str
    is_persistent: bool
    """The broker keeps the session, and a message is acknowledged only when that is asked for."""
    status_topic: str | None


class Session:
    def __init__(self, access: Access, identity: Identity, *, version_5: bool) -> None:
        address, config, status = access.address, access.config, identity.status_topic
        properties = Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call]
        properties.ReceiveMaximum = RECEIVE_MOST
        properties.SessionExpiryInterval = _FOR_EVER * identity.is_persistent
        version: dict[str, Any] = {"clean_session": not identity.is_persistent}
        if version_5:
            version = {"protocol": aiomqtt.ProtocolVersion.V5, "properties": properties}
            version["clean_start"] = not identity.is_persistent
        self._client = aiomqtt.Client(
            *(address.host, address.port or 0),
            identifier=identity.client_id,
            username=access.username,
            password=access.password.get_secret_value() if access.password else None,
            will=aiomqtt.Will(status, OFFLINE, 1, retain=True) if status else None,
            tls_context=access.tls,
            transport="websockets" if address.is_websocket else "tcp",
            websocket_path=address.path or None,
            timeout=config.timeout / SECOND,
            keepalive=max(config.keepalive // SECOND, _LEAST_KEEPALIVE),
            max_inflight_messages=0,  # no limit here: the outbox has one
            **version,
        )
        self._paho = self._client._client
        self._paho.disable_logger()
        self._paho.connect_timeout = config.timeout / SECOND
        self._paho.manual_ack_set(identity.is_persistent)
        self._paho.on_connect, self._paho.on_disconnect = self._greeted, self._parted
        self._release = self._paho._handle_pubrec
        self._paho._handle_pubrec = self._release_unless_refused  # type: ignore[method-assign]
        self.wire = Wire(self._paho, self._fail)
        self.wire.shortcut = self._shortcut
        self._version_5, self._is_persistent = version_5, identity.is_persistent
        self._receive: Callable[[Received], None] = lambda _: None
        self._sent: Callable[[int, str | None], None] = lambda *_: None
        self.is_resumed = False
        """Whether the broker still had the session."""
        self.most_in_flight, self.most_bytes = 65_535, 268_435_455
        self.farewell = ""
        """The broker's reason for ending the connection, where it gave one."""
        self.failure: Exception | None = None
        """An error of our own, met while a message was being taken."""

    @asynccontextmanager
    async def connected(self) -> AsyncIterator[None]:
        try:
            async with self._client:
                heed_cancellation()
                with suppress(AttributeError, OSError):  # A WebSocket wraps its socket.
                    connection = getattr(self._paho.socket(), "_socket", self._paho.socket())
                    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)  # type: ignore[union-attr]
                yield
        except aiomqtt.MqttError as error:
            raise _explained(error) from None
        finally:
            self.wire.abandon()  # aiomqtt leaves the socket open after a refusal or a time-out.
            for outcome in (self._client._connected, self._client._disconnected):
                if not outcome.cancel() and not outcome.cancelled():
                    outcome.exception()  # or asyncio would report it as overlooked
            heed_cancellation()

    @property
    def ended(self) -> asyncio.Future[None]:
        """Done once the connection is gone. To be waited for with `asyncio.wait` only."""
        return self._client._disconnected

    def on_message(self, receive: Callable[[Received], None]) -> None:
        self._receive = receive
        self._paho.on_message = lambda _, __, m: receive(
            Received(m.topic, bytes(m.payload), m.qos, m.retain, m.mid)
        )

    def on_sent(self, sent: Callable[[int, str | None], None]) -> None:
        """It is told a publication's number, and the reason if the broker refused it."""
        self._sent = sent
        self._paho.on_publish = lambda _, __, number, reason, ___: sent(
            number, str(reason) if reason.is_failure else None
        )

    async def subscribe(self, filters: dict[str, int], outdated: list[str]) -> None:
        asking: asyncio.Future[Any] = asyncio.ensure_future(
            self._client.subscribe(list(filters.items()), timeout=math.inf)
        )
        try:
            while not (asking.done() or self.ended.done()):
                resumed = self.wire.resumptions
                done, _ = await asyncio.wait(
                    [asking, self.ended],
                    timeout=self._client.timeout,
                    return_when=asyncio.FIRST_COMPLETED,
                )
                # The answer may lie behind a backlog for which the pipeline has had no room.
                if not (done or self.wire.is_paused or self.wire.resumptions > resumed):
                    raise Lost(_NO_ANSWER)
            if not asking.done():
                raise Lost("the connection was closed at the subscription, as if not allowed")
        finally:
            asking.cancel()
        for topic, answer in zip(filters, asking.result(), strict=True):
            if getattr(answer, "is_failure", False):
                raise Refused(f"the subscription to {topic!r} is not allowed")
        if outdated:
            self._paho.unsubscribe(outdated)

    def publish(self, topic: str, payload: bytes, qos: int, retain: bool) -> int:
        """Gives the number that `on_sent` will tell."""
        if qos != 1:
            return self._paho.publish(topic, payload, qos, retain).mid
        number = self._paho._mid_generate()
        self.wire.write(
            packets.publish(topic, payload, number, retain=retain, version_5=self._version_5)
        )
        return number

    def acknowledge(self, numbers: Iterable[int]) -> None:
        if not self.ended.done() and (answers := b"".join(map(packets.puback, numbers))):
            self.wire.write(answers)

    def _shortcut(self, first: int, body: bytes) -> bool:
        if first == packets.PUBACK and len(body) >= 2:
            is_refused = len(body) > 2 and body[2] >= _FIRST_FAILURE
            reason = str(ReasonCode(PacketTypes.PUBACK, identifier=body[2])) if is_refused else None
            self._sent(int.from_bytes(body[:2]), reason)
            return True
        if first & 0xF0 != packets.PUBLISH:
            return False
        if message := packets.read_publish(first, body, version_5=self._version_5):
            self._receive(message)
            if message.qos and not self._is_persistent:
                self.wire.write(packets.puback(message.mid), _AFTER_THE_ESTIMATE)
        return message is not None

    def _release_unless_refused(self) -> MQTTErrorCode:
        """At QoS 2 a refusal comes in PUBREC, where paho overlooks it."""
        packet = self._paho._in_packet["packet"]
        number, code = int.from_bytes(packet[:2]), int.from_bytes(packet[2:3])
        if code < _FIRST_FAILURE or number not in self._paho._out_messages:
            return self._release()
        reason = ReasonCode(PacketTypes.PUBREC, identifier=code)
        properties = Properties(PacketTypes.PUBREC)  # type: ignore[no-untyped-call]
        return self._paho._do_on_publish(number, reason, properties)

    def _greeted(self, paho: Any, data: Any, flags: Any, reason: Any, properties: Any) -> None:
        self.is_resumed = flags.session_present
        self.most_in_flight = getattr(properties, "ReceiveMaximum", self.most_in_flight)
        self.most_bytes = getattr(properties, "MaximumPacketSize", self.most_bytes)
        paho._keepalive = getattr(properties, "ServerKeepAlive", paho._keepalive)
        self._client._on_connect(paho, data, flags, reason, properties)

    def _parted(self, paho: Any, data: Any, flags: Any, reason: Any, properties: Any) -> None:
        if flags.is_disconnect_packet_from_server:
            self.farewell = str(reason)
        if not self._client._connected.done():  # aiomqtt would wait for its time-out.
            hung_up = aiomqtt.MqttError("")
            hung_up.__context__ = self.wire.error or EOFError()
            self._client._connected.set_exception(hung_up)
        if not self._client._connected.cancelled():
            self._client._on_disconnect(paho, data, flags, reason, properties)

    def _fail(self, error: Exception) -> None:
        self.failure = error
        self.wire.abandon()
        if not self.ended.done():
            self.ended.set_result(None)


def _explained(error: aiomqtt.MqttError) -> Lost:
    cause = error.__context__
    if isinstance(error, MqttConnectError):
        code = getattr(error.rc, "value", error.rc)
        if code in _CREDENTIALS:
            return Refused(f"{error.rc}. Check the username and password")
        kinds = {_WRONG_VERSION: Unwelcome, _UNAVAILABLE: Lost, _BUSY: Lost}
        return kinds.get(code, Refused)(str(error.rc))  # type: ignore[arg-type]
    if isinstance(cause, ssl.SSLCertVerificationError):
        return Refused(f"its certificate is not trusted: {cause.verify_message}")
    if isinstance(cause, ssl.SSLError) and "ALERT" in str(cause.reason):
        return Refused(f"TLS failed ({cause.reason}). It may want a client certificate")
    if isinstance(cause, EOFError | ConnectionResetError | ssl.SSLError):
        return Unwelcome("it hung up at the greeting. Check the port, and whether it wants TLS")
    if isinstance(cause, TimeoutError):
        return Lost(_NO_ANSWER)
    return Lost(str(error))
