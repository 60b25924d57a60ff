"""What a store keeps, and what it refuses. `test_crashes` kills the process under load."""

import asyncio
import copy
import json
import math
import random
import resource
import shutil
import signal
import sqlite3
from contextlib import closing, contextmanager

import pytest
from builders import replaying, section, write
from support import ROOT, fusion, json_lines, wait_until

from fusion.config.loader import load_plan
from fusion.errors import ConfigError
from fusion.messages import SECOND, Message
from fusion.store.keeper import Keeper
from fusion.tracking.tracker import Tracker

FORMAT_1 = ROOT / "tests" / "data" / "format-1"

ROVER = section("""
    type: kf
    state: {east: {}, north: {}}
    controls: {wheels: {input: log, when: msg.kind == "wheels", values: {v: msg.v}}}
    process: {derivative: {east: v}, noise: {east: 1, north: 1}}
    sensors:
      gps: {input: log, when: msg.kind == "gps", geodetic: {std: 3}, gate: {sigma: 3}, adapt: true}
      tape: {input: log, when: msg.kind == "tape", measure: {north: {std: 20}}}
    smooth: 2s
""")


def pipeline(url="mqtt://127.0.0.1:1", source=None, **changes):
    """Around `level`. Only a test that runs it needs a broker."""
    config = replaying(sink={"type": "mqtt", "topic": "out/{key}"}, **changes)
    config["sinks"]["out"]["inputs"] += ["f.smoothed"] if changes.get("smooth") else []
    config["sources"]["log"] = {"type": "mqtt", "topic": "in/{key}", "time": "t"} | (source or {})
    return config | {"mqtt": {"url": url}, "store": "state.db"}


def journey():
    """(time, key, fields), with late readings, an outlier, a jump, a stray and a clock set back."""
    draws, messages = random.Random(1), []
    for k in range(45):
        t, lat = 1000 + k / 2 - 500 * (k >= 38), 48 + 0.01 * (k == 6) + 0.02 * (k >= 14)
        fix = {"kind": "gps", "lat": lat + draws.gauss(0, 5e-5), "lon": 11 + k * 1e-5}
        if k % 4 == 0:
            messages.append((t - 0.1, "a", {"kind": "wheels", "v": 1 + math.sin(k)}))
        messages.append((t - 0.7 * (k % 5 == 4) + 900 * (k == 28), "a", fix))
        if k < 10 and k % 3 == 1:
            messages.append((t + 0.1, "a", {"kind": "tape", "north": 0}))
    return messages


@contextmanager
def opened(folder, config, **files):
    """A filter on its store, with no broker. Gives its tracker, and commits at the end."""
    plan = load_plan(write(folder, config, **files))
    keeper = Keeper(Tracker(plan.filters["f"], has_ids=True))
    with closing(plan.store):
        plan.store.open({"f": keeper})
        yield keeper
        asyncio.run(plan.store.finish())


def take(keeper, readings):
    """Gives the estimates that follow, smoothed ones too. A bare number is a reading of x."""
    estimates = []
    for t, key, value in readings:
        message = Message(round(t * SECOND), key, value if type(value) is dict else {"x": value})
        keeper.touch([message])
        keeper.tracker.take("log", [message])
        for output in keeper.tracker.listeners:
            estimates += [estimate.fields for estimate in output.estimates]
            output.estimates.clear()
    return estimates


def session(folder, config, readings=(), **files):
    with opened(folder, config, **files) as keeper:
        return take(keeper, readings)


def listed(folder, *options):
    lines = json_lines(fusion("store", "list", folder / "pipeline.yaml", *options).stdout)
    return {line["key"]: line["state"] for line in lines}


def sql(path, statement):
    with closing(sqlite3.connect(path, isolation_level=None)) as connection:
        return connection.execute(statement).fetchall()


def refusal(folder, config):
    """The message, having checked that the file is as it was."""
    before = (folder / "state.db").read_bytes()
    with pytest.raises(ConfigError) as caught:
        session(folder, config)
    assert (folder / "state.db").read_bytes() == before
    return str(caught.value)


@pytest.mark.parametrize("publish", [{}, {"every": "300ms", "fill": 5}])
def test_a_key_goes_on_from_its_store_after_any_message_as_if_never_stopped(tmp_path, publish):
    config = pipeline(**ROVER, publish=publish)
    expected = session(tmp_path, config | {"store": "whole.db"}, journey())
    assert {"reset", "smoothed"} <= {each["status"] for each in expected}
    assert publish or any("measured" in each for each in expected)
    assert publish or any(each["status"] == "gated" for each in expected)

    plan, estimates = load_plan(write(tmp_path, config)), []
    stepper = Tracker(plan.filters["f"]).stepper  # compiled once
    for message in journey():
        keeper = Keeper(Tracker(plan.filters["f"], stepper, has_ids=True))
        with closing(copy.copy(plan.store)) as store:
            store.open({"f": keeper})
            estimates += take(keeper, [message])
            asyncio.run(store.finish())
    assert estimates == expected


def test_recent_steps_are_worked_out_again_only_when_a_late_reading_needs_them(tmp_path):
    plan = load_plan(write(tmp_path, pipeline()))
    first, second = (Keeper(Tracker(plan.filters["f"])) for _ in range(2))
    take(first, [(k / 10, "a", k) for k in range(8)])
    applied, apply = [], second.tracker.timeline.apply
    second.tracker.timeline.apply = lambda *step: applied.append(step) or apply(*step)
    second.restore("a", dict(first.changes())["a"], first.shape)
    assert not applied
    assert take(second, [(0.8, "a", 8)]) == take(first, [(0.8, "a", 8)])
    assert len(applied) == 1
    assert take(second, [(0.25, "a", 9)]) == take(first, [(0.25, "a", 9)])


def test_restored_keys_expire_oldest_first_and_leave_the_store(tmp_path):
    config = pipeline(keys={"expire": "10s"})
    session(tmp_path, config, [(0, "z", 1), *[(t, "a", 1) for t in range(1, 10)]])
    session(tmp_path, config, [(t, "b", 1) for t in range(10, 17)])
    assert listed(tmp_path).keys() == {"a", "b"}


def test_changed_noise_keeps_the_belief(tmp_path):
    session(tmp_path, pipeline(), [(0, "a", 10), (0.1, "a", 20)])
    noisier = pipeline(sensors={"s": {"measure": {"x": {"std": 2}}}})
    (estimate,) = session(tmp_path, noisier, [(0.2, "a", 60)])
    assert estimate["state"]["x"] == pytest.approx((10 + 20 + 60 / 4) / 2.25)


def test_an_added_sensor_keeps_the_belief_the_controls_and_the_learned_noise(tmp_path):
    before, after = journey()[:12], [(1010, "a", {"kind": "gps", "lat": 48, "lon": 11.0002})]
    *_, expected = session(
        tmp_path, pipeline(**ROVER | {"smooth": None}) | {"store": "whole.db"}, before + after
    )
    session(tmp_path, pipeline(**ROVER), before)
    added = {"when": 'msg.kind == "new"', "measure": {"east": {"std": 1}}, "adapt": True}
    more = ROVER | {"sensors": {"new": added} | ROVER["sensors"], "smooth": None}
    (estimate,) = session(tmp_path, pipeline(**more), after)
    assert estimate["state"] == pytest.approx(expected["state"])
    assert estimate["std"] == pytest.approx(expected["std"])


def drifting(**changes):
    process = {"derivative": {"x": "rates[key].rate"}}
    tables = {"rates": {"path": "rates.csv", "key": "id"}}
    return pipeline(process=process, **changes) | {"tables": tables}


def test_an_edited_table_keeps_the_belief_and_holds_from_then_on(tmp_path):
    session(tmp_path, drifting(), [(0, "a", 10)], rates_csv="id,rate\na,0\n")
    (estimate,) = session(tmp_path, drifting(), [(2, "a", 20)], rates_csv="id,rate\na,3\n")
    assert estimate["state"]["x"] == pytest.approx((10 + 2 * 3 + 20) / 2)


def test_a_key_whose_row_returns_goes_on_even_if_the_sensors_changed_meanwhile(tmp_path):
    session(tmp_path, drifting(), [(0, "a", 10), (0.1, "a", 20)], rates_csv="id,rate\na,0\n")
    learner = {"measure": {"x": {"value": "msg.y", "std": 1}}, "adapt": True, "when": "msg.y > 0"}
    config = drifting(sensors={"new": learner, "s": {"measure": {"x": {"std": 1}}}})
    for _ in range(2):
        session(tmp_path, config, rates_csv="id,rate\nb,0\n")
    (estimate,) = session(tmp_path, config, [(1, "a", 60)], rates_csv="id,rate\na,0\n")
    assert estimate["state"]["x"] == pytest.approx(30)


def test_changed_states_are_refused_with_a_command_that_works(tmp_path):
    session(tmp_path, pipeline(), [(0, "a", 10)])
    wider = pipeline(state={"x": {}, "v": {"initial": 0, "std": 1}})
    message = refusal(tmp_path, wider)
    assert "the states x, and now has x, v" in message
    assert fusion(*message.split("`")[1].split()[1:], cwd=tmp_path).returncode == 0
    assert session(tmp_path, wider, [(1, "a", 20)])[0]["status"] == "initialized"


def test_a_refusal_after_a_crash_leaves_the_log_beside_the_file_too(tmp_path):
    session(tmp_path, pipeline(), [(0, "a", 10)])
    (crashed := tmp_path / "crashed").mkdir()
    with opened(tmp_path, pipeline(sensors={"other": {"measure": {"x": {"std": 1}}}})):
        for name in ("state.db", "state.db-wal"):
            shutil.copy(tmp_path / name, crashed)
    assert "the states" in refusal(
        crashed, pipeline(state={"x": {}, "v": {"initial": 0, "std": 1}})
    )
    assert (crashed / "state.db-wal").read_bytes()


@pytest.mark.parametrize("length", [1, 15, 100, 4096, 10_000, -4096, -1])
def test_a_truncated_file_is_refused(tmp_path, length):
    session(tmp_path, pipeline(), [(0, f"k{k}", k) for k in range(100)])
    path = tmp_path / "state.db"
    path.write_bytes(path.read_bytes()[:length])
    assert "is damaged" in refusal(tmp_path, pipeline())


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda path: path.write_text("t,x\n" * 1000), "is damaged, or is no store"),
        (lambda path: (path.unlink(), sql(path, "CREATE TABLE t (x)")), "another program's"),
        (lambda path: sql(path, "PRAGMA user_version = 2"), "the newer format 2"),
        (lambda path: sql(path, "PRAGMA user_version = 0"), "is damaged"),
        (lambda path: sql(path, "DELETE FROM facts"), "is damaged"),
    ],
)
def test_each_command_refuses_an_unusable_file_and_leaves_it_alone(tmp_path, spoil, words):
    session(tmp_path, pipeline(), [(0, "a", 10)])
    spoil(path := tmp_path / "state.db")
    before = path.read_bytes()
    for command in (["run"], ["store", "list"]):
        done = fusion(*command, tmp_path / "pipeline.yaml")
        assert (done.returncode, words in done.stderr) == (2, True), done.stderr
    assert path.read_bytes() == before


def test_a_flipped_byte_is_refused_or_changes_nothing(tmp_path):
    shutil.copytree(FORMAT_1, tmp_path, dirs_exist_ok=True)
    path, plan = tmp_path / "state.db", load_plan(tmp_path / "pipeline.yaml")
    whole, stepper = path.read_bytes(), Tracker(plan.filters["f"]).stepper
    outbox, seen = plan.mqtt.outbox, plan.mqtt.router.seen

    def contents(data):
        path.write_bytes(data)
        outbox.__init__()
        seen.__init__()
        keeper = Keeper(Tracker(plan.filters["f"], stepper))
        with closing(copy.copy(plan.store)) as store:
            store.open({"f": keeper})
        keeper.changed.update(keeper.tracker.keys)
        publications = [parcel.publication for parcel in outbox.undelivered]
        return dict(keeper.changes()), publications, seen._known, plan.mqtt.client_id

    expected, refused = contents(whole), 0
    used = [index for index, byte in enumerate(whole) if byte]
    for index in random.Random(0).sample(used, 200):
        spoiled = whole[:index] + bytes([whole[index] ^ 1 << index % 8]) + whole[index + 1 :]
        try:
            assert contents(spoiled) == expected, index
        except ConfigError:
            refused += 1
            assert path.read_bytes() == spoiled, index
    assert refused > 100


def test_a_store_of_format_1_opens_whole(tmp_path, broker, connect, start):
    """It was left by the first 23 messages of `journey`, with the last estimates unsent."""
    shutil.copytree(FORMAT_1, tmp_path, dirs_exist_ok=True)
    config, done, rest = pipeline(broker.url, **ROVER), journey()[:23], journey()[23:]
    with opened(tmp_path, config | {"store": "whole.db"}) as keeper:
        earlier, later = take(keeper, done), take(keeper, rest)
    with opened(tmp_path, config) as keeper:
        track = keeper.tracker.keys["a"].history.track
        assert track.origin and track.doubts[0].trial and keeper.tracker.smoother.steps["a"]

    client = connect(broker.port, "out/#")
    running = start("run", tmp_path / "pipeline.yaml").says("ready")
    for t, key, fields in journey():
        client.publish(f"in/{key}", {"t": t} | fields)
    expected = earlier[-3:] + later
    estimates = [estimate for _, estimate in client.take(len(expected))]
    assert running.stop() == 0

    def in_order(estimates):
        return sorted(estimates, key=lambda each: each["status"] == "smoothed")

    for got, wanted in zip(in_order(estimates), in_order(expected), strict=True):
        assert got["status"] == wanted["status"]
        assert got["state"] == pytest.approx(wanted["state"], abs=1e-6)
        assert got["std"] == pytest.approx(wanted["std"])


def test_redeliveries_however_old_are_repeats_and_no_clock_set_back(
    tmp_path, broker, connect, start
):
    config, client = write(tmp_path, pipeline(broker.url)), connect(broker.port, "out/#")
    readings = [{"t": day * 86_400, "x": day} for day in range(30)]
    running = start("run", config).says("ready")
    for reading in readings:
        client.publish("in/a", reading)
    client.take(30)
    assert running.stop() == 0
    for reading in [*readings, {"t": 30 * 86_400, "x": 30}]:
        client.publish("in/a", reading)  # The session keeps them while the pipeline is away.
    running = start("run", config)
    assert client.take(1)[0][1]["state"]["x"] == pytest.approx(15)
    assert running.says("ready").stop() == 0
    assert "repeated" in running.stderr
    assert "set back" not in running.stderr


def test_a_second_process_is_refused_but_may_list(tmp_path, broker, connect, start):
    config, client = write(tmp_path, pipeline(broker.url)), connect(broker.port, "out/#")
    running = start("run", config).says("ready")
    client.publish("in/a", {"t": 0, "x": 10})
    wait_until(lambda: listed(tmp_path) == {"a": {"x": 10}})
    for command in (["run", config], ["store", "reset", config, "a"]):
        done = fusion(*command)
        assert done.returncode == 2
        assert "in use by another process" in done.stderr
    client.publish("in/a", {"t": 1, "x": 20})
    assert client.take(2)[1][1]["state"] == {"x": 15}
    assert running.stop() == 0


@pytest.mark.skipif(not hasattr(resource, "prlimit"), reason="needs Linux")
def test_a_full_disk_ends_the_run_and_the_next_one_loses_nothing(tmp_path, broker, connect, start):
    config, client = write(tmp_path, pipeline(broker.url)), connect(broker.port, "out/#")
    running = start("run", config).says("ready")
    resource.prlimit(running.process.pid, resource.RLIMIT_FSIZE, (120_000, 120_000))
    for k in range(1001):
        client.publish("in/a", {"t": k, "x": k})
    assert running.process.wait(30) == 1
    assert "the disk is full" in running.stderr
    assert "Traceback" not in running.stderr
    running, estimates = start("run", config).says("ready"), {}
    while len(estimates) < 1001:
        estimates |= {each["time"]: each for _, each in client.take(1)}
    assert estimates[1000]["state"]["x"] == pytest.approx(500)
    assert estimates[1000]["std"]["x"] == pytest.approx(1001**-0.5)


@pytest.mark.parametrize("ending", [signal.SIGKILL, signal.SIGTERM])
def test_undelivered_estimates_are_sent_by_the_next_run(tmp_path, broker, connect, start, ending):
    config = pipeline(broker.url)
    config["sources"]["log"] = {"type": "replay", "path": "log.csv", "time": "t", "speed": 1}
    config["sinks"]["out"]["topic"] = "out"
    config["sinks"]["screen"] = {"type": "stdout", "inputs": ["f"]}
    log = "t,x\n" + "".join(f"{k / 50},{k}\n" for k in range(5000))
    running = start("run", write(tmp_path, config, log_csv=log)).says("ready")
    broker.stop()
    unsent = running.says("Trying again").printed(len(running.printed(1)) + 2)[-1]
    query = "SELECT publications FROM outbox"
    wait_until(
        lambda: any(unsent["id"].encode() in r for (r,) in sql(tmp_path / "state.db", query))
    )
    assert running.stop(ending) == (0 if ending == signal.SIGTERM else -ending)

    client = connect(broker.start().port, "out")
    running = start("run", write(tmp_path, pipeline(broker.url))).says("ready")
    wait_until(lambda: client.take(1) == [("out", unsent)])
    wait_until(lambda: not sql(tmp_path / "state.db", query), what="the outbox to empty")


def test_keys_are_listed_and_reset(tmp_path):
    config = write(tmp_path, pipeline())
    assert "there is no store" in fusion("store", "list", config).stderr
    session(tmp_path, pipeline(), [(5, "attic", 10), (6, "cellar", 20), (7, "hall", 30)])
    first, *_ = fusion("store", "list", tmp_path / "state.db").stdout.splitlines()
    assert json.loads(first) == {"filter": "f", "key": "attic", "time": 5, "state": {"x": 10}}
    for arguments, words in [
        (["atic"], "Did you mean 'attic'"),
        (["attic", "--filter", "g"], "unknown filter 'g'"),
        ([], "name one key, or give --all"),
    ]:
        done = fusion("store", "reset", config, *arguments)
        assert (done.returncode, words in done.stderr) == (2, True), done.stderr
    assert fusion("store", "reset", config, "attic").returncode == 0
    estimates = session(tmp_path, pipeline(), [(8, "attic", 0), (8, "cellar", 0)])
    assert [each["state"]["x"] for each in estimates] == [0, 10]
    assert "forgot 3" in fusion("store", "reset", config, "--all").stderr
    assert listed(tmp_path) == {}
