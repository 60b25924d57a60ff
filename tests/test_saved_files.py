"""Logs, tables and configs give the same result however they were saved."""

import asyncio
import csv
import gzip
import io
import json
import tracemalloc

import pytest
import yaml
from builders import replaying, run, write
from live import live
from support import fusion as command
from support import json_lines

import fusion
from fusion.config.variations import load_playback
from fusion.formats import open_log
from fusion.formats.delimited import CsvEncoder
from fusion.messages import Message
from fusion.pipeline.runner import Runner

CSV = "t,k,x,note\n0.5,a,10.5,café\n1.5,a,1020.5,\n"
EUROPEAN = CSV.replace(",", ";").replace(".", ",")
RECORDS = [{"t": 0.5, "k": "a", "x": 10.5, "n": 'café"}'}, {"t": 1.5, "k": "a", "x": 1020.5}]
LINES = "".join(json.dumps(each, ensure_ascii=False) + "\n" for each in RECORDS)
EXPECTED = [(0.5, "a", 10.5), (1.5, "a", 515.5)]

SAVINGS = {
    "mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 with no mark": lambda text: text.encode("utf-16-le"),
    "big-endian": lambda text: text.encode("utf-16-be"),
    "utf-32": lambda text: text.encode("utf-32"),
    "code page": lambda text: text.encode("cp1252"),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "nul": lambda text: text.replace("\n", "\0\n").encode() + b"\0",
    "gzip": lambda text: gzip.compress(text.encode("utf-16")),
}


def estimates(folder, content, suffix="csv", **source):
    config = replaying(f"log.{suffix}", {"key": "k"} | source)
    lines, counts = run(folder, config, **{f"log_{suffix}": content})
    assert set(counts["log"][""]) == {"sent"}
    return [(line["time"], line["key"], round(line["state"]["x"], 9)) for line in lines]


@pytest.mark.parametrize("saving", SAVINGS)
@pytest.mark.parametrize(
    ("text", "suffix"),
    [(CSV, "csv"), (LINES, "jsonl"), (json.dumps(RECORDS, indent=1)[:-2] + "]", "json")],
    ids=["csv", "lines", "array"],
)
def test_a_log_in_any_encoding(tmp_path, text, suffix, saving):
    text = json.dumps(RECORDS) + "\n" if (suffix, saving) == ("json", "nul") else text
    assert estimates(tmp_path, SAVINGS[saving](text), suffix) == EXPECTED


@pytest.mark.parametrize(
    "text",
    [
        EUROPEAN,
        EUROPEAN.replace("1020", "1.020"),
        EUROPEAN.replace("1020", "1\xa0020").replace(";", "\t"),
        "sep=;\n" + EUROPEAN,
        "Cold room; second floor\nSerial;1234\n;;;\n" + EUROPEAN + ";;;\n\n",
        "# t is in seconds, x in kelvin\n\n" + CSV,
        "# " + CSV,
        CSV.replace(",", "|"),
        CSV.replace(",", " , "),
        CSV.replace("t,k,x", " T,K\xa0, X"),
        CSV.replace("1020.5", '"1,020.5"'),
        't,k,x\n"0,5",a,"10,5"\n"1,5",a,"1020,5"\n',
    ],
)
def test_a_csv_in_any_dialect(tmp_path, text):
    assert estimates(tmp_path, text) == EXPECTED


@pytest.mark.parametrize(
    "text",
    [json.dumps(RECORDS) + "\n[]\n", LINES.replace("\n", "\0"), LINES.replace('"x"', '" X"')],
)
def test_json_in_any_layout(tmp_path, text):
    assert estimates(tmp_path, text, "jsonl") == EXPECTED


def test_a_broken_member_of_an_array_costs_only_itself(tmp_path):
    (path := tmp_path / "a.json").write_text('[\n{"a": {"b": 1}},\n{"a": ?},\n7,\n{"a": 2},\n{"a"')
    found = [getattr(each, "line", each) for each in open_log(path).records()]
    assert found == [{"a": {"b": 1}}, 3, 4, {"a": 2}, 6]


def test_a_long_array_is_streamed(tmp_path):
    (path := tmp_path / "a.json").write_text(json.dumps([{"note": "x" * 1000}] * 5000))
    tracemalloc.start()
    count = sum("note" in record for record in open_log(path).records())
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (count, peak < 1_000_000) == (5000, True)


@pytest.mark.parametrize(
    ("mark", "name", "other"), [(",", "comma", "point"), (".", "point", "comma")]
)
def test_three_decimals_or_thousands_must_be_settled(tmp_path, mark, name, other):
    text = f"t;k;x\n1;a;1{mark}234\n"
    with pytest.raises(fusion.ConfigError, match=r"log.csv:2: .* 1.234 or 1234.*`decimal: "):
        estimates(tmp_path, text)
    assert estimates(tmp_path, text, decimal=name) == [(1, "a", 1.234)]
    assert estimates(tmp_path, text, decimal=other) == [(1, "a", 1234)]


def test_a_late_row_settles_its_column_and_an_unused_column_needs_no_settling(tmp_path):
    text = "t;k;x\n" + "".join(f"{t};a;1.234\n" for t in range(1500)) + "1500;b;0,5\n"
    assert estimates(tmp_path, text)[0] == (0, "a", 1234)
    assert estimates(tmp_path, "t;k;x;y\n1;a;2;1,234\n") == [(1, "a", 2)]


def test_a_key_that_looks_like_a_number_stays_as_written(tmp_path):
    assert estimates(tmp_path, "t;k;x\n1;1.200;0,5\n") == [(1, "1.200", 0.5)]


def test_a_key_in_a_code_page_must_be_settled(tmp_path):
    content = "t,k,x\n1,кухня,2\n".encode("cp1251")
    with pytest.raises(fusion.ConfigError, match="`encoding: "):
        estimates(tmp_path, content)
    assert estimates(tmp_path, content, encoding="windows-1251") == [(1, "кухня", 2)]


def test_the_header_and_the_delimiter_can_be_given(tmp_path):
    text = "t k x\nt  k  x\n1  a  2\n"
    assert estimates(tmp_path, text, delimiter="space", header=2) == [(1, "a", 2)]


def test_a_row_of_numbers_is_not_taken_for_the_header(tmp_path):
    (path := tmp_path / "a.csv").write_text("t,x\n1,2,5\n2,3,5\n")
    assert open_log(path).columns == ["t", "x"]


def test_a_cut_gzip_file_is_named(tmp_path):
    with pytest.raises(fusion.ConfigError, match="cut short"):
        estimates(tmp_path, gzip.compress(CSV.encode())[:-9])


def test_a_table_from_a_spreadsheet(tmp_path):
    sensors = {"s": {"measure": {"x": {"value": "msg.x - bias[msg.k].offset", "std": 1}}}}
    config = replaying(sensors=sensors) | {"tables": {"bias": {"path": "bias.csv", "key": "id"}}}
    table = "Calibration\r\n\r\nID; Offset\r\na;0,5\r\n;\r\n".encode("utf-16")
    assert run(tmp_path, config, log_csv=CSV, bias_csv=table)[0][0]["state"]["x"] == 10
    with pytest.raises(fusion.ConfigError, match="`decimal: "):
        run(tmp_path, config, bias_csv="id;offset\na;1,500\n")


@pytest.mark.parametrize("saving", [each for each in SAVINGS if each not in ("nul", "gzip")])
def test_a_config_in_any_encoding(tmp_path, saving):
    path = write(tmp_path, "", log_csv=CSV)
    path.write_bytes(SAVINGS[saving]("# Küche\n" + yaml.safe_dump(replaying())))
    assert asyncio.run(fusion.load(path).run())["log"][""] == {"sent": 2}


def test_a_config_whose_names_depend_on_its_code_page_says_which(tmp_path):
    path = write(tmp_path, "", log_csv="время,x\n1,2\n")
    text = yaml.safe_dump(replaying(source={"time": "время"}), allow_unicode=True)
    path.write_bytes(text.encode("cp1251"))
    with pytest.raises(fusion.ConfigError, match="# encoding: "):
        fusion.load(path)
    path.write_bytes(f"# encoding: cp1251\n{text}".encode("cp1251"))
    fusion.load(path)


@pytest.mark.parametrize("encoding", ["utf-16", "cp1250"])
def test_tuning_writes_a_config_back_as_it_was_saved(tmp_path, encoding):
    path = write(tmp_path, "", log_csv="t,x\n" + "".join(f"{t},{t % 7}\n" for t in range(50)))
    text = "# šťáva\n" + yaml.safe_dump(replaying())
    path.write_bytes(text.replace("\n", "\r\n").encode(encoding))
    command("tune", path, "-o", tmp_path / "tuned.yaml")
    tuned = (tmp_path / "tuned.yaml").read_bytes()
    assert tuned.startswith("# šťáva\r\n".encode(encoding))
    assert "std: 1\r" not in tuned.decode(encoding)


def test_a_payload_may_hold_several_readings_or_end_in_nul(tmp_path, capfd):
    payloads = ['[{"x": 2}, 7, {"x": 2}]', '{"x": 8}\0']
    lines = [{"fusion_recording": 1}]
    lines += [{"arrival": t * 10**9, "topic": "in/a", "payload": p} for t, p in enumerate(payloads)]
    path = write(tmp_path, live("mqtt://localhost", {"time": None}), heard_jsonl=lines)
    asyncio.run(Runner(load_playback(path, tmp_path / "heard.jsonl")).run())
    found = [line["state"]["x"] for line in json_lines(capfd.readouterr().out)]
    assert found == pytest.approx([2, 2, 4])


@pytest.mark.parametrize("text", ["=1+1", "+A1", "-A1", "@A1", "\tx", "\r=A1", " =A1", "a;=A1"])
def test_no_text_in_a_csv_output_is_a_formula(text):
    saved = CsvEncoder(None).encode([Message(0, None, {text: text, "n": "-1.5"})]).decode()
    header, row = csv.reader(io.StringIO(saved, newline=""))
    assert header[0] == row[0]
    assert row[0].replace("'", "") == text
    assert all(part[0] in "'a" for part in row[0].split(";"))
    assert row[1] == "-1.5"
