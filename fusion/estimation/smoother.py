"""The Rauch-Tung-Striebel smoother: carry what later readings tell back through one prediction."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from casadi import SX

from fusion.estimation.algebra import solve_positive, transformed, wrap
from fusion.estimation.kalman import joseph
from fusion.estimation.records import Advance, Gaussian, Linearised, Transition
from fusion.kernels import product


class Span(NamedTuple):
    """A prediction, and the line that leads to it: x+ = slope x + offset + w, Cov(w) = noise."""

    predicted: Gaussian
    slope: SX
    noise: SX

    @staticmethod
    def of(start: Gaussian) -> "Span":
        n = start.mean.numel()
        return Span(start, SX.eye(n), SX(n, n))


def spanning(linearise: Callable[[Gaussian, Transition], Linearised]) -> Advance[Span]:
    """Predict, and keep the line through however many substeps a gap takes."""

    def advance(span: Span, transition: Transition) -> Span:
        predicted, F, Q = linearise(span.predicted, transition)
        return Span(predicted, product(F, span.slope), transformed(F, span.noise, Q))

    return advance


def smooth(filtered: Gaussian, span: Span, later: Gaussian, angles: Sequence[bool]) -> Gaussian:
    """x + G (xs - x+) and P + G (Ps - P+) G', where G = P F' / P+.

    The covariance is taken as a sum of squares, which cannot cancel under a vague prior.
    """
    (x, P), (predicted, F, Q) = filtered, span
    G = solve_positive(predicted.covariance, product(F, P)).T
    mean = x + G @ wrap(later.mean - predicted.mean, angles)
    return Gaussian(mean, joseph(P, G, F, Q + later.covariance))
