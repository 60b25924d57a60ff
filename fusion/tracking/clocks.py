"""Tell why readings are too old: they are late, a stray stamp came first, or a clock went back."""

from enum import Enum

from fusion.tracking.fleet import Behind, Key
from fusion.tracking.history import Timeline
from fusion.tracking.pulse import PATIENCE, Pulse, beat
from fusion.tracking.records import Reading

IN_A_ROW = 3
LEAP = 1.5
"""An interval so many times the one before is out of an input's rhythm."""


class Verdict(Enum):
    LATE = "late"
    STRAY = "stray"
    SET_BACK = "set back"


def hear(key: Key, reading: Reading, channels: int) -> None:
    """Note a reading that was in time. Only a filter with several inputs needs to."""
    pulses = key.pulses = key.pulses or [None] * channels
    pulse = pulses[reading.channel]
    if pulse and pulse.last > key.history.newest:  # That stamp was undone.
        pulses[reading.channel] = Pulse(reading.stamp, pulse.earlier_interval)
    else:
        pulses[reading.channel] = beat(pulse, reading.stamp)


def judge(key: Key, reading: Reading, timeline: Timeline) -> Verdict:
    fits = timeline.would_reach(key.history, reading.stamp)
    run = key.behind = _extend(key.behind, reading, fits)
    if fits and max(run.fitting, run.advancing) >= IN_A_ROW and _newest_is_suspect(key, run):
        return Verdict.STRAY
    if run.advancing >= IN_A_ROW and not _old_clock_lives(key, run):
        return Verdict.SET_BACK
    return Verdict.LATE


def _extend(run: Behind | None, reading: Reading, fits: bool) -> Behind:
    stamp, channel = reading.stamp, reading.channel
    if run is None:
        return Behind({channel: (stamp, stamp)}, stamp, channel, fitting=int(fits))
    is_same_message = stamp == run.stamp and channel > run.channel
    run.fitting += fits and not is_same_message
    first, last = run.spans.get(channel, (stamp, None))
    if last is not None and stamp < last:
        first, run.advancing = stamp, 1
    elif stamp not in (last, run.stamp):
        run.advancing += 1
    run.spans[channel], run.stamp, run.channel = (first, stamp), stamp, channel
    return run


def _newest_is_suspect(key: Key, run: Behind) -> bool:
    """A slow input that keeps its rhythm is believed, however a fast one lags behind it."""
    leaders = {step.reading.channel for step in key.history.at_newest()}
    if key.pulses is None or leaders & run.spans.keys():
        return True
    lead = key.history.newest - run.stamp
    return all(
        pulse.interval > LEAP * pulse.earlier_interval
        if pulse.earlier_interval
        else lead > PATIENCE
        for pulse in filter(None, (key.pulses[leader] for leader in leaders))
    )


def _old_clock_lives(key: Key, run: Behind) -> bool:
    """Whether an input whose own stamps have not gone back may yet be heard on the old clock."""
    now = key.history.newest + max(last - first for first, last in run.spans.values())
    lasts = {channel: last for channel, (_, last) in run.spans.items()}
    return any(
        pulse and lasts.get(channel, now) >= pulse.last and not pulse.is_overdue(now)
        for channel, pulse in enumerate(key.pulses or ())
    )
