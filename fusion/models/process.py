"""From a `process` section to symbols, and from those to the way that it is integrated."""

import math
from dataclasses import dataclass, replace

import casadi as ca
from casadi import SX

from fusion.config import filters
from fusion.config.places import Place
from fusion.estimation import kalman
from fusion.estimation.affine import Affine
from fusion.estimation.algebra import is_covariance, jacobian, root, symmetric
from fusion.estimation.discrete import LinearPeriodic, Periodic, Stepwise
from fusion.estimation.exponential import LinearFlow
from fusion.estimation.records import Gaussian, Process, Transition
from fusion.estimation.runge_kutta import NonlinearFlow
from fusion.estimation.smoother import Span, spanning
from fusion.messages import SECOND
from fusion.models.functions import IN_A_PROCESS
from fusion.models.scope import Scope, check_covariance, check_names, stack
from fusion.models.space import Space
from fusion.models.structure import at_zero, depends, is_affine


@dataclass(frozen=True)
class ProcessModel:
    config: filters.Process
    space: Space
    motion: SX
    """The state's rate, or in discrete time its next value."""
    noise_gain: SX
    """G, where the noise's covariance is G G'."""
    known: SX
    nonlinear: list[Place]

    @staticmethod
    def read(config: filters.Process, space: Space, place: Place) -> "ProcessModel":
        scope = space.scope.without(["msg"], "a process has no message. Read it in a control")
        scope = scope.calling(IN_A_PROCESS)
        if not config.is_discrete:
            scope = scope.without(
                ["dt"],
                "a derivative is per second and its noise per root second. "
                "For a model in steps, use `next`",
            )
        motion, places, known = _motion(config, space, scope, place)
        noise_gain, noise_known = _noise(config, space, scope, motion, place)
        nonlinear = [at for i, at in enumerate(places) if not is_affine(motion[i], space.state)]
        return ProcessModel(config, space, motion, noise_gain, known * noise_known, nonlinear)

    def driven_by(self, controls: SX) -> "ProcessModel":
        """The model with each control value replaced by an expression."""
        motion, gain = ca.substitute(
            [self.motion, self.noise_gain], [self.space.controls], [controls]
        )
        return replace(self, motion=motion, noise_gain=gain)

    def uses(self, symbols: SX) -> bool:
        return depends(ca.veccat(self.motion, self.noise_gain), symbols)

    @property
    def is_linear(self) -> bool:
        return is_affine(self.motion, self.space.state)

    @property
    def counts_stamps(self) -> bool:
        """Whether it steps at each new stamp with no regard for the time between."""
        config = self.config
        return config.is_discrete and not config.period and not self.uses(self.space.elapsed)

    @property
    def has_a_step(self) -> bool:
        """False where each gap between stamps is one step, of its own length."""
        return not self.config.is_discrete or self.counts_stamps or bool(self.config.period)

    def one_step(self) -> Span:
        """A linear model over its period, or else over a second, with every control at zero."""
        n, step = len(self.space.names), (self.config.period or SECOND) / SECOND
        at_rest = self.driven_by(SX.zeros(self.space.controls.numel())).integrator()
        start = Span.of(Gaussian(SX.zeros(n), SX(n, n)))
        return at_rest.propagate(spanning(kalman.linearise_step), start, SX(0), SX(step))[0]

    def integrator(self, *, merge_steps: bool = True) -> Process:
        """`merge_steps` lets many periods of a linear model be taken as one transition."""
        x, G = self.space.state, self.noise_gain
        constant = self.is_linear and not depends(G, x) and not self.uses(self.space.time)
        if not self.config.is_discrete:
            if constant:
                return LinearFlow(jacobian(self.motion, x), at_zero(self.motion, x), G)
            return NonlinearFlow(
                lambda state, t: self._at(self.motion, state, t, SX(0)),
                lambda state, t: self._at(G, state, t, SX(0)),
                self.config.max_step / SECOND,
                self.space.angles,
            )
        if self.config.period is None:
            return Stepwise(self._transition)
        period = self.config.period / SECOND
        if not (constant and merge_steps):
            return Periodic(self._transition, period)
        F, offset, noise = self._transition(SX(0), SX(period))
        return LinearPeriodic(Affine(F - SX.eye(x.numel()), offset(x), noise(x)), period)

    def _transition(self, start: SX, elapsed: SX) -> Transition:
        x = self.space.state
        F, remainder = SX(x.numel(), x.numel()), SX(self.motion)
        for i in range(x.numel()):
            if is_affine(self.motion[i], x):
                F[i, :], remainder[i] = jacobian(self.motion[i], x), at_zero(self.motion[i], x)
        Q = symmetric(self.noise_gain @ self.noise_gain.T)
        return Transition(
            self._at(F, x, start, elapsed),
            lambda state: self._at(remainder, state, start, elapsed),
            lambda state: self._at(Q, state, start, elapsed),
        )

    def _at(self, values: SX, state: SX, time: SX, elapsed: SX) -> SX:
        symbols = ca.vertcat(self.space.state, self.space.time, self.space.elapsed)
        return ca.substitute(values, symbols, ca.densify(ca.vertcat(state, time, elapsed)))


def time_between(start: int, stamp: int, period: int | None) -> int:
    """The time to a stamp, or with a period, to the step that the stamp belongs to."""
    if period is None:
        return stamp - start
    return (stamp - start + period // 2) // period * period


def _motion(
    config: filters.Process, space: Space, scope: Scope, place: Place
) -> tuple[SX, list[Place], SX]:
    n = (len(space.names), "state")
    if config.F is not None:
        F = stack(scope.matrix(config.F, place / "F", n, n))
        motion, known = F.value @ space.state, F.known
        if config.B is not None and not space.control_names:
            (place / "B").error("there are no controls for B to multiply")
        elif config.B is not None:
            values = (len(space.control_names), "control value")
            B = stack(scope.matrix(config.B, place / "B", n, values))
            motion, known = motion + B.value @ space.controls, known * B.known
        return ca.densify(motion), [place / "F" / i for i in range(n[0])], known

    form = "next" if config.is_discrete else "derivative"
    equations = config.next or config.derivative or {}
    check_names(equations, space.names, "state", place / form)
    motion, known = SX(space.state) if config.is_discrete else SX.zeros(n[0]), SX(1)
    for name, text in equations.items():
        term = scope.number(text, place / form / name)
        if name in space.names:
            motion[space.names.index(name)], known = term.value, known * term.known
    return motion, [place / form / name for name in space.names], known


def _noise(
    config: filters.Process, space: Space, scope: Scope, motion: SX, place: Place
) -> tuple[SX, SX]:
    n = len(space.names)
    if config.Q is not None:
        Q, known = stack(scope.matrix(config.Q, place / "Q", (n, "state"), (n, "state")))
        check_covariance(Q, place / "Q", definite=False)
        if Q.is_constant():
            return root(Q), known
        return root(Q) * ca.if_else(is_covariance(Q), 1, math.nan), known

    noise, names = config.noise or {}, [*space.names, *space.control_names]
    check_names(noise, names, "state or control value", place / "noise")
    directions = ca.horzcat(SX.eye(n), jacobian(motion, space.controls))
    G, known = SX(n, 0), SX(1)
    for name, text in noise.items():
        std = scope.deviation(text, place / "noise" / name, may_be_zero=True)
        if name in names:
            G = ca.horzcat(G, directions[:, names.index(name)] * std.value)
            known *= std.known
    return ca.sparsify(G), known
