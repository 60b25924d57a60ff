"""Filter and smooth a user's arrays."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from fusion import kernels
from fusion.errors import unknown
from fusion.kernels.scan import Array
from fusion.models.programs import Fault
from fusion.models.reports import ReportReader
from fusion.series.passes import Backward, Forward, Score
from fusion.series.rows import Rows
from fusion.tracking.layout import Layout
from fusion.tracking.records import PASSED
from fusion.tracking.rules import compose
from fusion.tracking.stepper import Stepper
from fusion.tracking.windows import begins_again


@dataclass(frozen=True)
class Series:
    """An estimate for each row. Where many series were given, each array has their axis first."""

    names: tuple[str, ...]
    time: Array
    mean: Array
    """(rows, states). NaN until every state has had its first reading."""
    covariance: Array
    """(rows, states, states)"""
    _scores: Array

    def __getitem__(self, state: str) -> Array:
        if state not in self.names:
            raise KeyError(unknown("state", state, self.names))
        return self.mean[..., self.names.index(state)]

    @property
    def std(self) -> Array:
        return np.sqrt(abs(np.diagonal(self.covariance, axis1=-2, axis2=-1)))

    @property
    def nis(self) -> Array:
        """Of all that a row fused. NaN where that was nothing."""
        totals = self._scores.sum(axis=-2)
        return np.where(totals[..., Score.PARTS], totals[..., Score.NIS], np.nan)

    @property
    def gated(self) -> NDArray[np.bool_]:
        return np.asarray((self._scores[..., Score.FAULT] == Fault.GATED).any(axis=-1))

    @property
    def log_likelihood(self) -> Array:
        """Of each whole series."""
        return np.asarray(self._scores[..., Score.LOG_LIKELIHOOD].sum(axis=(-2, -1)))[()]


class Estimator:
    """The compiled loop does the work. A series that needs more of the rules is walked instead."""

    def __init__(self, stepper: Stepper) -> None:
        self._model, self._programs, self._stepper = stepper.model, stepper.programs, stepper

    def estimate(self, rows: Rows, *, smooth: bool) -> Series:
        n, clock = len(self._model.space.names), rows.clock
        if rows.are_plain:
            arrays = self._forward(rows.batch(self._stepper))
            troubled = self._troubled(arrays[0][..., Score.FAULT])
        else:
            widths = (
                (len(self._model.sensors), len(Score)),
                (n,),
                (n * n,),
                self._programs.held.shape[:1],
            )
            arrays, troubled = [np.empty(rows.shape + w) for w in widths], [*range(rows.shape[0])]
        starts = {series: self._walk(rows, series, arrays) for series in troubled}
        scores, means, covariances, held = arrays
        if smooth:
            links = np.full((rows.shape[0] if starts else len(clock), rows.shape[1], 2), np.nan)
            links[:, :-1] = clock[:, 1:, :2]
            for series, restarts in starts.items():
                links[series, [row - 1 for row in restarts], 1] = np.nan
            self._backward(means, covariances, held, links)
        time = np.broadcast_to(clock[..., 2], rows.shape)
        results = time, means, covariances.reshape(*rows.shape, n, n), scores
        return Series(
            tuple(self._model.space.names), *(a[0] if rows.is_single else a for a in results)
        )

    def _troubled(self, faults: Array) -> list[int]:
        """The series with a prediction that failed, or enough rejections to begin a recovery."""
        troubled = set(np.flatnonzero((faults[..., 0] == Fault.TOO_LONG).any(axis=1)).tolist())
        for k, sensor in enumerate(self._model.sensors):
            if (gate := sensor.config.gate) is None:
                continue
            enough, gated = min(gate.agree, gate.restart), faults[..., k] == Fault.GATED
            for series in np.flatnonzero(gated.sum(axis=1) >= enough).tolist():
                passes = np.cumsum(faults[series, :, k] == 0)[gated[series]]
                between = passes[enough - 1 :] - passes[: len(passes) - enough + 1]
                # An indirect sensor's case outlives a few readings that pass.
                if between.min() <= (gate.agree**2 if sensor.nonlinear else 0):
                    troubled.add(series)
        return sorted(troubled)

    def _walk(self, rows: Rows, series: int, arrays: list[Array]) -> list[int]:
        """Fill in one series, and give the rows at which it restarted."""
        scores, means, covariances, held = (array[series] for array in arrays)
        stepper, layout = self._walker, Layout(self._model, None, [])
        scores[:], restarts, before = [Fault.UNUSABLE, 0, 0, 0], [], None
        for row, steps in enumerate(rows.walk(stepper, compose(stepper), series)):
            for step in steps:
                score = scores[row, max(step.reading.channel - stepper.controls, 0)]
                if step.outcome in PASSED and step.report:
                    fields = self._readers[step.reading.channel].fields(kernels.unpack(step.report))
                    score[:] = 0, len(fields["innovation"]), fields["nis"], fields["log_likelihood"]
                elif step.outcome in ("gated", "faulty"):
                    score[Score.FAULT] = Fault.GATED
                if before and begins_again(before, step):
                    restarts.append(row)
                before = step
            track = steps[-1].track
            numbers = np.frombuffer(track.belief) * (np.nan if track.waiting else 1)
            means[row], held[row] = numbers[: len(layout.names)], np.frombuffer(track.held)
            covariances[row] = numbers.take(layout.entries).ravel()
        return restarts

    @cached_property
    def _forward(self) -> Forward:
        return Forward(self._programs, keep_beliefs=True)

    @cached_property
    def _backward(self) -> Backward:
        return Backward(self._programs)

    @cached_property
    def _walker(self) -> Stepper:
        return Stepper(self._model, ["log_likelihood"])

    @cached_property
    def _readers(self) -> dict[int, ReportReader]:
        model = self._model
        return {
            channel: ReportReader(["log_likelihood"], model.space.names, sensor.part_names)
            for channel, sensor in enumerate(model.sensors, len(model.controls))
        }
