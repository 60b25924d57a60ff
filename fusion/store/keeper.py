"""Take snapshots of the keys that one filter has changed, and bring keys back from them."""

from collections.abc import Iterable, Iterator
from functools import cached_property

from msgspec.structs import replace

from fusion import kernels
from fusion.messages import Item
from fusion.models.methods import triangle_index
from fusion.store import snapshots
from fusion.store.redoing import redo
from fusion.store.snapshots import Shape, Snapshot
from fusion.tracking.fleet import Cursor, Key
from fusion.tracking.history import History
from fusion.tracking.outputs import Output
from fusion.tracking.records import Step, Track
from fusion.tracking.tracker import Tracker


class Keeper(Output):
    def __init__(self, tracker: Tracker) -> None:
        super().__init__()
        self.tracker, self.shape = tracker, Shape.of(tracker.model, tracker.stepper.programs)
        self.changed: set[str | None] = set()
        self.aside: list[str | None] = []
        """Stored keys whose row a table has lost. They stay stored, should that return."""
        tracker.listeners.append(self)

    def touch(self, messages: Iterable[Item]) -> None:
        """Even a reading that is dropped may count towards a verdict on its key's clock."""
        self.changed.update([message.key for message in messages])

    def finish(self, key: Key) -> None:
        self.changed.add(key.name)

    def changes(self) -> Iterator[tuple[str | None, bytes | None]]:
        """Since they were last asked for. A key that is gone has None."""
        changed, self.changed = self.changed, set()
        for name in changed:
            key = self.tracker.keys.get(name)
            yield name, snapshots.encode(self._snapshot(key)) if key else None

    def restore(self, name: str | None, sealed: bytes, shape: Shape) -> None:
        """The belief is the stored one, whatever has become of the noise since. Raises Damaged."""
        saved = snapshots.decode(sealed)
        if (fresh := self.tracker.stepper.begin(name, saved.newest)) is None:
            self.aside.append(name)
            return
        if shape != self.shape:
            self.changed.add(name)
            if not saved.track.waiting:
                track = self._converted(saved.track, shape, fresh)
                history = History(track, [], track, saved.newest, saved.newest)
                self.tracker.adopt(Key(name, history, cursor=self._cursor(saved)))
            return
        base, track = (self._refreshed(each, fresh) for each in (saved.base, saved.track))
        apply = self.tracker.timeline.apply
        steps = redo(apply, base, saved.readings, track)
        history = History(base, steps, track, saved.newest, saved.floor)
        self.tracker.adopt(Key(name, history, saved.pulses, saved.behind, self._cursor(saved)))
        if saved.window and self.tracker.smoother:
            outcome, first, (reading, *later) = saved.window
            first = self._refreshed(first, fresh)
            window = [Step(reading, outcome, first), *redo(apply, first, later, track)]
            self.tracker.smoother.steps[name] = window

    def release(self, name: str | None) -> None:
        """Let go of a key that another process goes on with. Nothing is published for that."""
        if key := self.tracker.keys.pop(name, None):
            for listener in self.tracker.listeners:
                listener.rewind(key)
        if self.tracker.smoother:
            self.tracker.smoother.steps.pop(name, None)
        self.changed.discard(name)

    def order_by_age(self) -> None:
        """Once all are restored. Expiry looks only at the key that it heard of longest ago."""
        for key in sorted(self.tracker.keys.values(), key=lambda key: key.history.newest):
            self.tracker.adopt(key)

    def _snapshot(self, key: Key) -> Snapshot:
        history, smoother, window = key.history, self.tracker.smoother, None
        if smoother and (steps := smoother.steps.get(key.name)):
            window = steps[0].outcome, steps[0].track, [step.reading for step in steps]
        readings = [step.reading for step in history.steps]
        return Snapshot(
            *(history.track, history.newest, history.floor, history.base, readings),
            *(key.pulses, key.behind, key.cursor, window),
        )

    def _refreshed(self, track: Track, fresh: Track) -> Track:
        """With what the tables say now, and no case against a sensor that has lost its gate."""
        constants, taps = len(fresh.held) - 8 * len(self.shape.controls), self.tracker.model.taps
        sensors = self.tracker.model.config.sensors
        doubts = tuple(d for d in track.doubts if sensors[taps[d.channel].name].gate)
        return replace(track, held=fresh.held[:constants] + track.held[constants:], doubts=doubts)

    def _cursor(self, saved: Snapshot) -> Cursor | None:
        every, cursor = self.tracker.model.config.publish.every, saved.cursor
        if not (every and cursor):
            return None
        return replace(cursor, due=-(-cursor.due // every) * every, ahead=None)

    def _converted(self, track: Track, old: Shape, fresh: Track) -> Track:
        """Sensors or controls have changed. The belief, and all that has kept its name, stay."""
        new, belief, held = (
            self.shape,
            [*kernels.unpack(fresh.belief)],
            [*kernels.unpack(fresh.held)],
        )
        size = len(new.states) + triangle_index(len(new.states), 0)
        belief[:size] = kernels.unpack(track.belief)[:size]
        _carry_tail(kernels.unpack(track.belief), _learned(old), belief, _learned(new))
        _carry_tail(kernels.unpack(track.held), old.controls, held, new.controls)
        (settled,) = self._settle(kernels.pack(belief))
        return Track(track.stamp, settled, kernels.pack(held), track.fused, track.origin)

    @cached_property
    def _settle(self) -> kernels.Kernel:
        return kernels.interpret(self.tracker.stepper.programs.resettle())


def _learned(shape: Shape) -> list[str]:
    return [f"{sensor}.{name}" for sensor, names in shape.memory.items() for name in names]


def _carry_tail(old: tuple[float, ...], were: list[str], new: list[float], are: list[str]) -> None:
    """Both vectors end with numbers that have these names."""
    known = dict(zip(were, old[len(old) - len(were) :], strict=True))
    for index, name in enumerate(are, len(new) - len(are)):
        new[index] = known.get(name, new[index])
