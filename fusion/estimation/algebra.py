"""Symbolic linear algebra for covariances, angles and derivatives."""

import math
import sys
from collections.abc import Callable, Sequence

import casadi as ca
from casadi import SX

from fusion.kernels import product

Function = Callable[[SX], SX]

ROUNDING = 8 * sys.float_info.epsilon


def symmetric(matrix: SX) -> SX:
    """The lower triangle, mirrored. The upper one is then never computed."""
    return ca.tril2symm(ca.tril(matrix))


def transformed(slope: SX, covariance: SX, noise: SX) -> SX:
    """F P F' + Q"""
    return symmetric(product(product(slope, covariance), slope.T, noise))


def finite(values: SX) -> SX:
    """1 if no entry is NaN or infinite."""
    return ca.fabs(ca.sum1(ca.vec(ca.fabs(SX(values))))) <= sys.float_info.max


def keep_if(condition: SX, values: SX) -> SX:
    """The values where the condition holds and zero elsewhere, even in place of a NaN."""
    kept = ca.if_else(ca.repmat(condition, 1, values.size2()), values, 0)
    return ca.project(kept, values.sparsity())


def wrap(values: SX, angles: Sequence[bool]) -> SX:
    """Bring the rows that are angles into (-pi, pi]. Those already there keep their bits."""
    wrapped = SX(values)
    for row in (row for row, is_angle in enumerate(angles) if is_angle):
        angle = values[row, :] - math.tau * ca.ceil((values[row, :] - math.pi) / math.tau)
        wrapped[row, :] = ca.if_else(angle > math.pi, math.pi, angle)
    return wrapped


def jacobian(values: SX, symbols: SX) -> SX:
    # In reverse mode a NaN leaks out of the branch of a condition that was not taken.
    return ca.sparsify(ca.jacobian(values, symbols, {"allow_reverse": False}))


def linearise(function: Function, point: SX) -> tuple[SX, SX]:
    """A function's value and Jacobian at a point."""
    x = SX.sym("x", point.numel())
    y = SX(function(x))
    value, slope = ca.substitute([y, jacobian(y, x)], [x], [ca.densify(point)])
    return value, slope


def factorise(covariance: SX) -> tuple[SX, SX]:
    """Cholesky without square roots: P = L diag(d) L', where L has a unit diagonal.

    A pivot that is only rounding error becomes zero, so a singular covariance works.
    """
    n, P = covariance.size1(), SX(covariance)
    L, d = SX.eye(n), SX.zeros(n)
    for j in range(n):
        usable = ca.logic_not(P[j, j] <= ROUNDING * covariance[j, j])
        d[j] = ca.if_else(usable, P[j, j], 0)
        if j + 1 < n:
            below = P[j + 1 :, j]
            L[j + 1 :, j] = below * ca.if_else(usable, 1 / P[j, j], 0)
            P[j + 1 :, j + 1 :] -= L[j + 1 :, j] @ below.T
    return ca.sparsify(L), d


def root(covariance: SX) -> SX:
    """The lower triangular G with G G' = P."""
    L, d = factorise(covariance)
    return ca.sparsify(L @ ca.diag(ca.sqrt(d)))


def solve_lower(unit_lower: SX, right: SX) -> SX:
    """X such that L X = B, by forward substitution."""
    X = SX(right)
    for i in range(1, X.size1()):
        X[i, :] -= unit_lower[i, :i] @ X[:i, :]
    return X


def solve_positive(covariance: SX, right: SX) -> SX:
    """X such that P X = B. Directions in which P is zero are left out."""
    L, d = factorise(covariance)
    X = ca.diag(ca.if_else(d == 0, 0, 1 / d)) @ solve_lower(L, right)
    for i in reversed(range(X.size1() - 1)):
        X[i, :] -= L[i + 1 :, i].T @ X[i + 1 :, :]
    return X


def is_covariance(matrix: SX) -> SX:
    """1 if the matrix is symmetric and positive semi-definite, to within rounding."""
    G = root(matrix)
    scale = ca.sqrt(ca.fabs(ca.densify(ca.diag(matrix))))
    close = ca.fabs(G @ G.T - matrix) <= 1e-9 * scale @ scale.T
    return ca.sum1(ca.vec(close)) == matrix.numel()
