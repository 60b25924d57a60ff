"""Models too large to unroll run the same mathematics in loops."""

import numpy as np
import pytest
from casadi import SX, sin
from filterpy import kalman
from numpy.testing import assert_allclose
from scipy.linalg import expm

import fusion
from fusion.kernels import interpret, lowering, product, repeat, trace
from fusion.kernels.native import compile_program
from fusion.kernels.stages import Product


def names(n, letter="x"):
    return [f"{letter}{i}" for i in range(n)]


def dense(n, m, seed=0):
    draws = np.random.default_rng(seed)
    F = 0.9 * np.eye(n) + draws.normal(size=(n, n)) * 0.1 / np.sqrt(n)
    return F, draws.normal(size=(m, n)), draws


def linear(n, H, process, std=1):
    sensor = {"measure": names(len(H), "z"), "H": H, "R": np.eye(len(H))}
    states = {name: {"initial": 0, "std": std} for name in names(n)}
    return {"type": "kf", "state": states, "process": process, "sensors": {"s": sensor}}


@pytest.mark.parametrize(
    "shape",
    [
        (9, 11, 13),
        (30, 30, 1),
        (44, 12, 1),
        (50, 1, 1),
        (1, 30, 30),
        (16, 2, 16),
        (30, 9, 2),
        (32, 9, 3),
    ],
)
def test_a_product_in_a_loop_is_numpys_and_has_the_interpreters_bits(shape):
    rows, inner, columns = shape
    sizes = (rows, inner), (inner, columns), (rows, columns)
    A, B, C = symbols = [SX.sym("m", *size) for size in sizes]
    values = [np.random.default_rng(k).normal(size=size) for k, size in enumerate(sizes)]
    program = trace(lambda: [repeat(2, lambda D: product(A, B, D), product(A, B, C))], *symbols)
    arguments = [each.tobytes("F") for each in values]
    (result,) = compile_program(program)(*arguments)
    assert any(isinstance(stage, Product) for stage in program.stages)
    assert (result,) == interpret(program)(*arguments)
    expected = values[2] + 3 * values[0] @ values[1]
    assert_allclose(np.frombuffer(result), expected.ravel("F"), atol=1e-12)


def test_a_stage_that_is_listed_and_not_unrolled_has_the_interpreters_bits(monkeypatch):
    monkeypatch.setattr(lowering, "MOST_UNROLLED", 0)
    x = SX.sym("x", 3)
    program = trace(lambda: [repeat(5, lambda y: sin(y[::-1]) * 1.25 + (y > 0.3), x)], x)
    argument = np.array([0.1, 0.5, -2]).tobytes()
    assert compile_program(program)(argument) == interpret(program)(argument)


@pytest.mark.parametrize(("n", "m"), [(13, 3), (30, 4)])
def test_a_dense_filter_and_its_smoother_match_filterpy(n, m):
    F, H, draws = dense(n, m)
    z = draws.normal(size=(12, m))
    theirs = kalman.KalmanFilter(n, m)
    theirs.x, theirs.F, theirs.H, theirs.Q = np.zeros(n), F, H, 0.1 * np.eye(n)
    means, covariances, _, _ = theirs.batch_filter(z, update_first=True)
    ours = fusion.Filter(linear(n, H, {"F": F, "Q": 0.1 * np.eye(n)}, std=1) | {"smooth": "all"})
    rows = [dict(zip(names(m, "z"), row, strict=True)) for row in z.tolist()]
    last = [ours.step("s", row, time=k) for k, row in enumerate(rows)][-1][0]
    assert_allclose(last.mean, means[-1], atol=1e-10)
    assert_allclose(last.covariance, covariances[-1], atol=1e-10)
    smoothed, first = theirs.rts_smoother(means, covariances), ours.finish()[0]
    assert_allclose(first.mean, smoothed[0][0], atol=1e-9)
    assert_allclose(first.covariance, smoothed[1][0], atol=1e-9)


@pytest.mark.parametrize(("n", "m"), [(14, 4), (15, 4), (20, 4), (21, 4), (49, 4), (6, 21)])
@pytest.mark.parametrize("is_sparse", [True, False])
def test_each_part_of_a_reading_counts_on_either_side_of_the_limit_for_unrolling(n, m, is_sparse):
    F, H, draws = dense(n, m)
    H = np.eye(n)[3 * np.arange(m) % n] if is_sparse else H
    theirs = kalman.KalmanFilter(n, m)
    theirs.x, theirs.F, theirs.H, theirs.Q = np.zeros(n), F, H, 0.1 * np.eye(n)
    section = linear(n, H, {"F": F, "Q": 0.1 * np.eye(n)}) | {"publish": {"include": ["gain"]}}
    ours = fusion.Filter(section)
    for k, z in enumerate(draws.normal(size=(3, m))):
        (estimate,) = ours.step("s", dict(zip(names(m, "z"), z.tolist(), strict=True)), time=k)
        theirs.update(z)
        assert_allclose(estimate.mean, theirs.x, atol=1e-10)
        assert_allclose(estimate.covariance, theirs.P, atol=1e-10)
        assert_allclose(estimate.fields["gain"], theirs.K, atol=1e-10)
        theirs.predict()


@pytest.mark.parametrize("is_read_again", [True, False])
def test_a_product_writes_over_its_addend_only_if_nothing_reads_that_again(is_read_again):
    A, value = SX.sym("A", 8, 8), np.random.default_rng(0).normal(size=(8, 8))

    def both():
        square = product(A, A)
        return [product(A, A, square), square[0, 0] if is_read_again else A[0, 0]]

    program = trace(both, A)
    first, second = (stage for stage in program.stages if isinstance(stage, Product))
    assert (first.writes != second.writes) == is_read_again
    twice, corner = map(np.frombuffer, compile_program(program)(value.tobytes("F")))
    assert_allclose(twice, 2 * (value @ value).ravel("F"), atol=1e-12)
    assert_allclose(corner, (value @ value if is_read_again else value)[0, 0])


def test_a_large_continuous_model_follows_the_matrix_exponential():
    n, A = 12, dense(12, 1)[0] - np.eye(12)
    rates = [" + ".join(f"({a}) * {x}" for a, x in zip(row, names(n), strict=True)) for row in A]
    process = {"derivative": dict(zip(names(n), rates, strict=True)), "Q": np.eye(n)}
    ours = fusion.Filter(linear(n, np.eye(1, n), process) | {"publish": {"forecast": ["3s"]}})
    (estimate,) = ours.step("s", {"z0": 1}, time=0)
    van_loan = expm(3 * np.block([[-A, np.eye(n)], [0 * A, A.T]]))
    F = van_loan[n:, n:].T
    expected = F @ estimate.covariance @ F.T + F @ van_loan[:n, n:]
    assert_allclose(estimate.fields["forecast"][0]["covariance"], expected, atol=1e-10)


def test_a_vague_prior_survives_in_a_large_model():
    n = 24
    ours = fusion.Filter(linear(n, np.eye(n)[[0, 0, 1]], {}, std=1e9))
    (estimate,) = ours.step("s", {"z0": 1, "z1": 3, "z2": 5}, time=0)
    assert_allclose(estimate.mean[:2], [2, 5])
    assert_allclose(estimate.covariance[:2, :2], [[0.5, 0], [0, 1]], atol=1e-9)
