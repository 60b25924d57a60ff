"""Rows for one plot, in bounded memory. The first column is the time in seconds."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]


class Series:
    """The newest rows."""

    def __init__(self, size: int) -> None:
        self.size, self.count = size, 0
        self.rows: Array = np.empty((0, 0))

    def add(self, rows: Array) -> None:
        self.rows = (np.concatenate([self.rows, rows]) if self.count else rows)[-self.size :].copy()
        self.count += len(rows)

    def columns(self, since: float = -math.inf) -> list[list[float]]:
        """In order of time, with no more digits than a plot can show."""
        rows = self.rows[np.argsort(self.rows[:, 0], kind="stable")]
        return [_rounded(column).tolist() for column in rows[rows[:, 0] >= since].T]


class Thinned(Series):
    """The first and last rows, and in each bucket those where a watched column is extreme.

    Buckets only ever double, so the extremes of what was kept are those of all that came.
    """

    def __init__(self, size: int, watched: Sequence[int]) -> None:
        super().__init__(size)
        self._watched, self._width = watched, 1
        self._numbers = np.empty(0, np.int64)

    def add(self, rows: Array) -> None:
        self.rows = np.concatenate([self.rows, rows]) if self.count else rows
        self._numbers = np.append(self._numbers, self.count + np.arange(len(rows)))
        self.count += len(rows)
        if len(self.rows) > 2 * self.size:
            self.thin(self.size)

    def thin(self, size: int) -> None:
        if len(self.rows) <= size:
            return
        while self.count / self._width > max(size // (2 * len(self._watched)), 1):
            self._width *= 2
        buckets = self._numbers // self._width
        firsts = np.flatnonzero(np.diff(buckets, prepend=-1))
        kept = np.zeros(len(buckets), bool)
        kept[[0, -1]] = True
        for column in self._watched:
            for sign in (1, -1):
                kept[np.lexsort((sign * self.rows[:, column], buckets))[firsts]] = True
        self.rows, self._numbers = self.rows[kept], self._numbers[kept]


def _rounded(column: Array) -> Array:
    with np.errstate(all="ignore"):
        steps = np.abs(np.diff(column))
        steps = steps[np.isfinite(steps) & (steps > 0)]
        if not len(steps):
            return column
        usual = np.partition(steps, len(steps) // 4)[len(steps) // 4]
        rounded = column.round(int(np.clip(3 - math.floor(math.log10(usual)), 0, 300)))
    return np.where(np.isfinite(rounded), rounded, column)
