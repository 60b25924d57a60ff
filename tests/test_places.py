import json

import pytest
from builders import run
from hypothesis import given
from hypothesis import strategies as st
from support import fusion, json_lines

from fusion.messages import SECOND, Message
from fusion.sources.places import placed

WEEKS = 2_000_000


def places(times, keys=None, size=512):
    keys = keys or [None] * len(times)
    rows = [Message(t * SECOND, key, {}) for t, key in zip(times, keys, strict=True)]
    batches = list(placed(iter(rows), size))
    assert [row for batch, _ in batches for row in batch] == rows
    return [place // SECOND for _, batch in batches for place in batch]


@pytest.mark.parametrize("times", [[], [5], [1, 1, 2], [0, 1, *range(WEEKS, 30 * WEEKS, WEEKS)]])
def test_a_sorted_log_is_placed_at_its_stamps(times):
    assert places(times) == times


@pytest.mark.parametrize(
    ("times", "expected"),
    [
        ([0, WEEKS, 2, 3, 4, 5, 6], [0, 2, 2, 3, 4, 5, 6]),
        ([0, WEEKS, WEEKS, 3, 4, 5, 6, 7], [0, 3, 3, 3, 4, 5, 6, 7]),
        ([WEEKS, 1, 2, 3, 4, 5], [1, 1, 2, 3, 4, 5]),
        ([0, 1, WEEKS, 3], [0, 1, 3, 3]),
        ([0, 1, -WEEKS, -WEEKS, 4, 5, 6], [0, 1, 1, 1, 4, 5, 6]),
    ],
)
def test_strays_hold_nothing_back(times, expected):
    assert places(times) == expected


def test_a_clock_set_back_goes_on_at_its_own_pace_until_it_is_put_right():
    times = [*range(1000, 1010), *range(10, 30), *range(1030, 1040)]
    assert places(times)[10:] == [*range(1009, 1029), *range(1030, 1040)]


@pytest.mark.parametrize("stray", [WEEKS, -WEEKS])
def test_a_stray_does_not_end_the_offset(stray):
    times = [*range(1000, 1010), *range(10, 20), stray, *range(21, 30)]
    assert places(times)[-5:] == [*range(1024, 1029)]


def test_eight_old_rows_are_only_late():
    assert places([*range(1000, 1010), *range(8), 1010])[10:] == [1009] * 8 + [1010]


def test_old_rows_of_another_key_are_not_a_clock_set_back():
    assert places([*range(20), *range(20)], "a" * 20 + "b" * 20)[20:] == [19] * 20


@given(
    st.lists(
        st.tuples(st.integers(-200, 200), st.integers(1, 25), st.sampled_from("aab")), max_size=8
    ),
    st.integers(1, 30),
)
def test_places_never_go_back_nor_depend_on_batch_size(runs, size):
    times = [first + i for first, length, _ in runs for i in range(length)]
    keys = [key for _, length, key in runs for _ in range(length)]
    whole = places(times, keys)
    assert places(times, keys, size) == whole == sorted(whole)


def log(folder, name, times):
    path = folder / f"{name}.jsonl"
    path.write_text("".join(json.dumps({"t": t, "log": name}) + "\n" for t in times))
    return {"type": "replay", "path": path.name, "time": "t"}


@pytest.mark.parametrize(
    "times",
    [
        [WEEKS, *range(1, 1200)],
        [*range(511), WEEKS, WEEKS, *range(513, 1200)],
        [*range(510), *range(510 - WEEKS, 1200 - WEEKS)],
    ],
)
def test_a_log_with_a_bad_clock_stays_in_step_with_another(tmp_path, times):
    sources = {"a": log(tmp_path, "a", times), "b": log(tmp_path, "b", range(1200))}
    sinks = {"out": {"type": "file", "path": "out.jsonl", "inputs": ["a", "b"]}}
    lines = run(tmp_path, {"sources": sources, "sinks": sinks})[0]
    assert [line["t"] for line in lines if line["log"] == "a"] == times
    lead = 0
    for line in lines:
        lead += 1 if line["log"] == "a" else -1
        assert abs(lead) <= 5


def test_a_stray_does_not_stall_a_paced_replay(tmp_path):
    times = [0, 1, WEEKS, 3, 4, 5, 6]
    sources = {"a": log(tmp_path, "a", times) | {"speed": 100}}
    config = {"sources": sources, "sinks": {"out": {"type": "stdout", "inputs": ["a"]}}}
    (tmp_path / "paced.yaml").write_text(json.dumps(config))
    lines = json_lines(fusion("run", "paced.yaml", cwd=tmp_path).stdout)
    assert [line["t"] for line in lines] == times
