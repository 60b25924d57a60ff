"""The series of one key, by the names that the page's script knows them by."""

import math
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import casadi as ca
import numpy as np
from numpy.typing import NDArray

from fusion.estimation import chi_square
from fusion.models.filter import FilterModel
from fusion.report.series import Array, Series
from fusion.report.witness import GATED, RESET, Batch

NewSeries = Callable[[Sequence[int]], Series]
"""From the columns whose extremes matter."""
Rows = NDArray[Any]

_PLANES = (("east", "north"), ("x", "y"), ("px", "py"), ("lon", "lat"))


class Shape:
    """Which plots a filter has."""

    def __init__(self, model: FilterModel, known: list[str]) -> None:
        self.model, names = model, model.space.names
        self.known = [names.index(name) for name in known]
        """The states that have a truth."""
        planes = ([names.index(axis) for axis in pair] for pair in _PLANES if {*pair} <= {*names})
        self.plane = next(planes, None)
        self.direct = [
            [_state_read(part.model.value, model) for part in sensor.parts]
            for sensor in model.sensors
        ]
        """For each part of each sensor, the state that it measures as it is."""

    def describe(self) -> dict[str, Any]:
        model = self.model
        return {
            "name": model.name,
            "states": model.space.names,
            "angles": model.space.angles,
            "plane": self.plane,
            "isGeodetic": model.is_geodetic,
            "known": self.known,
            "neesBounds": _bounds(len(self.known))[-1].tolist(),
            "sensors": [
                {"name": sensor.tap.name, "parts": sensor.part_names, "direct": direct}
                for sensor, direct in zip(model.sensors, self.direct, strict=True)
            ],
        }


class Plots:
    def __init__(self, shape: Shape, new_series: NewSeries) -> None:
        self._shape, self._new_series = shape, new_series
        self.series: dict[str, Series] = {}

    def add_estimates(self, time: Array, status: Array, mean: Array, covariance: Array) -> None:
        std = np.sqrt(np.abs(np.diagonal(covariance, axis1=1, axis2=2)))
        reset = status == RESET
        self._add("start", [time, status], status >= RESET)
        for i in range(mean.shape[1]):
            self._add(f"state/{i}", [time, mean[:, i], std[:, i]], watched=(1, 2))
            self._add(f"reset/{i}", [time, mean[:, i]], reset)
        if self._shape.plane:
            x, y = self._shape.plane
            place = [time, mean[:, x], mean[:, y]]
            spread = [covariance[:, x, x], covariance[:, x, y], covariance[:, y, y]]
            self._add("track", place + spread, watched=(1, 2))
            self._add("track/reset", place, reset, (1, 2))

    def add_truth(self, time: Array, truth: Array, error: Array, std: Array, nees: Array) -> None:
        known, plane = self._shape.known, self._shape.plane
        for column, i in enumerate(known):
            self._add(f"truth/{i}", [time, truth[:, column]])
            self._add(f"error/{i}", [time, error[:, column], std[:, column]])
        self._add("nees", [time, nees])
        if plane and {*plane} <= {*known}:
            place = [truth[:, known.index(i)] for i in plane]
            self._add("track/truth", [time, *place], watched=(1, 2))

    def add_readings(self, batch: Batch, rows: Rows) -> None:
        s, shape = batch.sensor, self._shape
        time, innovation, nis = batch.time[rows], batch.innovation[rows], batch.nis[rows]
        gated, values = batch.status[rows] == GATED, {}
        for j, i in enumerate(shape.direct[s]):
            if i is not None:
                value = batch.prior[rows, i] + innovation[:, j]
                if i in shape.model.initial.unset:  # A reading that starts a state is that state.
                    starts = (batch.status[rows] >= RESET) & np.isnan(nis)
                    value = np.where(starts, batch.mean[rows, i], value)
                values[i] = wrapped(value) if shape.model.space.angles[i] else value
        parts = innovation.shape[1]
        low, high = _bounds(parts)[np.isfinite(innovation).sum(axis=1)].T
        for kind, chosen in (("fused", ~gated), ("gated", gated)):
            self._add(f"nis/{s}/{kind}", [time, nis, low, high], chosen)
            for j in range(parts):
                columns = [time, innovation[:, j], batch.innovation_std[rows, j]]
                self._add(f"innovation/{s}/{j}/{kind}", columns, chosen)
            for i, value in values.items():
                self._add(f"reading/{s}/{i}/{kind}", [time, value], chosen)
            if shape.plane and {*shape.plane} <= values.keys():
                place = [values[i] for i in shape.plane]
                self._add(f"track/{s}/{kind}", [time, *place], chosen, (1, 2))

    def columns(self, since: float = -math.inf) -> dict[str, list[list[float]]]:
        return {name: series.columns(since) for name, series in self.series.items()}

    def _add(
        self,
        name: str,
        columns: list[Array],
        chosen: Rows | None = None,
        watched: Sequence[int] = (1,),
    ) -> None:
        if chosen is not None and not chosen.any():
            return
        rows = np.column_stack(columns)
        usable = np.isfinite(rows).all(axis=1)
        if len(rows := rows[usable if chosen is None else usable & chosen]):
            if name not in self.series:
                self.series[name] = self._new_series(watched)
            self.series[name].add(rows)


def wrapped(angles: Array) -> Array:
    return (angles + math.pi) % math.tau - math.pi


def _state_read(reads: ca.SX, model: FilterModel) -> int | None:
    state = model.space.state
    return next((i for i in range(state.numel()) if ca.is_equal(reads, state[i])), None)


@cache
def _bounds(most: int) -> Array:
    """By degrees of freedom, what holds the middle 95% of a chi-square."""
    rows = [[chi_square.bound(share, m) for share in (0.975, 0.025)] for m in range(1, most + 1)]
    return np.array([[0.0, 0.0], *rows])
