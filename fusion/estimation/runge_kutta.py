"""A nonlinear dx/dt = f(x, t) + G(x, t) w, in classical Runge-Kutta substeps."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import casadi as ca
from casadi import SX

from fusion.estimation.algebra import linearise, wrap
from fusion.estimation.exponential import integrated_noise
from fusion.estimation.records import Advance, Belief, Gaussian, Transition, gaussian_of
from fusion.kernels import repeat

MOST_SUBSTEPS = 1000
AGREEMENT = 0.01  # of a standard deviation
NOISE_ORDER = 3  # leaves an error of h^5 in a substep, as Runge-Kutta does in the mean


@dataclass(frozen=True)
class NonlinearFlow:
    rate: Callable[[SX, SX], SX]
    noise_gain: Callable[[SX, SX], SX]
    max_step: float
    angles: Sequence[bool]

    def propagate(
        self, advance: Advance[Belief], belief: Belief, start: SX, elapsed: SX
    ) -> tuple[Belief, SX]:
        """A gap that needs over 1000 substeps takes 1000 longer ones, checked against 500."""
        needed = ca.fmax(ca.ceil(elapsed / self.max_step - 1e-9), 1)
        long = needed > MOST_SUBSTEPS

        def attempt(carried: tuple[Belief, Gaussian, SX]) -> tuple[Belief, Gaussian, SX]:
            previous, _, count = carried
            h = elapsed / count

            def substep(now: tuple[Belief, SX]) -> tuple[Belief, SX]:
                current, k = now
                return advance(current, self.transition(start + k * h, h)), k + 1

            return repeat(count, substep, (belief, SX(0)))[0], gaussian_of(previous), 2 * count

        first = (belief, gaussian_of(belief), ca.if_else(long, MOST_SUBSTEPS / 2, needed))
        fine, coarse, _ = repeat(1 + long, attempt, first)
        return fine, long * (1 - self._agree(gaussian_of(fine), coarse))

    def transition(self, start: SX, step: SX) -> Transition:
        f, t, h = self.rate, start, step

        def increment(x: SX) -> SX:
            k1 = f(x, t)
            k2 = f(x + h / 2 * k1, t + h / 2)
            k3 = f(x + h / 2 * k2, t + h / 2)
            k4 = f(x + h * k3, t + h)
            return h / 6 * (k1 + 2 * k2 + 2 * k3 + k4)

        def noise(mean: SX) -> SX:
            midway = mean + h / 2 * f(mean, t)
            _, A = linearise(lambda x: f(x, t + h / 2), midway)
            return integrated_noise(A, self.noise_gain(midway, t + h / 2), h, NOISE_ORDER)

        return Transition(SX.eye(len(self.angles)), increment, noise)

    def _agree(self, fine: Gaussian, coarse: Gaussian) -> SX:
        std, other_std = ca.sqrt(ca.diag(fine.covariance)), ca.sqrt(ca.diag(coarse.covariance))
        apart = ca.fabs(wrap(fine.mean - coarse.mean, self.angles)) + ca.fabs(std - other_std)
        # The second term serves a state that is known exactly.
        allowed = AGREEMENT * std + 1e-6 * (1 + ca.fabs(fine.mean))
        return ca.sum1(apart - allowed <= 0) == len(self.angles)
