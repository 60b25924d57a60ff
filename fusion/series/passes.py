"""A pass forward through a batch, and one back. Each row runs the filter's own programs."""

import math
from enum import IntEnum

import casadi as ca
import numpy as np
from casadi import SX

from fusion import kernels
from fusion.estimation.algebra import finite, symmetric
from fusion.estimation.records import Gaussian, gaussian_of
from fusion.kernels import inline, repeat, trace
from fusion.kernels.scan import Array
from fusion.kernels.stages import Program
from fusion.models.methods import from_vector
from fusion.models.programs import Fault, Programs
from fusion.models.sensor import SensorModel
from fusion.series.batch import Batch


class Score(IntEnum):
    """What a pass tells of each sensor at each row. Where nothing was fused, the rest are zero."""

    FAULT = 0
    PARTS = 1
    NIS = 2
    LOG_LIKELIHOOD = 3


class Forward:
    """Gives the scores, then with `keep_beliefs` the means, the covariances and what was held.

    It has no way back from a gate or a failed prediction. Its scores show where one is needed.
    """

    def __init__(self, programs: Programs, *, keep_beliefs: bool) -> None:
        self._programs, self._model = programs, programs.model
        self._initial = kernels.build_scan(programs.initial(), carried=0)
        self._scan = kernels.build_scan(self._row(keep_beliefs), carried=3)

    def __call__(self, batch: Batch) -> list[Array]:
        belief = batch.belief
        if belief is None:
            belief, _ = self._initial(batch.held, batch.clock[:, :1, :1])
        start = belief, batch.held, np.zeros((1, 1, 1))
        scores, *rest = self._scan(*start, batch.clock, batch.active, *batch.inputs)
        return [scores.reshape(*scores.shape[:2], -1, len(Score)), *rest]

    def _row(self, keep_beliefs: bool) -> Program:
        programs, model = self._programs, self._model
        first, first_held = SX.sym("belief", programs.vector.numel()), programs.held
        clock, active = SX.sym("clock", 3), SX.sym("active", len(model.taps))
        inputs = [SX.sym("inputs", width) for width in model.input_widths]
        t, dt, now = ca.vertsplit(clock)
        # A wait counts whole, from one reading to the next, so an empty row passes its time on.
        owed = SX.sym("owed")
        t, dt = t - owed, dt + owed

        def row() -> list[SX | kernels.Number]:
            belief, refusal = self._advance(first, first_held, t, dt)
            held, scores, idle = first_held, [], SX(0)
            for k, control in enumerate(model.controls):
                held = _if(active[k], held, programs.control(control), held, now, inputs[k])
            for k, sensor in enumerate(model.sensors, len(model.controls)):
                belief, score = self._sense(sensor, active[k], belief, (held, now, dt, inputs[k]))
                score[Score.FAULT] = ca.if_else(refusal, int(Fault.TOO_LONG), score[Score.FAULT])
                scores.append(score)
            if len(model.initial.unset) > 1:
                unused = ca.vertcat(*(s[Score.FAULT] == int(Fault.UNUSABLE) for s in scores))
                idle = self._waits(belief) * ca.logic_all(unused)
                belief = ca.if_else(idle, first, belief)
            kept = [*_whole(belief, programs), held] if keep_beliefs else []
            return [belief, held, ca.densify(idle * dt), ca.vertcat(*scores), *kept]

        return trace(row, first, first_held, owed, clock, active, *inputs)

    def _advance(self, belief: SX, held: SX, t: SX, dt: SX) -> tuple[SX, SX]:
        def predict(now: tuple[SX, SX]) -> tuple[SX, SX]:
            prior, fault = inline(self._programs.predict(), now[0], held, t, dt)
            return prior, fault

        waits = self._waits(belief)
        if len(self._model.initial.unset) > 1:
            belief = _if(waits * (dt > 0), belief, self._programs.wait(), belief, held, t, dt)
        return repeat((1 - waits) * (dt > 0), predict, (belief, SX.zeros(1)))

    def _sense(
        self, sensor: SensorModel, active: SX, belief: SX, given: tuple[SX, ...]
    ) -> tuple[SX, SX]:
        def update(now: tuple[SX, SX]) -> tuple[SX, SX]:
            program = self._programs.update(sensor, ["log_likelihood"])
            posterior, report, fault = inline(program, now[0], *given)
            parts = ca.sum1(ca.fabs(report[1:-1]) < ca.inf)
            score = ca.vertcat(
                fault, ca.if_else(fault, 0, ca.vertcat(parts, report[0], report[-1]))
            )
            return ca.if_else(fault, now[0], posterior), score

        def start(now: tuple[SX, SX]) -> tuple[SX, SX]:
            started, fault = inline(self._programs.start(sensor), now[0], *given)
            unused, taken = fault == int(Fault.UNUSABLE), ca.vertcat(int(Fault.INCOMPLETE), 0, 0, 0)
            return ca.if_else(unused, now[0], started), ca.if_else(unused, now[1], taken)

        waits, idle = self._waits(belief), ca.densify(ca.vertcat(int(Fault.UNUSABLE), 0, 0, 0))
        if self._model.initial.unset:
            belief, idle = repeat(active * waits, start, (belief, idle))
        belief, score = repeat(active * (1 - waits), update, (belief, idle))
        return belief, SX(score)

    def _waits(self, belief: SX) -> SX:
        unset = self._model.initial.unset
        return 1 - finite(belief[unset]) if unset else SX(0)


class Backward:
    def __init__(self, programs: Programs) -> None:
        n = len(programs.space.names)
        later, held = SX.sym("later", programs.vector.numel()), programs.held
        mean, P, link = SX.sym("x", n), SX.sym("P", n, n), SX.sym("link", 2)
        t, dt = ca.vertsplit(link)

        def row() -> list[SX | kernels.Number]:
            own = programs.settle(Gaussian(mean, symmetric(P)), SX.zeros(programs.memory.numel()))
            smoothed = _if(dt > 0, own, programs.smooth(), own, held, t, dt, later)
            smoothed = ca.if_else((dt == 0) * finite(mean), later, smoothed)
            return [smoothed, *_whole(smoothed, programs)]

        self._scan = kernels.build_scan(trace(row, later, mean, ca.vec(P), held, link), carried=1)
        self._width = later.numel()

    def __call__(self, means: Array, covariances: Array, held: Array, links: Array) -> None:
        """Smooth in place. A link is a row's time and the time to the next, or NaN at an end."""
        means, covariances, held, links = (a[:, ::-1] for a in (means, covariances, held, links))
        nothing = links[:1, :1, :1].repeat(self._width, axis=2)
        self._scan(nothing, means, covariances, held, links, into=[means, covariances])


def _if(condition: SX, otherwise: SX, program: Program, *arguments: SX) -> SX:
    """The program's first result, if the condition holds. If not, the program is not run."""
    return repeat(condition, lambda _: inline(program, *arguments)[0], otherwise)


def _whole(belief: SX, programs: Programs) -> list[SX]:
    """The mean and the covariance, both NaN while any state waits for a reading."""
    numbers = belief[: belief.numel() - programs.memory.numel()]
    mean, P = gaussian_of(from_vector(numbers, len(programs.space.names)))
    if not programs.model.initial.unset:
        return [mean, P]
    return [ca.if_else(finite(mean), each, math.nan) for each in (mean, P)]
