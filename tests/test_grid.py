"""`publish.every`: estimates on a grid of event time."""

import asyncio

import pytest
from builders import feed, level, replaying, run

import fusion

WALK = {"process": {"noise": {"x": 1}}}


def test_the_grid_goes_through_a_dropout_and_tells_its_age(tmp_path):
    config = replaying(publish={"every": 1, "stale": 2}, **WALK)
    lines, _ = run(tmp_path, config, log_csv="t,x\n0.5,0\n5,13\n")
    assert [(e["time"], e["age"], e["stale"]) for e in lines] == [
        *[(t, t - 0.5, t > 2) for t in (1, 2, 3, 4)],
        (5, 0, False),
    ]
    variances = [line["covariance"][0][0] for line in lines]
    assert variances == pytest.approx([1.5, 2.5, 3.5, 4.5, 5.5 / 6.5])
    assert lines[-1]["state"]["x"] == pytest.approx(13 * 5.5 / 6.5)


def test_the_grid_does_not_change_the_filter():
    model = {"type": "ukf", "process": {"derivative": {"x": "-sin(x)"}, "noise": {"x": 1}}}
    readings = [(0, 1), (0.7, 2), (0.4, 0), (3, 1)]
    plain = feed(fusion.Filter(level(**model)), readings)[-1]
    gridded = fusion.Filter(level(publish={"every": 0.25}, **model))
    last = feed(gridded, [*readings, (3.1, 0)])[-1]
    assert (last.time, last.state, last.std) == (3, plain.state, plain.std)


def test_the_grid_is_bounded_across_a_jump_and_goes_on_after_it():
    target = fusion.Filter(level(publish={"every": 1, "fill": 5}))
    estimates = feed(target, [(0, 1), (1e9, 1), (1e9 + 2, 1)])
    assert [e.time for e in estimates] == [0, 1, 2, 3, 4, 1e9, 1e9 + 1]


def test_the_grid_comes_back_from_a_stray():
    target = fusion.Filter(level(publish={"every": 1, "fill": 5}))
    feed(target, [(0, 1), (1, 1), (1e6, 99), (2, 1), (3, 1), (4, 1)])
    assert [(e.time, e.state["x"]) for e in feed(target, [(6, 1)])] == [(4, 1), (5, 1)]


def test_the_grid_of_an_expired_key_ends_with_it():
    target = fusion.Filter(level(publish={"every": 1}, keys={"expire": 3}))
    estimates = feed(target, [(0, 1), (100, 7), (101, 7)])
    assert [(e.time, e.state["x"]) for e in estimates] == [(0, 1), (1, 1), (2, 1), (3, 1), (100, 7)]


async def test_a_live_grid_goes_on_from_the_last_stamp_in_a_silence():
    config = replaying(publish={"every": "20ms", "stale": "50ms"}, **WALK)
    pipeline = fusion.load(
        config | {"sources": {"log": {"type": "push", "time": "t"}}, "sinks": {}}
    )
    estimates = pipeline.estimates()
    async with asyncio.timeout(30), pipeline:
        await pipeline.push("log", {"t": 1000, "x": 4})
        seen = [await anext(estimates) for _ in range(6)]
        await pipeline.push("log", {"t": 1000, "x": 8})
        while seen[-1].state["x"] != pytest.approx(6):
            seen.append(await anext(estimates))
    steps = range(len(seen))
    assert [e.time for e in seen] == pytest.approx([1000 + k / 50 for k in steps], abs=1e-9)
    assert [e.fields["stale"] for e in seen] == [k > 2 for k in steps]
    assert seen[5].covariance[0, 0] == pytest.approx(1.1)


def test_a_grid_merges_in_order_with_its_own_source_downstream(tmp_path):
    config = replaying("log.jsonl", publish={"every": 2})
    sensors = {
        "raw": {"input": "log", "measure": {"x": {"std": 1}}},
        "grid": {"input": "f", "measure": {"x": {"value": "msg.state.x", "std": 1}}},
    }
    config["filters"]["g"] = level(sensors=sensors, late=0)
    config["sinks"]["out"]["inputs"] = ["g"]
    stamps = [*range(2500), *range(2600, 5000)]
    lines, counts = run(tmp_path, config, log_jsonl=[{"t": t, "x": 1} for t in stamps])
    assert counts["g"] == {"raw": {"initialized": 1, "fused": 4899}, "grid": {"fused": 2500}}
    assert not any("measured" in line for line in lines)
