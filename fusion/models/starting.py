"""How a reading gives a state that has no `initial` its first value and uncertainty."""

from typing import NamedTuple

import casadi as ca
from casadi import SX

from fusion.estimation.algebra import finite, jacobian, keep_if, symmetric
from fusion.estimation.records import Gaussian
from fusion.models.sensor import SensorModel
from fusion.models.space import Initial
from fusion.models.structure import at_zero, depends, is_affine


class Seed(NamedTuple):
    """One state's value from one reading."""

    value: SX
    slope: SX
    """Its derivative by each part of the reading, which carries their noise to it."""
    usable: SX


def seeds(sensor: SensorModel, initial: Initial) -> dict[int, Seed]:
    """The states with no `initial` that this sensor gives."""
    found = {}
    for state in initial.unset:
        if state in sensor.initialize:
            found[state] = _by_equation(sensor, state, initial.declares_std(state))
        elif seed := _directly(sensor, state):
            found[state] = seed
    return found


def start(waiting: Gaussian, sensor: SensorModel, initial: Initial) -> tuple[Gaussian, SX]:
    """Fill in the states that are still NaN, and count the parts that the reading has."""
    mean, given = SX(waiting.mean), seeds(sensor, initial)
    guess = keep_if(ca.fabs(mean) < ca.inf, mean)
    for state, seed in given.items():
        guess[state] = ca.if_else(finite(mean[state]), mean[state], seed.value)
    observation, present = sensor.observe(guess)

    n, declared = mean.numel(), SX(mean.numel(), 1)
    J = SX(n, len(sensor.parts))
    for state, seed in given.items():
        usable = ca.substitute(seed.usable, sensor.space.state, guess)
        taken = usable * (1 - finite(mean[state]))
        mean[state] = ca.if_else(taken, seed.value, mean[state])
        if initial.declares_std(state):
            declared[state] = ca.if_else(taken, initial.variances[state], 0)
        else:
            J[state, :] = keep_if(taken, seed.slope)
    P = waiting.covariance + ca.diag(declared) + J @ observation.noise @ J.T
    return Gaussian(mean, symmetric(P)), ca.sum1(present)


def _directly(sensor: SensorModel, state: int) -> Seed | None:
    """From the first part present whose model is a x + b in this state alone."""
    x, seed = sensor.space.state, None
    others = ca.vertcat(SX(0, 1), *(x[i] for i in range(x.numel()) if i != state))
    for i, part in reversed(list(enumerate(sensor.parts))):
        model = part.model.value
        if not depends(model, x[state]) or depends(model, others) or not is_affine(model, x):
            continue
        scale = jacobian(model, x[state])
        value = (part.value.value - at_zero(model, x)) / scale
        this = Seed(
            value, SX.eye(len(sensor.parts))[i, :] / scale, sensor.present[i] * finite(value)
        )
        seed = Seed(*map(ca.if_else, [this.usable] * 3, this, seed)) if seed else this
    return seed


def _by_equation(sensor: SensorModel, state: int, has_std: bool) -> Seed:
    value, known = sensor.initialize[state]
    slope, usable = SX(1, len(sensor.parts)), known * finite(value)
    if has_std:
        return Seed(value, slope, usable)
    fields = sensor.tap.inputs.vector
    for i, part in enumerate(sensor.parts):
        read = [f for f in ca.vertsplit(fields) if depends(part.value.value, f)]
        if len(read) == 1 and depends(value, read[0]):
            slope[i] = jacobian(value, read[0]) / jacobian(part.value.value, read[0])
            usable *= sensor.present[i] * finite(slope[i])
    return Seed(value, slope, usable)
