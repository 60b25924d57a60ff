"""`gain: steady`, beside the Wiener filter and the limit of the Riccati recursion."""

import math

import numpy as np
import pytest
from builders import feed, level, replaying, run, write
from numpy.testing import assert_allclose
from scipy.signal import lfilter

import fusion
from fusion.cli.check import check
from fusion.estimation import steady

SERIES = np.random.default_rng(2).normal(size=40)
WALK = {"next": {"x": "x"}, "noise": {"x": 1}}
PAIR = {"x": {"initial": 0}, "v": {"initial": 0}}


def scalar(a=0.8, q=0.36, r=1.0, **changes):
    section = level(
        state={"x": {"initial": 0}},
        process={"next": {"x": f"{a} * x"}, "Q": [[q]], "period": 1},
        sensors={"s": {"measure": {"x": {"std": math.sqrt(r)}}}},
        publish={"include": ["gain", "prior", "innovation_covariance"]},
        gain="steady",
    )
    return section | changes


def wiener(a, q, r):
    """The gain and pole of (1 - b/a) / (1 - b/z), from factoring the readings' spectrum."""
    middle = (q / r + 1 + a * a) / (2 * a)
    b = middle - math.copysign(math.sqrt(middle**2 - 1), a)
    return 1 - b / a, b


@pytest.mark.parametrize(
    ("a", "q", "r"),
    [(0.8, 0.36, 1), (-0.5, 2, 0.1), (1, 0.01, 4), (0.9, 1e-24, 1e-22), (0.9, 1e18, 1e20)],
)
def test_the_scalar_filter_is_the_wiener_filter_from_the_first_reading(a, q, r):
    (k, b), series = wiener(a, q, r), SERIES * math.sqrt(r)
    estimates = feed(fusion.Filter(scalar(a, q, r)), enumerate(series))
    assert_allclose([e.mean[0] for e in estimates], lfilter([k], [1, -b], series), rtol=1e-8)
    assert_allclose([e.covariance[0, 0] for e in estimates], k * r, rtol=1e-8)


def test_the_published_prior_is_the_one_that_the_gain_belongs_to():
    for estimate in feed(fusion.Filter(scalar()), enumerate(SERIES[:3])):
        assert_allclose(estimate.fields["prior"]["covariance"], [[0.6]])
        assert_allclose(estimate.fields["innovation_covariance"], [[1.6]])


@pytest.mark.parametrize("kind", ["kf", "ukf"])
def test_a_continuous_model_with_a_period_has_the_gain_that_its_filter_tends_to(kind):
    section = scalar(
        type=kind,
        state={name: {"initial": 0, "std": 1} for name in "xv"},
        process={"derivative": {"x": "v"}, "noise": {"v": 2}, "period": 0.5},
        sensors={"s": {"measure": ["x", "v"], "H": np.eye(2), "R": [[1, 0.2], [0.2, 3]]}},
    )
    readings = [(i / 2, {"x": y, "v": 0}) for i, y in enumerate(SERIES)]
    limit = feed(fusion.Filter(section | {"gain": None}), readings)[-1]
    for estimate in feed(fusion.Filter(section), readings):
        assert_allclose(estimate.fields["gain"], limit.fields["gain"])
        assert_allclose(estimate.covariance, limit.covariance)


def test_missed_readings_widen_the_covariance_and_leave_the_gain():
    estimates = feed(fusion.Filter(scalar()), [(0, 0), *((t, 0) for t in range(4, 40))])
    prior = 1 - (1 - 0.375) * 0.8**8
    assert estimates[1].covariance[0, 0] == pytest.approx(0.625**2 * prior + 0.375**2)
    assert estimates[-1].covariance[0, 0] == pytest.approx(0.375)
    assert_allclose([e.fields["gain"] for e in estimates], 0.375)


def test_a_gated_steady_filter_finds_its_way_to_a_distant_start():
    sensors = {"s": {"measure": {"x": {"std": 1}}, "gate": {"sigma": 4}}}
    estimates = feed(fusion.Filter(scalar(a=1, sensors=sensors)), [(t, 500) for t in range(60)])
    assert estimates[-1].status == "fused"
    assert estimates[-1].mean[0] == pytest.approx(500, abs=0.01)


def test_each_key_has_the_steady_state_of_its_own_noise(tmp_path):
    process = {"next": {"x": "x"}, "Q": [["items[key].q"]]}
    config = replaying(source={"key": "id"}, **scalar(process=process))
    config["tables"] = {"items": {"path": "items.csv", "key": "id"}}
    config["sinks"]["out"]["inputs"].append("f.dropped")
    log, items = "t,id,x\n0,a,1\n0,b,1\n0,c,1\n", "id,q\na,1\nb,4\nc,0\n"
    (a, b, c), _ = run(tmp_path, config, log_csv=log, items_csv=items)
    assert_allclose([a["gain"][0][0], b["gain"][0][0]], [wiener(1, q, 1)[0] for q in (1, 4)])
    assert c["reason"] == "invalid"


def test_check_prints_the_gain_covariance_poles_and_transfer_function(tmp_path, capsys):
    check(write(tmp_path, replaying(**scalar()), log_csv="t,x\n0,1\n"))
    printed = capsys.readouterr().out
    for line in ("gain: [[0.375]]", "covariance: [[0.375]]", "reading: [[0.6]]", "poles: 0.5"):
        assert line + "\n" in printed
    assert "x / x = (0.375) / (1 - 0.5 z^-1)" in printed


def test_the_transfer_functions_give_the_estimates_of_each_state():
    F, Q = np.array([[1, 1], [0, 1.0]]), np.diag([0.1, 0.2])
    solved = steady.solve(F, Q, np.eye(1, 2), np.eye(1))
    target = fusion.Filter(scalar(state=PAIR, process={"F": F, "Q": Q}))
    means = np.array([e.mean for e in feed(target, enumerate(SERIES))])
    for i in range(2):
        assert_allclose(lfilter(*solved.transfer_function(i, 0), SERIES), means[:, i], atol=1e-12)


def sensing(**changes):
    return {"sensors": {"s": {"measure": {"x": {"std": 1}}} | changes}}


@pytest.mark.parametrize(
    ("changes", "why"),
    [
        ({"type": "ekf", "process": WALK | {"next": {"x": "sin(x)"}}}, "not linear"),
        ({"sensors": {name: {"measure": {"x": {"std": 1}}} for name in "ab"}}, "several sensors"),
        ({"process": {"noise": {"x": 1}}}, "step is not fixed"),
        ({"process": WALK | {"noise": {"x": "dt"}}}, "step is not fixed"),
        ({"process": WALK | {"next": {"x": "cos(t) * x"}}}, "changes with time"),
        (sensing(adapt=True), "adapts"),
        (sensing(measure={"x": {"std": "msg.accuracy"}}), "one reading to the next"),
        ({"process": {"next": {"x": "x"}}}, "nor has process noise"),
        ({"state": PAIR, "process": WALK | {"noise": {"x": 1, "v": 1}}}, "nor is seen"),
        (
            {"process": {"next": {"x": "x"}}}
            | sensing(measure={"x": {"model": "1e-9 * x", "std": 1}}),
            "nor has process noise",
        ),
    ],
)
def test_a_model_with_no_steady_state_is_told_why(changes, why):
    with pytest.raises(fusion.ConfigError, match=f"gain: there is no steady state: .*{why}"):
        fusion.Filter(scalar(**changes))
