"""All three filters beside FilterPy, on seeded random models."""

import numpy as np
import pytest
from filterpy import kalman
from numpy.testing import assert_allclose

import fusion


def covariance(draws, n):
    root = draws.normal(size=(n, n))
    return root @ root.T / n + 0.1 * np.eye(n)


class Model:
    """x+ = F x + B u + a sin(x), z = H x + b cos(C x), with a = b = 0 unless it is bent."""

    def __init__(self, seed, bent):
        self.draws = draws = np.random.default_rng(seed)
        self.n, self.m = n, m = draws.integers(1, 6), draws.integers(1, 4)
        self.F, self.B = draws.normal(size=(n, n)) / (1 + n), draws.normal(size=(n, 1))
        self.H, self.C = draws.normal(size=(2, m, n))
        self.Q, self.R = covariance(draws, n), covariance(draws, m)
        self.a, self.b = (0.3, 0.2) if bent else (0, 0)
        self.x, self.std = draws.normal(size=n), draws.uniform(0.5, 1.5, n)

    def f(self, x, u):
        return self.F @ x + self.B[:, 0] * u + self.a * np.sin(x)

    def h(self, x):
        return self.H @ x + self.b * np.cos(self.C @ x)

    def ours(self, kind, **extra):
        def dot(row):
            return " + ".join(f"{weight}*x{j}" for j, weight in enumerate(row))

        process, parts = {"F": self.F, "B": self.B}, [f"z{i}" for i in range(self.m)]
        sensor = {"measure": parts, "H": self.H}
        if self.a:
            rows = zip(self.F, self.B[:, 0], strict=True)
            steps = [f"{dot(r)} + {b}*u + {self.a}*sin(x{i})" for i, (r, b) in enumerate(rows)]
            process = {"next": {f"x{i}": step for i, step in enumerate(steps)}}
            models = [
                f"{dot(h)} + {self.b}*cos({dot(c)})" for h, c in zip(self.H, self.C, strict=True)
            ]
            sensor = {"measure": {p: {"model": m} for p, m in zip(parts, models, strict=True)}}
        state = {f"x{i}": {"initial": self.x[i], "std": self.std[i]} for i in range(self.n)}
        return fusion.Filter(
            {
                "type": kind,
                "state": state,
                "controls": {"drive": {"values": {"u": "msg.u"}}},
                "process": process | {"Q": self.Q},
                "sensors": {"s": sensor | {"R": self.R}},
                "publish": {"include": ["gain"]},
            }
            | extra
        )

    def compare(self, ours, theirs, step, tolerance):
        theirs.x, theirs.P, theirs.Q, theirs.R = self.x, np.diag(self.std**2), self.Q, self.R
        for k in range(30):
            u, z = self.draws.normal(), self.draws.normal(size=self.m)
            ours.step("drive", {"u": u}, time=k)
            (estimate,) = ours.step("s", {f"z{i}": value for i, value in enumerate(z)}, time=k + 1)
            step(u, z)
            close = {"atol": tolerance, "rtol": tolerance}
            assert_allclose(estimate.mean, theirs.x, **close)
            assert_allclose(estimate.covariance, theirs.P, **close)
            assert_allclose(estimate.fields["gain"], theirs.K, **close)
            assert_allclose(list(estimate.fields["innovation"].values()), theirs.y, **close)
            nis = theirs.y @ np.linalg.solve(theirs.S, theirs.y)
            assert_allclose(estimate.fields["nis"], nis, **close)


@pytest.mark.parametrize("kind", ["kf", "ekf", "ukf"])
@pytest.mark.parametrize("seed", range(4))
def test_on_a_linear_model_every_type_is_the_kalman_filter(seed, kind):
    model = Model(seed, bent=False)
    theirs = kalman.KalmanFilter(model.n, model.m)
    theirs.F, theirs.B, theirs.H = model.F, model.B, model.H

    def step(u, z):
        theirs.predict(np.array([u]))
        theirs.update(z)

    model.compare(model.ours(kind), theirs, step, 1e-11)


@pytest.mark.parametrize("seed", range(4))
def test_derived_jacobians_match_written_ones(seed):
    model = Model(seed, bent=True)
    theirs = kalman.ExtendedKalmanFilter(model.n, model.m)

    def step(u, z):
        F = model.F + model.a * np.diag(np.cos(theirs.x))
        theirs.x, theirs.P = model.f(theirs.x, u), F @ theirs.P @ F.T + model.Q
        theirs.update(
            z, lambda x: model.H - model.b * np.sin(model.C @ x)[:, None] * model.C, model.h
        )

    model.compare(model.ours("ekf"), theirs, step, 1e-11)


@pytest.mark.parametrize("redraw", [True, False])
@pytest.mark.parametrize(("alpha", "kappa", "tolerance"), [(1e-3, 0, 1e-7), (0.8, 1, 1e-11)])
@pytest.mark.parametrize("seed", range(3))
def test_the_unscented_filter_matches(seed, alpha, kappa, tolerance, redraw):
    model = Model(seed, bent=True)
    points = kalman.MerweScaledSigmaPoints(model.n, alpha, 2, kappa)
    theirs = kalman.UnscentedKalmanFilter(
        model.n, model.m, 1, model.h, lambda x, dt, u: model.f(x, u), points
    )

    def step(u, z):
        moved = np.array([model.f(x, u) for x in points.sigma_points(theirs.x, theirs.P)])
        theirs.predict(u=u)
        if not redraw:
            theirs.sigmas_f = moved
        theirs.update(z)

    settings = {"alpha": alpha, "kappa": kappa, "redraw": redraw}
    model.compare(model.ours("ukf", sigma_points=settings), theirs, step, tolerance)
