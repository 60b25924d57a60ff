"""Updates, partial readings, angles and the start of a key, beside closed forms."""

import math

import numpy as np
import pytest
from builders import feed, level, make
from numpy.testing import assert_allclose

import fusion


def test_two_parts_that_see_one_state_survive_a_vague_prior():
    target = make("""
        type: kf
        state: {x: {initial: 0, std: 1e9}}
        sensors: {s: {measure: {a: {model: x, std: 0.1}, b: {model: x, std: 0.1}}}}
    """)
    (estimate,) = feed(target, [(0, {"a": 6, "b": 8})])
    assert_allclose([estimate.mean[0], estimate.covariance[0, 0]], [7, 0.005])


@pytest.mark.parametrize("kind", ["kf", "ukf"])
@pytest.mark.parametrize("absent", [None, "", "n/a", math.nan, math.inf, True, [1], {}])
def test_a_part_that_is_no_number_is_left_out_with_its_correlation(kind, absent):
    target = make(f"""
        type: {kind}
        state: {{x: {{initial: 0, std: 1}}, y: {{initial: 5, std: 1}}}}
        sensors:
          s:
            measure: {{x: {{model: "x{" + 1e-13*sin(x)" * (kind == "ukf")}"}}, y: null}}
            R: [[1, 0.9], [0.9, 1]]
    """)
    (estimate,) = feed(target, [(0, {"x": "2", "y": absent})])
    assert_allclose(estimate.mean, [1, 5], atol=1e-9)
    assert_allclose(estimate.covariance, np.diag([0.5, 1]), atol=1e-9)
    assert estimate.fields["innovation"] == pytest.approx({"x": 2})
    assert estimate.fields["nis"] == pytest.approx(2)


def test_each_reading_is_weighted_by_the_noise_that_it_states():
    target = fusion.Filter(level(sensors={"s": {"measure": {"x": {"std": "msg.sd"}}}}))
    last = feed(target, [(0, {"x": 10, "sd": 1}), (1, {"x": 20, "sd": 2})])[-1]
    assert_allclose([last.mean[0], last.covariance[0, 0]], [12, 0.8])


def test_a_stated_matrix_that_is_no_covariance_is_refused():
    target = make("""
        type: kf
        state: {x: {initial: 0, std: 1}, y: {initial: 0, std: 1}}
        sensors: {s: {measure: [x, y], R: [[1, msg.c], [msg.c, 1]]}}
    """)
    feed(target, [(t, {"x": 1, "y": 1, "c": c}) for t, c in enumerate([2, 1, None, 0.5])])
    assert target.counts["s"] == {"invalid": 2, "missing": 1, "fused": 1}


def test_a_reading_of_an_angle_state_wraps_without_being_told():
    target = fusion.Filter(level(state={"x": {"angle": True}}))
    first, second = feed(target, [(0, math.radians(179 + 360)), (1, math.radians(-177))])
    assert_allclose(np.degrees([first.mean[0], second.mean[0]]), [179, -179])


def test_minus_pi_is_published_as_pi():
    assert (
        feed(fusion.Filter(level(state={"x": {"angle": True}})), [(0, -math.pi)])[0].mean == math.pi
    )


def test_the_first_reading_starts_a_state_through_the_inverse_of_its_model():
    sensors = {"s": {"measure": {"f": {"model": "1.8*x + 32", "std": 0.9}}}}
    (estimate,) = feed(fusion.Filter(level(sensors=sensors)), [(0, {"f": 212})])
    assert estimate.status == "initialized"
    assert_allclose([estimate.state["x"], estimate.std["x"]], [100, 0.5])


def test_a_declared_std_replaces_that_of_the_first_reading():
    assert feed(fusion.Filter(level(state={"x": {"std": 7}})), [(0, 3)])[0].std == {"x": 7}


def test_initialize_carries_the_readings_noise_to_the_state():
    target = make("""
        type: ekf
        state: {x: {}, y: {}}
        sensors:
          s:
            initialize: {x: msg.r * cos(radians(msg.b)), y: msg.r * sin(radians(msg.b))}
            measure:
              r: {model: "hypot(x, y)", std: 1}
              b: {model: "atan2(y, x)", value: radians(msg.b), std: 0.03, angle: true}
    """)
    (estimate,) = feed(target, [(0, {"r": 100, "b": 45})])
    assert_allclose(estimate.covariance, [[5, -4], [-4, 5]])


def test_states_can_start_from_different_sensors_and_others_wait():
    target = make("""
        type: ekf
        state: {x: {}, y: {}}
        process: {noise: {x: 1, y: 1}}
        sensors:
          a: {measure: {x: {std: 1}}}
          b: {measure: {y: {std: 2}}}
          r: {measure: {r: {model: x*y, std: 1}}}
    """)
    assert feed(target, [(0, {"r": 1})], "r") + feed(target, [(1, 10)], "a") == []
    (estimate,) = feed(target, [(4, {"y": 20})], "b")
    assert_allclose(estimate.mean, [10, 20])
    assert_allclose(estimate.covariance, np.diag([1 + 3, 4]))
    assert target.counts == {"r": {"waiting": 1}, "a": {"waiting": 1}, "b": {"initialized": 1}}


def test_keys_are_independent_and_look_up_their_own_rows(tmp_path):
    (tmp_path / "t.csv").write_text("id,start,sd\n007,1,1\n7,100,2\n")
    target = fusion.Filter(
        level(
            tables={"rows": {"path": tmp_path / "t.csv", "key": "id"}},
            state={"x": {"initial": "rows[key].start", "std": "rows[key].sd"}},
        )
    )
    means = [e.mean[0] for key in ("007", "7", "8") for e in feed(target, [(0, 0)], key=key)]
    assert_allclose(means, [0.5, 20])
    assert target.counts["s"] == {"fused": 2, "unknown_row": 1}


def test_a_reading_before_the_start_is_counted():
    target = fusion.Filter(
        level(start="1970-01-01T00:00:10", state={"x": {"initial": 0, "std": 1}})
    )
    assert [e.time for e in feed(target, [(9.5, 1), (10, 1)])] == [10]
    assert target.counts["s"] == {"early": 1, "fused": 1}
