"""The filters of `jobs.py`, as FilterPy's documentation would have a user write them."""

import math
from functools import partial

import numpy as np
from filterpy.kalman import (
    ExtendedKalmanFilter,
    KalmanFilter,
    MerweScaledSigmaPoints,
    UnscentedKalmanFilter,
)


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


class RingFilter(ExtendedKalmanFilter):
    def __init__(self, size):
        super().__init__(dim_x=size, dim_z=size // 3)
        self.own, self.next = np.arange(size), np.roll(np.arange(size), -1)

    def predict_x(self, u=0):
        """`u` is the time step."""
        driver = self.x[self.next]
        self.F[self.own, self.own], self.F[self.own, self.next] = 1 - u / 2, u * np.cos(driver)
        self.x = self.x + u * (np.sin(driver) - self.x / 2)


class Ring:
    def __init__(self, size):
        self.names, self.parts = [f"s{i}" for i in range(size)], [f"z{k}" for k in range(size // 3)]
        self.filter = f = RingFilter(size)
        f.x, f.P = np.full(size, 1.9), 0.3**2 * np.eye(size)
        f.Q, f.R = 0.02**2 * np.eye(size), 0.1**2 * np.eye(size // 3)
        self.H = np.kron(np.eye(size // 3), [1.0, 0, 0])

    @staticmethod
    def sense(state):
        return state[::3] + 0.1 * state[1::3] * state[2::3]

    def jacobian(self, state):
        entries, stride = self.H.ravel(), len(state) + 3
        entries[1::stride], entries[2::stride] = 0.1 * state[2::3], 0.1 * state[1::3]
        return self.H

    def step(self, dt, z):
        if dt:
            self.filter.predict(dt)
        self.filter.update(z, self.jacobian, self.sense)


MODELS = {
    "kf4": ConstantVelocity,
    "ukf5": ConstantTurn,
    "ekf15": partial(Ring, 15),
    "ekf24": partial(Ring, 24),
}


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
