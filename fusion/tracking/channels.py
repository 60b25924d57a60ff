"""How a sensor or a control takes its reading from a message, and why one gave nothing."""

from collections.abc import Callable
from typing import Any

from msgspec import Struct

from fusion.messages import Fields, Item, getter
from fusion.models.filter import FilterModel
from fusion.models.inputs import OUT_OF_RANGE
from fusion.models.references import Getter

DETAILS = {
    "early": "it is stamped before the filter's `start`",
    "faulty": "it keeps disagreeing with healthy sensors that observe the same states",
    "gated": "it is too far from the estimate to pass the gate",
    "late": "it is further behind the key's newest stamp than `late` and `history` reach",
    "repeated": "one with the same stamp and fields came before it",
    "singular": "the model gives no finite result at the present estimate",
    "stray": "its stamp is far ahead of those before and after it, so it was undone",
    "too_many_keys": "the filter already follows as many keys as `keys.limit` allows",
    "waiting": "some states have not had their first reading yet",
}


class Channel(Struct, frozen=True):
    number: int
    name: str
    when: Getter | None
    read: Callable[[Fields, str | None], bytes]
    labels: list[Callable[[Fields], Any]]


def channels_of(model: FilterModel) -> dict[str, list[Channel]]:
    """By input, in the order in which they take a message."""
    channels: dict[str, list[Channel]] = {name: [] for name in model.inputs}
    for number, tap in enumerate(model.taps):
        labels = [getter(path) for path in tap.labels]
        channels[tap.input].append(Channel(number, tap.name, tap.when, tap.inputs.reader(), labels))
    return channels


def explain(model: FilterModel, channel: Channel, outcome: str, message: Item) -> tuple[str, str]:
    """The reason to count a refused reading under, and the detail."""
    if outcome != "invalid":
        return outcome, DETAILS[outcome]
    fault = model.taps[channel.number].inputs.fault(message.fields, message.key)
    sensor = model.config.sensors.get(channel.name)
    if fault == OUT_OF_RANGE and sensor and sensor.geodetic:
        return "no_fix", "the position is 0, 0, or it or its stated accuracy is out of range"
    return fault
