"""The device pipelines in configs/, on Mosquitto, with payloads shaped as the devices send them."""

import os
import time
from datetime import UTC, datetime

import pytest
from pytest import approx
from support import ROOT

NOON = datetime(2024, 7, 1, 12, tzinfo=UTC).timestamp()


@pytest.fixture
def device(broker, connect, start):
    """Starts a pipeline, and publishes to it. Gives the client and the process."""

    def run(name, messages, **variables):
        env = os.environ | {"MQTT_URL": broker.url} | variables
        client = connect(broker.port, "fusion/#")
        pipeline = start("run", ROOT / "configs" / f"{name}.yaml", env=env).says("ready")
        for topic, payload in messages:
            client.publish(topic, payload)
        return client, pipeline

    return run


def test_owntracks_weighs_fixes_by_accuracy_and_passes_over_the_last_will(device):
    def fix(second, **fields):
        return {"_type": "location", "tst": int(NOON) + second, "lat": 51.5, **fields}

    client, pipeline = device(
        "owntracks",
        [
            ("owntracks/ann/phone", fix(0, acc=5)),  # at rest on the meridian
            ("owntracks/ann/phone", {"_type": "lwt", "tst": int(NOON) - 86_400}),
            ("owntracks/ann/phone", fix(1, lon=0.01, acc=2000)),
            ("owntracks/bob/phone", fix(0, lon=1, vel=36, cog=90)),
            ("owntracks/bob/phone", fix(1, lon=1.000144, vel=36, cog=90)),
        ],
    )
    topics, (first, vague, _, moving) = zip(*client.take(4), strict=True)
    assert topics == ("fusion/ann/track",) * 2 + ("fusion/bob/track",) * 2
    assert (first["time"], first["std"]["east"]) == (NOON, approx(5))
    assert first["position"] == approx({"lat": 51.5, "lon": 0})
    assert abs(vague["state"]["east"]) < 1
    assert moving["state"]["v_east"] == approx(10, abs=0.3)
    assert pipeline.stop() == 0


def test_zigbee2mqtt_passes_over_the_bridge_and_lamps(device):
    client, pipeline = device(
        "zigbee2mqtt",
        [
            ("zigbee2mqtt/bridge/state", "online"),
            ("zigbee2mqtt/bridge/devices", '[{"temperature": 99}]'),
            ("zigbee2mqtt/lamp", {"state": "ON"}),
            ("zigbee2mqtt/cellar", {"temperature": 0, "linkquality": 87}),
            ("zigbee2mqtt/living room", {"temperature": 21.4, "humidity": 48}),
        ],
    )
    heard = dict(client.take(3))
    assert {topic: each["state"] for topic, each in heard.items()} == {
        "fusion/cellar/temperature": {"temperature": 0},
        "fusion/living room/temperature": {"temperature": 21.4},
        "fusion/living room/humidity": {"humidity": 48},
    }
    assert heard["fusion/cellar/temperature"]["time"] == approx(time.time(), abs=60)
    assert pipeline.stop() == 0
    assert "malformed" not in pipeline.stderr and "missing" not in pipeline.stderr


def test_tasmota_reads_local_time_odd_names_and_either_unit(device):
    local = {"Time": "2024-07-01T14:00:00"}
    probes = {"DS18B20-1": {"Temperature": 21}, "DS18B20-2": {"Temperature": 22}}
    client, pipeline = device(
        "tasmota",
        [
            ("tele/plug/SENSOR", local | {"ENERGY": {"Power": 3}}),
            ("tele/shed/SENSOR", local | probes | {"SDS0X1": {"PM2.5": 7.1}, "TempUnit": "C"}),
            ("tele/barn/SENSOR", local | {"DS18B20-2": {"Temperature": 50}, "TempUnit": "F"}),
        ],
        TASMOTA_ZONE="Europe/Berlin",
    )
    heard = dict(client.take(3))
    assert {each["time"] for each in heard.values()} == {NOON}
    assert heard["fusion/shed/temperature"]["state"]["celsius"] == approx(21.5, abs=0.01)
    assert heard["fusion/barn/temperature"]["state"]["celsius"] == approx(10, abs=0.01)
    assert heard["fusion/shed/dust"]["state"] == {"pm25": 7.1}
    assert pipeline.stop() == 0


def test_esphome_fuses_bare_numbers_and_skips_nan(device):
    topic = "porch/sensor/temperature/state"
    other = ("porch/sensor/humidity/state", "80")
    client, pipeline = device("esphome", [(topic, "21.0"), (topic, "nan"), other, (topic, "22.0")])
    _, (output, last) = client.take(2)
    assert output == "fusion/porch/temperature"
    assert last["state"]["temperature"] == approx(21.5, abs=0.05)
    assert pipeline.stop() == 0


def test_things_stack_takes_an_absent_value_for_zero_on_its_own_port_only(device):
    def up(name, **uplink):
        stamp = "2024-07-01T12:00:00.123456789Z"
        return f"v3/farm@ttn/devices/{name}/up", {"received_at": stamp, "uplink_message": uplink}

    _, pipeline = device(
        "things-stack",
        [
            up("status", f_port=2, decoded_payload={"battery": 3.1}),
            up("undecoded", f_port=1, frm_payload="AAE="),
            up("frozen", f_port=1, decoded_payload={}),
            up("cool", f_port=1, decoded_payload={"temperature": 4.5}),
        ],
    )
    estimates = pipeline.printed(2)
    assert {e["key"]: e["state"]["temperature"] for e in estimates} == {"frozen": 0, "cool": 4.5}
    assert estimates[0]["time"] - NOON == approx(0.123457, abs=1e-6)
    assert pipeline.stop() == 0
