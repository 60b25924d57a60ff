"""The two packets that carry nearly all traffic, PUBLISH and PUBACK. paho deals with the rest.

It builds a set of properties and a reason code for each packet, which takes ten times as long as
a small filter's whole step.
"""

from typing import NamedTuple

PUBLISH, PUBACK = 0x30, 0x40


class Received(NamedTuple):
    topic: str
    payload: bytes
    qos: int
    retain: bool
    mid: int


def span(data: bytes | bytearray, at: int) -> tuple[int, int] | None:
    """Where the bytes lie whose count is written at `at`. None if that count is not whole yet."""
    if at < len(data) and data[at] < 0x80:
        return at + 1, at + 1 + data[at]
    count = 0
    for k, byte in enumerate(data[at : at + 4]):
        count |= (byte & 0x7F) << 7 * k
        if byte < 0x80 or k == 3:
            return at + k + 1, at + k + 1 + count
    return None


def read_publish(flags: int, body: bytes, *, version_5: bool) -> Received | None:
    """None for one that paho should judge: at QoS 2, or malformed."""
    qos, end = flags >> 1 & 3, 2 + int.from_bytes(body[:2])
    start = end + 2 * qos
    if version_5:  # Its properties are passed over.
        start = properties[1] if (properties := span(body, start)) else len(body) + 1
    if qos > 1 or start > len(body):
        return None
    topic, mid = body[2:end].decode(errors="replace"), int.from_bytes(body[end : end + 2 * qos])
    return Received(topic, body[start:], qos, bool(flags & 1), mid)


def publish(topic: str, payload: bytes, mid: int, *, retain: bool, version_5: bool) -> bytes:
    """At QoS 1."""
    name = topic.encode()
    head = len(name).to_bytes(2) + name + mid.to_bytes(2) + b"\0" * version_5
    first, count = bytearray([PUBLISH | 2 | retain]), len(head) + len(payload)
    while count >= 0x80:
        first.append(count & 0x7F | 0x80)
        count >>= 7
    first.append(count)
    return b"".join((first, head, payload))


def puback(mid: int) -> bytes:
    return b"\x40\x02" + mid.to_bytes(2)
