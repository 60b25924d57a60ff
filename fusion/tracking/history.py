"""Keep a key's recent steps, so that a late reading can be put in its place and a stray undone."""

from bisect import bisect_left, bisect_right
from operator import attrgetter

from msgspec import Struct
from msgspec.structs import replace

from fusion.tracking.records import TAKEN, Apply, Reading, Step, Track
from fusion.tracking.stepper import Stepper

UNKEPT = ("invalid", "early")

_stamp = attrgetter("reading.stamp")


class History(Struct, gc=False):
    base: Track
    """The track before the first step."""
    steps: list[Step]
    """By stamp, and equal stamps by arrival."""
    track: Track
    newest: int
    floor: int | None = None
    """The stamp of the last step that was let go. Until then, a reading may precede the first."""

    @staticmethod
    def opening(track: Track, stamp: int) -> "History":
        return History(track, [], track, stamp)

    @property
    def is_blank(self) -> bool:
        return not self.steps and self.floor is None and self.base.pending != "reset"

    def has(self, reading: Reading) -> bool:
        steps, stamp = self.steps, reading.stamp
        same = steps[bisect_left(steps, stamp, key=_stamp) : bisect_right(steps, stamp, key=_stamp)]
        return any(step.reading == reading for step in same)

    def at_newest(self) -> list[Step]:
        return self.steps[bisect_left(self.steps, self.newest, key=_stamp) :]

    def latest(self) -> Step | None:
        """The last step that left a whole belief at its own time."""
        whole = (s for s in reversed(self.steps) if s.outcome in TAKEN and not s.track.waiting)
        return next(whole, None)


class Timeline:
    """The rules of one filter's histories."""

    def __init__(self, apply: Apply, stepper: Stepper) -> None:
        self.apply, self._stepper = apply, stepper
        self._late, self._most = stepper.model.config.late, stepper.model.config.history

    def append(self, history: History, reading: Reading) -> Step:
        """Take a reading that is newer than all before it."""
        step = self.apply(history.track, reading)
        if step.outcome not in UNKEPT:
            history.steps.append(step)
            # Counted from the stamp before, since this one may yet prove a stray.
            self._trim(history, history.newest - self._late)
            history.track, history.newest = step.track, reading.stamp
        return step

    def insert(self, history: History, reading: Reading) -> tuple[Step, list[tuple[Step, Step]]]:
        """Take a reading at its own time. Gives each later step too, as it was and as it is."""
        steps, base = history.steps, history.base
        place = bisect_right(steps, reading.stamp, key=_stamp)
        if not place and history.floor is None:
            base = self._open_at(base, reading.stamp)
        step = self.apply(steps[place - 1].track if place else base, reading)
        if step.outcome in UNKEPT:
            return step, []
        old, new = steps[place:], [step]
        for later in old:
            new.append(self.apply(new[-1].track, later.reading))
        steps[place:] = new
        history.base, history.track = base, new[-1].track
        self._trim(history, _stamp(steps[0]))
        return step, list(zip(old, new[1:], strict=True))

    def reaches(self, history: History, stamp: int) -> bool:
        return self._reaches(history, history.newest, stamp)

    def would_reach(self, history: History, stamp: int) -> bool:
        """Whether a stamp would be in time, but for the newest one."""
        if place := bisect_left(history.steps, history.newest, key=_stamp):
            return self._reaches(history, _stamp(history.steps[place - 1]), stamp)
        return self._reaches(history, stamp, stamp)

    def is_junk(self, history: History, reading: Reading) -> bool:
        """Whether a reading would give nothing, even if it were in time."""
        timely = replace(reading, stamp=max(history.newest, history.track.stamp))
        return self.apply(history.track, timely).outcome == "invalid"

    def undo(self, history: History, stamp: int) -> list[Step]:
        """Take back all that came with the newest stamp, to make way for this one."""
        steps, undone = history.steps, history.at_newest()
        del steps[len(steps) - len(undone) :]
        history.track = steps[-1].track if steps else history.base
        history.newest = _stamp(steps[-1]) if steps else stamp
        return undone

    def _reaches(self, history: History, newest: int, stamp: int) -> bool:
        # At the floor itself, a repeat of the step that was let go could not be told.
        is_kept = history.floor is None or stamp > history.floor or stamp == newest == history.floor
        return is_kept and stamp >= newest - self._late

    def _open_at(self, base: Track, stamp: int) -> Track:
        if stamp >= base.stamp:
            return base
        if base.pending == "reset":
            return replace(base, stamp=self._stepper.align(base, stamp))
        if self._stepper.model.config.start is not None:
            return base
        return self._stepper.renew(base, stamp) or base

    def _trim(self, history: History, oldest: int) -> None:
        steps = history.steps
        while steps[0].reading.stamp < oldest or len(steps) > self._most:
            gone = steps.pop(0)
            history.base, history.floor = gone.track, gone.reading.stamp
