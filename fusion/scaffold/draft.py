"""The text of a config for some samples, and an account of what was guessed."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

from fusion.errors import ConfigError, listed
from fusion.messages import SECOND, dotted
from fusion.scaffold.brokers import Broker
from fusion.scaffold.noise import Noise
from fusion.scaffold.quantities import Quantity, find_quantities
from fusion.scaffold.refining import GATE, estimate_noise, velocity_std
from fusion.scaffold.samples import Sample
from fusion.scaffold.spelling import flow, identifier, quoted, reference, rounded

_HEAD = """\
# Made by `fusion init` from a sample. `std` is the error of one reading. `noise` is how much the
# value, or a track's velocity, drifts in a second: raise it to follow sooner, lower it to smooth.
"""


class Draft:
    def __init__(self, samples: Sequence[Sample], broker: Broker | None = None) -> None:
        self.notes: list[str] = []
        self._broker, self._nodes = broker, {"out"}
        self._sources: list[str] = []
        self._filters: dict[str, list[str]] = {}
        for sample in samples:
            self._add(sample)
        if not self._filters:
            raise ConfigError("the sample has no numbers to filter, beside its time and key")

    @property
    def text(self) -> str:
        sink = {"type": "stdout", "inputs": list(self._filters)}
        blocks = [
            *([_mqtt(self._broker)] if self._broker else []),
            ["sources:", *self._sources],
            ["filters:", *(line for lines in self._filters.values() for line in lines)],
            ["sinks:", f"  out: {flow(sink)}"],
        ]
        return _HEAD + "\n\n".join("\n".join(block) for block in blocks) + "\n"

    def _add(self, sample: Sample) -> None:
        quantities, left_out = find_quantities(sample)
        if not quantities:
            return
        source = identifier("feed" if self._broker else sample.name, self._nodes)
        section = dict(sample.source)
        if list(section.get("time", ())) == ["field"] and isinstance(section["time"]["field"], str):
            section["time"] = section["time"]["field"]
        keys = {message.key for message in sample.messages} - {None}
        self._sources += ["  # Each key gets filters of its own."] * bool(keys)
        self._sources.append(f"  {source}: {flow(section)}")
        self.notes += sample.notes
        self.notes.append(
            f"sample: {len(sample.messages):,} readings" + f", keys: {len(keys):,}" * bool(keys)
        )
        late = _lateness(sample)
        for quantity in quantities:
            label = dotted(quantity.fields[0]) if quantity.kind == "number" else "track"
            label = sample.name if self._broker and label == "value" else label
            name, noise = identifier(label, self._nodes), estimate_noise(quantity)
            # Other kinds of message, such as a last will, would be counted as faulty readings.
            is_sparse = len(sample.numbers[quantity.fields[0]]) < len(sample.messages)
            self._filters[name] = list(_filter(name, source, quantity, noise, late, is_sparse))
            kind = {"geodetic": "latitude and longitude", "plane": "position", "number": "number"}
            self.notes.append(
                f"{kind[quantity.kind]}: {' and '.join(repr(dotted(f)) for f in quantity.fields)}, "
                f"std {rounded(noise.sensor):g}{' m' * (quantity.kind == 'geodetic')}, "
                f"process noise {rounded(noise.process):g} ({noise.basis})"
            )
        if left_out:
            self.notes.append(f"left out: {listed((repr(dotted(each)) for each in left_out), 12)}")


def _filter(
    name: str, source: str, quantity: Quantity, noise: Noise, late: int, is_sparse: bool
) -> Iterator[str]:
    std, values = rounded(noise.sensor), [reference(path) for path in quantity.fields]
    axes = [name] if quantity.kind == "number" else ["x", "y"]
    preset: dict[str, Any] = {"type": "random_walk", "axes": axes, "noise": rounded(noise.process)}
    if quantity.kind != "number":
        preset["type"] = "constant_velocity"
        if (fastest := velocity_std(quantity)) > 100:
            preset["velocity_std"] = rounded(fastest)
    if quantity.kind == "geodetic":
        preset["axes"] = ["east", "north"]
    yield f"  {flow(name)}:"
    yield "    type: kf"
    if noise.basis != "estimated":
        yield f"    # The noise is {noise.basis}."
    yield f"    preset: {flow(preset)}"
    if late > 1:
        yield f"    late: {late}s # readings came out of order by up to this"
    yield "    sensors:"
    yield "      reading:"
    yield f"        input: {source}"
    if is_sparse:
        yield f"        when: {flow(f'{values[0]} != null')} # not every message has it"
    if quantity.kind == "geodetic":
        fix = {"lat": values[0], "lon": values[1], "std": std}
        yield f"        geodetic: {flow(fix)} # std in metres"
    else:
        parts = {a: {"value": value, "std": std} for a, value in zip(axes, values, strict=True)}
        yield f"        measure: {flow(parts)}"
    if noise.is_gated:
        yield f"        gate: {flow(GATE)} # a wild reading corrects nothing"


def _lateness(sample: Sample) -> int:
    """In whole seconds. What is over 100 readings behind is a fault of the clock."""
    stamps: dict[str | None, list[int]] = {}
    most = 0
    for message in sample.messages:
        newest = stamps.setdefault(message.key, [message.stamp])
        if message.stamp > newest[-1]:
            newest.append(message.stamp)
        elif message.stamp >= newest[max(0, len(newest) - 100)]:
            most = max(most, newest[-1] - message.stamp)
    return math.ceil(most / SECOND)


def _mqtt(broker: Broker) -> list[str]:
    url = "${MQTT_URL:?the URL that fusion init was given}"
    lines = ["mqtt:", f"  url: {quoted(url) if broker.has_token else flow(broker.url)}"]
    if broker.username:
        lines.append(f"  username: {flow(broker.username)}")
    if broker.password:
        lines.append("  password: ${MQTT_PASSWORD:?set it to the broker's password}")
    return lines
