"""A restored key's recent steps, each worked out from its reading only when it is looked at.

Doing them all at once would hold up a restart, and would silence a cluster's worker for so long
that it lost the partitions that it was loading.
"""

from collections.abc import Sequence
from typing import cast

from msgspec.structs import replace

from fusion.tracking.records import Apply, Reading, Step, Track


def redo(apply: Apply, base: Track, readings: Sequence[Reading], last: Track) -> list[Step]:
    """The steps from `base`. The final one ends at `last`, whatever the model would now give."""
    chain = _Chain(apply, base, readings, last)
    return cast(list[Step], [_Pending(each, chain, k) for k, each in enumerate(readings)])


class _Chain:
    __slots__ = ("_apply", "_done", "_last", "_readings", "_track")

    def __init__(self, apply: Apply, base: Track, readings: Sequence[Reading], last: Track) -> None:
        self._apply, self._track, self._readings, self._last = apply, base, readings, last
        self._done: list[Step] = []

    def step(self, index: int) -> Step:
        for reading in self._readings[len(self._done) : index + 1]:
            self._done.append(step := self._apply(self._track, reading))
            self._track = step.track
        step = self._done[index]
        return replace(step, track=self._last) if index == len(self._readings) - 1 else step


class _Pending:
    """It reads as a `Step` does."""

    __slots__ = ("_chain", "_index", "reading")

    def __init__(self, reading: Reading, chain: _Chain, index: int) -> None:
        self.reading, self._chain, self._index = reading, chain, index

    def __getattr__(self, name: str) -> object:
        return getattr(self._chain.step(self._index), name)
