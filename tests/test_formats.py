"""Formats of the field. Each file is made here, by hand or by the format's own library."""

import asyncio
import gzip
import json
import signal
import sqlite3
import subprocess
import sys
import time
from datetime import UTC, datetime
from decimal import Decimal
from functools import reduce

import gpxpy
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from builders import replaying, run, write
from mcap.writer import CompressionType
from mcap.writer import Writer as McapWriter
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_typestore

import fusion
from fusion.config.loader import load_plan
from fusion.formats import encoder_for, extras, format_of, open_log, parquet
from fusion.formats.base import Broken, Options, UnusableFile
from fusion.messages import SECOND, Message

NEW_YEAR = 1_704_067_200  # 2024-01-01T00:00:00Z
POINT = "geometry_msgs/msg/PointStamped"


def read(path, content=None, topic=None):
    if content is not None:
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return list(open_log(path, options=Options(topic)).records())


def seconds(records):
    return [
        each.reason if isinstance(each, Broken) else each["stamp"] / SECOND - NEW_YEAR
        for each in records
    ]


def sentence(body):
    return f"${body}*{reduce(int.__xor__, body.encode()):02X}\r\n"


def gga(clock, talker="GP", quality=1):
    return sentence(f"{talker}GGA,{clock},4830.000,S,01115.000,W,{quality},08,0.9,545.4,M,46.9,M,,")


def rmc(clock, date="010124", status="A"):
    return sentence(f"GNRMC,{clock},{status},4830.000,S,01115.000,W,36.0,084.4,{date},,")


def test_the_sentences_of_one_fix_become_one_record(tmp_path):
    (fix,) = read(tmp_path / "a.log", gga("000001.29", "BD") + rmc("000001.290"))
    assert fix.pop("stamp") == NEW_YEAR * SECOND + 1_290_000_000
    place = {"lat": -48.5, "lon": -11.25, "alt": 545.4, "speed": 18.52, "course": 84.4}
    assert fix == pytest.approx(place | {"hdop": 0.9, "satellites": 8, "quality": 1})


@pytest.mark.parametrize(
    "log",
    [
        gga("235959") + gga("000000") + rmc("000001"),
        rmc("235959", "311223") + gga("000000") + gga("000001"),
        gga("235959") + gga("000000") + sentence("GPZDA,000000,01,01,2024,,") + gga("000001"),
        sentence("GPZDA,235958,31,12,2023,,") + gga("235959") + gga("000000") + gga("000001"),
    ],
)
def test_fixes_are_dated_across_midnight_wherever_the_date_comes(tmp_path, log):
    assert seconds(read(tmp_path / "a.nmea", log)) == [-1, 0, 1]


def test_a_log_with_no_date_counts_from_its_first_midnight(tmp_path):
    fixes = read(tmp_path / "a.nmea", gga("235959") + gga("000001"))
    assert [fix["stamp"] for fix in fixes] == [86_399 * SECOND, 86_401 * SECOND]


def test_the_date_of_a_void_fix_is_not_trusted(tmp_path):
    log = rmc("000000", "060180", "V") + gga("000001") + rmc("000002")
    assert seconds(read(tmp_path / "a.nmea", log)) == ["no_fix", 1, 2]


def test_bad_checksums_and_void_fixes_are_counted(tmp_path):
    log = rmc("000001") + rmc("000002").replace("4830", "4831") + gga("000003", quality=0)
    log += rmc("000003", status="V") + rmc("000004") + rmc("000005")[:40]
    found = seconds(read(tmp_path / "a.nmea", log))
    assert sorted(found, key=str) == [1, 4, "bad_checksum", "bad_checksum", "no_fix"]


def test_text_and_binary_between_sentences_are_passed_over(tmp_path):
    log = b"# boat\n\xb5b\x01\0$\xff" + rmc("000001").strip().encode() + b"\xb5b\0"
    log += f"12:00 {rmc('000002').strip()}{rmc('000003')}{sentence('PUBX,00')}".encode()
    assert seconds(read(tmp_path / "capture.ubx", log)) == [1, 2, 3]


def track(version="1.1", extra=""):
    def point(second, tag="trkpt"):
        inside = f"<ele>7</ele><time>2024-01-01T01:00:0{second}+01:00</time>{extra}"
        return f'<{tag} lat="48.5" lon="11.25">{inside}</{tag}>\n'

    space = f"http://www.topografix.com/GPX/{version.replace('.', '/')}"
    return (
        f'<?xml version="1.0"?>\n<gpx version="{version}" xmlns="{space}">{point(9, "wpt")}'
        f"<trk><name>Süd</name><trkseg>{point(1)}</trkseg><trkseg>{point(3)}</trkseg></trk>"
        f'<trk><trkseg>{point(2)}<trkpt lat="1" lon="2"/></trkseg></trk></gpx>'
    )


@pytest.mark.parametrize(
    ("version", "extra"),
    [("1.0", "<speed>2.5</speed>"), ("1.1", "<extensions><speed>2.5</speed></extensions>")],
)
def test_gpx_gives_all_track_points_in_file_order(tmp_path, version, extra):
    points = read(tmp_path / "a.gpx", track(version, extra))
    assert seconds(points) == [1, 3, 2, "bad_time"]
    assert [points[0][name] for name in ("lat", "lon", "alt", "speed")] == [48.5, 11.25, 7, 2.5]
    assert points[-1].line == 6


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("name", ["a.txt", "a.gz"])
@pytest.mark.parametrize("text", [track(), rmc("000001")], ids=["gpx", "nmea"])
def test_text_formats_are_told_by_content_however_they_are_saved(tmp_path, text, name, encoding):
    pack = gzip.compress if name.endswith(".gz") else bytes
    assert seconds(read(tmp_path / name, pack(text.encode(encoding))))[0] == 1


@pytest.mark.parametrize(
    ("name", "text", "expected"),
    [
        ("a.txt", '[\n {"t": 1}]', "jsonl"),
        ("a.txt", "[s],[m]\n1,2", "csv"),
        ("a.tsv", "PAR1\tt\n1\t2", "csv"),
        ("a.log", f't,raw\n1,"{rmc("000001").strip()}"', "csv"),
    ],
)
def test_tables_and_json_are_not_taken_for_something_else(tmp_path, name, text, expected):
    (tmp_path / name).write_text(text)
    assert format_of(tmp_path / name) == expected


def bag(folder, kind):
    """/point has header stamps, but for the last, and /level has no header."""
    is_ros1 = kind == "ros1"
    store = get_typestore(Stores.ROS1_NOETIC if is_ros1 else Stores.ROS2_HUMBLE)
    types, serialize = store.types, store.serialize_ros1 if is_ros1 else store.serialize_cdr
    path = folder / ("a.bag" if is_ros1 else "a")
    if is_ros1:
        writer = rosbag1.Writer(path)
    else:
        writer = rosbag2.Writer(path, version=9, storage_plugin=rosbag2.StoragePlugin[kind])
    with writer:
        point = writer.add_connection("/point", POINT, typestore=store)
        level = writer.add_connection("/level", "std_msgs/msg/Float64", typestore=store)
        for i, second in enumerate([NEW_YEAR + 1, NEW_YEAR + 2, 0]):
            stamp = types["builtin_interfaces/msg/Time"](second, 0)
            header = types["std_msgs/msg/Header"](*[i] * is_ros1, stamp, "map")
            message = types[POINT](header, types["geometry_msgs/msg/Point"](2.0 * i, 0, 0))
            recorded = (NEW_YEAR + 10 + i) * SECOND
            writer.write(point, recorded, serialize(message, POINT))
            writer.write(level, recorded, serialize(types[level.msgtype](0.5), level.msgtype))
    return path


@pytest.mark.parametrize("kind", ["ros1", "SQLITE3", "MCAP"])
def test_a_bag_is_timed_by_header_stamps_or_else_by_its_records(tmp_path, kind):
    path = bag(tmp_path, kind)
    for each in [path, *path.glob("*")]:
        assert seconds(read(each, topic="/point")) == [1, 2, 12]
        assert seconds(read(each, topic="/level")) == [10, 11, 12]
    single = next(path.glob("a*"), path)
    assert seconds(read(tmp_path / "unnamed", single.read_bytes(), "/point")) == [1, 2, 12]


def test_a_bag_feeds_a_filter(tmp_path):
    sensors = {"s": {"measure": {"x": {"value": "msg.point.x", "std": 1}}}}
    config = replaying(bag(tmp_path, "ros1").name, {"topic": "/point"}, sensors=sensors)
    del config["sources"]["log"]["time"]
    estimates, _ = run(tmp_path, config)
    assert [each["state"]["x"] for each in estimates] == pytest.approx([0, 1, 2])


def test_an_old_ros2_bag_without_definitions_has_the_standard_types(tmp_path):
    path = bag(tmp_path, "SQLITE3")
    database = sqlite3.connect(next(path.glob("*.db3")))
    database.executescript("DROP TABLE message_definitions; UPDATE schema SET schema_version = 3")
    database.close()
    assert seconds(read(path, topic="/point")) == [1, 2, 12]


@pytest.mark.parametrize("kind", ["ros1", "MCAP"])
@pytest.mark.parametrize("topic", [None, "/pont"])
def test_with_no_topic_or_a_wrong_one_the_topics_are_listed(tmp_path, kind, topic):
    path = bag(tmp_path, kind)
    with pytest.raises(UnusableFile, match=r"topics are /level \(.*Float64\), /point \("):
        read(next(path.glob("*.mcap"), path), topic=topic)


def mcap(path, payloads, encoding="json", name="", definition=b""):
    with path.open("wb") as file:
        writer = McapWriter(file, chunk_size=1, compression=CompressionType.NONE)
        writer.start()
        schema = writer.register_schema(name, "ros1msg", definition) if name else 0
        channel = writer.register_channel("/point", encoding, schema)
        for i, payload in enumerate(payloads):
            writer.add_message(channel, (NEW_YEAR + i) * SECOND, payload, 0)
        writer.finish()
    return path


def test_mcap_may_hold_json(tmp_path):
    stamped = json.dumps({"header": {"stamp": {"sec": NEW_YEAR + 7, "nsec": SECOND // 2}}})
    path = mcap(tmp_path / "a.mcap", [b'{"x": 1}', b"{", stamped.encode()])
    assert seconds(read(path, topic="/point")) == [0, "malformed", 7.5]
    packed = gzip.compress(path.read_bytes())
    assert read(tmp_path / "a.mcap.gz", packed, "/point")[0]["x"] == 1


def test_mcap_may_hold_ros1_messages_of_a_users_own_type(tmp_path):
    path = mcap(tmp_path / "a.mcap", [b"\x05\x06"], "ros1", "my/Pair", b"int8 A=1\nint8[2] pair")
    assert read(path, topic="/point") == [{"pair": [5, 6], "stamp": NEW_YEAR * SECOND}]


def test_an_mcap_encoding_that_cannot_be_read_is_named(tmp_path):
    with pytest.raises(UnusableFile, match="'protobuf'"):
        read(mcap(tmp_path / "a.mcap", [b""], "protobuf"), topic="/point")


def test_mcap_that_was_cut_short_is_read_as_far_as_it_goes(tmp_path):
    data = mcap(tmp_path / "a.mcap", [b"1", b"2", b'"last"']).read_bytes()
    records = read(tmp_path / "a.mcap", data[: data.index(b"last")], "/point")
    assert seconds(records) == [0, 1, "malformed"]


@pytest.mark.parametrize(("zone", "first"), [(None, NEW_YEAR - 3600), ("Asia/Tokyo", NEW_YEAR)])
def test_parquet_times_follow_their_own_zone_or_else_the_sources(tmp_path, zone, first):
    times = pa.array([NEW_YEAR * SECOND + 1, None], pa.timestamp("ns", zone))
    pq.write_table(pa.table({"t": times, "x": [Decimal("1.5")] * 2}), tmp_path / "log")
    config = replaying("log", {"time": {"field": "t", "zone": "Europe/Berlin"}})
    (estimate,), _ = run(tmp_path, config)
    assert (estimate["time"], estimate["state"]["x"]) == (first, 1.5)


def test_parquet_columns_may_be_nested(tmp_path):
    row = {"at": {"t": datetime(2024, 1, 1, tzinfo=UTC)}, "v": [1.0, 4.0]}
    pq.write_table(pa.Table.from_pylist([row]), tmp_path / "a.parquet")
    sensors = {"s": {"measure": {"x": {"value": "msg.v[1]", "std": 1}}}}
    (estimate,), _ = run(tmp_path, replaying("a.parquet", {"time": "at.t"}, sensors=sensors))
    assert (estimate["time"], estimate["state"]["x"]) == (NEW_YEAR, 4)


def test_estimates_go_out_as_parquet(tmp_path):
    config = replaying(sink={"type": "file", "path": "out.parquet"})
    run(tmp_path, config, log_csv="t,x\n1,2\n2,4\n")
    table = pq.read_table(tmp_path / "out.parquet").to_pydict()
    assert table["state.x"] == pytest.approx([2, 3])
    assert (table["status"], table["other"]) == (["initialized", "fused"], [None, None])


def test_parquet_keeps_what_fits_no_column(tmp_path, monkeypatch):
    monkeypatch.setattr(parquet, "ROWS_IN_A_GROUP", 1)
    encoder = encoder_for(tmp_path / "a.parquet", None, None)
    rows = [{"x": 1, "t": 2**60 + 1}, {"x": 1.5}, {"x": "off", "y": 2}]
    data = b"".join(encoder.encode([Message(0, None, row)]) for row in rows) + encoder.rest()
    assert pq.read_table(pa.BufferReader(data)).to_pydict() == {
        "x": [1, 1.5, None],
        "t": [2**60 + 1, None, None],
        "other": [None, None, '{"x":"off","y":2}'],
    }


def sample(folder, kind):
    if kind in ("nmea", "gpx"):
        return (track() if kind == "gpx" else rmc("000001") * 2).encode()
    if kind == "parquet":
        pq.write_table(pa.table({"t": [1, 2]}), folder / "a")
        return (folder / "a").read_bytes()
    path = bag(folder, {"bag": "ros1", "db3": "SQLITE3", "mcap": "MCAP"}[kind])
    return next(path.glob(f"*.{kind}"), path).read_bytes()


@pytest.mark.parametrize("kind", ["nmea", "gpx", "parquet", "bag", "db3", "mcap"])
def test_an_empty_or_cut_file_is_refused_or_its_loss_is_counted(tmp_path, kind):
    data = sample(tmp_path, kind)
    for size in (0, 3, 20, len(data) // 2 + 9, len(data) * 7 // 8):
        path = tmp_path / f"cut{size}.{kind}"
        try:
            assert any(isinstance(each, Broken) for each in read(path, data[:size], "/point"))
        except UnusableFile as error:
            assert str(error).startswith(str(path))


@pytest.mark.parametrize(
    ("source", "sink", "extra"),
    [("a.bag", "o.csv", "ros"), ("a.mcap", "o.csv", "ros"), ("log.csv", "o.parquet", "parquet")],
)
def test_a_missing_extra_is_named_with_its_command(tmp_path, monkeypatch, source, sink, extra):
    monkeypatch.setattr(extras, "find_spec", lambda _: None)
    config = replaying(source, sink={"type": "file", "path": sink})
    with pytest.raises(fusion.ConfigError, match=rf"pip install '\.\[{extra}\]'"):
        run(tmp_path, config, log_csv="t,x\n1,2\n")


def test_no_format_library_is_imported_until_it_is_used():
    libraries = {"gpxpy", "mcap", "pyarrow", "pynmea2", "rosbags"}
    code = f"import sys, fusion.formats; assert not {libraries} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)


def mapping(out, **source):
    return replaying(
        source={"key": "id"} | source,
        sink={"type": "file", "path": out},
        state={"east": {}, "north": {}},
        sensors={"s": {"geodetic": {"lat": "msg.lat", "lon": "msg.lon", "std": 1}}},
    )


FLEET = "t,id,lat,lon\n1,a,48,11\n2,<b>,-3,4\n3,a,48,11\n4,<b>,-3,4\n"


def count(path):
    if path.suffix == ".parquet":
        return pq.read_table(path).num_rows
    if path.suffix == ".gpx":
        return gpxpy.parse(path.read_text()).get_points_no()
    return len(json.loads(path.read_text())["features"])


def test_geojson_has_a_point_for_each_estimate(tmp_path):
    run(tmp_path, mapping("out.geojson"), log_csv=FLEET)
    first, *others = json.loads((tmp_path / "out.geojson").read_text())["features"]
    assert first["geometry"]["coordinates"] == pytest.approx([11, 48])
    assert (first["properties"]["time"], len(others)) == ("1970-01-01T00:00:01Z", 3)


def test_gpx_has_a_track_for_each_key(tmp_path):
    run(tmp_path, mapping("out.gpx"), log_csv=FLEET)
    tracks = gpxpy.parse((tmp_path / "out.gpx").read_text()).tracks
    found = {t.name: [(p.time.second, p.latitude) for p in t.segments[0].points] for t in tracks}
    assert found == {"f a": [(1, 48), (3, 48)], "f <b>": [(2, -3), (4, -3)]}


@pytest.mark.parametrize(
    ("out", "cause"),
    [("o.gpx", "geodetic"), ("o.geojson", "geodetic"), ("o.bag", "read only"), ("o.csv.gz", "gz")],
)
def test_an_output_that_cannot_be_made_is_refused_at_load(tmp_path, out, cause):
    path = write(tmp_path, replaying(sink={"type": "file", "path": out}), log_csv="t,x\n1,2\n")
    with pytest.raises(fusion.ConfigError, match=cause):
        fusion.load(path)


def live(folder, out, points):
    config = mapping(out)
    config["sources"]["log"] = {"type": "mqtt", "topic": "fix/{key}"}
    config["mqtt"] = {"url": "embedded"}
    sink = load_plan(write(folder, config)).sinks["out"]
    try:
        sink.open()
        sink.begin()
        asyncio.run(sink.write([Message(0, "a", {"position": {"lat": 1, "lon": 2}})] * points))
    finally:
        sink.close()


@pytest.mark.parametrize("out", ["o.gpx", "o.geojson"])
def test_a_live_run_adds_to_its_own_map_and_leaves_any_other_alone(tmp_path, out):
    path = tmp_path / out
    for points, total in [(0, 0), (2, 2), (0, 2), (1, 3)]:
        live(tmp_path, out, points)
        assert count(path) == total
    for other in (path.read_text()[:-3], "mine"):
        path.write_text(other)
        with pytest.raises(fusion.ConfigError, match="cannot append"):
            live(tmp_path, out, 1)
        assert path.read_text() == other


def test_a_live_run_refuses_a_parquet_file_that_exists(tmp_path):
    live(tmp_path, "o.parquet", 2)
    with pytest.raises(fusion.ConfigError, match="cannot be added to"):
        live(tmp_path, "o.parquet", 1)
    assert count(tmp_path / "o.parquet") == 2


def test_files_are_valid_after_ctrl_c(tmp_path):
    names, config = ["o.gpx", "o.geojson", "o.parquet"], mapping("o.csv", speed=10)
    config["sinks"] = {n[2:]: {"type": "file", "inputs": ["f"], "path": n} for n in names}
    path = write(tmp_path, config, log_csv=FLEET + "9000,a,48,11\n")
    watched = tmp_path / "o.geojson"
    with subprocess.Popen([sys.executable, "-m", "fusion", "run", path]) as process:
        while not watched.exists() or watched.read_text().count('"Point"') < 4:
            assert process.poll() is None
            time.sleep(0.05)
        process.send_signal(signal.SIGINT)
    assert [count(tmp_path / name) for name in names] == [4, 4, 4]
