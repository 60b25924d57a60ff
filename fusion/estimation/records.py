"""What the algorithms take and give."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol, TypeVar

from casadi import SX

from fusion.estimation.algebra import Function

Belief = TypeVar("Belief")


class Gaussian(NamedTuple):
    mean: SX
    covariance: SX


class Transition(NamedTuple):
    """One step of a process: x+ = matrix x + remainder(x) + w, where Cov(w) = noise(mean).

    What `matrix` carries never passes through sigma points, so it takes none of their rounding.
    """

    matrix: SX
    remainder: Function
    noise: Function


class Linearised(NamedTuple):
    """A prediction, and its step as a line about the belief, with all that the line misses."""

    predicted: Gaussian
    slope: SX
    noise: SX


class Observation(NamedTuple):
    """One reading: value = model(x) + v, where Cov(v) = noise."""

    value: SX
    model: Function
    noise: SX
    angles: Sequence[bool]


class Correction(NamedTuple):
    posterior: Gaussian
    innovation: SX
    innovation_covariance: SX
    gain: SX
    nis: SX
    """The normalised innovation squared, y' S^-1 y."""
    log_determinant: SX
    """Of the innovation covariance."""


Advance = Callable[[Belief, Transition], Belief]


class Process(Protocol):
    """How a span of time is cut into transitions."""

    def propagate(
        self, advance: Advance[Belief], belief: Belief, start: SX, elapsed: SX
    ) -> tuple[Belief, SX]:
        """The belief after `elapsed` seconds, and 1 if that gap was too long to integrate."""


def gaussian_of(belief: object) -> Gaussian:
    """A belief is a Gaussian, or a tuple that starts with a belief."""
    while not isinstance(belief, Gaussian):
        assert isinstance(belief, tuple)
        belief = belief[0]
    return belief
