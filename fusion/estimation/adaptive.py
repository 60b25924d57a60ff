"""Learn a sensor's noise from its residuals (Mohamed and Schwarz 1999).

After an update the residual is e = R S^-1 y, and the variance left in what was measured is
R - R S^-1 R. Their sum, e e' + R - R S^-1 R, is the expected square of that reading's noise. It is
never negative, as y y' - H P H' can be.
"""

import casadi as ca
from casadi import SX

from fusion.estimation.algebra import solve_positive
from fusion.estimation.records import Correction


def relative_noise(correction: Correction, noise: SX, kept_share: float) -> SX:
    """For each part, the variance that this reading suggests, over the variance in use.

    A gate cuts the tails off the residuals, and leaves `kept_share` of their variance.
    """
    R = noise
    weights = solve_positive(correction.innovation_covariance, R).T
    residual = weights @ correction.innovation
    return ca.densify(1 + (residual**2 / kept_share - ca.diag(weights @ R)) / ca.diag(R))


def learn(scales: SX, suggested: SX, memory: float, least: float, most: float) -> SX:
    """Move the scales of the declared variances one reading's worth, inside their bounds."""
    return ca.fmin(ca.fmax(scales * (1 + (suggested - 1) / memory), least), most)
