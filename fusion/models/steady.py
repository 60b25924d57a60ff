"""`gain: steady`: whether a model has a steady state, and that state for each key."""

from functools import lru_cache
from typing import NamedTuple

import casadi as ca
import numpy as np
from casadi import SX

from fusion import kernels
from fusion.estimation import steady
from fusion.estimation.algebra import jacobian, symmetric
from fusion.estimation.steady import NoSteadyState, SteadyState
from fusion.models.filter import FilterModel
from fusion.models.structure import depends


class SteadySymbols(NamedTuple):
    """A key's steady state, as kernels see it. Empty where the gain is not steady."""

    vector: SX
    gain: SX
    prior: SX
    posterior: SX

    @staticmethod
    def of(model: FilterModel) -> "SteadySymbols":
        n = len(model.space.names) if model.config.gain == "steady" else 0
        m = len(model.sensors[0].parts) if n else 0
        K, P, posterior = SX.sym("K", n, m), SX.sym("P", n, n), SX.sym("P", n, n)
        return SteadySymbols(ca.veccat(K, P, posterior), K, symmetric(P), symmetric(posterior))


def obstacle(model: FilterModel) -> str | None:
    """Why the model's form rules a steady state out."""
    process, sensor, space = model.process, model.sensors[0], model.space
    changing = ca.vertcat(space.state, space.controls, space.time, sensor.inputs)
    if process.nonlinear or any(each.nonlinear for each in model.sensors):
        return "the model is not linear"
    if len(model.sensors) > 1:
        return "several sensors read at their own times. Make them the parts of one sensor"
    if not (process.counts_stamps or process.config.period):
        return "the step is not fixed. Give the process a `period`"
    if sensor.config.adapt:
        return "the sensor's noise adapts"
    if depends(ca.veccat(jacobian(process.motion, space.state), process.noise_gain), changing):
        return "the process or its noise changes with time, a control or the state"
    slope = jacobian(sensor.model, space.state)
    if depends(ca.veccat(slope, sensor.noise), ca.vertcat(changing, space.elapsed)):
        return "the sensor's model or noise changes from one reading to the next"
    return None


class SteadySolver:
    def __init__(self, model: FilterModel) -> None:
        sensor, space = model.sensors[0], model.space
        self._shape = len(space.names), len(sensor.parts)

        def matrices() -> list[SX | kernels.Number]:
            _, F, Q = model.process.one_step()
            return [F.T, Q, jacobian(sensor.model, space.state).T, sensor.noise]

        self._matrices = kernels.interpret(kernels.trace(matrices, space.constants))
        self.solve = lru_cache(maxsize=1024)(self._solve)

    def packed(self, constants: bytes) -> bytes | None:
        """In the order of `SteadySymbols.vector`. None if this key has no steady state."""
        try:
            gain, prior, posterior, _ = self.solve(constants)
        except NoSteadyState:
            return None
        return b"".join(matrix.tobytes("F") for matrix in (gain, prior, posterior))

    def _solve(self, constants: bytes) -> SteadyState:
        n, m = self._shape
        F, Q, H, R = map(np.frombuffer, self._matrices(constants))
        if not all(np.isfinite(matrix).all() for matrix in (F, Q, H, R)):
            raise NoSteadyState("the model's matrices are not finite")
        return steady.solve(F.reshape(n, n), Q.reshape(n, n), H.reshape(m, n), R.reshape(m, m))
