"""The Kalman filter. On a nonlinear model, linearised at the mean, it is the extended one."""

import casadi as ca
from casadi import SX

from fusion.estimation.algebra import (
    factorise,
    linearise,
    solve_lower,
    solve_positive,
    symmetric,
    wrap,
)
from fusion.estimation.records import Correction, Gaussian, Linearised, Observation, Transition


def predict(belief: Gaussian, transition: Transition) -> Gaussian:
    return linearise_step(belief, transition).predicted


def linearise_step(belief: Gaussian, transition: Transition) -> Linearised:
    """x+ = f(x) and P+ = F P F' + Q, where F is the Jacobian of f."""
    x, P = belief
    remainder, slope = linearise(transition.remainder, x)
    F, Q = transition.matrix + slope, transition.noise(x)
    return Linearised(Gaussian(transition.matrix @ x + remainder, symmetric(F @ P @ F.T + Q)), F, Q)


def update(prior: Gaussian, observation: Observation) -> Correction:
    """Condition on a reading: S = H P H' + R, K = P H' / S.

    The reading's parts are made independent and taken one at a time. That is the same estimate,
    but under a vague prior R is lost in S, and two parts that see one state make S singular.
    """
    x, P = prior
    expected, H = linearise(observation.model, x)
    y, R = wrap(observation.value - expected, observation.angles), observation.noise
    S = symmetric(H @ P @ H.T + R)

    L, variances = factorise(R)
    whiten = solve_lower(L, SX.eye(y.numel()))
    K, nis, log_determinant = SX(x.numel(), y.numel()), SX(0), SX(0)
    for part in range(y.numel()):
        h, r = whiten[part, :] @ H, variances[part]
        unexplained = whiten[part, :] - h @ K  # times y: what the earlier parts left of this one
        s = h @ P @ h.T + r
        k = P @ h.T / s
        P = joseph(P, k, h, r)
        K += k @ unexplained
        nis += (unexplained @ y) ** 2 / s
        log_determinant += ca.log(s)
    return Correction(Gaussian(x + K @ y, P), y, S, K, nis, log_determinant)


def apply_gain(prior: Gaussian, observation: Observation, gain: SX) -> Correction:
    """Correct with a gain that was chosen elsewhere. The Joseph form holds for any."""
    x, P = prior
    expected, H = linearise(observation.model, x)
    y, R = wrap(observation.value - expected, observation.angles), observation.noise
    S = symmetric(H @ P @ H.T + R)
    return Correction(Gaussian(x + gain @ y, joseph(P, gain, H, R)), y, S, gain, *surprise(y, S))


def surprise(innovation: SX, covariance: SX) -> tuple[SX, SX]:
    """y' S^-1 y, and log det S."""
    nis = innovation.T @ solve_positive(covariance, innovation)
    return nis, ca.sum1(ca.log(factorise(covariance)[1]))


def joseph(covariance: SX, gain: SX, slope: SX, noise: SX) -> SX:
    """(I - K H) P (I - K H)' + K R K'.

    The shorter (I - K H) P cancels to zero under a vague prior.
    """
    keep = SX.eye(covariance.size1()) - gain @ slope
    return symmetric(keep @ covariance @ keep.T + gain @ noise @ gain.T)
