"""Processes that move in steps: x+ = f(x, t, dt) + w."""

from collections.abc import Callable
from dataclasses import dataclass

import casadi as ca
from casadi import SX

from fusion.estimation.affine import Affine
from fusion.estimation.algebra import finite
from fusion.estimation.records import Advance, Belief, Transition
from fusion.kernels import repeat

MOST_STEPS = 1_000_000


@dataclass(frozen=True)
class Stepwise:
    """One step, however long the gap."""

    transition: Callable[[SX, SX], Transition]

    def propagate(
        self, advance: Advance[Belief], belief: Belief, start: SX, elapsed: SX
    ) -> tuple[Belief, SX]:
        return advance(belief, self.transition(start, elapsed)), SX(0)


@dataclass(frozen=True)
class Periodic:
    """One step for each period in the gap."""

    transition: Callable[[SX, SX], Transition]
    period: float

    def propagate(
        self, advance: Advance[Belief], belief: Belief, start: SX, elapsed: SX
    ) -> tuple[Belief, SX]:
        def step(now: tuple[Belief, SX]) -> tuple[Belief, SX]:
            current, k = now
            transition = self.transition(start + k * self.period, SX(self.period))
            return advance(current, transition), k + 1

        count = ca.floor(elapsed / self.period + 0.5)
        too_long = count > MOST_STEPS
        return repeat(ca.if_else(too_long, 0, count), step, (belief, SX(0)))[0], too_long


@dataclass(frozen=True)
class LinearPeriodic:
    """The same linear step for each period in the gap, raised to that power by squaring."""

    step: Affine
    period: float

    def propagate(
        self, advance: Advance[Belief], belief: Belief, start: SX, elapsed: SX
    ) -> tuple[Belief, SX]:
        def take_bit(carried: tuple[Affine, Affine, SX]) -> tuple[Affine, Affine, SX]:
            total, power, left = carried
            total = repeat(ca.fmod(left, 2), lambda so_far: so_far.then(power), total)
            return total, power.then(power), ca.floor(left / 2)

        more = ca.floor(elapsed / self.period + 0.5) - 1
        bits = ca.ceil(ca.log(more + 1.5) / ca.log(2)) * (more > 0)
        whole, _, _ = repeat(bits, take_bit, (self.step, self.step, more))
        overflowed = finite(ca.veccat(*self.step)) * (1 - finite(ca.veccat(*whole)))
        return advance(belief, whole.transition()), overflowed
