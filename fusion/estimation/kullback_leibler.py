"""The Kullback-Leibler filter of an AR(1) signal (Pervukhina and Emmenegger 2005).

It needs neither Q nor R. Its gain makes the estimate vary as much as the signal does, which is not
the gain of least error.
"""

from typing import NamedTuple

import casadi as ca
from casadi import SX

NEGLIGIBLE = 1e-12


class Moments(NamedTuple):
    readings: SX
    power: SX
    """T, the mean square of the readings about the signal's mean."""
    spread: SX
    """V, the variance of the estimate itself."""


def choose_gain(before: Moments, reading: SX, decay: SX, variance: SX) -> tuple[SX, Moments]:
    """The k that brings V = A (1 - k)^2 + T k^2 nearest to s, where A = a^2 V is what is carried.

    That is the larger root of V = s, or with no real root, the k at which V is least.
    """
    count, s, A = before.readings + 1, variance, decay**2 * before.spread
    T = before.power + (reading**2 - before.power) / count
    discriminant = ca.fmax(s * (A + T) - A * T, 0)
    k = ca.if_else(NEGLIGIBLE * s < A + T, (A + ca.sqrt(discriminant)) / (A + T), 1)
    return k, Moments(count, T, A * (1 - k) ** 2 + T * k**2)
