"""The metrics port, and logs as JSON."""

import asyncio
import http.client
import os
import socket
import subprocess
import sys

import pytest
from builders import level, replaying, write
from prometheus_client.parser import text_string_to_metric_families
from support import free_port, is_listening, json_lines, wait_until
from support import fusion as command

import fusion
from fusion.monitoring import server


def get(port, path, method="GET", timeout=30):
    connection = http.client.HTTPConnection("127.0.0.1", port, timeout=timeout)
    try:
        connection.request(method, path)
        response = connection.getresponse()
        return response.status, response.read().decode()
    finally:
        connection.close()


def scrape(port):
    """Each sample by its name and its labels' values, in the order of the labels' names."""
    return {
        (sample.name, *(value for _, value in sorted(sample.labels.items()))): sample.value
        for family in text_string_to_metric_families(get(port, "/metrics")[1])
        for sample in family.samples
    }


def live(port, source=None, gate=None, **changes):
    sensors = {"s": {"input": "in", "measure": {"x": {"std": 1}}, "gate": gate}}
    return {
        "metrics": port,
        "sources": {"in": {"time": "t"} | (source or {"type": "push", "key": "id"})},
        "filters": {"f": level(sensors=sensors, **changes)},
        "sinks": {"out": {"type": "stdout", "inputs": ["f"]}},
    }


async def after(pipeline, port, *readings):
    """The metrics once these (key, time, x) have been written."""

    def written():
        return pipeline.counts["out"].get("", {}).get("written", 0)

    wanted = written() + len(readings)
    for key, time, x in readings:
        await pipeline.push("in", {"id": key, "t": time, "x": x})
    async with asyncio.timeout(30):
        while written() < wanted:
            await asyncio.sleep(0.005)
    return await asyncio.to_thread(scrape, port)


@pytest.fixture
def port():
    return free_port()


async def test_metrics_tell_outcomes_nis_latency_and_keys(port):
    async with fusion.load(live(port, gate={"sigma": 3})) as pipeline:
        samples = await after(pipeline, port, ("a", 0, 0), ("a", 1, 2), ("a", 2, 31), ("b", 0, 0))

    outcomes = {"initialized": 2, "fused": 1, "gated": 1}
    assert {o: samples["fusion_messages_total", "f", o, "s"] for o in outcomes} == outcomes
    assert samples["fusion_nis_count", "f", "s"] == 2
    assert samples["fusion_nis_sum", "f", "s"] == pytest.approx(2**2 / 2 + 30**2 / 1.5)
    assert samples["fusion_nis_bucket", "4.0", "f", "s"] == 1
    assert samples["fusion_latency_seconds_bucket", "30.0", "out"] == 4
    assert samples["fusion_latency_seconds_sum", "out"] > 0
    assert samples["fusion_keys", "f"] == 2
    assert samples["fusion_queue_depth", "in", "f"] == 0
    assert not is_listening(port)


async def test_labels_do_not_grow_with_keys(port):
    async with fusion.load(live(port)) as pipeline:
        few = await after(pipeline, port, ("a", 0, 0))
        many = await after(pipeline, port, *((f"k{i}", 0, 0) for i in range(500)))

    assert many.keys() == few.keys()
    assert many["fusion_keys", "f"] == 501


async def test_a_counter_holds_when_a_late_reading_changes_an_outcome(port):
    state = {"x": {"initial": 0, "std": 10}}
    config = live(port, gate={"sigma": 3}, state=state, start=0, late="10s")
    async with fusion.load(config) as pipeline:
        before = await after(pipeline, port, ("a", 2, 10), ("a", 3, 10))
        later = await after(pipeline, port, ("a", 1, -10))

    assert pipeline.counts["f"]["s"]["fused"] == 1
    fused = "fusion_messages_total", "f", "fused", "s"
    assert before[fused] == later[fused] == 2
    assert later["fusion_nis_count", "f", "s"] == 3


async def test_a_stalled_sink_shows_as_queue_depth(port):
    pipeline = fusion.load(live(port))
    pipeline.estimates()
    async with pipeline:
        await after(pipeline, port, ("a", 0, 0))
        samples = await after(pipeline, port, ("a", 1, 0), ("a", 2, 0))

    assert samples["fusion_queue_depth", "f", ".estimates0"] == 2


async def test_idle_clients_hold_up_neither_the_pipeline_nor_a_probe_nor_the_end(port):
    async with fusion.load(live(port)) as pipeline:
        idle = []
        for _ in range(server.MOST_CLIENTS + 1):
            idle.append(await asyncio.open_connection("127.0.0.1", port))
        assert await idle[0][0].read() == b""
        assert (await after(pipeline, port, ("a", 0, 0)))["fusion_keys", "f"] == 1
    assert await idle[-1][0].read() == b""
    for _, writer in idle:
        writer.close()


async def test_health_gives_no_answer_while_the_event_loop_is_stuck(port):
    async with fusion.load(live(port)):
        with pytest.raises(TimeoutError):
            get(port, "/health", timeout=0.1)  # The call itself blocks the loop.
        assert await asyncio.to_thread(get, port, "/health") == (200, "ok\n")


@pytest.mark.parametrize(
    ("request_line", "status"),
    [
        (b"GET /page?a=1 HTTP/1.1", b"200"),
        (b"HEAD /page HTTP/1.0", b"200"),
        (b"GET /other HTTP/1.1", b"404"),
        (b"POST /page HTTP/1.1", b"405"),
        (b"\xff\x00", b"400"),
        (b"GET /broken HTTP/1.1", b"500"),
    ],
)
async def test_the_server_answers_each_kind_of_request(request_line, status):
    body, listener = b"x" * 2**22, server.listen("127.0.0.1", 0)
    routes = {"/page": lambda: server.Response(body), "/broken": lambda: 1 / 0}
    async with server.serving(listener, routes):
        reader, writer = await asyncio.open_connection(*listener.getsockname())
        writer.write(request_line + b"\r\n\r\n")
        answer = await reader.read()
        writer.close()

    assert answer.split()[1] == status
    assert answer.endswith(body) == request_line.startswith(b"GET /page")


def test_readiness_follows_the_broker(tmp_path, port, new_broker, start):
    broker = new_broker()
    config = live(port, {"type": "mqtt", "topic": "in/{key}"}) | {"mqtt": {"url": broker.url}}
    running = start("run", write(tmp_path, config), "--log-format", "json").says("Trying again")
    assert (get(port, "/health")[0], get(port, "/ready")[0]) == (200, 503)

    broker.start()
    wait_until(lambda: get(port, "/ready")[0] == 200)
    assert scrape(port)["fusion_connected", "in"] == 1

    broker.stop()
    wait_until(lambda: get(port, "/ready")[0] == 503)
    assert scrape(port)["fusion_connected", "in"] == 0
    assert get(port, "/health")[0] == 200
    assert running.stop() == 0
    assert {line["level"] for line in json_lines(running.stderr)} == {"info", "warning"}


def test_a_taken_port_is_told_before_anything_is_written(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        config = replaying() | {"metrics": {"port": taken.getsockname()[1]}}
        done = command("run", write(tmp_path, config, log_csv="t,x\n0,1\n"))

    assert done.returncode == 2
    assert "metrics: cannot listen on 127.0.0.1" in done.stderr
    assert "the port is taken" in done.stderr
    assert not (tmp_path / "out.jsonl").exists()


@pytest.mark.parametrize("metrics", ["http", 70_000, {"host": "127.0.0.1"}, {"prot": 1}, [1]])
def test_a_wrong_section_is_refused(metrics):
    with pytest.raises(fusion.ConfigError, match="metrics"):
        fusion.load(live(metrics))


def test_without_a_port_prometheus_is_not_imported(tmp_path):
    path = write(tmp_path, replaying() | {"metrics": ""}, log_csv="t,x\n0,1\n")
    program = (
        "import asyncio, sys, fusion; asyncio.run(fusion.load(sys.argv[1]).run());"
        "assert 'prometheus_client' not in sys.modules"
    )

    subprocess.run([sys.executable, "-c", program, path], check=True)


def test_json_logs_hold_warnings_and_the_summary(tmp_path):
    path = write(tmp_path, replaying(), log_csv="t,x\n0,1\nnever,2\n")

    *logs, summary = json_lines(command("run", path, "--log-format", "json").stderr)

    assert [line["level"] for line in logs] == ["warning"]
    assert summary["message"] == "summary"
    assert summary["counts"]["f"] == {"s": {"initialized": 1}}


def test_json_logs_give_each_error_a_line(tmp_path):
    path = write(tmp_path, replaying(lat=1) | {"metrics": "http"}, log_csv="t,x\n0,1\n")

    done = command("run", path, env=os.environ | {"FUSION_LOG_FORMAT": "json"})

    assert done.returncode == 2
    assert [line["level"] for line in json_lines(done.stderr)] == ["error", "error"]
