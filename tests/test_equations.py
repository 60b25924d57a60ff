"""The equation language beside Python's own arithmetic."""

import math

import pytest
from builders import feed, level

import fusion

MESSAGE = {
    "a": 2,
    "b": "-0.5",
    "n": {"list": [4, 5]},
    "PM2.5": 9,
    "on": True,
    "mode": "run",
    "bad": "?",
}


@pytest.fixture
def value_of(tmp_path):
    (tmp_path / "t.csv").write_text("id,x,next\n1,10,2\n2,30,k\nk,50,1\n")

    def evaluate(text, when=None):
        sensor = {"measure": {"x": {"value": text, "std": 1}}, "when": when}
        tables = {"rows": {"path": tmp_path / "t.csv", "key": "id"}}
        config = level(sensors={"s": sensor}, tables=tables, parameters={"p": 3, "q": "p**2"})
        estimates = feed(fusion.Filter(config), [(7, MESSAGE)], key="k")
        return estimates[0].state["x"] if estimates else None

    return evaluate


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-msg.a**2 + msg.b / 4 * q", -4 - 0.5 / 4 * 9),
        ("msg.b % 2 + msg.b // 2 + t + pi", 1.5 - 1 + 7 + math.pi),
        ('msg.n.list[0] + msg["n"]["list"][-1] + msg["PM2.5"]', 18),
        ("hypot(msg.a, 3, 6) + log10(1000) + abs(msg.b)", 10.5),
        ("min(msg.a, 1, 5) + max(msg.a, 0) + clip(msg.a, 5, 6)", 8),
        ("sinc(msg.a) + sinc(msg.a - 2) + sinc(0.02)", math.sin(2) / 2 + 1 + math.sin(0.02) / 0.02),
        ("degrees(wrap(radians(100 * msg.a)))", -160),
        ("interp(msg.a, [0, 1, 5], [0, 10, 50]) + interp(msg.b, [0, 1], [3, 4])", 23),
        ("rows[msg.a].x + rows[key].x + rows[msg.a - 1].x + rows[rows[1].next].x", 120),
        ("1 if msg.mode == 'run' and 1 < msg.a <= 2 else 0", 1),
        ("1 if msg.mode in ['stop', 'idle'] or not msg.on else 0", 0),
        ("(msg.a in rows) + (msg.gone == null) + (msg.on == true) + (key != 'j')", 4),
        ("msg.gone or 6", 6),
        ("msg.a if msg.on else msg.gone", 2),
        ("1 if msg.gone > 0 or msg.a > 0 else 0", 1),
    ],
)
def test_an_equation_gives_what_python_would(value_of, text, expected):
    assert value_of(text) == pytest.approx(expected, rel=1e-14)


@pytest.mark.parametrize(
    "text",
    [
        *("max(msg.bad, 0)", "msg.bad if msg.bad > 0 else 0", "msg.bad or 0", "0 * msg.gone"),
        *("msg.on", "rows[msg.b].x", "max(log(msg.b), 0)", "1 / (msg.a - 2)", "msg.n.list[2]"),
    ],
)
def test_no_function_turns_junk_into_a_number(value_of, text):
    assert value_of(text) is None


@pytest.mark.parametrize(
    ("when", "taken"),
    [
        *(("msg.on", True), ("not msg.gone", True), ("msg.gone != 'lwt'", True)),
        *(("msg.a == '2'", True), ("msg.b == -0.5", True), ("msg.a + msg.b > 1", True)),
        *(("msg.gone < 5", False), ("not msg.gone < 5", False), ("msg.mode == 'Run'", False)),
    ],
)
def test_when_chooses_messages(value_of, when, taken):
    assert (value_of("1", when) == 1) == taken


@pytest.mark.parametrize(
    "text",
    [
        *("__import__('os')", "msg.a.__class__()", "(lambda: 1)()", "[a for a in msg]", "p.real"),
        *("f'{p}'", "(y := 1)", "sin(x=1)", "sin(*msg.n)", "'text'", "2 ^ 3", "1/0", "9**9**9"),
        *("(" * 500 + "1" + ")" * 500, "+".join(["1"] * 5000), "1" * 5000, "msg", "1j", "\0"),
    ],
    ids=lambda text: text[:20],
)
def test_what_is_not_arithmetic_is_a_config_error(value_of, text):
    with pytest.raises(fusion.ConfigError, match=r"measure\.x\.value"):
        value_of(text)
