"""What a user meets in setting a cluster up: refusals, topics, commands, credentials and TLS."""

import asyncio
import base64
import json
import signal
import socket
import subprocess
import sys
from collections import Counter
from contextlib import suppress

import nats
import pytest
import trustme
from builders import write
from live import live
from nats_support import Server
from support import free_port, fusion, wait_until

from fusion.cluster.agreement import differences
from fusion.cluster.spread import spread
from fusion.cluster.subjects import subject_of, topic_of
from fusion.config.loader import load_plan
from fusion.errors import ConfigError

LOGIN = {"username": "me", "password": "s3cret word"}
ASKS_LOGIN = 'authorization { user: me, password: "s3cret word" }'
TRUSTING = {"tls": {"ca": "ca.pem"}}


def clustered(url=None, source=None, sink=None, cluster=None, **changes):
    url = url or f"nats://127.0.0.1:{free_port()}"
    config = live("", source, sink, **changes)
    del config["mqtt"]
    return config | {"cluster": {"url": url, "partitions": 2} | (cluster or {})}


def with_std(std):
    return {"s": {"measure": {"x": {"std": std}}}}


def with_second_source(topic, **options):
    config = clustered(**options)
    config["sources"]["more"] = {"type": "mqtt", "topic": topic, "time": "t"}
    config["filters"]["f"]["sensors"]["more"] = {"input": "more"} | with_std(1)["s"]
    return config


def refusal(folder, config, **files):
    with pytest.raises(ConfigError) as caught:
        load_plan(write(folder, config, **files))
    return str(caught.value)


def mean_after(client, time, x):
    client.publish("in/a", {"t": time, "x": x})
    return client.take(1)[0][1]["state"]["x"]


@pytest.fixture
def serve(tmp_path, cleanup):
    return lambda *settings, **options: cleanup.enter_context(
        Server(tmp_path, *settings, **options)
    )


@pytest.fixture
def server(serve):
    return serve()


@pytest.fixture
def tls(tmp_path):
    """Writes a private CA's files, and gives a server's setting for a host name."""
    authority = trustme.CA()
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    for name, issuer in [("client", authority), ("stranger", trustme.CA())]:
        both = issuer.issue_cert("fusion.example").private_key_and_cert_chain_pem
        both.write_to_path(tmp_path / f"{name}.pem")

    def setting(name="127.0.0.1", verify="false"):
        both, ca = tmp_path / "server.pem", tmp_path / "ca.pem"
        authority.issue_cert(name).private_key_and_cert_chain_pem.write_to_path(both)
        files = f'cert_file: "{both}", key_file: "{both}", ca_file: "{ca}"'
        return f"tls {{ {files}, verify: {verify} }}"

    return setting


@pytest.mark.parametrize(
    ("config", "words"),
    [
        (clustered(source={"topic": "in", "key": "id"}), "key is only in the payload"),
        (clustered(source={"topic": "in/+"}, sink={"topic": "out"}), "joins all devices"),
        (clustered() | {"store": "state.db"}, "Leave `store` out"),
        (with_second_source("{key}/a"), "in/{key} and {key}/a overlap"),
        (clustered(source={"topic": "my devices/{key}"}), "log.topic: NATS cannot carry"),
        (clustered(source={"topic": "in/*/{key}"}), "log.topic: NATS cannot carry"),
        (clustered(sink={"topic": "my estimates/{key}"}), "out.topic: NATS cannot carry"),
        (clustered(cluster={"name": "a.b"}), "cluster.name"),
        (clustered(cluster={"partitions": 0}), "cluster.partitions"),
        (clustered(cluster={"credentials": "absent"}), "cluster.credentials: there is no file"),
        (clustered(cluster={"credentials": "pipeline.yaml"}), "is not a `.creds` file"),
        (clustered(cluster={"tls": {"ca": "absent"}}), "cluster.tls.ca: there is no file"),
        (clustered() | {"cluster": {}}, "url"),
    ],
)
def test_what_a_cluster_cannot_run_is_refused_at_load(tmp_path, config, words):
    assert words in refusal(tmp_path, config)


def test_a_source_that_is_not_mqtt_is_refused_at_load(tmp_path):
    config = clustered()
    config["sources"]["log"] = {"type": "replay", "path": "log.csv", "time": "t", "key": "id"}
    assert "reads only MQTT sources" in refusal(tmp_path, config, log_csv="t,id,x\n0,a,1\n")


@pytest.mark.parametrize(
    ("cluster", "words"),
    [
        ({"url": "mqtt://me:hunter2@127.0.0.1"}, "expected nats://"),
        ({"url": "nats://me:hunter2/x@127.0.0.1"}, "expected nats://"),
        ({"url": "nats://hunter2@127.0.0.1"}, "a username needs a password"),
        ({"url": "nats://a:hunter2@127.0.0.1:1,nats://b:hunter2@127.0.0.1:2"}, "differ"),
        ({"password": "hunter2"}, "a password needs a username"),
        ({"token": ["hunter2"]}, "cluster.token"),
        ({"token": "hunter2", **LOGIN}, "not both"),
    ],
)
def test_a_faulty_login_is_named_and_not_shown(tmp_path, cluster, words):
    message = refusal(tmp_path, clustered(cluster=cluster))
    assert words in message
    assert "hunter2" not in message


def test_a_login_and_tls_may_stand_in_any_of_the_urls(tmp_path):
    config = clustered("nats://127.0.0.1:1, tls://me:a%2Fb@127.0.0.1")
    access = load_plan(write(tmp_path, config)).mqtt.access
    assert access.servers == ["nats://127.0.0.1:1", "tls://127.0.0.1:4222"]
    assert (access.username, access.password.get_secret_value()) == ("me", "a/b")
    assert access.tls


def test_a_number_agrees_however_it_is_written(tmp_path):
    configs = (clustered(sensors=with_std(std)) for std in (1, 1.0, 1.5))
    one, *others = (load_plan(write(tmp_path, each)).mqtt.terms for each in configs)
    assert [len(differences(one, other)) for other in others] == [0, 1]


def test_states_with_no_settings_must_agree_too(tmp_path):
    def terms(*names):
        sensors = {"s": {"measure": {"x": {"std": 1}, "y": {"std": 1}}}}
        config = clustered(state={name: {} for name in names}, sensors=sensors)
        return load_plan(write(tmp_path, config)).mqtt.terms

    [line] = differences(terms("x", "y"), terms("y", "x"))
    assert "filters.f.state.x comes first here, filters.f.state.y in the cluster" in line


@pytest.mark.parametrize("partitions", [1, 2, 7, 16, 100])
def test_shares_differ_by_one_at_most(partitions):
    for count in range(1, 20):
        workers = [f"worker-{k}" for k in range(count)]
        owners = spread(partitions, workers)
        shares = [Counter(owners)[worker] for worker in workers]
        assert sum(shares) == partitions
        assert max(shares) - min(shares) <= 1
        assert spread(partitions, workers[::-1]) == owners


def python(folder, before, *arguments):
    """The command, after some lines of Python."""
    code = f"import sys\n{before}\nfrom fusion.cli import main\nmain()"
    command = [sys.executable, "-c", code, *arguments]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=60)
    assert "Traceback" not in done.stderr, done.stderr
    return done


def test_without_a_cluster_nats_is_never_imported(tmp_path, broker, connect, start, monkeypatch):
    monkeypatch.setenv("PYTHONPROFILEIMPORTTIME", "1")
    running = start("run", write(tmp_path, live(broker.url))).says("ready")
    assert mean_after(connect(broker.port, "out/#"), 0, 1) == pytest.approx(1)
    assert running.stop() == 0
    imported = {line.rpartition("|")[2].strip() for line in running.stderr.splitlines()}
    assert "paho" in imported
    assert "nats" not in imported


@pytest.mark.parametrize("command", [["run"], ["cluster", "status"]])
def test_a_missing_extra_is_named(tmp_path, command):
    done = python(tmp_path, "sys.modules['nats'] = None", *command, write(tmp_path, clustered()))
    assert done.returncode == 2
    assert "[cluster]" in done.stderr


def creds(token, seed):
    return (
        f"-----BEGIN NATS USER JWT-----\n{token}\n------END NATS USER JWT------\n\n"
        f"-----BEGIN USER NKEY SEED-----\n{seed}\n------END USER NKEY SEED------\n"
    )


def test_a_missing_signer_for_credentials_is_named(tmp_path):
    config = clustered(cluster={"credentials": "me.creds"})
    path = write(tmp_path, config, me_creds=creds("a.b.c", "SU" + "A" * 56))
    done = python(tmp_path, "sys.modules['nkeys'] = None", "run", path)
    assert done.returncode == 2
    assert "nats-py[nkeys]" in done.stderr


@pytest.mark.parametrize(("command", "status"), [(["run"], 0), (["cluster", "status"], 130)])
def test_ctrl_c_ends_the_wait_for_a_server(tmp_path, start, command, status):
    running = start(*command, write(tmp_path, clustered())).says("Trying again")
    assert running.stop(signal.SIGINT) == status


def test_credentials_are_never_sent_in_the_clear_when_tls_is_set(cleanup, host):
    listener = cleanup.enter_context(socket.create_server(("127.0.0.1", 0)))
    listener.settimeout(30)
    url = f"nats://127.0.0.1:{listener.getsockname()[1]}"
    hosted = host(clustered(url, cluster=LOGIN | {"tls": True}))
    connection = cleanup.enter_context(listener.accept()[0])
    connection.settimeout(30)
    connection.sendall(b'INFO {"version": "2.15.0", "auth_required": true}\r\n')
    assert connection.recv(4096) == b""
    assert "does not offer TLS" in hosted.failure()


@pytest.mark.cluster
async def test_topics_become_the_subjects_that_the_server_makes(server, connect):
    topics = ["a", "a/b", "a.b/c", "/a", "a/", "a//b", "a///b", "/", "//", "a/./b", ".a/b.", "é/温"]
    topics += ["a/../b", "a./.b", "//a//", "a*/b>"]
    async with await nats.connect(server.url) as client:
        device = connect(server.mqtt_port)
        heard = await client.subscribe(">")
        await client.flush()
        for topic in topics:
            device.publish(topic, b"mark", qos=0)
            while (message := await heard.next_msg(30)).data != b"mark":
                pass  # The server has messages of its own.
            assert message.subject == subject_of(topic)
            assert topic_of(message.subject) == topic


@pytest.mark.cluster
@pytest.mark.parametrize("qos", [0, 1])
@pytest.mark.parametrize(
    ("pattern", "topics"),
    [
        ("v1.0/{key}", {"10.0.0.1": "v1.0/10.0.0.1", "温": "v1.0/温"}),
        ("/in//{key}/", {"a": "/in//a/"}),
        ("in/+/{key}/#", {"a": "in/x/a/b", "b": "in//b/c.d//", "c": "in/x/c"}),
        ("{key}/state/x", {"a": "a/state/x"}),
    ],
)
def test_devices_keep_their_topics(server, host, connect, pattern, topics, qos):
    host(clustered(server.url, {"topic": pattern})).ready()
    client = connect(server.mqtt_port, "out/#")
    for key, topic in topics.items():
        client.publish(topic, {"t": 0, "x": 1}, qos)
        [(answered, estimate)] = client.take(1)
        assert (answered, estimate["key"]) == (f"out/{key}", key)


@pytest.mark.cluster
def test_a_later_worker_that_disagrees_is_refused_with_the_difference(tmp_path, server, host):
    host(clustered(server.url)).ready()
    done = fusion("run", write(tmp_path, clustered(server.url, sensors=with_std(2))))
    assert done.returncode == 2
    assert "filters.f.sensors.s.measure.x.std: 2 here, 1 in the cluster" in done.stderr
    assert "fusion cluster update" in done.stderr
    failure = host(clustered(server.url, cluster={"partitions": 3})).failure()
    assert "cluster.partitions: 3 here, 2 in the cluster" in failure
    assert "another `cluster.name`" in failure
    assert host(clustered(f"{server.url},{server.url}")).ready().stop() is None


@pytest.mark.cluster
@pytest.mark.parametrize("call", ["request", "publish"])
def test_a_stop_is_heeded_though_the_client_loses_the_cancellation(server, host, monkeypatch, call):
    real, caught, is_armed = getattr(nats.NATS, call), set(), []

    async def losing(client, subject, *rest, **options):
        """The next heartbeat or pull takes a cancellation for its answer, as `wait_for` can."""
        answer = await real(client, subject, *rest, **options)
        is_routine = "_workers." in subject if call == "request" else ".NEXT." in subject
        if is_armed and is_routine and not caught:
            caught.add(subject)
            with suppress(asyncio.CancelledError):
                await asyncio.Future()
        return answer

    monkeypatch.setattr(nats.NATS, call, losing)
    worker = host(clustered(server.url)).ready()
    is_armed.append(True)
    wait_until(lambda: caught)
    assert worker.stop() is None


@pytest.mark.cluster
def test_an_update_changes_the_noise_and_keeps_the_beliefs(tmp_path, server, host, connect):
    def update(config):
        done = fusion("cluster", "update", write(tmp_path, config))
        return done.returncode, done.stderr

    first, noisier = host(clustered(server.url)).ready(), clustered(server.url, sensors=with_std(2))
    client = connect(server.mqtt_port, "out/#")
    assert mean_after(client, 0, 0) == pytest.approx(0)
    status, words = update(noisier)
    assert (status, "stop every worker" in words) == (2, True)
    assert first.stop() is None

    status, words = update(clustered(server.url, state={"x": {}, "y": {"initial": 0, "std": 1}}))
    assert (status, "Give it a new name" in words) == (2, True)
    status, words = update(clustered(server.url, cluster={"partitions": 3}))
    assert (status, "streams cannot change" in words) == (2, True)
    status, words = update(noisier)
    assert (status, "std: 2 here, 1 in the cluster" in words) == (0, True)

    assert "1 here, 2 in the cluster" in host(clustered(server.url)).failure()
    host(noisier).ready()
    assert mean_after(client, 1, 10) == pytest.approx(2, abs=1e-3)


@pytest.mark.cluster
def test_status_shows_each_partitions_worker_and_backlog(tmp_path, server, host, connect):
    path = write(tmp_path, config := clustered(server.url, cluster={"qos0": False}))

    def status():
        heading, *rows = map(str.split, fusion("cluster", "status", path).stdout.splitlines())
        assert heading == ["partition", "worker", "backlog"]
        assert [row[0] for row in rows] == ["0", "1"]
        return {row[1] for row in rows}, sum(int(row[2]) for row in rows)

    early = fusion("cluster", "status", path)
    assert (early.returncode, "no worker has started yet" in early.stderr) == (1, True)
    workers = [host(config).ready() for _ in range(2)]
    names = {each.plan.mqtt.worker.presence.name for each in workers}
    wait_until(lambda: status() == (names, 0))
    assert [each.stop() for each in workers] == [None, None]
    device = connect(server.mqtt_port)
    for k in range(5):
        device.publish(f"in/{k}", {"t": 0, "x": 1}).wait_for_publish(30)
    wait_until(lambda: status() == ({"-"}, 5))


def test_the_commands_need_a_cluster(tmp_path):
    done = fusion("cluster", "status", write(tmp_path, live(f"mqtt://127.0.0.1:{free_port()}")))
    assert (done.returncode, "has no `cluster`" in done.stderr) == (2, True)


@pytest.mark.cluster
def test_replicas_on_a_lone_server_are_refused_with_the_remedy(server, host):
    failure = host(clustered(server.url, cluster={"replicas": 3})).failure()
    assert "set `cluster.replicas` to 1" in failure


@pytest.mark.cluster
def test_a_worker_waits_for_a_server_that_is_absent_at_start(tmp_path, cleanup, host, connect):
    server = Server(tmp_path)
    hosted = host(clustered(server.url)).says(f"cluster: {server.url}").says("Trying again")
    cleanup.enter_context(server)
    hosted.ready()
    assert mean_after(connect(server.mqtt_port, "out/#"), 0, 1) == pytest.approx(1)
    assert hosted.stop() is None


@pytest.mark.cluster
def test_a_password_comes_from_the_config_a_file_or_the_url(tmp_path, serve, host, connect):
    server = serve(ASKS_LOGIN)
    (tmp_path / "pw").write_bytes(b"s3cret word\r\n")
    for config in [
        clustered(server.url, cluster={"username": "me", "password_file": "pw"}),
        clustered(server.url.replace("//", "//me:s3cret%20word@"), cluster={"token": ""}),
    ]:
        assert host(config).ready().stop() is None
    assert "Check the credentials" in host(clustered(server.url)).failure()
    host(clustered(server.url, cluster=LOGIN)).ready()
    assert mean_after(connect(server.mqtt_port, "out/#", **LOGIN), 0, 1) == pytest.approx(1)


@pytest.mark.cluster
def test_a_token_is_taken_and_a_wrong_one_is_named(serve, host):
    server = serve("authorization { token: s3cret }")
    assert host(clustered(server.url, cluster={"token": "s3cret"})).ready().stop() is None
    failure = host(clustered(server.url, cluster={"token": "hunter2"})).failure()
    assert "Check the credentials" in failure
    assert "hunter2" not in failure


@pytest.mark.cluster
def test_no_command_shows_or_stores_a_secret(tmp_path, serve, host):
    server = serve(ASKS_LOGIN)
    path = write(tmp_path, clustered(server.url.replace("//", "//me:hunter2@")))
    for *command, status in [("check", 0), ("run", 1), ("cluster", "status", 1)]:
        done = fusion(*command, path)
        assert (done.returncode, "Check the credentials" in done.stderr) == (status, bool(status))
        assert "hunter2" not in done.stdout + done.stderr
    hosted = host(clustered(server.url, cluster=LOGIN)).ready()
    assert hosted.stop() is None
    stored = [file.read_bytes() for file in (tmp_path / server.name).rglob("*.blk")]
    assert b"filters.f" in b"".join(stored)
    assert b"s3cret" not in b"".join(stored) + hosted.log.encode()


@pytest.mark.cluster
def test_a_creds_file_signs_in_and_a_damaged_one_is_named(tmp_path, serve, host):
    nkeys = pytest.importorskip("nkeys")

    def pair(number, kind):
        return nkeys.from_seed(nkeys.encode_seed(bytes([number]) * 32, kind))

    def encoded(content):
        return base64.urlsafe_b64encode(content).rstrip(b"=")

    def token(subject, issuer, kind, **claims):
        body = {"sub": subject.public_key.decode(), "iss": issuer.public_key.decode()}
        body["nats"] = {"type": kind, "version": 2} | claims
        parts = [{"typ": "JWT", "alg": "ed25519-nkey"}, body]
        signed = b".".join(encoded(json.dumps(part).encode()) for part in parts)
        return (signed + b"." + encoded(issuer.sign(signed))).decode()

    operator, user = pair(1, nkeys.PREFIX_BYTE_OPERATOR), pair(2, nkeys.PREFIX_BYTE_USER)
    system, account = (pair(k, nkeys.PREFIX_BYTE_ACCOUNT) for k in (3, 4))
    free = dict.fromkeys(["subs", "data", "payload"], -1)
    limits = free | dict.fromkeys(["conn", "mem_storage", "disk_storage"], -1)
    accounts = {
        system.public_key.decode(): token(system, operator, "account"),
        account.public_key.decode(): token(account, operator, "account", limits=limits),
    }
    server = serve(
        f'operator: "{token(operator, operator, "operator")}"',
        f"system_account: {system.public_key.decode()}",
        "resolver: MEMORY",
        f"resolver_preload: {json.dumps(accounts)}",
    )
    config = clustered(server.url, cluster={"credentials": "me.creds"})

    def signing_with(seed, ending="\n"):
        text = creds(token(user, account, "user", **free), seed)
        (tmp_path / "me.creds").write_text(text, newline=ending)
        return host(config)

    for ending in ("\n", "\r\n"):
        assert signing_with(user.seed.decode(), ending).ready().stop() is None
    wrong = pair(5, nkeys.PREFIX_BYTE_USER).seed.decode()
    failure = signing_with(wrong).failure()
    assert "Check the credentials" in failure
    assert wrong not in failure
    with pytest.raises(ConfigError, match=r"is not a `\.creds` file"):
        signing_with(wrong[:-3])


@pytest.mark.cluster
@pytest.mark.parametrize("settings", [[], ["allow_non_tls: true"]], ids=["required", "offered"])
def test_tls_trusts_a_private_ca(serve, tls, host, connect, settings):
    server = serve(tls(), ASKS_LOGIN, *settings)
    host(clustered(server.url, cluster=LOGIN | TRUSTING)).ready()
    assert mean_after(connect(server.mqtt_port, "out/#", **LOGIN), 0, 1) == pytest.approx(1)


@pytest.mark.cluster
@pytest.mark.parametrize(
    ("name", "cluster", "cause"),
    [
        ("other.example", TRUSTING, "mismatch"),
        ("127.0.0.1", {"tls": True}, "issuer"),
        ("127.0.0.1", {}, "issuer"),
    ],
)
def test_an_untrusted_certificate_is_refused(serve, tls, host, name, cluster, cause):
    failure = host(clustered(serve(tls(name)).url, cluster=cluster)).failure()
    assert cause in failure.partition("not trusted")[2]


@pytest.mark.cluster
def test_a_client_certificate_is_presented_and_its_lack_is_named(serve, tls, host):
    server = serve(tls(verify="true"))

    def presenting(**files):
        return host(clustered(server.url, cluster={"tls": {"ca": "ca.pem"} | files}))

    assert "client certificate" in presenting().failure()
    assert "client certificate" in presenting(cert="stranger.pem").failure()
    assert presenting(cert="client.pem").ready().stop() is None
