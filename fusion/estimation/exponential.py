"""The exact discretisation of dx/dt = A x + b + G w, for a step of any length."""

import math
from dataclasses import dataclass

import casadi as ca
from casadi import SX

from fusion.estimation.affine import Affine
from fusion.estimation.algebra import finite, symmetric
from fusion.estimation.records import Advance, Belief
from fusion.kernels import product, repeat

# With |A| h at most 1/16, the first term left out is 16^-9 / 9!, which is below rounding.
SMALL, ORDER = 1 / 16, 8
MOST_HALVINGS = 1100  # more than the exponent of any double


@dataclass(frozen=True)
class LinearFlow:
    matrix: SX
    offset: SX
    noise_gain: SX

    def propagate(
        self, advance: Advance[Belief], belief: Belief, start: SX, elapsed: SX
    ) -> tuple[Belief, SX]:
        step, overflowed = self.discretise(elapsed)
        return advance(belief, step.transition()), overflowed

    def discretise(self, elapsed: SX) -> tuple[Affine, SX]:
        """A finite series if A is nilpotent, scaling and squaring otherwise."""
        if (order := _last_power(self.matrix)) is not None:
            return self._series(elapsed, order), SX(0)
        size = ca.mmax(ca.sum1(ca.fabs(self.matrix))) * elapsed / SMALL
        halvings = ca.fmin(ca.ceil(ca.log(ca.fmax(size, 1)) / math.log(2)), MOST_HALVINGS)
        short = self._series(elapsed / 2**halvings, ORDER)
        whole = repeat(halvings, lambda step: step.then(step), short)
        return whole, finite(ca.veccat(*short)) * (1 - finite(ca.veccat(*whole)))

    def _series(self, step: SX, order: int) -> Affine:
        A, n = self.matrix, self.matrix.size1()
        change, offset = SX(n, n), SX(n, 1)
        for k, term in enumerate(_taylor_terms(A, SX.eye(n), step, order)):
            change += term if k else SX(n, n)
            offset += term @ self.offset * (step / (k + 1))
        return Affine(change, offset, integrated_noise(A, self.noise_gain, step, order))


def integrated_noise(matrix: SX, noise_gain: SX, step: SX, order: int) -> SX:
    """Q = the integral over [0, h] of exp(A s) G G' exp(A s)', with exp taken to `order`.

    In Legendre polynomials of s the integral is a sum of squares, so Q is a covariance even where
    the series is cut short.
    """
    terms = _taylor_terms(matrix, noise_gain, step, order)
    Q = SX(matrix.size1(), matrix.size1())
    for k in range(order + 1):
        C = sum(_legendre(i, k) * terms[i] for i in range(k, order + 1))
        Q = product(C * (step * (2 * k + 1)), ca.transpose(C), Q)
    return symmetric(Q)


def _legendre(power: int, degree: int) -> float:
    """The integral over [0, 1] of s^power times the shifted Legendre polynomial of `degree`."""
    return math.perm(power, degree) / math.perm(power + degree + 1, degree + 1)


def _taylor_terms(matrix: SX, right: SX, step: SX, order: int) -> list[SX]:
    """(A h)^k B / k! for k = 0 .. order."""
    powers = [right]
    for k in range(1, order + 1):
        last = powers[-1]
        is_known = matrix.is_constant() and last.is_constant()  # and so worked out now, once
        powers.append((matrix @ last if is_known else product(matrix, last)) / k)
    return [power * step**k for k, power in enumerate(powers)]


def _last_power(matrix: SX) -> int | None:
    """The highest k for which A^k is not zero by its structure, if there is one."""
    pattern = power = ca.DM.ones(ca.sparsify(matrix).sparsity())
    for k in range(matrix.size1()):
        if power.nnz() == 0:
            return k
        power = power @ pattern
    return None
