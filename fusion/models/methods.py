"""Which mathematics steps a model, and how its belief is laid out as a vector."""

from collections.abc import Callable
from typing import Any, NamedTuple

import casadi as ca
from casadi import SX

from fusion.estimation import kalman
from fusion.estimation.records import (
    Advance,
    Correction,
    Gaussian,
    Linearised,
    Observation,
    Transition,
)
from fusion.estimation.unscented import Sampled, Unscented


class Method(NamedTuple):
    hold: Callable[[Gaussian], Gaussian | Sampled]
    """A Gaussian as the belief that this method carries from step to step."""
    advance: Advance[Any]
    update: Callable[[Any, Observation], Correction]
    linearise: Callable[[Gaussian, Transition], Linearised]


LINEARISED = Method(lambda gaussian: gaussian, kalman.predict, kalman.update, kalman.linearise_step)


def redrawing(points: Unscented) -> Method:
    return Method(
        lambda gaussian: gaussian,
        lambda belief, transition: points.predict(belief, transition).gaussian,
        lambda belief, observation: points.update(points.draw(belief), observation),
        points.linearise_step,
    )


def keeping_points(points: Unscented) -> Method:
    return Method(
        points.draw,
        lambda belief, transition: points.predict(belief.gaussian, transition),
        points.update,
        points.linearise_step,
    )


def triangle_index(row: int, column: int) -> int:
    """Where an entry of a symmetric matrix lies in its lower triangle, taken row by row."""
    row, column = max(row, column), min(row, column)
    return row * (row + 1) // 2 + column


def to_vector(belief: Gaussian | Sampled) -> SX:
    """The mean, the covariance's lower triangle, and then any sigma points."""
    if isinstance(belief, Sampled):
        return ca.veccat(to_vector(belief.gaussian), *map(ca.densify, belief[1:]))
    mean, P = belief
    n = mean.numel()
    return ca.vertcat(mean, ca.densify(P).nz[[i + j * n for i in range(n) for j in range(i + 1)]])


def from_vector(vector: SX, states: int) -> Gaussian | Sampled:
    n, size = states, states + triangle_index(states, 0)
    entries = [n + triangle_index(i, j) for j in range(n) for i in range(n)]
    gaussian = Gaussian(vector[:n], ca.reshape(vector[entries], n, n))
    if vector.numel() == size:
        return gaussian
    centre, offsets, unsampled = ca.horzsplit(
        ca.reshape(vector[size:], n, 3 * n + 1), [0, 1, 2 * n + 1, 3 * n + 1]
    )
    return Sampled(gaussian, centre, offsets, unsampled)
