"""Many keys: their limit, their expiry and their topics."""

import pytest
from builders import feed, level, replaying, write

import fusion


def test_a_hundred_thousand_keys_each_keep_their_own_belief():
    target = fusion.Filter(level(keys={"expire": "1h"}))
    for k in range(100_000):
        target.step("s", {"x": k}, time=k / 1000, key=str(k))
    for k in (0, 5, 99_999):
        assert feed(target, [(100, k + 2)], key=str(k))[0].mean == pytest.approx([k + 1])


def test_past_the_limit_new_keys_are_refused_and_known_ones_go_on():
    target = fusion.Filter(level(keys={"limit": 2}))
    feed(target, [(0, "unavailable")], key="junk")
    taken = [key for t, key in enumerate("abcabc") if feed(target, [(t, 1)], key=key)]
    assert taken == list("abab")
    assert target.counts["s"] == {"invalid": 1, "initialized": 2, "fused": 2, "too_many_keys": 2}


def test_a_key_that_returns_after_its_expiry_is_new():
    estimates = feed(fusion.Filter(level(keys={"expire": 10})), [(0, 1), (10, 3), (21, 9)])
    assert [e.status for e in estimates] == ["initialized", "fused", "initialized"]
    assert estimates[-1].state == {"x": 9}


@pytest.mark.parametrize("first", [11, 10_000])
def test_an_expired_key_makes_room(first):
    target = fusion.Filter(level(keys={"limit": 1, "expire": 10}))
    feed(target, [(0, 1)] * 5, key="old")
    assert len(feed(target, [(first + k / 10, 1) for k in range(10)], key="new")) >= 8


@pytest.mark.parametrize("every", [1, 100])
def test_keys_that_are_heard_once_never_fill_the_fleet(every):
    target = fusion.Filter(level(keys={"limit": 20, "expire": 10}))
    for k in range(200):
        feed(target, [(k * every, 1)], key=str(k))
    assert target.counts["s"] == {"initialized": 200}


@pytest.mark.parametrize("offset", [-1e9, 1e6])
@pytest.mark.parametrize("burst", [1, 5])
def test_a_device_on_another_clock_expires_nobody(offset, burst):
    target = fusion.Filter(level(keys={"expire": 10}))
    for t in range(1_700_000_000, 1_700_000_050):
        feed(target, [(t, 1)], key="right")
        feed(target, [(t + offset + k / 8, 1) for k in range(burst)], key="wrong")
    assert target.counts["s"] == {"initialized": 2, "fused": 50 * (1 + burst) - 2}


def test_history_is_bounded_by_count():
    target = fusion.Filter(level(late="1h", history=10))
    feed(target, [(t, 1) for t in range(100)])
    assert [len(feed(target, [(t, 1)])) for t in (95.5, 50.5)] == [1, 0]


def test_a_key_cannot_reshape_a_topic_on_a_real_broker(tmp_path, broker, connect, start):
    config = replaying(sink={"type": "mqtt", "topic": "out/{key}/x"})
    config["sources"]["log"] = {"type": "mqtt", "topic": "in", "time": "t", "key": "id"}
    running = start("run", write(tmp_path, config | {"mqtt": {"url": broker.url}})).says("ready")
    client, levels = connect(broker.port, "out/+/x"), {"a/b": "a%2Fb", "+": "%2B", "#": "%23"}
    for key in levels:
        client.publish("in", {"t": 1, "id": key, "x": 1})
    assert [(topic, estimate["key"]) for topic, estimate in client.take(3)] == [
        (f"out/{text}/x", key) for key, text in levels.items()
    ]
    assert running.stop() == 0
