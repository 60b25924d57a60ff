"""Times as logs write them."""

from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import pytest
from builders import replaying, run

import fusion
from fusion.formats.stamps import parse_stamp
from fusion.ledger import Ledger
from fusion.messages import SECOND
from fusion.sources.envelope import Envelope
from fusion.sources.push import PushConfig

CHANGE = 1698541200
"""2023-10-29 01:00 UTC, when Berlin's clocks went back from 03:00 to 02:00."""


def times(folder, written, time="t", header="t"):
    log = f"x,{header}\n" + "".join(f"{x},{each}\n" for x, each in enumerate(written))
    return [line["time"] for line in run(folder, replaying(source={"time": time}), log_csv=log)[0]]


def utc(*parts):
    return datetime(*parts, tzinfo=UTC).timestamp()


def berlin():
    time = {"field": "t", "zone": "Europe/Berlin"}
    return Envelope(PushConfig.model_validate({"type": "push", "time": time}), Ledger("log"))


def local(seconds):
    return {"t": datetime.fromtimestamp(seconds, ZoneInfo("Europe/Berlin")).strftime("%F %T")}


@pytest.mark.parametrize(
    "written",
    [
        *("2023/11/14 22:13:20", "14.11.2023 22:13:20", "14/11/2023, 22:13:20"),
        *("11/14/2023 10:13:20 PM", "14-Nov-2023 22:13:20", "November 14th, 2023 at 10:13:20 pm"),
        *("Tue, 14 Nov 2023 22:13:20 GMT", "Tue Nov 14 22:13:20 2023", "2023-11-14 22:13:20 UTC"),
        *("14/Nov/2023:23:13:20 +0100", "2023-11-15 1:13:20.000+03:00"),
    ],
)
def test_a_date_that_has_one_meaning(written):
    assert parse_stamp(written) == 1700000000 * SECOND


@pytest.mark.parametrize(
    "written", ["03/04/2024", "14/11/23", "22:13:20", "2023-11-14 22:13 CST", "31.02.2024"]
)
def test_a_date_that_has_two_meanings_or_none(written):
    with pytest.raises(ValueError, match="time"):
        parse_stamp(written)


def test_day_and_month_are_judged_over_the_whole_column(tmp_path):
    early = [f"03/04/2024 {minute // 60}:{minute % 60:02}" for minute in range(1200)]
    assert times(tmp_path, [*early, "13/04/2024"])[0] == utc(2024, 4, 3)
    assert times(tmp_path, [*early, "03/13/2024"])[0] == utc(2024, 3, 4)
    with pytest.raises(fusion.ConfigError, match='format: "%d/%m/%Y %H:%M"'):
        times(tmp_path, early)
    with pytest.raises(fusion.ConfigError, match="has the day first, and"):
        times(tmp_path, ["13/04/2024", "04/14/2024"])


def test_a_date_without_separators_is_not_taken_for_seconds(tmp_path):
    with pytest.raises(fusion.ConfigError, match='format: "%Y%m%d"'):
        times(tmp_path, ["20240304"])
    assert times(tmp_path, ["20240304"], {"field": "t", "format": "%Y%m%d"}) == [utc(2024, 3, 4)]
    assert times(tmp_path, ["20240304"], {"field": "t", "unit": "s"}) == [20240304]


def test_a_spreadsheets_days_are_not_taken_for_seconds(tmp_path):
    with pytest.raises(fusion.ConfigError, match="format: serial"):
        times(tmp_path, ["45355.416666667"])
    found = times(tmp_path, ["45355.416666667"], {"field": "t", "format": "serial"})
    assert found == [utc(2024, 3, 4, 10)]


@pytest.mark.parametrize("date", ["2023-11-14", "14.11.2023", "2023-11-14 00:00:00"])
def test_date_and_time_in_two_columns(tmp_path, date):
    found = times(tmp_path, [f"{date},22:13:20.5"], {"field": ["date", "time"]}, "Date,Time")
    assert found == [1700000000.5]


def test_a_log_in_reverse_order_is_named(tmp_path):
    with pytest.raises(fusion.ConfigError, match=r"log\.csv is in reverse order"):
        times(tmp_path, [30, 20, 10])


@pytest.mark.parametrize("step", [10, 600, 1800, 2400, 3600])
@pytest.mark.parametrize("order", ["by time", "by key", "twice"])
def test_each_key_goes_through_the_repeated_hour(step, order):
    rows = [(t, key) for t in range(CHANGE - 10800, CHANGE + 7200, step) for key in "ab"]
    if order == "by key":
        rows.sort(key=lambda row: row[1])
    envelope = berlin()
    found = [envelope.message(local(t), "a" if order == "twice" else key) for t, key in rows]
    assert [each.stamp // SECOND for each in found] == [t for t, _ in rows]


def test_late_readings_and_new_keys_in_the_repeated_hour():
    envelope = berlin()
    rows = [(-9, "a"), (-11, "a"), (1, "a"), (-2, "a"), (3, "a"), (4, "new"), (2000, "a")]
    found = [envelope.message(local(CHANGE + t), key).stamp // SECOND - CHANGE for t, key in rows]
    assert found == [t for t, _ in rows]


@pytest.mark.parametrize("seconds", [CHANGE - 3000, CHANGE - 1, CHANGE + 600, CHANGE + 3599])
def test_a_live_run_that_starts_in_the_repeated_hour_goes_by_arrival(seconds):
    assert berlin().message(local(seconds), "a", (seconds + 2) * SECOND).stamp == seconds * SECOND


def test_a_time_that_the_clocks_skip_is_dropped():
    assert berlin().message({"t": "2024-03-31 02:30"}) is None


def test_a_short_log_in_reverse_is_only_late_if_late_reaches_that_far(tmp_path):
    lines, _ = run(tmp_path, replaying(late="5s"), log_csv="t,x\n3,30\n2,20\n1,10\n")
    assert (lines[-1]["time"], lines[-1]["state"]["x"]) == (3, pytest.approx(20))
