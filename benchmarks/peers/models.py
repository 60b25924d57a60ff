"""The filters of `jobs.py`, as FilterPy's documentation would have a user write them."""

import math

import numpy as np
from filterpy.kalman import KalmanFilter, MerweScaledSigmaPoints, UnscentedKalmanFilter


class ConstantVelocity:
    names, parts = ("x", "y", "vx", "vy"), ("x", "y")

    def __init__(self):
        self.filter = f = KalmanFilter(dim_x=4, dim_z=2)
        f.x, f.P = np.array([1000.0, 0, 0, 0]), np.diag([100.0, 100, 10, 10]) ** 2
        f.H, f.R = np.eye(2, 4), np.eye(2)

    def step(self, dt, z):
        f = self.filter
        if dt:
            f.F[0, 2] = f.F[1, 3] = dt
            a, b, c = 0.25 * dt**3 / 3, 0.25 * dt**2 / 2, 0.25 * dt
            f.Q = np.array([[a, 0, b, 0], [0, a, 0, b], [b, 0, c, 0], [0, b, 0, c]])
            f.predict()
        f.update(z)


class ConstantTurn:
    names, parts = ("x", "y", "speed", "heading", "turn"), ("range", "bearing")

    def __init__(self):
        points = MerweScaledSigmaPoints(5, alpha=1e-3, beta=2, kappa=0)
        self.filter = f = UnscentedKalmanFilter(5, 2, 0.1, self.sense, self.move, points)
        f.x, f.P = np.array([1000, 0, 5, 0, 0.1]), np.diag([3, 3, 1, 0.2, 0.05]) ** 2
        f.Q, f.R = np.diag([0.02, 0.02, 0.05, 0.002, 0.002]) ** 2, np.diag([1, 0.001]) ** 2
        f.sigmas_f = points.sigma_points(f.x, f.P)

    @staticmethod
    def move(state, dt):
        x, y, speed, heading, turn = state
        midway = heading + turn * dt / 2
        x, y = x + speed * dt * math.cos(midway), y + speed * dt * math.sin(midway)
        return np.array([x, y, speed, heading + turn * dt, turn])

    @staticmethod
    def sense(state):
        return np.array([math.hypot(state[0], state[1]), math.atan2(state[1], state[0])])

    def step(self, dt, z):
        if dt:
            self.filter.predict(dt=dt)
        self.filter.update(z)


MODELS = {"kf4": ConstantVelocity, "ukf5": ConstantTurn}


class Fleet:
    """One filter a key. It gives less than fusion does: no NIS, deviations or innovation."""

    def __init__(self, job):
        self.model, self.known = MODELS[job], {}

    def take(self, key, reading):
        t = reading["t"]
        model, before = self.known.get(key) or (self.model(), t)
        self.known[key] = model, t
        model.step(t - before, np.array([reading[part] for part in model.parts]))
        state = dict(zip(model.names, model.filter.x.tolist(), strict=True))
        return {"time": t, "key": key, "state": state, "covariance": model.filter.P.tolist()}
