"""Prediction beside closed forms and SciPy."""

import math

import numpy as np
import pytest
from builders import feed, make
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp
from scipy.linalg import expm, solve_continuous_lyapunov

import fusion


def predicted(process, mean, std, time, kind="ekf", **extra):
    """The belief at `time`, after a reading too vague to change it."""
    state = {
        f"x{i}": {"initial": m, "std": s} for i, (m, s) in enumerate(zip(mean, std, strict=True))
    }
    sensors = {"s": {"measure": {"x": {"model": "x0", "std": 1e100}}}}
    config = {"type": kind, "start": 0, "state": state, "process": process, "sensors": sensors}
    (estimate,) = feed(fusion.Filter(config | extra), [(time, 0)])
    return estimate.mean, estimate.covariance


def rates(A, b):
    rows = [" + ".join(f"{a}*x{j}" for j, a in enumerate(row)) for row in A]
    return {f"x{i}": f"{row} + {b[i]}" for i, row in enumerate(rows)}


@pytest.mark.parametrize("dt", [1e-6, 0.03, 2.5, 1e7])
def test_a_stable_linear_model_is_exact_for_any_step(dt):
    draws = np.random.default_rng(1)
    A, b, G = (
        draws.normal(size=(3, 3)) - 2 * np.eye(3),
        draws.normal(size=3),
        draws.normal(size=(3, 2)),
    )
    mean, P = predicted({"derivative": rates(A, b), "Q": G @ G.T}, [1, 2, 3], [1, 1, 1], dt)
    F, rest, steady = expm(A * dt), np.linalg.solve(A, -b), solve_continuous_lyapunov(A, -G @ G.T)
    assert_allclose(mean, rest + F @ ([1, 2, 3] - rest), atol=1e-12)
    assert_allclose(P, steady + F @ (np.eye(3) - steady) @ F.T, atol=1e-12)


def test_a_slow_mode_keeps_its_digits_beside_a_fast_one():
    mean, _ = predicted({"derivative": {"x0": "-1e6*x0", "x1": "-1e-6*x1"}}, [1, 1], [1, 1], 1e6)
    assert_allclose(mean, [0, math.exp(-1)], atol=1e-13)


@pytest.mark.parametrize("h", [0.01, 86400])
def test_constant_acceleration_has_the_textbook_noise(h):
    process = {"derivative": {"x0": "x1", "x1": "x2"}, "noise": {"x2": 1}}
    mean, P = predicted(process, [0, 1, 2], [0, 0, 0], h, "kf")
    assert_allclose(mean, [h + h * h, 1 + 2 * h, 2], rtol=1e-14)
    Q = [[h**5 / 20, h**4 / 8, h**3 / 6], [h**4 / 8, h**3 / 3, h**2 / 2], [h**3 / 6, h**2 / 2, h]]
    assert_allclose(P, Q, rtol=1e-13)


def test_a_nonlinear_model_follows_the_moment_equations():
    def moments(_, y):
        A, P = np.array([[0, 1], [-np.cos(y[0]), 0]]), y[2:].reshape(2, 2)
        return [y[1], -np.sin(y[0]), *(A @ P + P @ A.T + np.diag([0, 0.09])).ravel()]

    want = solve_ivp(moments, (0, 3.33), [1, 0, 0.01, 0, 0, 0.04], rtol=1e-11, atol=1e-12).y[:, -1]
    process = {"derivative": {"x0": "x1", "x1": "-sin(x0)"}, "noise": {"x1": 0.3}}
    mean, P = predicted(process, [1, 0], [0.1, 0.2], 3.33)
    assert_allclose(mean, want[:2], atol=1e-5)
    assert_allclose(P.ravel(), want[2:], atol=1e-4)


def test_a_slow_nonlinear_model_is_integrated_across_a_day():
    mean, _ = predicted({"derivative": {"x0": "-1e-5 * x0**2"}}, [2], [0.1], 86400)
    assert mean[0] == pytest.approx(2 / (1 + 2e-5 * 86400), rel=1e-10)


def test_time_runs_inside_a_derivative():
    mean, _ = predicted({"derivative": {"x0": "cos(t)"}}, [0], [1], 2, "kf")
    assert mean[0] == pytest.approx(math.sin(2), abs=1e-7)


def test_a_step_sees_its_start_and_its_length():
    assert predicted({"next": {"x0": "x0 + t"}, "period": 2}, [0], [1], 8)[0] == [0 + 2 + 4 + 6]
    assert predicted({"next": {"x0": "x0 + dt"}}, [0], [1], 8)[0] == [8]


@pytest.mark.parametrize("steps", [1, 2, 3, 4, 5, 8, 9, 1000, 10**9])
def test_a_linear_model_takes_one_step_for_each_period(steps):
    process = {"next": {"x0": "x0 + 2", "x1": "0.9*x1"}, "noise": {"x0": 1, "x1": 1}, "period": 1}
    mean, P = predicted(process, [0, 1], [0, 0], steps + 0.4, "kf")
    assert_allclose(mean, [2 * steps, 0.9**steps], atol=1e-14)
    assert_allclose(np.diag(P), [steps, (1 - 0.81**steps) / 0.19])


def test_a_control_is_zero_until_given_and_then_held_with_its_noise():
    target = make("""
        type: kf
        start: 0
        state: {x: {initial: 0, std: 0}}
        controls: {c: {values: {u: msg.u, w: msg.w}}}
        process: {derivative: {x: 3*u + w}, noise: {u: 0.5}}
        sensors: {s: {measure: {x: {std: 1e100}}}}
    """)
    assert feed(target, [(1, {"u": 1, "w": 1}), (2, {"u": 2})], "c") == []
    (estimate,) = feed(target, [(4, 0)])
    assert estimate.state["x"] == pytest.approx(0 + 4 + 2 * 7)
    assert estimate.covariance[0, 0] == pytest.approx(4 * 1.5**2)


@pytest.mark.parametrize("kind", ["ekf", "ukf"])
def test_drag_can_start_from_rest(kind):
    process = {"derivative": {"x0": "1 - x0*hypot(x0, x1)"}}
    mean, _ = predicted(process, [0, 0], [0, 0], 1, kind)
    assert mean[0] == pytest.approx(math.tanh(1), abs=1e-5)


def test_sigma_points_lose_nothing_far_from_the_origin():
    process = {"derivative": {"x0": "cos(x1)"}, "noise": {"x1": 0.01}}
    near, far = (predicted(process, [x, 1], [0.05, 0.1], 5, "ukf") for x in (0, 5e6))
    assert far[0][0] - 5e6 == pytest.approx(near[0][0], abs=1e-7)
    assert_allclose(far[1], near[1], rtol=1e-9)


def test_sigma_points_take_a_singular_covariance():
    process = {"next": {"x0": "x0**2", "x1": "x0**2"}, "period": 1}
    _, P = predicted(process, [1, 0], [0.01, 0], 2, "ukf")
    assert_allclose(P, np.full((2, 2), 16e-4), rtol=1e-2)


def test_a_step_that_is_not_finite_leaves_the_belief_and_a_control_can_mend_it():
    target = make("""
        type: kf
        start: 0
        state: {x: {initial: 0, std: 1}}
        controls: {c: {values: {u: msg.u}}}
        process: {derivative: {x: 1/u}}
        sensors: {s: {measure: {x: {std: 1e100}}}}
    """)
    assert feed(target, [(1, 0)]) == []
    feed(target, [(1, {"u": 2})], "c")
    assert feed(target, [(3, 0)])[0].state["x"] == pytest.approx(1.5)
    assert target.counts["s"] == {"singular": 1, "fused": 1}
