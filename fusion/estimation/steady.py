"""The limit of the Kalman filter of a time-invariant model. It is the causal Wiener filter."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]

MARGIN = 1e-9


class NoSteadyState(Exception):
    """The text says why."""


class SteadyState(NamedTuple):
    gain: Array
    prior: Array
    posterior: Array
    feedback: Array
    """(I - K H) F, which carries one estimate into the next."""

    @property
    def poles(self) -> NDArray[np.complex128]:
        return np.linalg.eigvals(self.feedback).astype(complex)

    def transfer_function(self, state: int, part: int) -> tuple[Array, Array]:
        """From one part of the readings to one state: two polynomials in powers of 1/z."""
        A, n = self.feedback, len(self.feedback)
        denominator = np.poly(A).real.astype(float)
        # By the determinant lemma, c (zI - A)^-1 k = det(zI - A + k c) / det(zI - A) - 1.
        shifted = np.poly(A - np.outer(self.gain[:, part], np.eye(n)[state])).real
        return (shifted - denominator)[1:], denominator


def solve(slope: Array, process_noise: Array, model: Array, noise: Array) -> SteadyState:
    """P = F (P - P H' S^-1 H P) F' + Q, where S = H P H' + R."""
    from scipy.linalg import solve_discrete_are

    F, Q, H, R = slope, process_noise, model, noise
    with suppress(ValueError, np.linalg.LinAlgError):
        unit = abs(Q).max() or 1.0  # The solver loses digits on variances that are far from one.
        P = unit * solve_discrete_are(F.T, H.T, Q / unit, R / unit)
        K = np.linalg.solve(H @ P @ H.T + R, H @ P).T
        keep = np.eye(len(F)) - K @ H
        state = SteadyState(K, P, keep @ P @ keep.T + K @ R @ K.T, keep @ F)
        if abs(state.poles).max() < 1 - MARGIN:
            return state
    if _hides_a_lasting_mode(F, H):
        raise NoSteadyState(
            "some motion neither dies away nor is seen by the sensor, so its variance never settles"
        )
    raise NoSteadyState(
        "some motion neither dies away nor has process noise, so its gain keeps falling to zero"
    )


def _hides_a_lasting_mode(slope: Array, model: Array) -> bool:
    """The test of Popov, Belevitch and Hautus."""
    n = len(slope)
    return any(
        np.linalg.matrix_rank(np.vstack([slope - mode * np.eye(n), model]), rtol=1e-7) < n
        for mode in np.linalg.eigvals(slope)
        if abs(mode) > 1 - 1e-6
    )
