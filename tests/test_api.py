import asyncio

import numpy as np
import pytest
from builders import feed, level, replaying, write

import fusion


def pushed():
    sensors = {"s": {"input": "app", "measure": {"x": {"std": 1}}}}
    return fusion.load(
        {
            "sources": {"app": {"type": "push", "time": "t"}},
            "filters": {"f": level(sensors=sensors)},
        }
    )


async def test_a_pipeline_can_be_awaited(tmp_path):
    counts = await fusion.load(write(tmp_path, replaying(), log_csv="t,x\n1,1\n2,?\n"))
    assert counts["f"] == {"s": {"initialized": 1, "invalid": 1}}


async def test_iterating_runs_a_replay_to_its_end(tmp_path):
    pipeline = fusion.load(write(tmp_path, replaying(), log_csv="t,x\n1,1\n2,3\n"))
    assert [estimate.state["x"] async for estimate in pipeline.estimates("f")] == [1, 2]


async def test_each_push_can_wait_for_its_estimate():
    pipeline = pushed()
    estimates = pipeline.estimates()
    async with pipeline:
        for t, x, mean in [(1, np.float32(2), 2), (2, np.int64(4), 3)]:
            await pipeline.push("app", {"t": t, "x": x})
            assert (await anext(estimates)).mean == [mean]
    with pytest.raises(fusion.RunError, match="stopped"):
        await pipeline.push("app", {})


async def test_nothing_that_was_pushed_is_lost_at_the_stop():
    pipeline = pushed()
    estimates = pipeline.estimates()

    async def collect():
        return [estimate.time async for estimate in estimates]

    async with pipeline:
        times = asyncio.create_task(collect())
        for t in range(20_000):
            await pipeline.push("app", {"t": t, "x": 1})
    assert await times == list(range(20_000))


async def test_a_failure_reaches_the_iterator():
    rig = {
        "type": "simulator",
        "duration": 9,
        "state": {"x": {}},
        "process": {"next": {"x": "1/x"}},
    }
    rig["sensors"] = {"s": {"rate": 1, "measure": {"x": {}}}}
    with pytest.raises(fusion.RunError, match="no finite value"):
        async for _ in fusion.load(
            replaying() | {"sources": {"log": rig}, "sinks": {}}
        ).estimates():
            pass


def test_a_filter_can_be_taken_from_a_pipeline_whose_log_is_absent(tmp_path):
    target = fusion.Filter(write(tmp_path, replaying()))
    last = feed(target, [(1, 1), (2, 3)], "log")[-1]
    assert (last.filter, last.sensor, last.names, target.names) == ("f", "s", ("x",), ("x",))
    assert (last.mean.tolist(), last.covariance.tolist()) == ([2], [[0.5]])
    with pytest.raises(ValueError, match="Did you mean 'log'"):
        target.step("lg", {}, time=3)
