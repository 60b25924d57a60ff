"""Find the least of a cost that is minus a log-likelihood, and how sharply it lies there."""

import math
from collections.abc import Callable
from itertools import combinations

import numpy as np
from numpy.typing import NDArray

from fusion.kernels.scan import Array

Cost = Callable[[Array], float]
"""Infinite where the values make no filter."""

UP, DOWN = (3, 10, 1e2, 1e3, 1e4, 1e6), (0.3, 0.1, 1e-2, 1e-3)
CLEAR, WORTHWHILE, NEGLIGIBLE = 50, 0.01, 1e-5
"""Gains in log-likelihood."""
MOST_ROUNDS, MOST_STEPS = 8, 200
WIDEST_LOG = 14
"""How far one round may move a positive value: a millionfold."""


def minimise(cost: Cost, values: Array, positive: NDArray[np.bool_]) -> Array:
    """A noise far too small has no slope to follow, so bold jumps alternate with descent."""
    for turn in range(MOST_ROUNDS):
        before = cost(values)
        chart = Chart(cost, _jump(cost, values, positive), positive)
        point, height = _descend(chart, np.where(positive, WIDEST_LOG / chart.scales, np.inf))
        values = chart.values(point)
        if turn and before - (chart.base + height) < WORTHWHILE:
            break
    return values


def _descend(chart: "Chart", reach: Array) -> tuple[Array, float]:
    """BFGS from the chart's centre. SciPy's takes longer to import than a small fit to run."""
    x, height, identity = np.zeros(len(reach)), 0.0, np.eye(len(reach))
    g, H = chart.slope(x), identity
    for _ in range(MOST_STEPS):
        step = np.clip(x - H @ g, -reach, reach) - x
        step /= max(1, abs(step * WIDEST_LOG / reach).max())  # At most a factor of e at a time.
        while (promise := -g @ step) > NEGLIGIBLE:
            if (lower := chart.height(x + step)) < height - 1e-4 * promise:
                break
            step /= 4
        else:
            break
        x, height, y = x + step, lower, -g
        y += (g := chart.slope(x))
        if (bend := y @ step) > 0:
            keep = identity - np.outer(step, y) / bend
            H = keep @ H @ keep.T + np.outer(step, step) / bend
        else:
            H = 4 * H
    return x, height


def _jump(cost: Cost, values: Array, positive: NDArray[np.bool_]) -> Array:
    """Multiply all the noises at once, and then each value alone, by whatever does best."""
    least = cost(values)
    for chosen in (positive, *np.eye(len(values), dtype=bool)):
        costs = {1.0: least}
        for factors in (UP, DOWN):
            if min(costs.values()) < least - CLEAR:
                break
            for factor in factors:
                costs[factor] = cost(np.where(chosen, values * factor, values))
                if costs[factor] > min(costs.values()) + CLEAR:
                    break
        # Of those that do equally well, the one that moves least.
        fair = [f for f, each in costs.items() if each <= min(costs.values()) + WORTHWHILE]
        best = min(fair, key=lambda factor: abs(math.log(factor)))
        values, least = np.where(chosen, values * best, values), costs[best]
    return values


class Chart:
    """Coordinates about some values, in which a unit is about one standard error.

    A positive value moves by its logarithm.
    """

    def __init__(self, cost: Cost, centre: Array, positive: NDArray[np.bool_]) -> None:
        self._cost, self._centre, self._positive = cost, centre, positive
        self._axes, self.base = np.eye(len(centre)), cost(centre)
        size = np.where(positive, 1, np.where(centre, abs(centre), 1))
        self.scales, widest = 0.05 * size, np.where(positive, 1, 1e3 * size)
        for _ in range(1 if positive.all() else 4):
            bends = np.array([self._bend(axis, 1) for axis in self._axes])
            self.scales = np.minimum(self.scales / np.sqrt(np.clip(abs(bends), 1e-4, 1e6)), widest)

    def values(self, point: Array) -> Array:
        step, centre = point * self.scales, self._centre
        moved: Array = centre * np.exp(step * self._positive) + step * ~self._positive
        return moved

    def height(self, point: Array) -> float:
        """The cost above the centre's. Where there is none, a wall that a line search can leave."""
        height = self._cost(self.values(point)) - self.base
        return height if math.isfinite(height) else 1e4

    def slope(self, point: Array) -> Array:
        h = 0.01
        rises = [self.height(point + h * a) - self.height(point - h * a) for a in self._axes]
        slope: Array = np.array(rises) / (2 * h)
        return slope

    def errors(self) -> Array:
        """Standard errors in these units, from the curvature. Huge along a flat valley."""
        axes, h = self._axes, 0.3
        curvature = np.diag([self._bend(axis, h) for axis in axes])
        for i, j in combinations(range(len(axes)), 2):
            mixed = (self._bend(axes[i] + axes[j], h) - self._bend(axes[i] - axes[j], h)) / 4
            curvature[i, j] = curvature[j, i] = mixed
        strengths, directions = np.linalg.eigh(curvature)
        errors: Array = np.sqrt(directions**2 @ (1 / np.maximum(strengths, 1e-5)))
        return errors

    def _bend(self, direction: Array, h: float) -> float:
        return (self.height(h * direction) + self.height(-h * direction)) / h**2
