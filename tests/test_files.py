"""Logs in, files out."""

import asyncio
import csv

import pytest
from builders import replaying, run, write

import fusion
from fusion.formats.stamps import parse_stamp


@pytest.mark.parametrize(
    "written",
    [
        *(1700000000.123, "1700000000.123", 1700000000123, "1700000000123000", 1700000000123000000),
        *("2023-11-14T22:13:20.123Z", "2023-11-14 23:13:20,123+01:00", "2023-11-14t22:13:20.123"),
    ],
)
def test_one_instant_in_many_spellings(written):
    assert parse_stamp(written) == 1700000000_123_000_000


def test_nine_decimals_are_kept():
    assert parse_stamp("1970-01-01T00:00:01.000000007Z") == 1_000_000_007


@pytest.mark.parametrize("written", [True, None, [1], "soon", "", "nan", 1e300, "1_000"])
def test_what_is_no_time_is_refused(written):
    with pytest.raises(ValueError, match="time"):
        parse_stamp(written)


@pytest.mark.parametrize(
    ("settings", "written", "seconds"),
    [
        ({"time": {"field": "t", "unit": "ms"}}, "1500", 1.5),
        ({"time": {"field": "t", "zone": "Asia/Tokyo"}}, "1970-01-01 10:00", 3600),
        ({"time": {"field": "t", "format": "%d/%m/%Y"}}, "02/01/1970", 86400),
        ({"delay": "80ms"}, "1", 0.92),
    ],
)
def test_a_source_says_how_its_time_is_written(tmp_path, settings, written, seconds):
    lines, _ = run(tmp_path, replaying(source=settings), log_csv=f"t,x\n{written},1\n")
    assert lines[0]["time"] == seconds


def test_bad_lines_are_counted_and_the_rest_is_fused(tmp_path):
    log = b'{"t":1,"x":10,"k":7}\n{"t":2,\n[1]\n\xff\n\n{"t":"?","k":7}\n{"t":3,"x":1}\n'
    log += b'{"t":4,"x":20,"y":NaN,"k":"7"}\n' + b"[" * 100_000
    lines, counts = run(tmp_path, replaying("log.jsonl", {"key": "k"}), log_jsonl=log)
    assert [(line["key"], line["state"]["x"]) for line in lines] == [("7", 10), ("7", 15)]
    assert counts["log"][""] == {"sent": 2, "malformed": 4, "bad_time": 1, "no_key": 1}


def test_a_stray_quote_costs_one_row(tmp_path):
    log = 't,x,note\n1,10,"two\nlines"\n2,99,"open\n3,20,\n4,9,9,9\n5,"30",\n'
    lines, counts = run(tmp_path, replaying(), log_csv=log)
    assert (lines[-1]["state"]["x"], counts["log"][""]) == (20, {"sent": 3, "malformed": 2})


@pytest.mark.parametrize(
    ("name", "content", "words"),
    [
        ("log_csv", "", "no header"),
        ("log_csv", "t,x,x\n1,2,3\n", "two columns"),
        ("log_csv", "t,x\nsoon,1\n", "no time can be read"),
        ("log_jsonl", "", "is empty"),
        ("log_jsonl", "t,x\n1,2\n", "not JSON"),
        ("log_jsonl", '{"t": 1, "y": 2}\n', "has no 'x', only t, y"),
        ("log_bin", b"\0\1\2", "not text"),
    ],
)
def test_an_unusable_log_is_refused_at_load(tmp_path, name, content, words):
    with pytest.raises(fusion.ConfigError, match=words):
        fusion.load(write(tmp_path, replaying(name.replace("_", ".")), **{name: content}))


def test_a_csv_output_has_every_sensors_columns_and_no_formulas(tmp_path):
    sensors = {n: {"measure": {n: {"model": "x", "std": 1}}} for n in "ab"}
    config = replaying(
        source={"key": "k"}, sink={"type": "file", "path": "new/out.csv"}, sensors=sensors
    )
    run(tmp_path, config, log_csv="t,k,a,b\n1,=A1,-2,\n2,=A1,,-4\n")
    first, second = csv.DictReader((tmp_path / "new/out.csv").read_text().splitlines())
    assert (first["key"], first["state.x"], first["innovation.b"]) == ("'=A1", "-2.0", "")
    assert (second["innovation.b"], second["covariance.0.0"]) == ("-2.0", "0.5")


def test_a_run_that_ends_replaces_its_file(tmp_path):
    run(tmp_path, replaying(), log_csv="t,x\n1,1\n2,2\n")
    assert len(run(tmp_path, replaying(), log_csv="t,x\n1,1\n")[0]) == 1


def test_a_live_run_appends_under_one_header_and_keeps_new_fields(tmp_path):
    path = tmp_path / "out.csv"
    config = {
        "sources": {"app": {"type": "push"}},
        "sinks": {"out": {"type": "file", "path": path, "inputs": "app"}},
    }

    async def push(fields):
        async with fusion.load(config) as pipeline:
            await pipeline.push("app", fields)

    asyncio.run(push({"a": 1}))
    asyncio.run(push({"a": 2, "b": 3}))
    assert list(csv.reader(path.read_text().splitlines())) == [
        ["a", "other"],
        ["1", ""],
        ["2", '{"b":3}'],
    ]
    path.write_text("some,thing\n")
    with pytest.raises(fusion.ConfigError, match="cannot append"):
        asyncio.run(push({"a": 1}))
