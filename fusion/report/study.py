"""All that is gathered of one filter: statistics of every key, and plots of a few."""

import math
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from fusion.pipeline.runner import Runner
from fusion.report.plots import NewSeries, Plots, Shape, wrapped
from fusion.report.series import Array
from fusion.report.statistics import Errors, Innovations
from fusion.report.truth import Truth, known_states
from fusion.report.witness import FUSED, Batch, Witness


class Study:
    def __init__(
        self,
        runner: Runner,
        name: str,
        truth: Truth | None,
        new_series: NewSeries,
        most_keys: int,
        only: set[str | None] | None = None,
    ) -> None:
        self.tracker = runner.trackers[name]
        self.model = model = self.tracker.model
        self._known = known_states(runner.plan, name, truth) if truth else []
        self._truth, self._new_series, self._most_keys = truth, new_series, most_keys
        self.shape = Shape(model, self._known)
        self.innovations = [[Innovations() for _ in sensor.parts] for sensor in model.sensors]
        self.errors = Errors(len(self._known))
        self.plots: dict[str | None, Plots] = {}
        """Of the first keys that came."""
        self.witness = Witness(self.tracker, self._receive, only)

    def _receive(self, batches: list[Batch]) -> None:
        for batch in batches:
            fused = (batch.status == FUSED).astype(float)
            columns = batch.innovation, batch.innovation_std, batch.noise, batch.previous
            for j, part in enumerate(self.innovations[batch.sensor]):
                values, stds, noises, previous = (each[:, j] for each in columns)
                part.add(values, stds, noises, previous, fused)
            for plots, rows in self._by_key(batch.keys):
                plots.add_readings(batch, np.array(rows))

        order = np.argsort(np.concatenate([batch.time for batch in batches]), kind="stable")
        time, status, mean, covariance = (
            np.concatenate([getattr(batch, field) for batch in batches])[order]
            for field in ("time", "status", "mean", "covariance")
        )
        places = [pair for batch in batches for pair in zip(batch.keys, batch.stamps, strict=True)]
        places = [places[row] for row in order.tolist()]
        compared = self._compare(self._truth, places, mean, covariance) if self._truth else None
        for plots, rows in self._by_key([key for key, _ in places]):
            plots.add_estimates(time[rows], status[rows], mean[rows], covariance[rows])
            if compared:
                plots.add_truth(time[rows], *(each[rows] for each in compared))

    def _by_key(self, keys: Sequence[str | None]) -> list[tuple[Plots, list[int]]]:
        rows = defaultdict(list)
        for row, key in enumerate(keys):
            rows[key].append(row)
        for key in rows:
            if key not in self.plots and len(self.plots) < self._most_keys:
                self.plots[key] = Plots(self.shape, self._new_series)
        return [(plots, rows[key]) for key, plots in self.plots.items() if key in rows]

    def _compare(
        self, source: Truth, places: list[tuple[str | None, int]], mean: Array, covariance: Array
    ) -> tuple[Array, Array, Array, Array]:
        """The truth, the error e, its expected size, and the NEES: e' P^-1 e."""
        known, absent = self.shape.known, dict.fromkeys(self._known, math.nan)
        found = (source.at(key, stamp) or absent for key, stamp in places)
        truth = np.array([[fields[name] for name in self._known] for fields in found])
        error = mean[:, known] - truth
        error = np.where([self.model.space.angles[i] for i in known], wrapped(error), error)
        P = covariance[:, known][:, :, known]
        std = np.sqrt(np.abs(np.diagonal(P, axis1=1, axis2=2)))
        correlation, scaled = P / std[:, :, None] / std[:, None, :], error / std
        usable = np.isfinite(scaled).all(axis=1) & (np.linalg.det(correlation) > 0)
        nees = np.full(len(error), math.nan)
        solved = np.linalg.solve(correlation[usable], scaled[usable, :, None])[:, :, 0]
        nees[usable] = (scaled[usable] * solved).sum(axis=1)
        self.errors.add(nees)
        return truth, error, std, nees
