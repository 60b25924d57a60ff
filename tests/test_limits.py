"""Each stated limit lets real use through, and refuses clearly past it."""

import json

import numpy as np
import pytest
from builders import feed, level, replaying, run, write
from hypothesis import given
from hypothesis import strategies as st
from support import ROOT

import fusion
from fusion.config import document, limits
from fusion.errors import ConfigError
from fusion.formats import jsonl
from fusion.models import syntax


def refusal(config):
    with pytest.raises(ConfigError) as caught:
        fusion.load(config)
    return str(caught.value)


def reading(model, **parameters):
    sensors = {"s": {"measure": {"x": {"model": model, "std": 1}}}}
    return level(state={"x": {"initial": 0, "std": 1}}, sensors=sensors, parameters=parameters)


@given(st.text('[]{}"\\a', max_size=200), st.integers(60, 68))
def test_nesting_is_counted_outside_strings(text, depth):
    value = text
    for count in range(depth):
        value = [text, value] if count % 2 else {text: value}
    payload = json.dumps(value).encode()

    if depth <= 64:
        assert jsonl.decode(payload) == value
    else:
        with pytest.raises(ValueError, match="limit is 64"):
            jsonl.decode(payload)


def test_the_shortest_payload_past_the_limit_is_refused_and_a_wide_one_is_not():
    with pytest.raises(ValueError, match="limit is 64"):
        jsonl.decode(b"[" * 65 + b"]" * 65)
    assert jsonl.decode(json.dumps([[1]] * 5000).encode()) == [[1]] * 5000


def test_a_deep_line_costs_only_itself(tmp_path):
    deep = '{"t": 1, "x": 9, "more": ' + "[" * 100_000 + "]" * 100_000 + "}"
    log = f'{{"t": 0, "x": 1}}\n{deep}\n{{"t": 2, "x": 3}}\n'

    estimates, counts = run(tmp_path, replaying("log.jsonl"), log_jsonl=log)

    assert estimates[-1]["state"]["x"] == pytest.approx(2)
    assert counts["log"][""] == {"sent": 2, "malformed": 1}


def bomb(first, repeat):
    lines = [f"a{i}: &a{i} " + repeat % ", ".join([f"*a{i - 1}"] * 9) for i in range(1, 12)]
    return "\n".join([f"a0: &a0 {first}", *lines])


TEXTS = {
    "long": ("#" * (2 * 2**20 + 1), "2 MiB"),
    "aliases": (bomb("[x]", "[%s]"), "200,000 values"),
    "merges": (bomb("{x: 1}", "{<<: [%s]}"), "200,000 values"),
    "aliased text": (bomb("x" * 10_000, "[%s]"), "2 MiB"),
    "deep": ("[" * 40 + "]" * 40, "32 levels"),
    "very deep": ("- " * 5000, "32 levels"),
    "cycle": ("a: &a [*a]", "holds itself"),
    "merged cycle": ("a: &a {<<: *a}", "holds itself"),
}


@pytest.mark.parametrize("name", TEXTS)
def test_a_file_past_a_limit_is_refused(tmp_path, name):
    text, words = TEXTS[name]

    told = refusal(write(tmp_path, text))

    assert "pipeline.yaml" in told
    assert words in told


def test_a_mapping_has_the_same_limits():
    doubled, cycle = [1], {}
    for _ in range(30):
        doubled = [doubled, doubled]
    cycle["sources"] = cycle

    assert "200,000 values" in refusal({"sources": doubled})
    assert "200,000 values" in refusal({"sources": np.broadcast_to(0.0, (10**5, 10**5))})
    assert "2 MiB" in refusal({"sources": ["x" * 2**20] * 3})
    assert "holds itself" in refusal(cycle)


def test_dense_matrices_of_the_most_states_fit():
    dense = np.random.default_rng(0).normal(size=(128, 128))

    assert len(document.read_mapping(dict.fromkeys("FQHR", dense))["R"]) == 128


def test_states_are_limited(tmp_path):
    def config(count):
        state = {"x": {}} | {f"x{i}": {"initial": 0, "std": 1} for i in range(1, count)}
        return write(tmp_path, replaying(state=state), log_csv="t,x\n0,1\n")

    fusion.load(config(128))
    assert "filters.f.state: 129 states are over the limit of 128" in refusal(config(129))


def test_simulated_keys_are_limited():
    rig = {"type": "simulator", "keys": 10**12, "state": {"x": {"initial": 0}}}
    rig["sensors"] = {"s": {"rate": 1, "measure": {"x": {}}}}

    assert "keys: is over the limit" in refusal({"sources": {"rig": rig}})


def chain(step, count):
    return {"p0": "1"} | {f"p{i + 1}": step.format(f"p{i}") for i in range(count)}


EQUATIONS = {
    "long": (reading("x" + " " * 50_000 + "+ 1"), "50,000 characters"),
    "deep": (reading("x" + "+1" * 200), "150 deep"),
    "wide": (reading("max(x" + ",1" * 10_000 + ")"), "10,000 terms"),
    "doubling": (reading("x * p20", **chain("{0} + {0}", 20)), "10,000 terms"),
    "chained": (reading("x * p400", **chain("{0}", 400)), "150 deep"),
    "or": (reading("(" * 40 + "x" + " + 1 or 1)" * 40), "10,000 terms"),
    "between": (reading("(0 < " * 40 + "x" + " < 1)" * 40), "10,000 terms"),
    "in": (reading("(" * 40 + "x" + " in [0, 1])" * 40), "10,000 terms"),
}


@pytest.mark.parametrize("name", EQUATIONS)
def test_an_equation_past_a_limit_is_refused(name):
    section, words = EQUATIONS[name]

    with pytest.raises(ConfigError, match=words):
        fusion.Filter(section)


def test_a_sum_with_a_term_for_each_state_is_within_the_limits():
    target = fusion.Filter(reading(" + ".join(["x / count"] * 128), count="2**7"))

    assert feed(target, [(0, 4)])[0].state["x"] == pytest.approx(2)


def test_the_reference_states_each_limit():
    table = (ROOT / "docs/config.md").read_text().split("## Limits")[1].split("\n## ")[0]
    stated = [limits.MOST_VALUES, limits.MOST_NESTING, limits.MOST_STATES, jsonl.MOST_NESTING]
    stated += [limits.MOST_SIMULATED_KEYS, syntax.MOST_CHARACTERS, syntax.MOST_TERMS]

    assert all(f"| {limit:,} |" in table for limit in [*stated, syntax.MOST_DEPTH])
    assert f"| {limits.MOST_BYTES // 2**20} MiB |" in table
