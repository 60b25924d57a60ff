"""TLS, WebSockets, passwords, the versions of MQTT and the status topic."""

import signal
import subprocess

import pytest
import trustme
from builders import write
from live import live, read_version, welcome
from support import free_port, fusion, is_listening, wait_until

from fusion.config.loader import load_plan
from fusion.errors import ConfigError

WEBSOCKETS = ["protocol websockets", "socket_domain ipv4"]
TRUSTING = {"tls": {"ca": "ca.pem"}}


@pytest.fixture
def tls(tmp_path):
    """Writes a private CA's files, and gives a listener's settings for a host name."""
    authority = trustme.CA()
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    for name, issuer in [("client", authority), ("stranger", trustme.CA())]:
        issued = issuer.issue_cert("fusion.example")
        issued.cert_chain_pems[0].write_to_path(tmp_path / f"{name}.pem")
        issued.private_key_pem.write_to_path(tmp_path / f"{name}.key")

    def settings(name="127.0.0.1"):
        both = tmp_path / "server.pem"
        authority.issue_cert(name).private_key_and_cert_chain_pem.write_to_path(both)
        return [f"cafile {tmp_path / 'ca.pem'}", f"certfile {both}", f"keyfile {both}"]

    return settings


@pytest.fixture
def listen(new_broker):
    """A broker with a second listener of these settings, and that listener's port."""

    def make(*settings):
        port = free_port()
        broker = new_broker("allow_anonymous true", f"listener {port} 127.0.0.1", *settings).start()
        wait_until(lambda: is_listening(port))
        return broker, port

    return make


def assert_it_fuses(hosted, client, count=3, padding=0):
    hosted.ready()
    for k in range(count):
        client.publish("in/a", {"t": k, "x": k, "padding": "-" * padding * (k % 100 == 1)})
    assert client.take(count)[-1][1]["state"]["x"] == pytest.approx((count - 1) / 2)
    assert hosted.stop() is None
    assert "Trying again" not in hosted.log


@pytest.mark.parametrize("version", ["3.1.1", 5])
@pytest.mark.parametrize("scheme", ["mqtt", "mqtts", "ws", "wss"])
def test_every_transport_carries_a_burst_with_large_messages(
    listen, tls, host, connect, scheme, version
):
    is_secure = scheme in ("mqtts", "wss")
    broker, port = listen(*WEBSOCKETS * scheme.startswith("ws"), *tls() * is_secure)
    mqtt = {"version": version} | (TRUSTING if is_secure else {})
    hosted = host(live(f"{scheme}://127.0.0.1:{port}", mqtt=mqtt))
    assert_it_fuses(hosted, connect(broker.port, "out/#"), count=300, padding=200_000)


@pytest.mark.parametrize("scheme", ["mqtts", "wss"])
@pytest.mark.parametrize(
    ("name", "mqtt", "cause"),
    [("other.example", TRUSTING, "mismatch"), ("127.0.0.1", {}, "certificate")],
)
def test_a_wrong_host_name_or_an_unknown_ca_is_refused(
    listen, tls, host, scheme, name, mqtt, cause
):
    _, port = listen(*WEBSOCKETS * (scheme == "wss"), *tls(name))
    failure = host(live(f"{scheme}://127.0.0.1:{port}", mqtt=mqtt)).failure()
    assert cause in failure.partition("not trusted")[2]


def test_tls_settings_secure_a_plain_url(listen, tls, host, connect):
    broker, port = listen(*tls())
    hosted = host(live(f"mqtt://127.0.0.1:{port}", mqtt=TRUSTING))
    assert_it_fuses(hosted, connect(broker.port, "out/#"))


def test_a_client_certificate_is_presented_and_its_lack_is_named(listen, tls, host, connect):
    broker, port = listen(*tls(), "require_certificate true")

    def presenting(name):
        files = {"cert": f"{name}.pem", "key": f"{name}.key"} if name else {}
        return host(live(f"mqtts://127.0.0.1:{port}", mqtt={"tls": {"ca": "ca.pem"} | files}))

    for name in [None, "stranger"]:
        assert "client certificate" in presenting(name).failure()
    assert_it_fuses(presenting("client"), connect(broker.port, "out/#"))


def test_a_plain_connection_to_a_tls_port_is_explained(listen, tls, host):
    host(live(f"mqtt://127.0.0.1:{listen(*tls())[1]}")).says("TLS")


@pytest.mark.parametrize(
    ("mqtt", "words"),
    [
        ({"tls": {"ca": "absent.pem"}}, "mqtt.tls.ca: there is no file"),
        ({"tls": {"ca": "client.key"}}, "a certificate in PEM"),
        ({"tls": {"cert": "client.pem", "key": "stranger.key"}}, "its own key"),
        ({"username": "me", "password_file": "absent"}, "mqtt.password_file: .* cannot be read"),
    ],
)
def test_unusable_files_are_named_at_load(tmp_path, tls, mqtt, words):
    with pytest.raises(ConfigError, match=words):
        load_plan(write(tmp_path, live("mqtt://127.0.0.1", mqtt=mqtt)))


@pytest.mark.parametrize("version", ["3.1.1", "5"])
def test_a_password_comes_from_a_file_and_a_wrong_one_is_named(tmp_path, new_broker, host, version):
    users = tmp_path / "users"
    subprocess.run(["mosquitto_passwd", "-b", "-c", users, "me", "pass word"], check=True)
    broker = new_broker(f"password_file {users}").start()
    config = live(broker.url, mqtt={"username": "me", "password_file": "pw", "version": version})
    (tmp_path / "pw").write_bytes(b"pass word\r\n")
    assert host(config).ready().stop() is None
    (tmp_path / "pw").write_text("hunter2")
    failure = host(config).failure()
    assert "Check the username and password" in failure
    assert "hunter2" not in failure


@pytest.mark.parametrize(
    "mqtt",
    [
        {"url": "htp://me:hunter2@127.0.0.1"},
        {"url": "mqtt://me:hunter2/x@127.0.0.1"},
        {"url": "mqtt://me:hunter2#x@127.0.0.1"},
        {"url": "mqtt://me:12?hunter2@127.0.0.1"},
        {"url": ["mqtt://me:hunter2@127.0.0.1"]},
        {"username": "me", "password": ["hunter2"]},
        {"username": "me", "password": "hunter2", "password_file": "pw"},
        {"username": "me", "pasword": "hunter2"},
        {"password": "hunter2"},
        {"tls": {"key_password": {"a": "hunter2"}}},
        "mqtt://me:hunter2@127.0.0.1",
    ],
)
def test_a_config_error_shows_no_secret(tmp_path, mqtt):
    with pytest.raises(ConfigError) as caught:
        load_plan(write(tmp_path, live("") | {"mqtt": mqtt}))
    assert "hunter2" not in str(caught.value)


def test_no_command_shows_or_stores_a_secret(tmp_path, listen, start):
    _, port = listen(*WEBSOCKETS)
    config = live(f"ws://me:hunter2@127.0.0.1:{port}/mqtt?token=hunter2") | {"store": "state.db"}
    path = write(tmp_path, config)
    running = start("run", path, "--record", "log.jsonl")
    checked = fusion("check", path)
    assert running.says("ready").stop() == checked.returncode == 0
    assert "hunter2" not in checked.stdout + checked.stderr
    assert [file for file in tmp_path.iterdir() if b"hunter2" in file.read_bytes()] == [path]


@pytest.mark.parametrize("refusal", [b"\x20\x02\x00\x01", b""], ids=["says so", "hangs up"])
def test_a_broker_without_mqtt_5_is_spoken_to_in_3_1_1(scripted, host, refusal):
    def serve(connection):
        if read_version(connection) == 5:
            connection.sendall(refusal)
        else:
            welcome(connection, 4)

    server = scripted(serve)
    assert host(live(server.url)).ready().log == ""
    insisting = host(live(server.url, mqtt={"version": "5"})).says("Trying again")
    assert not insisting.runner.ready.is_set()


def test_a_broker_that_was_only_going_down_is_spoken_to_in_5_again(scripted, host):
    versions = []

    def serve(connection):
        versions.append(version := read_version(connection))
        if len(versions) == 2:
            connection.sendall(b"\x20\x02\x00\x03")  # unavailable
        elif len(versions) > 2:
            welcome(connection, version)

    host(live(scripted(serve).url) | {"sinks": {}}).ready()
    assert versions == [5, 4, 5]


@pytest.mark.parametrize(("version", "ending"), [("5", signal.SIGKILL), ("3.1.1", signal.SIGTERM)])
def test_the_status_topic_tells_of_a_stop_and_of_a_crash(
    tmp_path, broker, connect, start, version, ending
):
    config = live(broker.url, mqtt={"status": "status/f", "version": version})
    watcher = connect(broker.port, "status/#")
    running = start("run", write(tmp_path, config)).says("ready")
    assert watcher.received.get(timeout=30).payload == b"online"
    assert connect(broker.port, "status/#").received.get(timeout=30).payload == b"online"
    running.stop(ending)
    assert watcher.received.get(timeout=30).payload == b"offline"
    assert connect(broker.port, "status/#").received.get(timeout=30).payload == b"offline"
