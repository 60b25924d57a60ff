"""Latitude and longitude, against GeographicLib."""

import csv
import math

import numpy as np
import pytest
from builders import feed, replaying, run
from geographiclib.geodesic import Geodesic

from fusion import Filter

WGS84 = Geodesic.WGS84
HOME = (48.1, 11.5)
GPS = {"geodetic": {"std": 1}}
GATED = GPS | {"gate": {"probability": 0.999}}
FREE = {"east": {}, "north": {}}
DECLARED = {axis: {"initial": 0, "std": 10} for axis in FREE}


def receiver(sensor=GPS, state=FREE, noise=1e5, **changes):
    """By default it trusts each fix wholly."""
    process = {"noise": dict.fromkeys(state, noise)}
    section = {"type": "kf", "state": state, "process": process, "sensors": {"s": sensor}}
    return Filter(section | changes)


def fix(place, **more):
    return {"lat": place[0], "lon": place[1], **more}


def travel(place, azimuth, metres):
    line = WGS84.Direct(*place, azimuth, metres)
    return line["lat2"], line["lon2"]


def miss(estimate, place):
    position = estimate.fields["position"]
    return WGS84.Inverse(position["lat"], position["lon"], *place)["s12"]


def offset(azimuth, metres):
    return [metres * math.sin(math.radians(azimuth)), metres * math.cos(math.radians(azimuth))]


@pytest.mark.parametrize(
    "origin",
    [HOME, (-17, 179.9999), (52, -180), (89.9999, 40), (-90, 0), (90, 10), (0, 9), (51, 0)],
)
def test_metres_and_position_are_exact_to_a_thousand_kilometres(origin):
    target = receiver()
    for azimuth in (0, 37, 90, 180, -100):
        for metres in (30, 1e6):
            place, key = travel(origin, azimuth, metres), f"{azimuth} {metres}"
            _, last = feed(target, [(0, fix(origin)), (1, fix(place))], key=key)
            np.testing.assert_allclose(last.mean, offset(azimuth, metres), atol=1e-3)
            assert miss(last, place) < 1e-3


@pytest.mark.parametrize(("start", "azimuth"), [((-17, 179.998), 80), ((89.998, 30), 0)])
def test_a_preset_crosses_the_date_line_and_the_pole_at_a_steady_speed(start, azimuth):
    preset = {"type": "constant_velocity", "axes": ["east", "north"], "noise": 0.1}
    target = Filter({"type": "kf", "preset": preset, "sensors": {"s": GATED}})
    seen = feed(target, [(t, fix(travel(start, azimuth, 10 * t))) for t in range(60)])
    assert {each.status for each in seen[1:]} == {"fused"}
    speed = [seen[-1].state[name] for name in ("v_east", "v_north")]
    np.testing.assert_allclose(speed, offset(azimuth, 10), atol=1e-3)
    assert miss(seen[-1], travel(start, azimuth, 590)) < 0.01


def test_up_is_the_height_above_the_first_that_was_given():
    target = receiver({"geodetic": {"alt": "msg.alt", "std": 1, "alt_std": 3}}, FREE | {"up": {}})
    heights = [None, 500, 620, None]
    seen = feed(target, [(t, fix(HOME, alt=alt)) for t, alt in enumerate(heights)])
    assert [each.state["up"] for each in seen] == pytest.approx([0, 120, 120])
    assert [each.fields["position"]["alt"] for each in seen] == pytest.approx([500, 620, 620])
    assert seen[0].std["up"] == 3


def test_a_configured_origin_holds_through_a_reset_far_from_it():
    sensor = GATED | {"geodetic": {"alt": "msg.alt", "std": 1}}
    target = receiver(sensor, FREE | {"up": {}}, 0.1, origin=fix(HOME, alt=500))
    places = [travel(HOME, 30, 1000)] + [travel(HOME, 120, 5e5)] * 5
    seen = feed(target, [(t, fix(place, alt=530)) for t, place in enumerate(places)])
    assert seen[-1].status == "reset"
    np.testing.assert_allclose(seen[0].mean, [*offset(30, 1000), 30])
    np.testing.assert_allclose(seen[-1].mean, [*offset(120, 5e5), 30])


@pytest.mark.parametrize("state", [FREE, DECLARED])
def test_what_is_no_fix_is_counted_and_never_sets_the_origin(state):
    target, junk = receiver(state=state), [(0, 0), (91, 10), (10, 181), (-90.1, 0), (1e300, 5)]
    seen = feed(target, enumerate(map(fix, [*junk, HOME, *junk])))
    assert [each.mean.tolist() for each in seen] == [[0, 0]]
    assert miss(seen[0], HOME) < 1e-6
    assert target.counts["s"]["no_fix"] == 10


@pytest.mark.parametrize("state", [FREE, DECLARED])
@pytest.mark.parametrize(("metres", "kept"), [(500, 1), (99e3, 1), (101e3, 0), (1.5e7, 0)])
def test_a_wrong_first_fix_is_left_and_the_origin_moves_only_if_far(state, metres, kept):
    place = travel(HOME, 60, metres)
    seen = feed(receiver(GATED, state, 0.1), enumerate(map(fix, [HOME] + [place] * 6)))
    assert [each.status for each in seen[1:]] == ["gated"] * 4 + ["reset", "fused"]
    assert miss(seen[4], HOME) < 1e-6
    assert miss(seen[5], place) < 0.01
    np.testing.assert_allclose(seen[5].mean, offset(60, metres * kept), atol=0.01)


@pytest.mark.parametrize("state", [FREE, DECLARED])
@pytest.mark.parametrize("sensor", [GPS, GATED])
def test_a_restart_after_a_long_voyage_keeps_the_position(state, sensor):
    target, place = receiver(sensor, state, 1e3), travel(HOME, 60, 3e5)
    feed(target, [(0, fix(HOME))] + [(1e6 + t, fix(place)) for t in range(9)])
    seen = feed(target, [(t, fix(place)) for t in range(100, 104)])
    assert [each.status for each in seen] == ["reset", "fused"]
    assert miss(seen[0], place) < 0.01
    np.testing.assert_allclose(seen[0].mean, [0, 0], atol=0.01)


def test_a_late_fix_that_precedes_the_first_becomes_the_origin():
    readings = [(t / 4, fix(travel(HOME, 45, 5 * t))) for t in range(4)]
    ordered = feed(receiver(noise=3), readings)[-1]
    late = feed(receiver(noise=3), readings[1:] + readings[:1])[-1]
    np.testing.assert_array_equal(late.mean, ordered.mean)
    assert late.fields["position"] == ordered.fields["position"]


def test_a_csv_has_columns_for_the_position(tmp_path):
    sensors = {"s": {"geodetic": {"alt": "msg.alt", "std": 1}}}
    sink = {"type": "file", "path": "out.csv"}
    config = replaying(sink=sink, state=FREE | {"up": {}}, sensors=sensors)
    run(tmp_path, config, log_csv="t,lat,lon,alt\n0,0,0,0\n1,48.1,11.5,520\n")
    (row,) = csv.DictReader((tmp_path / "out.csv").read_text().splitlines())
    position = [float(row[f"position.{name}"]) for name in ("lat", "lon", "alt")]
    assert position == pytest.approx([*HOME, 520], abs=1e-9)
