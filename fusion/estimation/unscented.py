"""The unscented filter, on scaled sigma points (Julier 2002; Wan and van der Merwe 2000).

Every sum is over offsets d from the centre point. With w = 1 / (2 alpha^2 (n + kappa)),

    mean = centre + m,  m = w sum(d)
    covariance = w sum(d d') + (beta - alpha^2) m m'

These equal the textbook sums, without their centre weight of minus a million.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import casadi as ca
from casadi import SX

from fusion.estimation.algebra import Function, root, solve_positive, symmetric, transformed, wrap
from fusion.estimation.kalman import surprise
from fusion.estimation.records import Correction, Gaussian, Linearised, Observation, Transition
from fusion.kernels import product


class Sampled(NamedTuple):
    """A Gaussian, and sigma points that stand for all of it but `unsampled`."""

    gaussian: Gaussian
    centre: SX
    offsets: SX
    unsampled: SX


@dataclass(frozen=True)
class Unscented:
    alpha: float
    beta: float
    kappa: float
    angles: Sequence[bool]
    """Which states are angles."""

    def draw(self, belief: Gaussian) -> Sampled:
        n = len(self.angles)
        G = math.sqrt(self._scale) * root(belief.covariance)
        return Sampled(belief, belief.mean, ca.horzcat(G, -G), SX(n, n))

    def predict(self, belief: Gaussian, transition: Transition) -> Sampled:
        """Carry fresh sigma points through a step, then add its noise."""
        _, x, X, _ = self.draw(belief)
        remainder, bent = _images(transition.remainder, x, X, self.angles)
        centre = transition.matrix @ x + remainder
        D, Q = product(transition.matrix, X) + bent, transition.noise(x)
        predicted = Gaussian(centre + self._shift(D), symmetric(self._spread(D, D) + Q))
        return Sampled(predicted, centre, D, Q)

    def linearise_step(self, belief: Gaussian, transition: Transition) -> Linearised:
        """The line of least squares through the sigma points: F = Cov(x+, x) / P."""
        X, (predicted, _, D, Q) = self.draw(belief).offsets, self.predict(belief, transition)
        bent = D - product(transition.matrix, X)
        F = transition.matrix + solve_positive(belief.covariance, self._spread(X, bent)).T
        missed = product(-F, X, D)
        return Linearised(predicted, F, symmetric(self._spread(missed, missed) + Q))

    def update(self, prior: Sampled, observation: Observation) -> Correction:
        """Condition on a reading: S = Cov(z) + R, K = Cov(x, z) / S."""
        X, R = prior.offsets, observation.noise
        centre, Z = _images(observation.model, prior.centre, X, observation.angles)
        y = wrap(observation.value - centre - self._shift(Z), observation.angles)
        S = symmetric(self._spread(Z, Z) + R)
        K = solve_positive(S, self._spread(Z, X)).T
        # The Joseph form: P - K S K' as a sum of squares, which cannot cancel.
        left = product(-K, Z, X)
        P = transformed(K, R, self._spread(left, left) + prior.unsampled)
        posterior = Gaussian(prior.gaussian.mean + K @ y, P)
        return Correction(posterior, y, S, K, *surprise(y, S))

    @property
    def _scale(self) -> float:
        return self.alpha**2 * (len(self.angles) + self.kappa)

    def _shift(self, offsets: SX) -> SX:
        # Opposite points are added first, so that all that is linear cancels exactly.
        n = len(self.angles)
        return ca.sum2(offsets[:, :n] + offsets[:, n:]) / (2 * self._scale)

    def _spread(self, these: SX, those: SX) -> SX:
        left = ca.horzcat(
            these / (2 * self._scale), (self.beta - self.alpha**2) * self._shift(these)
        )
        return product(left, ca.horzcat(those, self._shift(those)).T)


def _images(function: Function, centre: SX, offsets: SX, angles: Sequence[bool]) -> tuple[SX, SX]:
    """The function at the centre, and at each sigma point as an offset from that."""
    image = function(centre)
    moved = [function(centre + offset) - image for offset in ca.horzsplit(offsets)]
    return image, wrap(ca.horzcat(*moved), angles)
