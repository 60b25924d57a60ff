"""Outliers, and the way back from a belief that is wrong."""

import math

import numpy as np
import pytest
from builders import feed, level
from scipy.stats import chi2, norm

from fusion import Filter
from fusion.estimation import chi_square

GATE = {"probability": 0.999}
ANCHORS = [(0, 0), (20, 0), (20, 15), (0, 15)]


def probe(std=1, **gate):
    return {"measure": {"x": {"std": std}}, "gate": GATE | gate}


def gated_level(**gate):
    return Filter(level(sensors={"s": probe(**gate)}))


def cart(**changes):
    return {
        "type": "kf",
        "state": {"x": {}, "v": {"initial": 0, "std": 2}},
        "process": {"derivative": {"x": "v"}, "noise": {"v": 0.1}},
        "sensors": {"s": probe()},
    } | changes


def statuses(estimates):
    return [estimate.status for estimate in estimates]


def faulty(estimates):
    return {name for estimate in estimates for name in estimate.fields.get("faulty", ())}


@pytest.mark.parametrize("degrees", [1, 2, 3, 6, 15, 100])
def test_the_bound_is_the_chi_square_quantile(degrees):
    for share in (0.9, 0.05, 1e-3, 1e-12, 1e-190):
        assert chi_square.bound(share, degrees) == pytest.approx(chi2.isf(share, degrees), rel=1e-9)


@pytest.mark.parametrize(
    ("gate", "share"), [({"probability": 0.99}, 0.01), ({"sigma": 3}, 2 * norm.sf(3))]
)
def test_a_gate_has_the_degrees_of_freedom_of_the_parts_that_are_present(gate, share):
    state = {name: {"initial": 0, "std": 3} for name in "abc"}
    sensor = {"measure": {name: {"std": 4} for name in "abc"}, "gate": gate}
    target = Filter(level(state=state, sensors={"s": sensor}))
    for parts in ("b", "ac", "abc"):
        edge = 5 * math.sqrt(chi2.isf(share, len(parts)) / len(parts))
        for scale, status in ((1 - 1e-6, "fused"), (1 + 1e-6, "gated")):
            reading = dict.fromkeys(parts, edge * scale)
            assert statuses(feed(target, [(0, reading)], key=parts + status)) == [status]


@pytest.mark.parametrize("wild", [50, -1e9, 1e150])
def test_one_wild_reading_corrects_nothing(wild):
    readings = [(t, 0.5 * t) for t in range(10)]
    clean = feed(Filter(cart()), readings)
    seen = feed(Filter(cart()), [*readings[:6], (5.5, wild), *readings[6:]])
    assert statuses(seen) == ["initialized", *["fused"] * 5, "gated", *["fused"] * 4]
    np.testing.assert_allclose(seen[-1].mean, clean[-1].mean)
    np.testing.assert_allclose(seen[-1].covariance, clean[-1].covariance)


def test_wild_readings_with_good_ones_between_never_reset():
    seen = feed(gated_level(), enumerate([0, *[50, 50, 50, 50, 0] * 10]))
    assert "reset" not in statuses(seen)
    assert seen[-1].state["x"] == 0


@pytest.mark.parametrize(("gate", "count"), [({}, 5), ({"agree": 2}, 2), ({"agree": 8}, 8)])
def test_rejections_that_agree_reset_once_to_their_mean(gate, count):
    after = 100 + np.random.default_rng(0).normal(0, 0.5, 12)
    seen = feed(gated_level(**gate), enumerate([0] * 10 + after.tolist()))[10:]
    assert statuses(seen) == ["gated"] * (count - 1) + ["reset"] + ["fused"] * (12 - count)
    assert seen[count - 1].state["x"] == pytest.approx(after[:count].mean())
    assert seen[count - 1].std["x"] == pytest.approx(count**-0.5)


def test_a_reset_equals_a_filter_begun_at_the_first_rejection_with_its_controls():
    config = cart(
        controls={"u": {"values": {"a": "msg.a"}}},
        process={"derivative": {"x": "v", "v": "a"}, "noise": {"a": 0.1}},
    )
    old, new = Filter(config), Filter(config)
    feed(old, [(t, 0) for t in range(10)])
    old.step("u", {"a": 0.3}, time=9.5)
    new.step("u", {"a": 0.3}, time=10)
    for t in range(10, 15):
        ours, theirs = (feed(target, [(t, 500 + t)])[0] for target in (old, new))
        for target in (old, new):
            target.step("u", {"a": 0.1 * (-1) ** t}, time=t + 0.5)
    assert ours.status == "reset"
    np.testing.assert_allclose(ours.mean, theirs.mean)
    np.testing.assert_allclose(ours.covariance, theirs.covariance)


@pytest.mark.parametrize(("gate", "count"), [({}, 20), ({"restart": 7}, 7), ({"restart": 3}, 3)])
def test_rejections_that_never_agree_force_a_restart(gate, count):
    wild = [100 * k * (-1) ** k for k in range(1, count + 1)]
    seen = feed(gated_level(**gate), enumerate([0] * 5 + wild))[5:]
    assert statuses(seen) == ["gated"] * (count - 1) + ["reset"]
    assert (seen[-1].state["x"], seen[-1].std["x"]) == (wild[-1], 1)


def test_it_recovers_again_at_any_time():
    values = [100 * k for k in range(30) for _ in range(5)]
    seen = feed(gated_level(), enumerate(values))[5:]
    assert statuses(seen) == (["gated"] * 4 + ["reset"]) * 29


@pytest.mark.parametrize("start", [{}, {"initial": 0, "std": 1}, {"initial": 0, "std": 0}])
@pytest.mark.parametrize(("speed", "std"), [(30, 1), (250, 0), (8000, 1)])
def test_a_speed_far_outside_its_std_is_learnt(speed, std, start):
    config = cart(state={"x": start, "v": {"initial": 0, "std": std}})
    seen = feed(Filter(config), [(t, speed * t) for t in range(150)])
    assert set(statuses(seen[-20:])) == {"fused"}
    assert seen[-1].state["v"] == pytest.approx(speed, abs=0.1)


@pytest.mark.parametrize("std", [0, 1e-9, 1])
@pytest.mark.parametrize("truth", [50, 1e9])
def test_a_wrong_initial_is_left_however_sure_it_was(std, truth):
    config = level(state={"x": {"initial": 0, "std": std}}, sensors={"s": probe()})
    seen = feed(Filter(config), [(t, truth) for t in range(30)])
    assert statuses(seen).count("reset") == 1
    assert seen[-1].state["x"] == pytest.approx(truth, abs=0.1)


def robot(kind, layout):
    def radio(x, y):
        return {"measure": {"r": {"model": f"hypot(x - {x}, y - {y})", "std": 0.1}}, "gate": GATE}

    sensors = {"radio": radio("msg.ax", "msg.ay")}
    if layout == "apart":
        sensors = {f"radio{i}": radio(*anchor) for i, anchor in enumerate(ANCHORS)}
    state = {"x": {"initial": 8, "std": 5}, "y": {"initial": 6, "std": 5}}
    process = {"noise": {"x": 0.05, "y": 0.05}}
    return Filter({"type": kind, "state": state, "process": process, "sensors": sensors})


def ranges(target, layout, places, draws, key, bias=0):
    """One range from each place, to each anchor in turn. The first anchor's is biased later on."""
    seen = []
    for k, place in enumerate(places):
        ax, ay = anchor = ANCHORS[k % 4]
        r = math.dist(place, anchor) + draws.normal(0, 0.1) + bias * (k >= 40 and k % 4 == 0)
        name = f"radio{k % 4}" if layout == "apart" else "radio"
        seen += target.step(name, {"r": r, "ax": ax, "ay": ay}, time=k / 10, key=key)
    return seen


@pytest.mark.parametrize("layout", ["together", "apart"])
@pytest.mark.parametrize("kind", ["ekf", "ukf"])
def test_a_kidnapped_robot_with_only_ranges_is_always_found(kind, layout):
    target, lost = robot(kind, layout), []
    for seed in range(60):
        draws = np.random.default_rng(seed)
        home, angle = draws.uniform(2, 13, 2), draws.uniform(0, math.tau)
        away = home + [2, 5, 10, 30, 100][seed % 5] * np.array([math.cos(angle), math.sin(angle)])
        if seed % 6 == 0:
            away = home * [1, -1]  # The mirror image, which two of the anchors cannot tell apart.
        seen = ranges(target, layout, [home] * 40 + [away] * 200, draws, str(seed))
        error = seen[-1].mean - away
        nees = error @ np.linalg.solve(seen[-1].covariance, error)
        if nees > 30 or statuses(seen[-20:]).count("fused") < 18:
            lost.append((seed, away.round(), error.round(1), statuses(seen).count("reset")))
    assert not lost


def test_a_robot_carried_fifty_times_the_anchors_spread_is_found():
    target = robot("ekf", "together")
    for seed in range(10):
        away = 1000 * math.cos(seed), 1000 * math.sin(seed)
        places, draws = [(8, 6)] * 40 + [away] * 1000, np.random.default_rng(seed)
        assert math.dist(ranges(target, "together", places, draws, str(seed))[-1].mean, away) < 10


@pytest.mark.parametrize("layout", ["together", "apart"])
@pytest.mark.parametrize("kind", ["ekf", "ukf"])
def test_one_biased_anchor_does_not_move_the_robot(kind, layout):
    target = robot(kind, layout)
    for seed in range(16):
        draws = np.random.default_rng(seed)
        home = draws.uniform(4, 12, 2)
        seen = ranges(target, layout, [home] * 200, draws, str(seed), [2, 3, 10, 50][seed % 4])
        assert "reset" not in statuses(seen[40:]), seed
        assert max(math.dist(each.mean, home) for each in seen[40:]) < 0.5, seed
        assert faulty(seen[-8:]) == ({"radio0"} if layout == "apart" else set())


def thermometers(periods, a, b, end=300):
    """`a` and `b` give each one's reading by the time, or None while it is dead."""
    sensors = {"a": probe(0.2), "b": probe(0.2)}
    target = Filter(level(process={"noise": {"x": 0.02}}, sensors=sensors))
    return [
        estimate
        for t in range(end)
        for name, period, value in zip("ab", periods, (a(t), b(t)), strict=True)
        if t % period == 0 and value is not None
        for estimate in target.step(name, {"x": value}, time=t)
    ]


RATES = pytest.mark.parametrize("periods", [(1, 1), (10, 1), (3, 7), (1, 30)])


@RATES
def test_a_stuck_thermometer_is_marked_faulty_and_taken_back(periods):
    seen = thermometers(periods, lambda t: 85 if 70 <= t < 200 else 20, lambda t: 20)
    assert "reset" not in statuses(seen)
    assert {each.state["x"] for each in seen} == {20}
    assert all(faulty([each]) == {"a"} for each in seen if 120 <= each.time < 200)
    assert not faulty(each for each in seen if each.time > 201)
    assert {each.status for each in seen if each.time > 201} == {"fused"}


@RATES
def test_the_odd_one_out_is_followed_once_the_healthy_one_dies(periods):
    seen = thermometers(periods, lambda t: 85 if t >= 70 else 20, lambda t: 20 if t < 150 else None)
    assert [each.time >= 150 for each in seen if each.status == "reset"] == [True]
    assert seen[-1].state["x"] == pytest.approx(85)
    assert not faulty(seen[-1:])


@RATES
def test_a_jump_that_both_thermometers_see_is_real(periods):
    seen = thermometers(periods, *[lambda t: 40 if t > 90 else 20] * 2)
    assert statuses(seen).count("reset") == 1
    assert all(each.state["x"] == pytest.approx(40) for each in seen if each.time > 125)
    assert not faulty(each for each in seen if each.time > 125)


@RATES
def test_a_thermometer_stuck_through_a_reset_does_not_take_the_filter_back(periods):
    seen = thermometers(
        periods, lambda t: 85 if t >= 70 else 20, lambda t: 40 if t > 150 else 20, 900
    )
    assert statuses(seen).count("reset") <= 2
    assert len({round(each.state["x"]) for each in seen if each.time > 500}) == 1


def test_a_healthy_wheel_speed_does_not_outvote_a_position_that_jumped():
    wheel = {"measure": {"v": {"std": 0.1}}, "gate": GATE}
    target, seen = Filter(cart(sensors={"s": probe(), "wheel": wheel})), []
    for k in range(400):
        t = k / 10
        if k % 10 == 0:
            seen += target.step("s", {"x": 3 * t + 500 * (t >= 20)}, time=t)
        seen += target.step("wheel", {"v": 3}, time=t)
    assert [each.time for each in seen if each.status == "reset"] == [24]
    assert not faulty(seen)
    np.testing.assert_allclose(seen[-1].mean, [500 + 3 * t, 3], atol=0.01)
