"""The graph: merging, bounds, shutdown and failure."""

import asyncio
import os
import pty
import signal
import subprocess
from pathlib import Path

import pytest
from builders import level, replaying, run, write
from support import FUSION, json_lines
from support import fusion as command

import fusion
from fusion.pipeline import queues

OUT = {"type": "file", "path": "out.jsonl"}


def reader(source, value="msg.x", **sensor):
    return {"input": source, "measure": {"x": {"value": value, "std": 1}}} | sensor


def rig(**changes):
    sensors = {"s": {"rate": 1000, "measure": {"x": {"std": 1}}}}
    config = replaying(sink={"type": "stdout"})
    config["sources"]["log"] = {
        "type": "simulator",
        "state": {"x": {}},
        "sensors": sensors,
    } | changes
    return config


def test_logs_merge_by_time_with_ties_in_declared_order(tmp_path):
    config = {
        "sources": {n: {"type": "replay", "path": f"{n}.csv", "time": "t"} for n in "ab"},
        "sinks": {"out": OUT | {"inputs": ["b", "a"]}},
    }
    lines, _ = run(
        tmp_path, config, a_csv="t,n\n1,a\n2,b\n2,c\n5,d\n", b_csv="t,n\n2,E\n4,F\n3.5,G\n"
    )
    assert "".join(line["n"] for line in lines) == "aEbcFGd"


def test_a_filter_can_read_a_filter(tmp_path):
    config = replaying()
    config["filters"] = {"g": level(sensors={"s": reader("f", "msg.state.x")})} | config["filters"]
    config["sinks"]["out"]["inputs"] = ["g"]
    lines, _ = run(tmp_path, config, log_csv="t,x\n1,2\n2,6\n")
    assert [line["state"]["x"] for line in lines] == [2, (2 + 4) / 2]


@pytest.mark.parametrize("per_stamp", [1, 7, 10**6])
def test_paths_that_meet_again_give_the_same_bytes_at_any_batch_size(
    tmp_path, monkeypatch, per_stamp
):
    config = replaying(sensors={"s": reader("log", when="msg.x % 500 < 3")})
    config["filters"]["g"] = level(sensors={"a": reader("f", "msg.state.x"), "b": reader("log")})
    config["sinks"]["out"]["inputs"] = ["g", "log", "f"]
    log = "t,x\n" + "".join(f"{k // per_stamp},{k}\n" for k in range(1500))
    results = []
    for batch, capacity in [(512, 2048), (1, 1), (13, 5)]:
        monkeypatch.setattr("fusion.sources.replay.BATCH", batch)
        monkeypatch.setattr(queues, "CAPACITY", capacity)
        results.append(run(tmp_path, config, log_csv=log))
    assert results[0] == results[1] == results[2]
    assert results[0][1]["log"] == {"": {"sent": 1500}}


async def test_a_reader_that_stalls_holds_up_the_source():
    pipeline = fusion.load(rig(duration="1h") | {"sinks": {}})
    estimates = pipeline.estimates()
    async with pipeline:
        await anext(estimates)
        for _ in range(200):
            await asyncio.sleep(0)
        assert pipeline.counts["log"][""]["sent"] < 6 * queues.CAPACITY


def test_a_paced_replay_waits_and_gives_the_same_estimates(tmp_path, start):
    log = "t,x\n0,1\n1,2\n2,3\n"
    fast, _ = run(tmp_path, replaying(), log_csv=log)
    config = replaying(source={"speed": 50}, sink={"type": "stdout"})
    running = start("run", write(tmp_path, config, log_csv=log + "1000000,4\n"))
    assert running.printed(3) == fast
    assert running.stop() == 0
    assert json_lines(running.stdout) == fast


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_drains_the_queues(tmp_path, start, number):
    running = start("run", write(tmp_path, rig(duration="1d")))
    running.printed(1)
    assert running.stop(number) == 0
    rows = {line.split()[0]: line.split()[1] for line in running.stderr.splitlines()}
    assert rows["log"] == rows["f.s"] == rows["out"] == f"{len(json_lines(running.stdout)):,}"


def test_a_closed_pipe_ends_the_run_quietly(tmp_path):
    arguments = [*FUSION, "run", write(tmp_path, rig(duration="1d"))]
    with subprocess.Popen(arguments, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stdout.readline()
        process.stdout.close()
        assert (process.wait(30), process.stderr.read()) == (0, b"")


def test_a_failed_node_ends_the_run_with_its_cause(tmp_path):
    config = rig(duration="1d")
    if Path("/dev/full").exists():
        config["sinks"]["out"] |= {"type": "file", "path": "/dev/full"}
        done = command("run", write(tmp_path, config))
        assert done.returncode == 1
        assert "out: /dev/full cannot be written: No space left" in done.stderr
    config = rig(duration="1d", process={"derivative": {"x": "log(x - 1)"}})
    done = command("run", write(tmp_path, config))
    assert done.returncode == 1
    assert "log: the truth has no finite value" in done.stderr


def test_a_long_replay_shows_its_progress_on_a_terminal(tmp_path):
    screen, terminal = pty.openpty()
    arguments = [*FUSION, "run", write(tmp_path, rig(duration="1d"))]
    env = os.environ | {"TERM": "xterm"}
    with subprocess.Popen(
        arguments, stdout=subprocess.DEVNULL, stderr=terminal, env=env
    ) as process:
        os.close(terminal)
        shown = b""
        while b"%" not in shown:
            shown += os.read(screen, 1000)
        process.kill()
    os.close(screen)
    assert b"log" in shown
