"""The covariance that a stable process settles at when nothing is read: P = F P F' + Q."""

import math

import casadi as ca
from casadi import SX

from fusion.estimation.affine import Affine
from fusion.kernels import repeat

DOUBLINGS = 48


def stationary_covariance(slope: SX, noise: SX) -> SX:
    """The noise of 2^48 steps. NaN if the start is not forgotten by then."""
    identity = SX.eye(slope.size1())
    step = Affine(slope - identity, SX(slope.size1(), 1), noise)
    whole = repeat(DOUBLINGS, lambda half: half.then(half), step)
    return whole.noise * ca.if_else(ca.sumsqr(identity + whole.change) < 1e-12, 1, math.nan)
