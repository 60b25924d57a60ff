"""What a worker takes in, what it stores, and what the next one makes of that."""

import asyncio
import base64
import time

import pytest
from builders import level, replaying, run, write
from nats_support import Server, start_workers
from support import json_lines, wait_until

from fusion.cli.terminal import load
from fusion.cluster import records
from fusion.cluster.bucket import Value

pytestmark = pytest.mark.cluster

SMOOTHED_FILE = {"type": "file", "inputs": ["f.smoothed"], "path": "out.jsonl"}


class Site:
    """A lone server, a device, and a pipeline whose estimate is the mean of a key's readings."""

    def __init__(self, folder, cleanup, connect):
        self.folder, self.cleanup, self.workers = folder, cleanup, []
        self.server = cleanup.enter_context(Server(folder))
        self.device = connect(self.server.mqtt_port)

    def configure(self, cluster=None, time="t", **changes):
        own = level(**changes)
        own["sensors"]["s"]["input"] = "log"
        source = {"type": "mqtt", "topic": "in/{key}"} | ({"time": time} if time else {})
        inputs = ["f.smoothed" if "smooth" in changes else "f"]
        config = {
            "cluster": {"url": self.server.url, "partitions": 1} | (cluster or {}),
            "sources": {"log": source},
            "filters": {"f": own},
            "sinks": {
                "out": {"type": "mqtt", "inputs": inputs, "topic": "out/{key}"},
                "seen": {"type": "stdout", "inputs": inputs},
            },
        }
        self.config = write(self.folder, config)
        return self

    def start(self):
        self.workers += start_workers(self.cleanup, self.config)
        return self.workers[-1]

    def send(self, key, readings, qos=1):
        for t, x in readings:
            self.device.publish(f"in/{key}", {"t": t, "x": x}, qos).wait_for_publish(30)

    def stored(self):
        """The name of each key's value in the bucket."""
        asked = {"subjects_filter": "$KV.fusion_states.keys.>"}
        info = wait_until(lambda: self.server.ask("STREAM.INFO.KV_fusion_states", asked))
        return {records.key_of(name): name for name in info["state"].get("subjects", ())}

    def value(self, key):
        asked = {"last_by_subj": self.stored()[key]}
        found = wait_until(lambda: self.server.ask("STREAM.MSG.GET.KV_fusion_states", asked))
        name = asked["last_by_subj"].removeprefix("$KV.fusion_states.")
        return Value(name, base64.b64decode(found["message"]["data"]), found["message"]["seq"])

    def settle(self):
        """Until all that has reached the stream of readings is stored and acknowledged."""

        def is_empty():
            info = self.server.ask("STREAM.INFO.fusion_readings")
            return info and not info["state"]["messages"]

        wait_until(is_empty, what="an empty backlog")


@pytest.fixture
def site(tmp_path, cleanup, connect):
    return Site(tmp_path, cleanup, connect)


def mean_and_count(estimate):
    return pytest.approx((estimate["state"]["x"], 1 / estimate["covariance"][0][0]))


def test_a_new_worker_goes_on_from_the_stored_state_and_the_backlog(site):
    first, keys = site.configure({"partitions": 4}).start(), "abcdef"
    for key in keys:
        site.send(key, [(1, 1), (2, 2)])
    first.printed(12)
    assert first.stop() == 0
    for key in keys:
        site.send(key, [(2, 2), (3, 3), (4, 6)])  # The first of them is a device's second try.
    estimates = site.start().printed(12)
    for key in keys:
        assert [mean_and_count(each) for each in estimates if each["key"] == key] == [
            (2, 3),
            (3, 4),
        ]


def test_readings_at_every_qos_are_fused_once_even_with_no_stamp_to_tell_a_copy_by(site):
    worker = site.configure(time=None).start()
    for qos in (1, 2, 0):  # The last comes behind the overheard copies of the others.
        site.send(f"q{qos}", [(0, 5)] * 3, qos)
    worker.printed(9)
    site.settle()
    assert worker.stop() == 0
    counts = [(e["key"], round(1 / e["covariance"][0][0])) for e in json_lines(worker.stdout)]
    assert sorted(counts) == [(f"q{qos}", n) for qos in range(3) for n in (1, 2, 3)]


def test_without_qos0_only_acknowledged_readings_are_taken(site):
    worker = site.configure({"qos0": False}).start()
    site.send("a", [(1, 100)], qos=0)
    site.send("a", [(2, 1), (3, 3)])
    assert [mean_and_count(each) for each in worker.printed(2)] == [(1, 1), (2, 2)]
    assert "fusion_overheard" not in site.server.ask("STREAM.NAMES")["streams"]


def test_keys_with_dots_keep_their_names_in_topics_and_across_a_handover(site, connect):
    keys = ["10.0.0.7", "a.b", "a..b", ".a", "a.", ".", "größe", "a*"]
    first = site.configure({"partitions": 4}).start()
    consumer = connect(site.server.mqtt_port, "out/#")
    for key in keys:
        site.send(key, [(1, 1)])
    heard = {topic: estimate["key"] for topic, estimate in consumer.take(len(keys))}
    assert heard == {f"out/{key}": key for key in keys}
    assert first.stop() == 0
    for key in keys:
        site.send(key, [(2, 3)])
    estimates = site.start().printed(len(keys))
    assert {e["key"]: mean_and_count(e) for e in estimates} == dict.fromkeys(keys, (2, 2))


def test_an_unstamped_reading_has_the_time_at_which_a_server_took_it(site):
    first = site.configure(time=None).start()
    site.send("a", [(0, 1)])
    first.printed(1)
    assert first.stop() == 0
    site.send("a", [(0, 4), (0, 4)])
    asked = {"last_by_subj": "fusion.0.a.in.a"}
    wait_until(
        lambda: "message" in (site.server.ask("STREAM.MSG.GET.fusion_readings", asked) or {})
    )
    before_its_start = time.time()
    estimates = site.start().printed(2)
    assert [mean_and_count(each) for each in estimates] == [(2.5, 2), (3, 3)]
    assert first.printed(1)[0]["time"] < estimates[0]["time"] < before_its_start


def test_a_smoother_goes_on_across_a_handover(site):
    changes = {"smooth": "3s", "process": {"noise": {"x": 1}}}
    readings = [(t, t * t % 7) for t in range(1, 21)]
    expected, _ = run(
        site.folder,
        replaying(**changes) | {"sinks": {"out": SMOOTHED_FILE}},
        log_csv="t,x\n" + "".join(f"{t},{x}\n" for t, x in readings),
    )
    first = site.configure(**changes).start()
    site.send("a", readings[:10])
    first.printed(5)
    assert first.stop() == 0
    site.send("a", readings[10:])
    before = json_lines(first.stdout)
    smoothed = (before + site.start().printed(15 - len(before)))[:15]
    assert [(each["time"], each["state"], each["covariance"]) for each in smoothed] == [
        (each["time"], each["state"], each["covariance"]) for each in expected[:15]
    ]


def test_expiry_removes_the_value_of_a_key_even_one_that_another_worker_stored(site):
    first = site.configure(keys={"expire": "10s"}).start()
    site.send("silent", [(1, 100)])
    site.send("busy", [(1, 0)])
    wait_until(lambda: site.stored().keys() == {"silent", "busy"})
    assert first.stop() == 0
    second = site.start()
    site.send("busy", [(t, 0) for t in range(2, 20)])
    wait_until(lambda: site.stored().keys() == {"busy"}, what="the value to go")
    site.send("silent", [(20, 7)])
    assert mean_and_count(second.printed(19)[-1]) == (7, 1)
    wait_until(lambda: "silent" in site.stored(), what="a new value")


def test_a_write_from_before_a_handover_is_refused(site):
    first = site.configure().start()
    site.send("a", [(1, 1)])
    wait_until(site.stored)
    stale = site.value("a")
    assert first.stop() == 0
    site.start()
    site.send("a", [(2, 3)])
    wait_until(lambda: site.value("a").revision > stale.revision)
    newer = site.value("a")

    async def write_late():
        async with load(site.config).mqtt.connected() as layout:
            await layout.states.remove(stale.key, stale.revision)
            return await layout.states.swap([stale, stale._replace(revision=0)])

    assert asyncio.run(write_late()) == [None, None]
    assert site.value("a") == newer


def test_a_worker_whose_write_is_refused_goes_on_from_what_is_stored(site):
    worker = site.configure().start()
    site.send("a", [(1, 1)])
    site.send("b", [(1, 10)])
    wait_until(lambda: len(site.stored()) == 2)
    site.settle()
    others = site.value("a")._replace(content=site.value("b").content)

    async def write_first():
        async with load(site.config).mqtt.connected() as layout:
            return await layout.states.swap([others])

    assert asyncio.run(write_first()) != [None]
    site.send("a", [(2, 20)])
    assert mean_and_count(worker.printed(4)[3]) == (15, 2)


def test_a_partition_that_is_ahead_expires_no_key_whose_readings_wait_in_another(site):
    first, keys = site.configure({"partitions": 4}, keys={"expire": "10s"}).start(), "abcdefgh"
    for key in keys:
        site.send(key, [(1, 1)])
    first.printed(len(keys))
    assert first.stop() == 0
    for t in range(2, 41):
        for key in keys:
            site.send(key, [(t, 1)])
    estimates = site.start().printed(39 * len(keys))
    assert {e["key"]: mean_and_count(e) for e in estimates} == dict.fromkeys(keys, (1, 40))


def test_the_grid_of_a_silent_key_goes_on_across_a_handover(site):
    first = site.configure(publish={"every": "200ms"}).start()
    site.send("silent", [(1, 1)])
    wait_until(site.stored)
    assert first.stop() == 0
    site.send("other", [(2, 1)])
    second = site.start()
    wait_until(lambda: second.stdout.count('"silent"') >= 3, what="its estimates")
