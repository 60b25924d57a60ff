"""Kill the process at seeded moments under load. FUSION_KILLS=100 makes it a long run."""

import json
import math
import os
import random
import signal

import pytest
from builders import section, write
from support import fusion, json_lines, wait_until

KILLS = int(os.environ.get("FUSION_KILLS", "4"))
SEED = int(os.environ.get("FUSION_SEED", "0"))
KEYS, TICKS = 5, 50
"""A round has so many ticks, and each tick a control and a reading for every key."""

PIPELINE = """
    store: state.db
    sources:
      wheels: {type: mqtt, topic: "wheels/{key}", time: t}
      radio: {type: mqtt, topic: "radio/{key}", time: t}
    filters:
      f:
        type: ekf
        state: {x: {}, slip: {initial: 0, std: 0.1}}
        controls: {odometry: {input: wheels, values: {v: msg.v}}}
        process: {derivative: {x: v * (1 - slip)}, noise: {v: 0.1, slip: 0.001}}
        sensors:
          range: {input: radio, measure: {x: {std: 0.5}}, gate: {sigma: 3}, adapt: true}
        smooth: 1s
    sinks:
      out: {type: mqtt, inputs: [f, f.smoothed], topic: "out/{key}"}
"""


def rounds(draws):
    """Lists of messages, with outliers, late readings, and jumps that restart a key."""
    for number in range(KILLS + 1):
        messages = []
        for tick in range(number * TICKS, (number + 1) * TICKS):
            for key in range(KEYS):
                t = tick / 10
                x = math.sin(t) + draws.gauss(0, 0.3) + 40 * (draws.random() < 0.03)
                x += 100 * ((tick + 17 * key) // 120)
                stamp = t + 0.05 - 0.32 * (draws.random() < 0.1)
                messages.append((f"wheels/r{key}", {"t": 1.7e9 + t, "v": math.cos(t)}))
                messages.append((f"radio/r{key}", {"t": 1.7e9 + stamp, "x": x}))
        yield messages


class Site:
    """A broker that persists, devices, a consumer, and the pipeline's folder."""

    def __init__(self, folder, new_broker, connect):
        folder.mkdir()
        settings = "allow_anonymous true", "persistence true", f"persistence_location {folder}/"
        self.broker = new_broker(*settings).start()
        self.config = write(folder, section(PIPELINE) | {"mqtt": {"url": self.broker.url}})
        self.devices, self.heard = connect(self.broker.port), []
        self.consumer = connect(self.broker.port, "out/#", session="consumer")

    def send(self, messages):
        wait_until(self.devices.subscribed.is_set)
        sent = [self.devices.publish(*message) for message in messages]
        wait_until(lambda: all(each.is_published() for each in sent), what="the broker")

    def await_more(self, count):
        """Blocks, since polling would let the chosen moment pass."""
        self.heard += [self.consumer.received.get(timeout=60) for _ in range(count)]

    def finish(self, running):
        """Gives every estimate by its id, and the stored beliefs."""
        self.send([("radio/last", {"t": 1.7e9, "x": 0})])
        while not self.heard or self.heard[-1].topic != "out/last":
            self.await_more(1)
        assert running.stop() == 0
        self.send([("out/end", {})])
        while self.heard[-1].topic != "out/end":
            self.await_more(1)
        estimates = {}
        for message in self.heard[:-1]:
            estimate = json.loads(message.payload)
            assert estimates.setdefault(estimate["id"], estimate) == estimate
        return estimates, json_lines(fusion("store", "list", self.config).stdout)


@pytest.mark.timeout(120 + 20 * KILLS)
def test_kills_and_broker_restarts_change_no_belief_and_lose_no_estimate(
    tmp_path, new_broker, connect, start
):
    draws = random.Random(SEED)
    *loads, last = rounds(draws)

    site = Site(tmp_path / "disturbed", new_broker, connect)
    running, restarts = start("run", site.config).says("ready"), 0
    for number, load in enumerate(loads):
        site.await_more(site.consumer.received.qsize())
        sent = [site.devices.publish(*message) for message in load]
        site.await_more(draws.randrange(1, KEYS * TICKS // 2))
        if number % 4 == 1:
            # Held still, so that it has readings in flight once the broker has the whole round.
            running.process.send_signal(signal.SIGSTOP)
            wait_until(lambda sent=sent: all(each.is_published() for each in sent))
            running.process.send_signal(signal.SIGCONT)
            site.broker.stop()
            site.broker.start()
            restarts += 1
            if draws.random() < 0.5:
                running.says(": connected")
        assert running.stop(signal.SIGKILL) == -signal.SIGKILL
        wait_until(lambda sent=sent: all(each.is_published() for each in sent))
        wait_until(site.devices.subscribed.is_set)
        if number % 4 == 3:  # Once more, while it recovers.
            start("run", site.config).says("restored").stop(signal.SIGKILL)
        running = start("run", site.config).says("ready")
    site.send(last)
    estimates, beliefs = site.finish(running)

    calm = Site(tmp_path / "calm", new_broker, connect)
    running = start("run", calm.config).says("ready")
    for load in (*loads, last):
        calm.send(load)
    expected, expected_beliefs = calm.finish(running)

    assert {each["status"] for each in expected.values()} >= {"fused", "gated", "reset", "smoothed"}
    assert len(expected) == len(calm.heard) - 1, "two estimates share an id"
    assert beliefs == expected_beliefs
    assert estimates.keys() == expected.keys()
    assert estimates == expected
    repeats = len(site.heard) - len(calm.heard)
    print(
        f"{KILLS} kills, {restarts} broker restarts, {len(expected)} estimates, {repeats} repeats"
    )
