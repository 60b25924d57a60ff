"""The Kullback-Leibler filter beside its recursion, written out."""

import numpy as np
import pytest
from builders import feed, replaying, run, write
from numpy.testing import assert_allclose

import fusion

SERIES = np.random.default_rng(4).normal(size=80)


def kl(a=0.6, s=1, **changes):
    section = {"type": "kl", "input": "s", "value": "msg.x", "coefficient": a, "variance": s}
    return section | {"publish": {"include": ["gain"]}} | changes


def recursion(series, a, s, steps=None):
    """The estimate, its error variance and the gain. `steps` is the gap before each reading."""
    x, V, P, rows = 0, s, s, []
    for i, y in enumerate(series):
        T, b = np.mean(np.square(series[: i + 1])), a ** (1 if steps is None else steps[i])
        roots = np.roots([b * b * V + T, -2 * b * b * V, b * b * V - s])
        k = roots.real.max() if np.isreal(roots).all() else b * b * V / (b * b * V + T)
        x, V = b * (1 - k) * x + k * y, b * b * (1 - k) ** 2 * V + T * k * k
        P = (1 - k) ** 2 * (b * b * P + s * (1 - b * b)) + k * k * max(T - s, 0)
        rows.append((x, P, k))
    return np.array(rows)


def table(estimates, mean=0):
    return [(e.mean[0] - mean, e.covariance[0, 0], e.fields["gain"][0][0]) for e in estimates]


@pytest.mark.parametrize(("a", "s"), [(0.6, 0.5), (-0.9, 0.1), (0.2, 3), (0, 1)])
def test_it_follows_the_recursion(a, s):
    estimates = feed(fusion.Filter(kl(a, s, mean=7)), enumerate(SERIES + 7))
    assert_allclose(table(estimates, 7), recursion(SERIES, a, s), atol=1e-10)


def test_with_a_period_the_estimate_decays_over_each_missed_step():
    steps = np.random.default_rng(5).integers(1, 4, 80)
    steps[0] = 1
    estimates = feed(
        fusion.Filter(kl(-0.8, period=2)), zip(2 * steps.cumsum(), SERIES, strict=True)
    )
    assert_allclose(table(estimates), recursion(SERIES, -0.8, 1, steps), atol=1e-10)


@pytest.mark.parametrize("a", [0, 1e-8, 0.6])
@pytest.mark.parametrize("first", [0, 1e-200, 1e-7])
def test_readings_at_the_mean_leave_it_finite(a, first):
    estimates = feed(fusion.Filter(kl(a)), enumerate([first] * 5 + list(SERIES)))
    assert len(estimates) == 85
    assert np.isfinite(table(estimates)).all()
    assert max(abs(e.mean[0]) for e in estimates) < 10


def test_keys_and_late_readings_keep_the_running_mean_right():
    target, readings = fusion.Filter(kl()), list(enumerate(SERIES[:6]))
    for i in (0, 2, 1, 3, 4, 5):
        feed(target, [(i, 100)], key="other")
        last = feed(target, [readings[i]], key="own")
    assert_allclose(table(last), recursion(SERIES[:6], 0.6, 1)[-1:])


def test_it_runs_in_a_pipeline(tmp_path):
    config = replaying() | {"filters": {"f": kl(input="log")}}
    lines, _ = run(tmp_path, config, log_csv="t,x\n0,1\n1,-2\n")
    assert_allclose([line["state"]["x"] for line in lines], recursion([1, -2], 0.6, 1)[:, 0])


@pytest.mark.parametrize(
    ("key", "text"),
    [
        ("coefficient", "1"),
        ("coefficient", "0.5 + 0.7"),
        ("coefficient", "2 / 2"),
        ("coefficient", "rho"),
        ("variance", "0"),
        ("variance", "1 - 2"),
        ("mean", "msg.level"),
        ("value", "msg.x +"),
        ("value", "msg.absent"),
        ("input", "lgo"),
        ("period", "0"),
    ],
)
def test_an_error_points_at_the_key_that_was_written(tmp_path, key, text):
    config = replaying() | {"filters": {"f": kl(input="log") | {key: text}}}
    path = write(tmp_path, config, log_csv="t,x\n0,1\n")
    with pytest.raises(fusion.ConfigError) as raised:
        fusion.load(path)
    (problem,) = raised.value.problems
    assert f": filters.f.{key}: " in problem
    line = int(problem.split("pipeline.yaml:")[1].split(":")[0])
    assert path.read_text().splitlines()[line - 1].strip().startswith(key)
