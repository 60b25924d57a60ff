"""Run one filter for every key: messages in, estimates and counted drops out."""

from collections.abc import Iterable
from operator import attrgetter

from fusion.ledger import Ledger
from fusion.messages import Item, Message, Repeat
from fusion.models.filter import FilterModel
from fusion.tracking import clocks
from fusion.tracking.channels import DETAILS, Channel, channels_of, explain
from fusion.tracking.extras import extras_of, forecasts
from fusion.tracking.fleet import Expiry, Key
from fusion.tracking.grid import Grid
from fusion.tracking.history import UNKEPT, History, Timeline
from fusion.tracking.lateness import Lateness
from fusion.tracking.layout import Extra, Layout
from fusion.tracking.outputs import EachReading, Output
from fusion.tracking.records import PASSED, STARTS, Reading, Step
from fusion.tracking.rules import compose
from fusion.tracking.smoothing import Smoother
from fusion.tracking.stepper import Stepper

_USED = PASSED | {"held"}


class Tracker:
    def __init__(
        self, model: FilterModel, stepper: Stepper | None = None, *, has_ids: bool = False
    ) -> None:
        self._has_ids = has_ids
        self.model, self.ledger = model, Ledger(model.name)
        self.keys: dict[str | None, Key] = {}
        self.stepper = stepper or Stepper(model, model.config.publish.include)
        self.timeline = Timeline(compose(self.stepper), self.stepper)
        self.output = self._main_output()
        self.smoother = None
        if model.config.smooth:
            self.smoother = Smoother(self.stepper, self._layouts(extras_of(model)))
        self.listeners = [self.output, *filter(None, [self.smoother])]
        """Each is told what happens to every key."""
        self._channels = channels_of(model)
        self._names = [tap.name for tap in model.taps]
        self._lateness = Lateness(self.ledger, model.config.late)
        lifetime = model.config.keys.expire
        self._expiry = Expiry(self.keys, lifetime, model.config.keys.limit) if lifetime else None

    def take(self, input_name: str, messages: Iterable[Item]) -> None:
        channels, expiry, accept = self._channels[input_name], self._expiry, self._accept
        for message in messages:
            fields, name, taken = message.fields, message.key, False
            if expiry:
                for silent in expiry.hear(name, message.stamp):
                    self._finish(self.keys.pop(silent.name))
            for channel in channels:
                if channel.when is None or channel.when(fields, name) == 1:
                    taken = True
                    reading = Reading(message.stamp, channel.number, channel.read(fields, name))
                    if channel.labels:
                        reading.labels = tuple([get(fields) for get in channel.labels])
                    accept(reading, channel, message)
            if not taken:
                self.ledger.counts[f"({input_name})"]["unmatched"] += 1

    def adopt(self, key: Key) -> None:
        """Follow a key from where a store left it."""
        self.keys[key.name] = key
        if self._expiry:
            self._expiry.note(key.name, key.history.newest)

    def finish(self) -> None:
        """The inputs have ended."""
        for key in self.keys.values():
            self._finish(key)
        for listener in self.listeners:
            if not listener.is_prompt:
                listener.estimates.sort(key=attrgetter("stamp"))

    def _accept(self, reading: Reading, channel: Channel, message: Item) -> None:
        if type(message) is Repeat:
            self.ledger.drop(channel.name, "repeated", message, DETAILS["repeated"])
            return
        key = self.keys.get(message.key) or self._open(channel, message)
        if key is None:
            return
        if reading.stamp > key.history.newest:
            outcome = self._append(key, reading)
        else:
            outcome = self._look_back(key, reading)
        if outcome in _USED:
            self.ledger.counts[channel.name][outcome] += 1
            return
        reason, detail = explain(self.model, channel, outcome, message)
        self.ledger.drop(channel.name, reason, message, detail)
        if outcome == "late":
            self._lateness.note(channel.name, key.history.newest - reading.stamp)
        elif key.history.is_blank:
            del self.keys[key.name]  # Junk alone does not make a key.

    def _open(self, channel: Channel, message: Item) -> Key | None:
        name, stamp = message.key, message.stamp
        if len(self.keys) >= self.model.config.keys.limit:
            reason, detail = "too_many_keys", DETAILS["too_many_keys"]
        elif (track := self.stepper.begin(name, stamp)) is None:
            reason, detail = self.model.space.scope.inputs.fault({}, name)
        else:
            return self.keys.setdefault(name, Key(name, History.opening(track, stamp)))
        self.ledger.drop(channel.name, reason, message, detail)
        return None

    def _append(self, key: Key, reading: Reading) -> str:
        before = key.history.track
        step = self.timeline.append(key.history, reading)
        if step.outcome not in UNKEPT:
            self._hear(key, reading)
            for listener in self.listeners:
                listener.advance(key, before, step)
        return step.outcome

    def _look_back(self, key: Key, reading: Reading) -> str:
        if key.history.has(reading):
            return "repeated"
        if not self.timeline.reaches(key.history, reading.stamp):
            if self.timeline.is_junk(key.history, reading):
                return "invalid"
            if not self._mend_clock(key, reading):
                return "late"
            if reading.stamp > key.history.newest:
                return self._append(key, reading)
        step, redone = self.timeline.insert(key.history, reading)
        if step.outcome not in UNKEPT:
            self._hear(key, reading)
            for old, new in redone:
                self._recount(old, new.outcome)
            for listener in self.listeners:
                listener.revise(key, step, _status(step, redone))
        return step.outcome

    def _mend_clock(self, key: Key, reading: Reading) -> bool:
        """Whether a reading that was too old is in time after all."""
        verdict = clocks.judge(key, reading, self.timeline)
        if verdict is clocks.Verdict.LATE:
            return False
        if verdict is clocks.Verdict.STRAY:
            for stray in self.timeline.undo(key.history, reading.stamp):
                self._recount(stray, "stray")
                notice = Message(stray.reading.stamp, key.name, {})
                self.ledger.report(
                    self._names[stray.reading.channel], "stray", notice, DETAILS["stray"]
                )
            for listener in self.listeners:
                listener.rewind(key)
        else:
            self._finish(key)
            restarted = self.stepper.restart(key.history.track, reading.stamp)
            key.history, key.pulses = History.opening(restarted, reading.stamp), None
            self.ledger.warn("", "clock", f"a clock was set back, so key {key.name!r} restarts")
        key.behind = None
        return self.timeline.reaches(key.history, reading.stamp)

    def _hear(self, key: Key, reading: Reading) -> None:
        key.behind = None
        if len(self._names) > 1:
            clocks.hear(key, reading, len(self._names))

    def _recount(self, step: Step, outcome: str) -> None:
        counts = self.ledger.counts[self._names[step.reading.channel]]
        counts[step.outcome] -= 1
        counts[outcome] += 1

    def _finish(self, key: Key) -> None:
        for listener in self.listeners:
            listener.finish(key)

    def _main_output(self) -> Output:
        extras = extras_of(self.model) + forecasts(self.stepper)
        if every := self.model.config.publish.every:
            return Grid(
                every,
                self.stepper,
                Layout(self.model, None, extras, has_id=self._has_ids),
                self.ledger,
            )
        return EachReading(self._layouts(extras))

    def _layouts(self, extras: list[Extra]) -> list[Layout]:
        """By channel."""
        model = self.model
        sensors = [*[None] * len(model.controls), *model.sensors]
        return [Layout(model, sensor, extras, has_id=self._has_ids) for sensor in sensors]


def _status(step: Step, redone: list[tuple[Step, Step]]) -> str:
    """A start is told once, even if a late reading moves it to another reading."""
    for start in STARTS:
        now = (step.outcome == start) + sum(new.outcome == start for _, new in redone)
        if now > sum(old.outcome == start for old, _ in redone):
            return start
    return "fused" if step.outcome in STARTS else step.outcome
