"""What innovations and errors add up to, over all keys.

Signs and a median stand in for means, so that a few wild readings change nothing.
"""

import math

import numpy as np

from fusion.estimation import chi_square
from fusion.report.series import Array

_EDGES = np.logspace(-4, 6, 1001)
_NORMAL_MEDIAN = 0.6745
WILD = 5
"""So many standard deviations do not happen by chance."""


class Innovations:
    """Of one part of a sensor. Gated readings count, or a fault would hide."""

    def __init__(self) -> None:
        self.count = self.wild = self._pairs = self._fused = 0
        self._sizes = np.zeros(len(_EDGES) + 1, np.int64)
        self._signs = self._products = self._squares = self._shares = self._sum = 0.0

    def add(self, values: Array, stds: Array, noises: Array, previous: Array, fused: Array) -> None:
        known = np.isfinite(values) & (stds > 0)
        values, stds, previous = values[known], stds[known], previous[known]
        sizes, paired, passed = np.abs(values / stds), np.isfinite(previous), fused[known] > 0
        self.count += len(values)
        self.wild += int((sizes > WILD).sum())
        self._sizes += np.bincount(np.searchsorted(_EDGES, sizes), minlength=len(self._sizes))
        self._squares += float((np.minimum(sizes, WILD) ** 2).sum())
        self._shares += float(np.nansum(np.minimum(noises[known] / stds, 1) ** 2))
        self._signs += float(np.sign(values).sum())
        self._pairs += int(paired.sum())
        self._products += float((np.sign(values) * np.sign(previous))[paired].sum())
        self._fused += int(passed.sum())
        self._sum += float(values[passed].sum())

    @property
    def spread(self) -> float:
        """Their size over the size that the filter expects."""
        middle = int(np.searchsorted(self._sizes.cumsum(), self.count / 2))
        median = float(_EDGES[min(middle, len(_EDGES) - 1)]) / _NORMAL_MEDIAN
        # A coarse or resting sensor repeats itself, and its median alone would be near zero.
        return max(median, min(math.sqrt(self._squares / self.count), 1))

    @property
    def lean(self) -> float:
        """The share above zero, less the share below."""
        return self._signs / self.count

    @property
    def mean(self) -> float:
        return self._sum / max(self._fused, 1)

    @property
    def correlation(self) -> float:
        """Between one and the next of its key, by the arcsine law. 0 if it could be chance."""
        if not self._pairs:
            return 0
        agreement = (self._products / self._pairs - self.lean**2) / max(1 - self.lean**2, 1e-9)
        if abs(self.lean) > 0.95:
            agreement = 1
        if abs(agreement) * math.sqrt(self._pairs) < 3.5:
            return 0
        return math.sin(math.pi / 2 * min(max(agreement, -1), 1))

    @property
    def noise_share(self) -> float:
        """How much of their expected variance is the sensor's own: R / S, which is 1 - K."""
        return self._shares / self.count

    @property
    def noise_factor(self) -> float:
        """The real noise over the declared. For a random walk, R = (1 - K) C0 - C1 at any gain."""
        correction = 1 - self.correlation / max(self.noise_share, 0.05)
        return self.spread * math.sqrt(max(correction, 0.1))


class Errors:
    """The NEES of estimates that have a truth."""

    def __init__(self, degrees: int) -> None:
        self.degrees, self.count, self.beyond, self._sum = degrees, 0, 0, 0.0
        self._bound = chi_square.bound(0.01, max(degrees, 1))

    def add(self, nees: Array) -> None:
        nees = nees[np.isfinite(nees)]
        self.count += len(nees)
        self.beyond += int((nees > self._bound).sum())
        self._sum += float(nees.sum())

    @property
    def ratio(self) -> float:
        """The mean, over what it should be."""
        return self._sum / self.count / self.degrees
