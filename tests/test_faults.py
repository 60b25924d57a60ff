import json
import math
from collections import Counter
from itertools import islice

import pytest
from builders import run, section

from fusion import ConfigError
from fusion.config.loader import load_plan
from fusion.messages import SECOND
from fusion.simulation.rig import Rig

RIG = """
    type: simulator
    seed: 3
    start: 100
    duration: 10
    keys: [a, b]
    state: {x: {initial: 1}}
    process: {noise: {x: 1}}
    sensors:
      good: {rate: 10, measure: {x: {std: 1}}}
      bad:
        rate: 50
        each: {post: [p, q]}
        measure: {x: {std: 1}, turn: {model: 3, angle: true}}
"""
NETWORK = {
    "delay": "50ms",
    "reordering": {"share": 0.2, "within": "500ms"},
    "repeats": {"share": 0.1, "within": "1s"},
}


def pipeline(faults, **changes):
    rig = section(RIG) | changes
    rig["sensors"]["bad"]["faults"] = faults
    sinks = {"out": {"type": "file", "path": "out.jsonl", "inputs": ["rig"]}}
    return {"sources": {"rig": rig}, "sinks": sinks}


@pytest.fixture
def events(tmp_path):
    def make(faults, **changes):
        path = tmp_path / "rig.yaml"
        path.write_text(json.dumps(pipeline(faults, **changes)))
        return Rig("rig", load_plan(path).sources["rig"].model).events(100 * SECOND)

    return make


@pytest.fixture
def bad(events):
    return lambda **faults: [event for event in events(faults) if event.port == "bad"]


def identity(event):
    return event.message.stamp, event.message.key, event.message.fields["post"]


def test_a_delay_moves_arrivals_and_nothing_else(bad):
    assert bad(delay=2) == [e._replace(arrival=e.arrival + 2 * SECOND) for e in bad()]


def test_a_share_of_readings_arrive_late(bad):
    late = bad(reordering=NETWORK["reordering"])
    delays = [(e.arrival - e.message.stamp) / SECOND for e in late]
    assert sum(delay > 0 for delay in delays) == pytest.approx(400, abs=60)
    assert min(delays) == 0 and 0.45 < max(delays) <= 0.5
    assert [e.message for e in sorted(late, key=identity)] == [e.message for e in bad()]


def test_a_share_of_readings_arrive_twice(bad):
    copies = Counter(Counter(map(identity, bad(repeats={"share": 0.1}))).values())
    assert copies[1] + copies[2] == 2000
    assert copies[2] == pytest.approx(200, abs=45)


def test_readings_are_lost_by_chance_and_in_outages(bad):
    assert len(bad(dropouts={"share": 0.25})) == pytest.approx(1500, abs=65)
    kept = bad(dropouts={"outages": [{"at": 2, "duration": 1}, {"at": 8}]})
    assert kept == [e for e in bad() if e.arrival // SECOND not in (102, 108, 109)]


def test_outliers_have_their_size_either_way_and_angles_wrap(bad):
    wild = [e.message.fields for e in bad(outliers={"share": 0.1, "size": 2})]
    errors = Counter(
        round(w["x"] - e.message.fields["x"], 9) for w, e in zip(wild, bad(), strict=True)
    )
    assert errors == pytest.approx({0: 1800, 2: 100, -2: 100}, abs=45)
    assert sorted({w["turn"] for w in wild}) == pytest.approx([5 - math.tau, 1, 3])


def test_each_channel_sticks_at_its_own_value_in_each_window(bad):
    clean = {identity(e): e.message.fields["x"] for e in bad()}
    for event in bad(stuck=[{"at": 2, "duration": 1}, {"at": 5, "duration": 1}]):
        stamp, *channel = identity(event)
        source = stamp // SECOND * SECOND if stamp // SECOND in (102, 105) else stamp
        assert event.message.fields["x"] == clean[source, *channel]


def test_clock_jumps_add_up_and_move_the_t_field_too(bad):
    for event in bad(clock_jumps=[{"at": 2, "by": "-1m"}, {"at": 5, "by": "1h"}]):
        true = event.arrival / SECOND
        expected = true - 60 * (true >= 102) + 3600 * (true >= 105)
        assert event.message.fields["t"] == event.message.stamp / SECOND == pytest.approx(expected)


def test_a_stray_stamp_strikes_each_key_once(bad):
    strays = [e for e in bad(stray_stamps=[{"at": 1.99, "by": 60}]) if e.message.stamp != e.arrival]
    assert [identity(e) for e in strays] == [(162 * SECOND, key, "p") for key in "ab"]


def test_a_fault_leaves_the_truth_the_noise_and_other_faults_alone(events, bad):
    wild = {"outliers": {"share": 0.1, "size": 9}}
    lossy = {"dropouts": {"share": 0.3}}
    everything = list(events(NETWORK | wild | lossy))
    assert [e for e in everything if e.port != "bad"] == [e for e in events({}) if e.port != "bad"]
    kept, values = set(map(identity, bad(**lossy))), {identity(e): e.message for e in bad(**wild)}
    assert [e for e in everything if e.port == "bad"] == [
        e._replace(message=values[identity(e)]) for e in bad(**NETWORK) if identity(e) in kept
    ]


def test_an_endless_rig_streams_in_order_of_arrival(events):
    arrivals = [e.arrival for e in islice(events(NETWORK, duration=None, speed=1), 3000)]
    assert arrivals == sorted(arrivals)


def test_the_seed_decides_the_faults(events):
    def arrivals(seed):
        return [event.arrival for event in events(NETWORK, seed=seed)]

    assert arrivals(1) == arrivals(1) != arrivals(2)


def test_a_sink_gets_readings_as_they_arrive(tmp_path, events):
    expected = [e.message.fields for e in events(NETWORK) if e.port != "truth"]
    assert run(tmp_path, pipeline(NETWORK))[0] == expected


@pytest.mark.parametrize("faults", [{"delay": -1}, {"repeats": {"share": 5}}, {"stuk": []}])
def test_a_wrong_fault_is_a_config_error(events, faults):
    with pytest.raises(ConfigError, match=r"bad\.faults"):
        events(faults)
