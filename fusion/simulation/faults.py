"""Spoil a rig's readings, as real devices and networks do.

Every fault sees each reading exactly once, a lost one too, and draws from a stream of its own.
So the readings that it picks do not depend on which other faults are on.
"""

import heapq
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import count
from typing import Any

from numpy.random import Generator

from fusion.config.rigs import ClockError, Dropouts, Outliers, Reordering, Repeats, Window
from fusion.messages import SECOND, Message
from fusion.models.rig import Device, RigModel
from fusion.simulation.events import Event, generator


@dataclass(slots=True)
class Reading:
    taken: int
    """The true time since the rig's start."""
    key: str | None
    fields: dict[str, Any]
    delays: list[int]
    """One for each copy that arrives."""
    clock_error: int = 0


Fault = Callable[[Reading], None]


def stuck(windows: Sequence[Window], parts: Sequence[str], each: Sequence[str]) -> Fault:
    held: dict[tuple[str | None, ...], tuple[Window, dict[str, Any]]] = {}

    def apply(reading: Reading) -> None:
        if window := next((w for w in windows if w.holds(reading.taken)), None):
            channel = reading.key, *(reading.fields[name] for name in each)
            if channel not in held or held[channel][0] is not window:
                held[channel] = window, {name: reading.fields[name] for name in parts}
            reading.fields |= held[channel][1]

    return apply


def outliers(config: Outliers, is_angle: Mapping[str, bool], random: Generator) -> Fault:
    def apply(reading: Reading) -> None:
        chance, *sides = random.random(1 + len(is_angle)).tolist()
        if chance < config.share:
            for (name, wraps), side in zip(is_angle.items(), sides, strict=True):
                value = reading.fields[name] + math.copysign(config.size, side - 0.5)
                reading.fields[name] = math.pi - (math.pi - value) % math.tau if wraps else value

    return apply


def clock_jump(jump: ClockError) -> Fault:
    def apply(reading: Reading) -> None:
        if reading.taken >= jump.at:
            reading.clock_error += jump.by

    return apply


def stray_stamp(stray: ClockError) -> Fault:
    struck: set[str | None] = set()

    def apply(reading: Reading) -> None:
        if reading.taken >= stray.at and reading.key not in struck:
            struck.add(reading.key)
            reading.clock_error += stray.by

    return apply


def delay(by: int) -> Fault:
    def apply(reading: Reading) -> None:
        reading.delays = [each + by for each in reading.delays]

    return apply


def reordering(config: Reordering, random: Generator) -> Fault:
    def apply(reading: Reading) -> None:
        chance, extent = random.random(), random.random()
        if chance < config.share:
            reading.delays = [each + round(extent * config.within) for each in reading.delays]

    return apply


def repeats(config: Repeats, random: Generator) -> Fault:
    def apply(reading: Reading) -> None:
        chance, extent = random.random(), random.random()
        if chance < config.share:
            reading.delays += [each + round(extent * config.within) for each in reading.delays]

    return apply


def dropouts(config: Dropouts, random: Generator) -> Fault:
    def apply(reading: Reading) -> None:
        if random.random() < config.share or any(w.holds(reading.taken) for w in config.outages):
            reading.delays = []

    return apply


def faults_of(name: str, device: Device, seed: int) -> Iterator[Fault]:
    """In the order that a reading meets them: the sensor, its clock, then the network."""
    sensor, config = device.config, device.config.faults
    if config is None:
        return
    if config.stuck:
        yield stuck(config.stuck, [*sensor.measure], [*sensor.each])
    if config.outliers:
        is_angle = dict(zip(sensor.measure, device.angles, strict=True))
        yield outliers(config.outliers, is_angle, generator(seed, f"{name}.outliers"))
    yield from map(clock_jump, config.clock_jumps)
    yield from map(stray_stamp, config.stray_stamps)
    if config.delay:
        yield delay(config.delay)
    if config.reordering:
        yield reordering(config.reordering, generator(seed, f"{name}.reordering"))
    if config.repeats:
        yield repeats(config.repeats, generator(seed, f"{name}.repeats"))
    if config.dropouts:
        yield dropouts(config.dropouts, generator(seed, f"{name}.dropouts"))


def with_faults(events: Iterator[Event], model: RigModel, start: int) -> Iterator[Event]:
    faults = {n: [*faults_of(n, device, model.config.seed)] for n, device in model.devices.items()}
    return _by_arrival(events, faults, start) if any(faults.values()) else events


def _by_arrival(
    events: Iterator[Event], faults: Mapping[str, Sequence[Fault]], start: int
) -> Iterator[Event]:
    """No fault makes a reading early, so only those still on their way need to be held."""
    on_the_way: list[tuple[int, int, Event]] = []
    order = count()
    for event in events:
        own = faults.get(event.port)
        for copy in _spoiled(event, own, start) if own else [event]:
            heapq.heappush(on_the_way, (copy.arrival, next(order), copy))
        while on_the_way and on_the_way[0][0] <= event.arrival:
            yield heapq.heappop(on_the_way)[2]
    yield from (event for _, _, event in sorted(on_the_way))


def _spoiled(event: Event, faults: Sequence[Fault], start: int) -> list[Event]:
    clean = event.message
    reading = Reading(clean.stamp - start, clean.key, dict(clean.fields), delays=[0])
    for fault in faults:
        fault(reading)
    stamp = clean.stamp + reading.clock_error
    message = Message(stamp, clean.key, reading.fields | {"t": stamp / SECOND})
    return [Event(event.arrival + each, event.port, message) for each in reading.delays]
