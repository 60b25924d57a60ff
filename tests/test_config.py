"""Every mistake is told with its file, line and cause."""

import json

import jsonschema
import pytest
import yaml
from builders import write
from support import ROOT
from support import fusion as command

import fusion

GOOD = """\
sources:
  log: {type: replay, path: log.csv, time: t}
filters:
  f:
    type: kf
    state: {x: {initial: 0, std: 1}, v: {initial: 0, std: 1}}
    process: {derivative: {x: v}, noise: {v: 1e-2}}
    sensors:
      s:
        input: log
        measure: {x: {std: 1}}
sinks:
  out: {type: stdout, inputs: [f]}
"""


def changed(folder, *swaps):
    text = GOOD
    for old, new in zip(swaps[::2], swaps[1::2], strict=True):
        assert old in text
        text = text.replace(old, new, 1)
    return write(folder, text, log_csv="t,x\n1,2\n")


def problems(folder, *swaps):
    with pytest.raises(fusion.ConfigError) as failure:
        fusion.load(changed(folder, *swaps))
    return [line.removeprefix(f"{folder}/") for line in failure.value.problems]


PROCESS = "derivative: {x: v}, noise: {v: 1e-2}"


@pytest.mark.parametrize(
    ("old", "new", "line", "words"),
    [
        ("process", "proces", 7, "unknown key 'proces'. Did you mean 'process'?"),
        ("sinks", "sink", 12, "Did you mean 'sinks'?"),
        ("type: kf", "type: kf\n    type: ukf", 6, "repeated key 'type', first given on line 5"),
        ("type: replay", "type: reply", 2, "Did you mean 'replay'?"),
        ("input: log", "input: lgo", 10, "unknown input 'lgo'. Did you mean 'log'?"),
        ("input: log", "input: f", 10, "cycle: f -> f"),
        ("input: log", "input: out", 10, "is a sink"),
        ("[f]", "[f.droped]", 13, "Did you mean 'f.dropped'?"),
        ("  out:", "  log:", 13, "already a name under sources"),
        ("{x: v}", "{x: vv}", 7, "unknown name 'vv'. Did you mean 'v'?"),
        ("{x: v}", "{xx: v}", 7, "unknown state 'xx'"),
        ("{x: v}", "{x: cso(v)}", 7, "Did you mean 'cos'?"),
        ("{x: v}", "{x: v*v}", 7, "Use type ekf or ukf"),
        ("{x: v}", "{x: floor(v)}", 7, "not linear"),
        ("{x: v}", "{x: 1 if v > 0 else 0}", 7, "not linear"),
        ("{x: v}", "{x: msg.v}", 7, "Read it in a control"),
        ("{x: v}", "{x: v*dt}", 7, "use `next`"),
        ("{v: 1e-2}", "{v: -1}", 7, "zero or more"),
        (PROCESS, "F: [[1, 0]]", 7, "must be 2 x 2"),
        (PROCESS, "Q: [[1, 2], [2, 1]]", 7, "positive semi-definite"),
        (PROCESS, "Q: [[1, 0.1], [0.2, 1]]", 7, "symmetric"),
        (PROCESS, "next: {}, period: soon", 7, "expected a duration"),
        (PROCESS, "next: {}, derivative: {}", 7, "only one of"),
        ("{x: {std: 1}}", "{x: {std: 0}}", 11, "above zero"),
        ("{x: {std: 1}}", "{x: {}}", 11, "needs a 'std'"),
        ("{x: {std: 1}}", "{x: {std: 1, value: x}}", 11, "States go in `model`"),
        ("{x: {std: 1}}", "{x: {std: 1, model: hypot(x, v)}}", 11, "quotes"),
        ("{x: {std: 1}}", "{x: {std: 1, model: a[msg.id].x}}", 11, "quotes"),
        ("{x: {std: 1}}", "{v: {std: 1}}", 9, "has no 'v', only t, x"),
        ("v: {initial: 0, std: 1}", "v: {}", 6, "no sensor gives it"),
        ("v: {initial: 0, std: 1}", "v: {initial: 0}", 6, "needs a 'std'"),
        ("v: {initial: 0, std: 1}", "v: {initial: 0, std: 1}, t: {}", 6, "already has a meaning"),
        ("log.csv", "gone.csv", 2, "No such file"),
        ("time: t", "time: tt", 2, "Did you mean 't'?"),
        (", time: t", "", 2, "needs the key 'time'"),
        ("time: t", "time: {field: t, zone: Europe/Berlim}", 2, "Europe/Berlin"),
        ("type: stdout", "type: file, path: ./log.csv", 13, "the source 'log' reads"),
        ("type: stdout", "type: mqtt, topic: 'a/{key}'", 13, "has no keys"),
        ("type: stdout", "type: mqtt, topic: a/+", 13, "cannot hold + or #"),
        ("replay, path: log.csv", "mqtt, topic: 'a/b{key}'", 2, "whole level"),
    ],
)
def test_a_mistake_is_told_at_its_line(tmp_path, old, new, line, words):
    told = problems(tmp_path, old, new)
    assert any(p.startswith(f"pipeline.yaml:{line}: ") and words in p for p in told), told


def test_mistakes_of_every_stage_are_told_at_once_and_only_once(tmp_path):
    swaps = "time: t", "time: t, sped: 2", "{x: v}", "{x: w}", "measure", "mesure", "[f]", "[g]"
    assert [p.split(":")[1] for p in problems(tmp_path, *swaps)] == ["2", "7", "11", "13"]


@pytest.mark.parametrize(
    "text", ["", "[]", "a: &a [*a]", "\x00", "? [a]\n: b", "a: !!python/name:os.x"]
)
def test_a_file_that_is_no_config_is_refused(tmp_path, text):
    with pytest.raises(fusion.ConfigError, match=r"pipeline\.yaml"):
        fusion.load(write(tmp_path, text))


def test_a_variable_is_a_value_and_cannot_change_the_shape(tmp_path, monkeypatch):
    monkeypatch.setenv("NAME", "a, b: {c}")
    (tmp_path / "a, b: {c}.csv").write_text("t,x\n1,2\n")
    path = changed(tmp_path, "log.csv", '"${NAME}${UNSET:-.csv}"')
    assert "replay a, b: {c}.csv" in command("check", path).stdout
    assert (
        "UNSET is not set: name a log" in problems(tmp_path, "log.csv", '"${UNSET:?name a log}"')[0]
    )


def test_words_that_yaml_would_turn_into_other_types_stay_names(tmp_path):
    shown = command("check", changed(tmp_path, "  f:", "  010:", "[f]", "[010]", "  s:", "  on:"))
    assert "filter 010: kf <- log" in shown.stdout
    assert "sensor on <- log: x (linear)" in shown.stdout


@pytest.mark.parametrize(
    "mqtt", ["{url: 'mqtt://me:hunter2@h:port'}", "{pasword: hunter2}", "{password: [hunter2}"]
)
def test_an_error_never_shows_a_password(tmp_path, mqtt):
    assert "hunter2" not in "".join(problems(tmp_path, "sinks:", f"mqtt: {mqtt}\nsinks:"))


@pytest.mark.parametrize(
    ("swaps", "unseen"),
    [
        ((), []),
        (("{x: v}", "{x: 1e-7*v}"), []),
        (("{x: v}", "{v: x}"), ["v"]),
        (("{x: v}", "{}", "{x: {std", "{x: {model: x + v, std"), ["x", "v"]),
        (("{x: v}", "{}", "{x: {std", "{x: {model: x + v*t, std"), []),
    ],
)
def test_a_state_that_no_sensor_observes_is_warned_of(tmp_path, caplog, swaps, unseen):
    fusion.load(changed(tmp_path, *swaps))
    assert [record.getMessage().split("'")[1] for record in caplog.records] == unseen


def test_a_wrong_config_exits_2_and_leaves_old_output_alone(tmp_path):
    (tmp_path / "old.jsonl").write_text("kept")
    sinks = "type: file, path: old.jsonl, inputs: f}\n  b: {type: file, path: log.csv/x"
    done = command("run", changed(tmp_path, "type: stdout", sinks))
    assert (done.returncode, (tmp_path / "old.jsonl").read_text()) == (2, "kept")
    assert "pipeline.yaml:14" in done.stderr


def test_the_schema_describes_every_key_and_takes_every_example():
    schema = json.loads(command("schema").stdout)
    jsonschema.Draft202012Validator.check_schema(schema)
    for section in [schema, *schema["$defs"].values()]:
        assert all("description" in key for key in section["properties"].values()), section
    examples = [*ROOT.glob("configs/*.yaml"), *ROOT.glob("simulators/*.yaml")]
    for text in [GOOD, *(path.read_text() for path in examples)]:
        jsonschema.validate(json.loads(json.dumps(yaml.safe_load(text), default=str)), schema)
    with pytest.raises(jsonschema.ValidationError, match="mesure"):
        jsonschema.validate(yaml.safe_load(GOOD.replace("measure", "mesure")), schema)
