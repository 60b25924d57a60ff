"""Stray stamps, clocks that are set back, and long gaps."""

import pytest
from builders import feed, level, run

import fusion

DAY = 86_400
WEEKS = 21 * DAY
PAIR = {name: {"input": name, "measure": {"x": {"std": 1}}} for name in "ab"}


def merge(folder, a, b):
    config = {
        "sources": {n: {"type": "replay", "path": f"{n}.jsonl", "time": "t"} for n in "ab"},
        "filters": {"f": level(sensors=PAIR)},
        "sinks": {"out": {"type": "file", "path": "out.jsonl", "inputs": ["f"]}},
    }
    a, b = ([{"t": t, "x": 1} for t in stamps] for stamps in (a, b))
    lines, counts = run(folder, config, a_jsonl=a, b_jsonl=b)
    return lines, counts["f"]


def total(counts, outcome):
    return sum(each.get(outcome, 0) for each in counts.values())


@pytest.mark.parametrize("step", [0.125, 1, DAY])
@pytest.mark.parametrize("place", [0, 1, 10])
def test_a_stray_stamp_is_undone_and_costs_three_readings_at_most(place, step):
    readings = [(k * step, 1) for k in range(20)]
    readings.insert(place, (20 * step + WEEKS, 1000))
    target = fusion.Filter(level())
    last, counts = feed(target, readings)[-1], target.counts["s"]
    assert (last.time, last.state["x"], counts["stray"]) == (19 * step, 1, 1)
    assert counts["late"] <= 3
    assert last.covariance[0, 0] == pytest.approx(1 / (20 - counts["late"]))


@pytest.mark.parametrize("place", [0, 1, 2, 20, 38])
@pytest.mark.parametrize("every", [1, 5])
def test_a_stray_in_one_of_two_logs_costs_three_readings_at_most(tmp_path, place, every):
    a = [k * every for k in range(40)]
    a[place] += WEEKS
    lines, counts = merge(tmp_path, a, [k + 0.5 for k in range(40 * every + 10)])
    assert total(counts, "late") <= 3
    assert (total(counts, "stray"), total(counts, "reset")) == (1, 0)
    assert lines[-1]["time"] == 40 * every + 9.5


def test_a_clock_set_back_restarts_the_key_on_the_third_stamp():
    target = fusion.Filter(level())
    feed(target, [(1000 + k, 1) for k in range(10)])
    after = feed(target, [(k, 10 + k) for k in range(4)])
    assert [(e.time, e.status, e.state["x"]) for e in after] == [
        (2, "reset", 12),
        (3, "fused", pytest.approx(12.5)),
    ]


@pytest.mark.parametrize("stamps", [[5, 5, 5, 5], [9, 8, 7, 6], [1, 2, 1010, 3, 4]])
def test_old_stamps_that_do_not_advance_in_a_row_restart_nothing(stamps):
    target = fusion.Filter(level())
    feed(target, [(t, 1) for t in [*range(1000, 1010), *stamps]])
    assert target.counts["s"].keys() == {"initialized", "fused", "late"}


@pytest.mark.parametrize("every", [1, 10])
def test_one_of_two_logs_set_back_restarts_nothing(tmp_path, every):
    b = [1000.5 + k for k in range(0, 100, every)]
    _, counts = merge(tmp_path, [*range(1000, 1050), *range(50)], b)
    assert counts == {"a": {"initialized": 1, "fused": 49, "late": 50}, "b": {"fused": len(b)}}


def test_an_input_that_is_merely_late_is_still_on_the_old_clock():
    target = fusion.Filter(level(sensors=PAIR))
    for name, t in [("a", 1000), ("b", 1000), ("a", 1005), ("b", 1001), ("a", 0), ("a", 1)]:
        feed(target, [(t, 1)], name)
    assert total(target.counts, "reset") == 0


def test_both_logs_set_back_restart_once(tmp_path):
    a = [*range(1000, 1050), *range(50)]
    lines, counts = merge(tmp_path, a, [t + 0.5 for t in a])
    assert (total(counts, "reset"), lines[-1]["time"]) == (1, 49.5)
    assert total(counts, "late") <= 3


def test_a_clock_set_back_restarts_once_the_other_input_has_fallen_silent():
    target = fusion.Filter(level(sensors=PAIR))
    for t in range(1000, 1010):
        feed(target, [(t, 1)], "a")
        feed(target, [(t + 0.5, 1)], "b")
    assert feed(target, [(t, 7) for t in range(20)], "a")[-1].state == {"x": 7}
    assert total(target.counts, "reset") == 1


@pytest.mark.parametrize("every", [10, 300])
@pytest.mark.parametrize("lag", [5, 100])
def test_a_slow_input_is_believed_beside_a_fast_one_that_always_lags(every, lag):
    target = fusion.Filter(level(sensors=PAIR))
    for t in range(10 * every):
        if t % every == 0:
            feed(target, [(t, 1)], "a")
        feed(target, [(t - lag, 1)], "b")
    assert total(target.counts, "reset") == 0
    # Until its rhythm is known, a reading far ahead cannot be told from a stray.
    assert target.counts["a"].get("stray", 0) <= (3 if lag > 60 else 0)


def test_a_gap_too_long_to_integrate_restarts_the_key():
    state = {"x": {}, "v": {"initial": 1, "std": 1}}
    process = {"derivative": {"x": "v", "v": "-sin(x)"}, "noise": {"v": 0.1}}
    target = fusion.Filter(level(type="ekf", state=state, process=process))
    last = feed(target, [(0, 1), (1, 1), (1000 * DAY, 2)])[-1]
    assert (last.status, last.state) == ("reset", {"x": 2, "v": 1})


def test_one_reading_a_day_loses_nothing():
    target = fusion.Filter(level())
    days = [*range(10), *range(40, 51)]
    last = feed(target, [(day * DAY, k) for k, day in enumerate(days)])[-1]
    assert last.mean == pytest.approx([10])
    assert target.counts["s"] == {"initialized": 1, "fused": 20}
