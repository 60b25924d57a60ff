"""The Kalman filter. On a nonlinear model, linearised at the mean, it is the extended one."""

import casadi as ca
from casadi import SX

from fusion.estimation.algebra import (
    factorise,
    linearise,
    solve_lower,
    solve_positive,
    symmetric,
    transformed,
    wrap,
)
from fusion.estimation.records import Correction, Gaussian, Linearised, Observation, Transition
from fusion.kernels import once, product


def predict(belief: Gaussian, transition: Transition) -> Gaussian:
    return linearise_step(belief, transition).predicted


def linearise_step(belief: Gaussian, transition: Transition) -> Linearised:
    """x+ = f(x) and P+ = F P F' + Q, where F is the Jacobian of f."""
    x, P = belief
    remainder, slope = linearise(transition.remainder, x)
    F, Q = transition.matrix + slope, transition.noise(x)
    mean = product(transition.matrix, x) + remainder
    return Linearised(Gaussian(mean, transformed(F, P, Q)), F, Q)


def update(prior: Gaussian, observation: Observation) -> Correction:
    """Condition on a reading: S = H P H' + R, K = P H' / S.

    The reading's parts are made independent and taken one at a time. That is the same estimate,
    but under a vague prior R is lost in S, and two parts that see one state make S singular.
    """
    x, P = prior
    expected, H = linearise(observation.model, x)
    (y,), R = once(wrap(observation.value - expected, observation.angles)), observation.noise
    S = transformed(H, P, R)

    L, variances = factorise(R)
    whiten = solve_lower(L, SX.eye(y.numel()))
    K, shift, nis, log_determinant = SX(x.numel(), y.numel()), SX(x.numel(), 1), SX(0), SX(0)
    for part in range(y.numel()):
        h, r = once(whiten[part, :] @ H, variances[part])
        unexplained = whiten[part, :] @ y - h @ shift  # what the earlier parts left of this one
        Ph = product(P, h.T)
        s = h @ Ph + r
        k, s, unexplained = once(Ph / s, s, unexplained)
        P = _joseph(P, k, h, r, Ph.T)
        (shift,) = once(product(k, unexplained, shift))
        K += k @ (whiten[part, :] - h @ K)
        nis += unexplained**2 / s
        log_determinant += ca.log(s)
    return Correction(Gaussian(x + shift, symmetric(P)), y, S, K, nis, log_determinant)


def apply_gain(prior: Gaussian, observation: Observation, gain: SX) -> Correction:
    """Correct with a gain that was chosen elsewhere. The Joseph form holds for any."""
    x, P = prior
    expected, H = linearise(observation.model, x)
    y, R = wrap(observation.value - expected, observation.angles), observation.noise
    S = transformed(H, P, R)
    return Correction(Gaussian(x + gain @ y, joseph(P, gain, H, R)), y, S, gain, *surprise(y, S))


def surprise(innovation: SX, covariance: SX) -> tuple[SX, SX]:
    """y' S^-1 y, and log det S."""
    nis = innovation.T @ solve_positive(covariance, innovation)
    return nis, ca.sum1(ca.log(factorise(covariance)[1]))


def joseph(covariance: SX, gain: SX, slope: SX, noise: SX) -> SX:
    """(I - K H) P (I - K H)' + K R K'"""
    return symmetric(_joseph(covariance, gain, slope, noise, product(slope, covariance)))


def _joseph(P: SX, K: SX, H: SX, R: SX, HP: SX) -> SX:
    """As A - (A H' - K R) K' where A = P - K H P, which for one part takes n^2 steps and not n^3.

    A alone is the short form, which cancels to rounding error under a vague prior. The second
    factor damps that error, provided that it is applied to A exactly as A was rounded.
    """
    seen = sorted(set(H.sparsity().get_col()))
    if 2 * len(seen) > H.size2():
        (minus_K,) = once(-K)
        A = product(minus_K, HP, P)
        return product(product(minus_K, R, product(A, H.T)), minus_K.T, A)
    # Only a few of A's columns are needed by themselves.
    AH = product(product(-K, HP[:, seen], P[:, seen]), H[:, seen].T)
    return product(ca.horzcat(-K, product(K, R) - AH), ca.vertcat(HP, K.T), P)
