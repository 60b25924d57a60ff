"""Each quick way gives just what the plain way gives."""

import json
import math

import paho.mqtt.client as paho
import pytest
from builders import feed, level, make
from hypothesis import given
from hypothesis import strategies as st
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

import fusion
from fusion.formats.jsonl import JsonEncoder
from fusion.formats.stamps import parse_numbers, parse_stamp
from fusion.mqtt import packets


def test_a_batch_of_estimates_has_the_bytes_of_each_alone():
    odd = 'a%b,"\x01'
    part = {"model": "x", "std": 1}
    sensors = {"s": {"measure": {"x": {"std": 1e-9}, odd: part}}, "100%": {"measure": {odd: part}}}
    state = {"x": {}, "v": {"initial": 1e22, "std": 3}}
    target = fusion.Filter(level(state=state, sensors=sensors, process={"noise": {"x": 1}}))
    estimates = []
    for k in range(200):
        fields = {"x": k / 7, odd: math.nan if k == 150 else -k}
        time = 1.7e9 + k / 10 - 0.55 * (k == 120)
        estimates += target.step(
            ["s", "100%"][k % 3 == 1], fields, time=time, key=[None, odd][k % 2]
        )
    alone = [JsonEncoder().encode([each]) for each in estimates]
    assert [json.loads(line) for line in alone] == [
        json.loads(json.dumps(e.fields)) for e in estimates
    ]
    for part in (slice(None), slice(10, 100), slice(12, 100, 3)):
        assert JsonEncoder().encode(estimates[part]) == b"".join(alone[part])


@given(
    st.sampled_from([0, 2.2e6, 1.7e9, 9.1e9, 1e11, 1.7e12, 1.7e15, 1.7e18]),
    st.lists(st.floats(-10, 1e5) | st.integers(0, 10**5), min_size=1, max_size=5),
    st.sampled_from([None, 1, 10**6, 10**9, 86_400 * 10**9]),
)
def test_a_column_of_times_is_read_as_each_is(base, offsets, unit):
    values = [(int(base) if isinstance(each, int) else base) + each for each in offsets]
    if (stamps := parse_numbers(values, unit)) is not None:
        assert stamps == [parse_stamp(value, unit) for value in values]


def test_only_plain_numbers_are_read_by_the_column():
    assert parse_numbers([1, 2.5], None) == [1_000_000_000, 2_500_000_000]
    for odd in (True, "3", None, math.nan, math.inf):
        assert parse_numbers([1, odd, 2], None) is None


@pytest.mark.parametrize("size", [0, 120, 20_000, 2_100_000])
@pytest.mark.parametrize("version", [paho.MQTTv311, paho.MQTTv5])
def test_packets_are_those_of_paho(size, version):
    client, sent, payload = (
        paho.Client(paho.CallbackAPIVersion.VERSION2, protocol=version),
        [],
        bytes(size),
    )
    client._sock, version_5 = object(), version == paho.MQTTv5
    client._packet_queue = lambda _, packet, *__: sent.append(bytes(packet)) or 0
    properties = Properties(PacketTypes.PUBLISH)
    properties.ContentType = "x" * 200
    mid = client.publish("é/a", payload, 1, True).mid
    client.publish("b", payload, 0, False, properties if version_5 else None)
    client._sock = None
    assert packets.publish("é/a", payload, mid, retain=True, version_5=version_5) == sent[0]
    read = [
        packets.read_publish(each[0], each[slice(*packets.span(each, 1))], version_5=version_5)
        for each in sent
    ]
    assert read == [("é/a", payload, 1, True, mid), ("b", payload, 0, False, 0)]


def test_a_follower_gives_what_step_gives():
    text = """
        type: ekf
        state: {x: {}, v: {initial: 0, std: 1}}
        process: {derivative: {x: v, v: -sin(v)}, noise: {v: 0.1}}
        sensors: {s: {measure: {x: {std: 0.5}}, gate: {sigma: 3}}}
    """
    values = [0.1, 0.3, 40, 0.2, *[90.0] * 7]
    expected, follower = (
        feed(make(text), [(k / 4, x) for k, x in enumerate(values)]),
        make(text).follow(),
    )
    assert [follower.step(0.25 * (k > 0), x) for k, x in enumerate(values)] == [
        e.status for e in expected
    ]
    assert {"initialized", "gated", "reset"} < {each.status for each in expected}
    assert follower.estimate.fields == expected[-1].fields
    assert follower.step(1, math.nan) == "invalid"
    with pytest.raises(ValueError, match="a number for each of x"):
        follower.step(1, 2, 3)
    with pytest.raises(ValueError, match="zero or more"):
        follower.step(-1, 2)
