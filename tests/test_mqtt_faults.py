"""What goes wrong with a broker, and with the topics on it."""

import asyncio

import pytest
from builders import write
from live import ignore, live, read_packet, read_version, welcome

from fusion.config.loader import load_plan
from fusion.errors import ConfigError
from fusion.mqtt import link
from fusion.mqtt.session import Identity, Session
from fusion.pipeline import unheard

NOBODY = Identity("nobody", False, None)
STORE = {"store": "state.db"}
with_and_without_a_store = pytest.mark.parametrize("store", [{}, STORE], ids=["plain", "stored"])


@pytest.fixture(autouse=True)
def short_pauses(monkeypatch):
    monkeypatch.setattr(link, "LONGEST_PAUSE", 0.1)


@pytest.fixture
def durable(tmp_path, new_broker):
    settings = ["allow_anonymous true", "persistence true", f"persistence_location {tmp_path}/"]
    return new_broker(*settings).start()


def restart(broker, hosted):
    before = hosted.log.count(": connected")
    broker.stop()
    hosted.until(lambda: not any(hosted.plan.mqtt.connections.values()))
    broker.start()
    hosted.says(": connected", before + 1)


@with_and_without_a_store
def test_a_broker_that_is_absent_at_start_is_waited_for(new_broker, host, connect, store):
    broker = new_broker()
    assert host(live(broker.url) | store).says("Trying again").stop() is None
    hosted = host(live(broker.url) | store).says("Trying again")
    broker.start()
    hosted.ready()
    client = connect(broker.port, "out/#")
    client.publish("in/a", {"t": 1, "x": 4})
    assert client.take(1)[0][1]["state"] == {"x": 4}


@pytest.mark.parametrize("version", ["3.1.1", "5"])
def test_with_a_store_a_restart_with_readings_in_flight_loses_none(durable, host, connect, version):
    config = live(durable.url, mqtt={"version": version}) | STORE
    hosted, count = host(config).ready(), 1500
    client = connect(durable.port)
    for k in range(count):
        client.publish("in/a", {"t": k, "x": k})
    hosted.counts("log", "sent", 50)
    restart(durable, hosted)
    hosted.counts("out", "written", count)
    assert hosted.stop() is None
    assert hosted.count("f", "fused") == count - 1
    assert hosted.count("out", "written") == count


def test_without_a_store_all_that_was_fused_before_a_restart_is_published(broker, host, connect):
    hosted, client = host(live(broker.url)).ready(), connect(broker.port)
    for k in range(1500):
        client.publish("in/a", {"t": k, "x": k})
    hosted.counts("log", "sent", 50)
    restart(broker, hosted)
    assert hosted.stop() is None
    assert hosted.count("out", "written") == hosted.count("f", "fused") + 1


@pytest.mark.parametrize("scheme", ["mqtt", "mqtts", "ws"])
def test_a_broker_that_never_answers_is_named_and_tried_again(scripted, host, scheme):
    server = scripted(ignore)
    hosted = host(live(f"{scheme}://127.0.0.1:{server.port}", mqtt={"timeout": "100ms"}))
    hosted.says("did not answer").until(lambda: len(server.connections) > 2)
    assert hosted.stop() is None


def test_a_broker_that_never_answers_a_subscription_is_named(scripted, host):
    def serve(connection):
        read_version(connection)
        connection.sendall(b"\x20\x03\0\0\0")
        ignore(connection)

    assert host(live(scripted(serve).url, mqtt={"timeout": 0.1})).says("not answer").stop() is None


def test_a_broker_that_falls_silent_is_given_up_by_its_own_keepalive(scripted, host):
    def serve(connection):
        read_version(connection)
        connection.sendall(b"\x20\x06\0\0\x03\x13\0\x01")  # Server Keep Alive: 1 s
        connection.sendall(b"\x90\x04" + read_packet(connection)[1][:2] + b"\0\x01")
        ignore(connection)

    config = live(scripted(serve).url, mqtt={"keepalive": "1h"}) | {"sinks": {}}
    host(config).ready().says("connection was lost")


@pytest.mark.parametrize("turns", range(3))
async def test_a_stop_that_meets_the_brokers_greeting_ends_the_connection(
    tmp_path, scripted, monkeypatch, turns
):
    def cancel(turns):
        return loop.call_soon(cancel, turns - 1) if turns else running.cancel()

    loop, greeted = asyncio.get_running_loop(), Session._greeted
    monkeypatch.setattr(Session, "_greeted", lambda *given: (greeted(*given), cancel(turns)))
    server = scripted(lambda connection: welcome(connection, read_version(connection)))
    plan = load_plan(write(tmp_path, live(server.url) | {"sinks": {}}))
    running = asyncio.create_task(plan.mqtt._hold(plan.mqtt.intake, NOBODY, version_5=True))
    await asyncio.wait([running], timeout=30)
    assert running.cancelled()


@pytest.mark.parametrize(("version", "code"), [("3.1.1", 0x80), ("5", 0x87)])
def test_a_refused_subscription_is_named(scripted, host, version, code):
    server = scripted(lambda connection: welcome(connection, read_version(connection), code))
    failure = host(live(server.url, mqtt={"version": version})).failure()
    assert "the subscription to 'in/+' is not allowed" in failure


@pytest.mark.parametrize(("qos", "store"), [(1, {}), (1, STORE), (2, {})])
def test_a_refused_publish_is_named_and_holds_up_no_other(
    tmp_path, new_broker, host, connect, qos, store
):
    (tmp_path / "acl").write_text("topic readwrite in/#\ntopic readwrite out/b\n")
    broker = new_broker("allow_anonymous true", f"acl_file {tmp_path / 'acl'}").start()
    hosted = host(live(broker.url, sink={"qos": qos}) | store).ready()
    client = connect(broker.port, "out/b")
    for key in "ab":
        client.publish(f"in/{key}", {"t": 1, "x": 1})
    client.take(1)
    assert hosted.stop() is None
    assert "refused to publish on 'out/a': Not authorized" in hosted.log
    assert (hosted.count("out", "refused"), hosted.count("out", "written")) == (1, 1)


@pytest.mark.parametrize("version", ["3.1.1", "5"])
def test_a_shared_client_id_is_named_as_the_cause_of_flapping(broker, host, version):
    config = live(broker.url, mqtt={"client_id": "twin", "version": version})
    twins = [host(config).ready(), host(config)]
    twins[0].says("another process with the same client id, 'twin")
    assert [twin.stop() for twin in twins] == [None, None]


@with_and_without_a_store
@pytest.mark.parametrize("time", ["t", None])
def test_a_retained_reading_is_fused_once(durable, host, connect, store, time):
    connect(durable.port).publish("in/a", {"t": 1, "x": 10}, retain=True).wait_for_publish(30)
    config = live(durable.url, {"time": time}) | store
    hosted = host(config).counts("out", "written", 1)
    restart(durable, hosted)
    if store:
        hosted.stop()
        hosted = host(config).ready()
    client = connect(durable.port, "out/#")
    client.publish("in/a", {"t": 2, "x": 20})
    while (estimate := client.take(1)[0][1])["state"] == {"x": 10}:
        pass
    assert estimate["state"]["x"] == pytest.approx(15)


@with_and_without_a_store
@pytest.mark.parametrize("version", ["3.1.1", "5"])
def test_overlapping_subscriptions_give_one_update(broker, host, connect, store, version):
    config = live(broker.url, {"time": None}, mqtt={"version": version}) | store
    config["sources"]["all"] = {"type": "mqtt", "topic": "in/#"}
    hosted, client = host(config).ready(), connect(broker.port, "out/#")
    for x in (10, 20, 60):
        client.publish("in/a", {"x": x})
    assert [e["state"]["x"] for _, e in client.take(3)] == pytest.approx([10, 15, 30])
    assert hosted.stop() is None
    assert hosted.count("log", "sent") == hosted.count("all", "sent") == 3


def test_topics_left_in_the_session_by_an_older_config_are_ignored(broker, host, connect):
    host(live(broker.url, {"topic": "old/{key}"}) | STORE).ready().stop()
    client = connect(broker.port, "out/#")
    for k in range(50):
        client.publish("old/a", {"t": k, "x": 100}).wait_for_publish(30)
    hosted = host(live(broker.url) | STORE).ready()
    client.publish("in/a", {"t": 1, "x": 4})
    assert client.take(1)[0][1]["state"] == {"x": 4}
    client.publish("old/a", {"t": 99, "x": 100})
    client.publish("in/a", {"t": 2, "x": 6})
    assert client.take(1)[0][1]["state"] == {"x": 5}
    assert hosted.count("mqtt", "unmatched") == 50


@pytest.mark.parametrize(
    ("reads", "writes"),
    [("in/{key}", "in/{key}"), ("{key}/#", "{key}/pose"), ("+/{key}", "{filter}/{key}")],
)
def test_an_output_topic_that_the_input_would_match_is_caught_at_load(tmp_path, reads, writes):
    config = live("mqtt://127.0.0.1", {"topic": reads}, {"topic": writes})
    with pytest.raises(ConfigError, match=r"yaml:\d+: sinks.out.topic: the source 'log'"):
        load_plan(write(tmp_path, config))


def test_a_sensor_that_was_never_heard_is_named_with_its_topic(broker, host, connect, monkeypatch):
    config = live(broker.url)
    config["sources"]["other"] = {"type": "mqtt", "topic": "misspelt/{key}"}
    config["filters"]["f"]["sensors"]["mute"] = {"input": "other", "measure": {"x": {"std": 1}}}
    warning = "f.mute has never been heard: nothing has come on the topic misspelt/{key}\n"
    hosted = host(config).ready()
    connect(broker.port).publish("in/a", {"t": 1, "x": 1})
    hosted.counts("out", "written", 1).stop()
    assert hosted.log == warning
    monkeypatch.setattr(unheard, "PATIENCE", 0)
    host(config).says(warning)
