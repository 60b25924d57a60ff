"""What is no reading never reaches the belief, and is counted."""

import logging
import math

import pytest
from builders import feed, level, replaying, run

import fusion

JUNK = ["unavailable", "", None, math.nan, math.inf, "-inf", "NaN", True, [1], {"a": 1}, 10**400]


@pytest.mark.parametrize("stamp", [1, 1.5, 2, 1e9], ids=["tied", "late", "newest", "ahead"])
def test_junk_changes_nothing_whatever_its_stamp(stamp):
    target = fusion.Filter(level())
    feed(target, [(1, 1), (2, 2)])
    assert feed(target, [(stamp, {"x": junk}) for junk in JUNK]) == []
    assert feed(target, [(3, "6")])[-1].mean == pytest.approx([3])
    assert target.counts["s"] == {"initialized": 1, "fused": 2, "invalid": 9, "missing": 2}


def test_junk_with_old_stamps_is_no_clock_set_back():
    target = fusion.Filter(level())
    feed(target, [(1000, 1), (1001, 2), *((t, "unavailable") for t in range(5))])
    assert feed(target, [(1002, 6)])[-1].mean == pytest.approx([3])
    assert target.counts["s"] == {"initialized": 1, "fused": 2, "invalid": 5}


@pytest.mark.parametrize("accuracy", [0, -1, 1e200, "unknown"])
def test_an_impossible_accuracy_leaves_its_part_out(accuracy):
    state = {name: {"initial": 0, "std": 1} for name in "xy"}
    sensors = {"s": {"measure": {"x": {"std": "msg.accuracy"}, "y": {"std": 1}}}}
    target = fusion.Filter(level(state=state, sensors=sensors))
    (estimate,) = feed(target, [(0, {"x": 4, "y": 4, "accuracy": accuracy})])
    assert estimate.mean == pytest.approx([0, 2])


def test_a_model_that_is_singular_at_the_estimate_is_counted():
    state = {name: {"initial": 0, "std": 1} for name in "xy"}
    sensors = {"s": {"measure": {"r": {"model": "sqrt(x**2 + y**2)", "std": 1}}}}
    target = fusion.Filter(level(type="ekf", state=state, sensors=sensors))
    assert feed(target, [(0, {"r": 1})]) == []
    assert target.counts["s"] == {"singular": 1}


def test_each_drop_is_counted_and_offered_and_few_are_logged(tmp_path, caplog):
    sensors = {"s": {"measure": {"x": {"value": "msg.x - offsets[msg.id].x", "std": 1}}}}
    config = replaying("log.jsonl", sensors=sensors)
    config["tables"] = {"offsets": {"path": "offsets.csv", "key": "id"}}
    config["sinks"]["out"]["inputs"] = ["log.dropped", "f.dropped"]
    rows = ['{"t": 1, "id": "a", "x": 1}', '{"t": 2,', '{"t": "noon", "id": "a", "x": 1}']
    rows += ['{"t": 3, "id": "z", "x": 1}', *['{"t": 4, "id": "a", "x": "unavailable"}'] * 50]
    with caplog.at_level(logging.WARNING, "fusion"):
        lines, counts = run(tmp_path, config, log_jsonl="\n".join(rows), offsets_csv="id,x\na,1\n")
    reasons = ["bad_time", *["invalid"] * 50, "malformed", "unknown_row"]
    assert sorted(line["reason"] for line in lines) == reasons
    assert counts["f"]["s"] == {"initialized": 1, "unknown_row": 1, "invalid": 50}
    assert sum("unavailable" in text for text in caplog.messages) == 1
