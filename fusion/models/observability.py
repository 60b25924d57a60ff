"""What sensors can tell about the state: the rank of H, H A, H A^2, ... at generic points."""

from collections.abc import Sequence
from random import Random  # NumPy's takes longer to import than all of this takes to run.

import casadi as ca
import numpy as np
from casadi import SX
from numpy.typing import NDArray

from fusion.estimation.algebra import jacobian
from fusion.models.process import ProcessModel
from fusion.models.sensor import SensorModel

Array = NDArray[np.float64]

_TOLERANCE = 1e-9


def unobservable(process: ProcessModel, sensors: Sequence[SensorModel]) -> list[str]:
    """The states that no motion and no reading would reveal."""
    names, x = process.space.names, process.space.state
    draws = Random(0)
    slopes = _sample([jacobian(s.model, x) for s in sensors], draws, 2 * len(names) + 4)
    motions = _sample([jacobian(process.motion, x)], draws, 4)
    if not slopes or not motions:
        return []
    seen = _closure(np.vstack([H for point in slopes for H in point]), [A for (A,) in motions])
    return [name for i, name in enumerate(names) if (seen[:, i] ** 2).sum() < 1 - 1e-6]


def covers(process: ProcessModel, witnesses: Sequence[SensorModel], sensor: SensorModel) -> bool:
    """Whether some sensors, over time, observe all that another measures.

    The state is held at one point: a range to a fixed anchor tells one direction, and no more.
    """
    x, draws = process.space.state, Random(0)
    slopes = [
        jacobian(each, x) for each in (process.motion, *(s.model for s in [sensor, *witnesses]))
    ]
    at_a_point = ca.substitute(slopes, [x], [SX([draws.uniform(0.2, 3) for _ in range(x.numel())])])
    if not (points := _sample(at_a_point, draws, 2 * x.numel() + 4)):
        return False
    seen = _closure(np.vstack([H for p in points for H in p[2:]]), [p[0] for p in points[:4]])
    measured = _basis(np.vstack([point[1] for point in points]))
    return bool(np.allclose(measured @ seen.T @ seen, measured, atol=1e-6))


def _sample(matrices: list[SX], draws: Random, count: int) -> list[list[Array]]:
    """The matrices at random values of their symbols, wherever they are finite."""
    symbols = ca.vertcat(SX(0, 1), *ca.symvar(ca.veccat(*matrices)))
    function = ca.Function("sample", [symbols], matrices)
    points = []
    for k in range(count):
        # Every other point has zeros, which take the second branch of a condition.
        zeros = 0.5 * (k % 2)
        values = [draws.uniform(0.2, 3) * (draws.random() > zeros) for _ in range(symbols.numel())]
        points.append([matrix.full() for matrix in function.call([values])])
    return [point for point in points if all(np.isfinite(matrix).all() for matrix in point)]


def _closure(rows: Array, motions: list[Array]) -> Array:
    """An orthonormal basis of the rows and all their products with the motions."""
    basis = _basis(rows)
    while True:
        added = []
        for A in motions:
            moved = basis @ A
            new = moved - moved @ basis.T @ basis
            # A slow coupling counts as much as a fast one, so long as it is not rounding.
            real = np.linalg.norm(new, axis=1) > 1e-11 * np.linalg.norm(A)
            added.append(new[real])
        wider = _basis(np.vstack([basis, *added]), 1e-4)
        if len(wider) == len(basis):
            return basis
        basis = wider


def _basis(rows: Array, tolerance: float = _TOLERANCE) -> Array:
    lengths = np.linalg.norm(rows, axis=1)
    if not lengths.any():
        return rows[:0]
    unit = rows[lengths > 0] / lengths[lengths > 0, None]
    _, strengths, directions = np.linalg.svd(unit, full_matrices=False)
    basis: Array = directions[strengths > tolerance]
    return basis
