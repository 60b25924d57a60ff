"""A filter's steps as programs, ready to become kernels.

They share two vectors. `belief` is laid out by `methods.to_vector`, and ends with the memory of
each corrector. `held` is what stays the same between messages: the key's constants, its steady
state if it has one, then the control values.
"""

import math
from collections.abc import Sequence
from enum import IntEnum

import casadi as ca
from casadi import SX

from fusion.estimation.algebra import finite, keep_if, linearise, wrap
from fusion.estimation.records import Gaussian, gaussian_of
from fusion.estimation.smoother import Span, smooth, spanning
from fusion.estimation.stationary import stationary_covariance
from fusion.estimation.unscented import Sampled
from fusion.kernels import Number, trace
from fusion.kernels.stages import Program
from fusion.models import starting
from fusion.models.channels import ControlModel
from fusion.models.correctors import corrector_of
from fusion.models.filter import FilterModel
from fusion.models.methods import from_vector, to_vector, triangle_index
from fusion.models.reports import Update, to_report
from fusion.models.sensor import SensorModel
from fusion.models.steady import SteadySymbols


class Fault(IntEnum):
    """Why a step is refused. A kernel gives zero for one that stands."""

    NOT_FINITE = 1
    TOO_LONG = 2
    UNUSABLE = 3
    INCOMPLETE = 4
    GATED = 5


class Programs:
    def __init__(self, model: FilterModel) -> None:
        self.model, self.space = model, model.space
        n = len(self.space.names)
        self._hold = model.method(linear=True).hold
        self._steady = SteadySymbols.of(model)
        self._correctors = {s.tap.name: corrector_of(model, s, self._steady) for s in model.sensors}
        self.memory = ca.vertcat(*(corrector.memory for corrector in self._correctors.values()))
        numbers = SX.sym("belief", to_vector(self._hold(Gaussian(SX(n, 1), SX(n, n)))).numel())
        self.vector, self.belief = ca.vertcat(numbers, self.memory), from_vector(numbers, n)
        self.held = ca.vertcat(self.space.constants, self._steady.vector, self.space.controls)
        self.clock = Number(self.space.time), Number(self.space.elapsed)

    @property
    def memory_names(self) -> dict[str, list[str]]:
        """For each sensor, a name for each number that its corrector keeps."""
        return {
            name: [f"{symbol} of {sensor.part_names}" for symbol in ca.vertsplit(corrector.memory)]
            for sensor, (name, corrector) in zip(
                self.model.sensors, self._correctors.items(), strict=True
            )
            if corrector.memory.numel()
        }

    def initial(self) -> Program:
        """(held, t) -> belief, fault. States that wait for a reading are NaN."""
        initial, config = self.model.initial, self.model.config

        def first() -> list[SX | Number]:
            variances, mean = SX(initial.variances), SX(initial.mean)
            for state in initial.unset:
                variances[state] = mean[state] = 0
            P = self._steady.posterior if config.gain else ca.diag(variances)
            if config.covariance and not config.gain:
                P = stationary_covariance(*self.model.process.one_step()[1:])
            usable = initial.known * self.model.process.known * finite(ca.veccat(mean, P))
            memory = ca.vertcat(*(each.first_memory for each in self._correctors.values()))
            belief = self.settle(Gaussian(mean, P), memory)
            for state in initial.unset:
                belief[state] = math.nan  # Put in last: CasADi simplifies NaN - NaN to zero.
            return [belief, _fault((usable, Fault.UNUSABLE))]

        return trace(first, self.held, self.clock[0])

    def predict(self) -> Program:
        """(belief, held, t, dt) -> belief, fault"""

        def step() -> list[SX | Number]:
            prior, too_long = self.propagate(self.belief)
            vector = ca.vertcat(to_vector(self._wrapped(prior)), self.memory)
            return [
                vector,
                _fault((1 - too_long, Fault.TOO_LONG), (self._is_finite(vector), Fault.NOT_FINITE)),
            ]

        return trace(step, self.vector, self.held, *self.clock)

    def control(self, control: ControlModel) -> Program:
        """(held, t, inputs) -> held, fault"""
        held = ca.substitute(self.held, self.space.controls, control.controls)
        results = [held, _fault((control.given, Fault.UNUSABLE))]
        return trace(lambda: results, self.held, self.clock[0], control.tap.inputs.vector)

    def update(self, sensor: SensorModel, include: Sequence[str]) -> Program:
        """(belief, held, t, dt, inputs) -> belief, report, fault"""
        arguments = self.vector, self.held, *self.clock, sensor.inputs
        return trace(lambda: self._update(sensor, include), *arguments)

    def _update(self, sensor: SensorModel, include: Sequence[str]) -> list[SX | Number]:
        prior, corrector = gaussian_of(self.belief), self._correctors[sensor.tap.name]
        observation, present = sensor.observe(prior.mean)
        corrected = corrector.correct(self.belief, observation, present)
        memory = ca.substitute(self.memory, corrector.memory, ca.densify(corrected.memory))
        nis = corrected.correction.nis
        posterior = self.settle(corrected.correction.posterior, memory)
        # Sigma points would straddle a singularity, such as a range of zero, and give nonsense.
        regular = finite(linearise(observation.model, prior.mean)[1])
        fault = _fault(
            (ca.sum1(present), Fault.UNUSABLE),
            (regular * finite(nis) * self._is_finite(posterior), Fault.NOT_FINITE),
            (sensor.passes(nis, present), Fault.GATED),
        )
        report = to_report(Update(corrected.prior or prior, corrected, present), include)
        return [posterior, report, fault]

    def smooth(self) -> Program:
        """(belief, held, t, dt, the smoothed belief at t + dt) -> the smoothed belief at t"""
        later, filtered = SX.sym("later", self.vector.numel()), gaussian_of(self.belief)
        process, n = self.model.process, len(self.space.names)
        advance = spanning(self.model.method(linear=process.is_linear).linearise)

        def step() -> list[SX | Number]:
            t, dt = self.space.time, self.space.elapsed
            span, _ = process.integrator().propagate(advance, Span.of(filtered), t, dt)
            ahead = gaussian_of(from_vector(later[: later.numel() - self.memory.numel()], n))
            smoothed = self.settle(smooth(filtered, span, ahead, self.space.angles))
            return [ca.if_else(self._is_finite(smoothed), smoothed, self.vector)]

        return trace(step, self.vector, self.held, *self.clock, later)

    def start(self, sensor: SensorModel) -> Program:
        """(belief, held, t, dt, inputs) -> belief, fault. Fills in states that are waiting."""
        waiting = gaussian_of(self.belief)
        started, parts = starting.start(waiting, sensor, self.model.initial)
        is_set = ca.fabs(started.mean) < ca.inf
        gave = ca.sum1(is_set) - ca.sum1(ca.fabs(waiting.mean) < ca.inf)
        fault = _fault(
            ((parts + gave) * finite(started.covariance), Fault.UNUSABLE),
            (finite(started.mean), Fault.INCOMPLETE),
        )
        if self.model.config.gain:
            started = Gaussian(started.mean, self._steady.posterior)
        results = [self.settle(started), fault]
        return trace(lambda: results, self.vector, self.held, *self.clock, sensor.inputs)

    def wait(self) -> Program:
        """(belief, held, t, dt) -> belief. A state read while others wait grows less certain."""

        def step() -> list[SX | Number]:
            mean, P = gaussian_of(self.belief)
            is_read = SX.zeros(mean.numel())
            for state in self.model.initial.unset:
                is_read[state] = finite(mean[state])
            guess = Gaussian(keep_if(ca.fabs(mean) < ca.inf, mean), P)
            later = gaussian_of(self.propagate(self._hold(guess))[0]).covariance
            growth = ca.diag(later) - ca.diag(P)
            grown = P + ca.diag(keep_if(is_read * (growth > 0) * finite(growth), growth))
            return [self.settle(Gaussian(mean, grown))]

        return trace(step, self.vector, self.held, *self.clock)

    def widen(self) -> Program:
        """(belief, held, t, factors) -> belief"""
        (mean, P), initial = gaussian_of(self.belief), self.model.initial
        factors, variances = SX.sym("factors", mean.numel()), ca.densify(ca.diag(P))
        for state, is_angle in enumerate(self.space.angles):
            if initial.declares_std(state):
                variances[state] = ca.fmax(variances[state], initial.variances[state])
            # An angle can be no more than unknown, and sigma points must not wrap past each other.
            most = ca.fmax(variances[state], (math.pi / 2) ** 2) if is_angle else math.inf
            variances[state] = ca.fmin(variances[state] * factors[state], most)
        results = [self.settle(Gaussian(mean, ca.diag(variances)))]
        return trace(lambda: results, self.vector, self.held, self.clock[0], factors)

    def resettle(self) -> Program:
        """(belief) -> belief, with any sigma points drawn anew."""
        return trace(lambda: [self.settle(gaussian_of(self.belief))], self.vector)

    def fix(self, sensor: SensorModel) -> Program:
        """(held, inputs) -> lat, lon, alt"""
        results = [Number(each) for each in ca.vertsplit(sensor.fix)]
        return trace(lambda: results, self.held, sensor.tap.inputs.vector)

    def propagate(self, belief: Gaussian | Sampled) -> tuple[Gaussian | Sampled, SX]:
        process = self.model.process
        advance = self.model.method(linear=process.is_linear).advance
        integrator = process.integrator(merge_steps=isinstance(belief, Gaussian))
        return integrator.propagate(advance, belief, self.space.time, self.space.elapsed)

    def settle(self, gaussian: Gaussian, memory: SX | None = None) -> SX:
        """A whole belief. Unless it is given, the memory stays as it was."""
        kept = self.memory if memory is None else memory
        return ca.vertcat(to_vector(self._wrapped(self._hold(gaussian))), kept)

    def _is_finite(self, vector: SX) -> SX:
        """No covariance exceeds its two variances, so the diagonal speaks for the rest."""
        n, size = len(self.space.names), vector.numel()
        diagonal = [n + triangle_index(i, i) for i in range(n)]
        return finite(vector[[*range(n), *diagonal, *range(size - self.memory.numel(), size)]])

    def _wrapped(self, belief: Gaussian | Sampled) -> Gaussian | Sampled:
        mean, P = gaussian_of(belief)
        gaussian = Gaussian(wrap(mean, self.space.angles), P)
        return belief._replace(gaussian=gaussian) if isinstance(belief, Sampled) else gaussian


def _fault(*checks: tuple[SX, Fault]) -> Number:
    """The fault of the first check that does not hold."""
    fault = SX(0)
    for holds, failure in reversed(checks):
        fault = ca.if_else(holds, fault, int(failure))
    return Number(fault)
