"""Values that a worker stored in format 1, after the readings 1, 2 and 6 at 1, 2 and 3 s."""

import msgspec
import pytest
from support import ROOT

from fusion import kernels
from fusion.cli.terminal import load
from fusion.cluster import agreement, records
from fusion.messages import SECOND
from fusion.mqtt.router import digest_of
from fusion.store import snapshots

pytestmark = pytest.mark.cluster

FORMAT_1 = ROOT / "tests" / "data" / "cluster-format-1"


def test_a_record_of_format_1_decodes_whole():
    record = records.decode((FORMAT_1 / "record.bin").read_bytes())
    assert (record.format, record.stream, record.sequence) == (1, "35d51a67", 6)
    payloads = [b'{"t": 1, "x": 1}', b'{"t": 2, "x": 2}', b'{"t": 3, "x": 6}']
    assert record.seen == b"".join(digest_of("in/tank.7", each) for each in payloads)
    assert record.snapshots.keys() == {"f"}

    shape_name, sealed = record.snapshots["f"]
    shape = msgspec.json.decode((FORMAT_1 / "shape.json").read_bytes(), type=snapshots.Shape)
    assert (records.shape_name(shape), shape.states) == (shape_name, ["x"])

    saved = snapshots.decode(sealed)
    assert kernels.unpack(saved.track.belief) == pytest.approx((3, 1 / 3))
    assert [reading.stamp / SECOND for reading in saved.readings] == [1, 2, 3]
    assert [reading.stamp / SECOND for reading in saved.window[2]] == [2, 3]


def test_the_names_of_format_1_stand():
    assert records.name_of(0, "tank.7") == "keys.0.dGFuay43"
    assert records.key_of("keys.0.dGFuay43") == "tank.7"
    assert records.filter_name("f") == "filters.Zg=="


def test_a_record_with_a_changed_bit_is_known_to_be_damaged():
    content = bytearray((FORMAT_1 / "record.bin").read_bytes())
    content[20] ^= 1
    with pytest.raises(snapshots.Damaged):
        records.decode(bytes(content))


def test_a_config_of_format_1_decodes_whole_and_agrees_with_its_pipeline():
    stored = agreement.decode((FORMAT_1 / "config.json").read_bytes())
    layout = {"partitions": 2, "replicas": 1, "qos0": True, "subjects": "in.*:1"}
    terms = {f"cluster.{name}": value for name, value in layout.items()}
    assert agreement.differences(terms | load(FORMAT_1 / "pipeline.yaml").mqtt.terms, stored) == []
