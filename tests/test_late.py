"""Late and repeated readings."""

import logging

import numpy as np
import pytest
from builders import feed, level, section
from hypothesis import given, settings
from hypothesis import strategies as st

import fusion

CART = """
type: kf
late: 1s
state: {x: {}, v: {initial: 0, std: 2}}
controls: {push: {values: {a: msg.x}}}
process: {derivative: {x: v, v: a}, noise: {a: 0.5}}
sensors:
  s: {gate: {sigma: 3, agree: 2}, measure: {x: {std: 1}}}
  speed: {gate: {sigma: 3}, measure: {v: {value: msg.x, std: 0.5}}}
"""
TICKS = 8
"""In a second, so that every stamp is exact."""

ticks = st.integers(0, TICKS)
events = st.tuples(
    st.sampled_from(["s", "speed", "push"]),
    st.integers(0, 3 * TICKS),
    st.sampled_from([-1, 0, 0.5, 2, 40, 41, "unavailable"]),
    st.lists(ticks, min_size=1, max_size=3),
)


@pytest.fixture(scope="module")
def cart():
    """Compiled once. Each example takes keys of its own."""
    return fusion.Filter(section(CART)), iter(range(10**6))


def play(target, key, stream):
    """The estimates, and what was added to the counts."""
    before, estimates = target.counts, []
    for name, tick, x in stream:
        estimates += feed(target, [(tick / TICKS, x)], name, key)
    counts = {
        (name, outcome): count - before.get(name, {}).get(outcome, 0)
        for name, outcomes in target.counts.items()
        for outcome, count in outcomes.items()
    }
    return estimates, {what: count for what, count in counts.items() if count}


@settings(max_examples=100)
@given(st.lists(events, min_size=5, max_size=30))
def test_any_order_within_late_with_any_repeats_gives_the_sorted_belief(cart, drawn):
    target, keys = cart
    copies = [(tick + lag, (name, tick, x)) for name, tick, x, lags in drawn for lag in lags]
    closing = [("s", 5 * TICKS, 0)]
    arrived = [event for _, event in sorted(copies, key=lambda copy: copy[0])] + closing
    in_order = sorted(dict.fromkeys(arrived), key=lambda event: event[1])

    estimates, counts = play(target, str(next(keys)), arrived)
    expected, clean_counts = play(target, str(next(keys)), in_order)

    assert estimates[-1].mean.tolist() == expected[-1].mean.tolist()
    assert estimates[-1].covariance.tolist() == expected[-1].covariance.tolist()
    times = [estimate.time for estimate in estimates]
    assert times == sorted(times)
    for name in ("s", "speed", "push"):
        counted = sum(count for (part, _), count in counts.items() if part == name)
        assert counted == sum(event[0] == name for event in arrived)
        for outcome in ("fused", "gated", "held", "waiting", "late"):
            assert counts.get((name, outcome)) == clean_counts.get((name, outcome))


def test_a_reading_before_the_first_is_fused_at_its_own_time_and_published_at_the_newest():
    last = feed(fusion.Filter(level(process={"noise": {"x": 2}})), [(10, 6), (9.5, 2)])[-1]
    prior = 1 + 2**2 * 0.5
    gain = prior / (prior + 1)
    assert (last.time, last.fields["measured"], last.status) == (10, 9.5, "fused")
    np.testing.assert_allclose([last.mean[0], last.covariance[0, 0]], [2 + gain * 4, gain])


def test_late_is_the_last_moment_that_counts():
    target = fusion.Filter(level())
    assert feed(target, [(5, 1), (10, 2), (9, 6), (8.999, 100)])[-1].mean == pytest.approx([3])
    assert target.counts["s"] == {"initialized": 1, "fused": 2, "late": 1}


def test_only_the_fields_that_a_sensor_reads_make_a_repeat():
    target = fusion.Filter(level())
    feed(target, [(1, {"x": 1, "rssi": 3}), (1, {"x": 1, "rssi": 4}), (1, 2), (2, 2)])
    feed(target, [(1, 1)], key="other")
    assert target.counts["s"] == {"initialized": 2, "fused": 2, "repeated": 1}


def test_two_anchors_at_one_range_are_no_repeat():
    sensors = {"s": {"when": "msg.id != 'off'", "measure": {"x": {"std": 1}}}}
    target = fusion.Filter(level(sensors=sensors))
    feed(target, [(1, {"id": name, "x": 1}) for name in "aba"])
    assert target.counts["s"] == {"initialized": 1, "fused": 1, "repeated": 1}


@pytest.mark.parametrize("again", range(10))
def test_a_repeat_is_never_fused_however_short_the_history(again):
    target = fusion.Filter(level(history=4))
    feed(target, [(k / 100, k) for k in range(10)])
    assert feed(target, [(again / 100, again)]) == []


def test_more_readings_at_one_stamp_than_the_history_holds_are_all_fused():
    estimates = feed(fusion.Filter(level(history=4)), [(1, k) for k in range(11)])
    assert estimates[-1].mean == pytest.approx([5])


def test_a_sensor_that_is_always_too_late_gets_one_warning_whose_advice_works(caplog):
    def lagging(**changes):
        sensors = {name: {"measure": {"x": {"std": 1}}} for name in ("s", "lab")}
        target = fusion.Filter(level(sensors=sensors, **changes))
        for t in range(100):
            feed(target, [(t, 1)])
            feed(target, [(t - 7, 1)], "lab")
        return target.counts["lab"]

    with caplog.at_level(logging.WARNING, "fusion"):
        assert lagging() == {"late": 100}
    (warning,) = [text for text in caplog.messages if "always too late" in text]
    assert "lab" in warning
    assert "late" not in lagging(late=warning.split("`late: ")[1].split("`")[0])
