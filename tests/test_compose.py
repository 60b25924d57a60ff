"""docker-compose.yml without a Docker engine: its structure, and its commands as processes."""

import os
import re
import shutil
import subprocess
import sysconfig

import pytest
import yaml
from support import ROOT, free_port, fusion, is_listening, wait_until

from fusion.cluster.engine import OLDEST

COMPOSE = yaml.safe_load((ROOT / "docker-compose.yml").read_text())
SERVICES = COMPOSE["services"]
SERVERS = ["nats-1", "nats-2", "nats-3"]
LOGIN = {"username": "fusion", "password": "it's a $ecret"}
DOCKERFILE = [line.split() for line in (ROOT / "Dockerfile").read_text().splitlines() if line]
PATH = os.pathsep.join([sysconfig.get_path("scripts"), os.environ["PATH"], "/usr/sbin"])


def copied(lines):
    """What these lines of the Dockerfile take from the repository."""
    copies = [words for words in lines if words[0] == "COPY" and "--from" not in words[1]]
    return [word for words in copies for word in words[1:-1] if not word.startswith("--")]


def last_stage():
    return DOCKERFILE[max(i for i, words in enumerate(DOCKERFILE) if words[0] == "FROM") :]


class Stack:
    """The services as processes, with their addresses on loopback and their volumes in a folder."""

    def __init__(self, folder, cleanup, **variables):
        self.folder, self.cleanup, self.variables = folder, cleanup, variables
        self.port, self.metrics_port = free_port(), free_port()
        self.local = {
            "broker": "127.0.0.1",
            "0.0.0.0": "127.0.0.1",
            "1883": str(self.port),
            "9464": str(self.metrics_port),
        }
        # The commands see only the files that the image would hold.
        for name in copied(last_stage()):
            shutil.copytree(ROOT / name, folder / name)
        self.prepare()

    def prepare(self):
        folder = self.folder
        for service in (each for each in SERVICES.values() if "profiles" not in each):
            for source, target, *_ in (each.split(":") for each in service.get("volumes", [])):
                self.local[target] = str(folder / source.rpartition("/")[2])
                if source in COMPOSE["volumes"]:
                    (folder / source).mkdir()
        settings, listeners = re.subn(
            r"(?m)^listener 1883$",
            "listener 1883 127.0.0.1",
            (ROOT / "deploy/mosquitto.conf").read_text(),
        )
        assert listeners == 1
        # As root it would switch to a user that cannot read the test's folder.
        (folder / "mosquitto.conf").write_text("user root\n" + self.translate(settings))

    def translate(self, text):
        names = "|".join(map(re.escape, self.local))
        text = re.sub(rf"(?<!\w)({names})(?!\w)", lambda m: self.local[m[1]], text)
        text = text.replace("$$", "$")
        return re.sub(r"\$\{(\w+):-(.*?)\}", lambda m: self.variables.get(m[1], m[2]), text)

    def launch(self, name, command):
        settings = SERVICES[name].get("environment", {})
        env = {"PATH": PATH, "PYTHONPATH": str(ROOT)}
        env |= {key: self.translate(value) for key, value in settings.items()}
        words = [self.translate(word) for word in command]
        process = subprocess.Popen(words, cwd=self.folder, env=env)
        self.cleanup.callback(process.wait)
        self.cleanup.callback(process.kill)
        return process

    def up(self, name):
        return self.launch(name, SERVICES[name]["command"])

    def check(self, name):
        form, *command = SERVICES[name]["healthcheck"]["test"]
        return self.launch(name, {"CMD": [], "CMD-SHELL": ["sh", "-c"]}[form] + command)

    def wait_for_health(self, name):
        wait_until(lambda: self.check(name).wait(30) == 0, 60, f"a healthy {name}")


class ClusterStack(Stack):
    """The profile `cluster`. Each container has ports and a volume of its own."""

    def prepare(self):
        self.ports = {
            name: {port: free_port() for port in (1883, 4222, 6222, 8222)} for name in SERVERS
        }
        self.local = {"0.0.0.0": "127.0.0.1"} | {
            f"{name}:{port}": f"127.0.0.1:{local}"
            for name, ports in self.ports.items()
            for port, local in ports.items()
        }
        self.local["-h nats-1 -p 1883"] = f"-h 127.0.0.1 -p {self.ports['nats-1'][1883]}"

    def enter(self, name):
        """What follows is run as in a container of this service. A worker's is a new one."""
        self.local["9464"] = str(free_port())
        if name in SERVERS:
            self.local |= {str(port): str(local) for port, local in self.ports[name].items()}
            (config, inside, _), (volume, data) = (v.split(":") for v in SERVICES[name]["volumes"])
            own = self.folder / f"{name}.conf"
            self.local |= {inside: str(own), data: str(self.folder / volume)}
            if not own.exists():  # Its server may be reading it.
                own.write_text(self.translate((ROOT / config).read_text()))
        return self


@pytest.fixture
def stack(tmp_path, cleanup):
    return Stack(tmp_path, cleanup, SPEED="5", MQTT_PASSWORD=LOGIN["password"])


def test_the_simulator_and_the_pipeline_wait_for_a_healthy_broker():
    by_default = {name for name, service in SERVICES.items() if "profiles" not in service}
    assert by_default == {"broker", "simulator", "pipeline"}
    for name in ("simulator", "pipeline"):
        assert SERVICES[name]["build"] == "."
        assert SERVICES[name]["depends_on"] == {"broker": {"condition": "service_healthy"}}
        assert SERVICES[name]["environment"]["MQTT_URL"] == "mqtt://broker:1883"


def test_ports_are_published_on_loopback_alone():
    ports = [port for service in SERVICES.values() for port in service.get("ports", [])]
    assert ports
    assert all(port.startswith("127.0.0.1:") for port in ports)
    assert not any("network_mode" in service for service in SERVICES.values())


def test_no_service_runs_as_root():
    users = [words[1] for words in last_stage() if words[0] == "USER"]
    for service in SERVICES.values():
        user = service.get("user", users[-1] if "build" in service else "root")
        assert user.split(":")[0] not in ("root", "0")


def test_the_build_context_holds_what_the_dockerfile_copies():
    rules = (ROOT / ".dockerignore").read_text().splitlines()
    assert set(copied(DOCKERFILE)) == {rule[1:] for rule in rules if rule.startswith("!")}
    assert all((ROOT / name).exists() for name in copied(DOCKERFILE))


def test_the_three_commands_turn_simulated_readings_into_estimates(stack, connect):
    processes = {"broker": stack.up("broker")}
    stack.wait_for_health("broker")
    consumer = connect(stack.port, "vehicles/+/pose", **LOGIN)
    processes |= {name: stack.up(name) for name in ("simulator", "pipeline")}
    stack.wait_for_health("simulator")
    stack.wait_for_health("pipeline")

    estimates = consumer.take(20)

    assert all(topic == f"vehicles/{estimate['key']}/pose" for topic, estimate in estimates)
    assert "fused" in {estimate["status"] for _, estimate in estimates}
    for name in ("simulator", "pipeline", "broker"):
        processes[name].terminate()
        assert processes[name].wait(10) == 0, name  # Compose kills after 10 s.
    assert (stack.folder / "store/state.db").exists()
    assert (stack.folder / "broker/mosquitto.db").exists()


def test_the_broker_wants_the_password(stack):
    stack.up("broker")
    stack.wait_for_health("broker")
    anonymous = ["mosquitto_pub", "-h", "broker", "-p", "1883", "-t", "health", "-n"]

    assert stack.launch("broker", anonymous).wait(30) != 0
    stack.variables["MQTT_PASSWORD"] = "wrong"
    assert stack.check("broker").wait(30) != 0


def test_the_pipeline_is_unhealthy_without_its_broker(stack):
    stack.up("pipeline")
    wait_until(lambda: is_listening(stack.metrics_port), what="the metrics port")

    assert stack.check("pipeline").wait(30) != 0


def test_health_checks_fail_when_only_retained_messages_are_left(stack, connect):
    assert stack.check("broker").wait(30) != 0
    stack.up("broker")
    stack.wait_for_health("broker")
    device = connect(stack.port, **LOGIN)
    for topic in ("vehicles/1/gps", "vehicles/1/pose"):
        device.publish(topic, {"t": 0}, retain=True).wait_for_publish(10)

    checks = [stack.check("simulator"), stack.check("pipeline")]

    assert all(check.wait(30) != 0 for check in checks)


def test_the_cluster_profile_starts_servers_then_workers_then_the_fleet():
    profile = {name for name, service in SERVICES.items() if service.get("profiles") == ["cluster"]}
    healthy = {"condition": "service_healthy"}
    assert profile == {*SERVERS, "worker", "fleet"}
    assert SERVICES["worker"]["depends_on"] == dict.fromkeys(SERVERS, healthy)
    assert SERVICES["fleet"]["depends_on"] == {"worker": healthy}
    assert SERVICES["worker"]["deploy"] == {"replicas": "${WORKERS:-3}"}
    assert "ports" not in SERVICES["worker"]  # Its replicas could not share one.
    assert any("'.[cluster]'" in words for words in DOCKERFILE)
    for name in SERVERS:
        version = re.fullmatch(r"nats:(\d+)\.(\d+)-alpine", SERVICES[name]["image"])
        assert tuple(map(int, version.groups())) >= OLDEST
        assert f"{name}:/var/tmp" in SERVICES[name]["volumes"]
        assert name in COMPOSE["volumes"]


def test_no_two_services_publish_one_port():
    ports = [port for service in SERVICES.values() for port in service.get("ports", [])]
    published = [re.findall(r"\d+", port)[-2] for port in ports]
    assert len(set(published)) == len(published)


@pytest.mark.cluster
def test_the_cluster_profile_turns_simulated_readings_into_estimates(tmp_path, cleanup, connect):
    stack = ClusterStack(tmp_path, cleanup, SPEED="5", MQTT_PASSWORD=LOGIN["password"])
    assert stack.enter("nats-1").check("nats-1").wait(30) != 0
    processes = [stack.enter(name).up(name) for name in SERVERS]
    for name in SERVERS:
        stack.enter(name).wait_for_health(name)
    for name in ("worker", "worker", "fleet"):
        processes.append(stack.enter(name).up(name))
        stack.wait_for_health(name)

    estimates = connect(stack.ports["nats-2"][1883], "vehicles/+/pose", **LOGIN).take(20)

    assert all(topic == f"vehicles/{estimate['key']}/pose" for topic, estimate in estimates)
    assert "fused" in {estimate["status"] for _, estimate in estimates}
    settings = {k: stack.translate(v) for k, v in SERVICES["worker"]["environment"].items()}

    def status(**changes):
        env = os.environ | settings | changes
        return fusion("cluster", "status", "configs/cluster.yaml", cwd=tmp_path, env=env)

    wait_until(lambda: len({row.split()[1] for row in status().stdout.splitlines()[1:]}) == 2)
    assert "Authorization Violation" in status(NATS_PASSWORD="wrong").stderr
    for process in reversed(processes):
        process.terminate()
        assert process.wait(10) == 0, process.args
    assert all((tmp_path / name / "jetstream").is_dir() for name in SERVERS)
