"""Run one filter for every key: messages in, estimates and counted drops out."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

from fusion.ledger import Ledger
from fusion.messages import Fields, Item
from fusion.models.filter import FilterModel
from fusion.models.references import Getter
from fusion.tracking.estimate import Estimate, Layout
from fusion.tracking.records import Reading, Track
from fusion.tracking.stepper import Stepper

DETAILS = {
    "early": "it is stamped before the filter's `start`",
    "gap": "the time since the last message is too long to integrate",
    "late": "it is older than the last message",
    "singular": "the model gives no finite result at the present estimate",
    "waiting": "some states have not had their first reading yet",
}


class Channel(NamedTuple):
    number: int
    name: str
    when: Getter | None
    read: Callable[[Fields, str | None], bytes]


class Tracker:
    def __init__(self, model: FilterModel) -> None:
        self.model = model
        self.ledger = Ledger(model.name)
        self.estimates: list[Estimate] = []
        """Those not yet collected."""
        self._stepper = Stepper(model)
        self._tracks: dict[str | None, tuple[int, Track]] = {}
        self._channels: dict[str, list[Channel]] = {name: [] for name in model.inputs}
        for number, tap in enumerate(model.taps):
            self._channels[tap.input].append(
                Channel(number, tap.name, tap.when, tap.inputs.reader())
            )
        include = model.config.publish.include
        self._layouts = {
            s.tap.name: Layout(
                model.name, model.space.names, s.tap.name, [p.name for p in s.parts], include
            )
            for s in model.sensors
        }

    def take(self, input_name: str, messages: Iterable[Item]) -> None:
        channels = self._channels[input_name]
        for message in messages:
            fields, key, taken = message.fields, message.key, False
            for channel in channels:
                if channel.when is None or channel.when(fields, key) == 1:
                    taken = True
                    reading = Reading(message.stamp, channel.number, channel.read(fields, key))
                    self._accept(reading, channel.name, message)
            if not taken:
                self.ledger.counts[f"({input_name})"]["unmatched"] += 1

    def _accept(self, reading: Reading, name: str, message: Item) -> None:
        key, stamp = message.key, reading.stamp
        newest, track = self._tracks.get(key) or (stamp, self._stepper.begin(key, stamp))
        if track is None:
            reason, detail = self.model.space.scope.inputs.fault({}, key)
            return self.ledger.drop(name, reason, message, detail)
        if stamp < newest:
            return self.ledger.drop(name, "late", message, DETAILS["late"])
        step = self._stepper.apply(track, reading)
        if step.outcome == "unusable":
            reason, detail = self.model.taps[reading.channel].inputs.fault(message.fields, key)
            return self.ledger.drop(name, reason, message, detail)
        self._tracks[key] = stamp, step.track
        if step.outcome in DETAILS:
            return self.ledger.drop(name, step.outcome, message, DETAILS[step.outcome])
        self.ledger.counts[name][step.outcome] += 1
        if layout := self._layouts.get(name):
            belief = step.track.belief
            self.estimates.append(Estimate(stamp, key, step.outcome, layout, belief, step.report))
        return None
