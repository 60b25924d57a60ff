"""Step a rig's truth through time, and read it with each of its sensors."""

import heapq
from collections.abc import Iterator
from itertools import count, groupby, product
from operator import itemgetter
from typing import Any

from fusion import kernels
from fusion.errors import RunError
from fusion.messages import SECOND, Message
from fusion.models.process import time_between
from fusion.models.rig import TRUTH, RigModel
from fusion.simulation.events import Event, generator
from fusion.simulation.faults import with_faults


class Rig:
    def __init__(self, name: str, model: RigModel) -> None:
        self._name, self._model, self._config = name, model, model.config
        self._keys: list[str | None] = [*model.config.keys] if model.config.keys else [None]
        self._constants = [model.space.scope.inputs.reader()({}, key) for key in self._keys]
        self._advance = kernels.build(model.advance())
        self._measure = {n: kernels.build(model.measure(d)) for n, d in model.devices.items()}
        self._read = {n: device.inputs.reader() for n, device in model.devices.items()}
        self._noise = {port: generator(model.config.seed, port) for port in model.columns}
        self._variants = {
            name: [
                dict(zip(sensor.each, row, strict=True)) for row in product(*sensor.each.values())
            ]
            for name, sensor in model.config.sensors.items()
        }

    def events(self, start: int) -> Iterator[Event]:
        """The truth and the readings, with their faults, in order of arrival."""
        return with_faults(self._clean_events(start), self._model, start)

    def _clean_events(self, start: int) -> Iterator[Event]:
        """At each tick of a sensor, key by key: the truth, then the readings."""
        names, begin = self._model.space.names, kernels.build(self._model.begin())
        states = [
            begin(constants, start / SECOND, self._draw(TRUTH, len(names)))[0]
            for constants in self._constants
        ]
        now = start
        for offset, ticks in groupby(self._schedule(), itemgetter(0)):
            stamp, sensors = start + offset, [name for _, name in ticks]
            elapsed = time_between(now, stamp, self._config.process.period)
            for k, key in enumerate(self._keys):
                if elapsed:
                    states[k] = self._move(states[k], self._constants[k], now, elapsed)
                head = {"t": stamp / SECOND} if key is None else {"t": stamp / SECOND, "key": key}
                truth = head | dict(zip(names, kernels.unpack(states[k]), strict=True))
                yield Event(stamp, TRUTH, Message(stamp, key, truth))
                for sensor in sensors:
                    for fields in self._readings(sensor, states[k], k, stamp):
                        yield Event(stamp, sensor, Message(stamp, key, head | fields))
            now += elapsed

    def _schedule(self) -> Iterator[tuple[int, str]]:
        def ticks(name: str) -> Iterator[tuple[int, str]]:
            for offset in map(self._config.sensors[name].offset, count()):
                if self._config.duration is not None and offset >= self._config.duration:
                    return
                yield offset, name

        return heapq.merge(*map(ticks, self._config.sensors), key=itemgetter(0))

    def _move(self, state: bytes, constants: bytes, now: int, elapsed: int) -> bytes:
        draws = self._draw(TRUTH, len(state) // 8)
        state, fault = self._advance(state, constants, now / SECOND, elapsed / SECOND, draws)
        if fault:
            raise RunError(
                f"{self._name}: the truth has no finite value after t = {now / SECOND}. "
                "Look at its equations, its table rows and `max_step`"
            )
        return bytes(state)

    def _readings(self, sensor: str, state: bytes, k: int, stamp: int) -> Iterator[dict[str, Any]]:
        parts = self._config.sensors[sensor].measure
        for variant in self._variants[sensor]:
            inputs, draws = (
                self._read[sensor](variant, self._keys[k]),
                self._draw(sensor, len(parts)),
            )
            (values,) = self._measure[sensor](
                state, self._constants[k], stamp / SECOND, inputs, draws
            )
            yield {
                "sensor": sensor,
                **variant,
                **dict(zip(parts, kernels.unpack(values), strict=True)),
            }

    def _draw(self, port: str, size: int) -> bytes:
        return self._noise[port].standard_normal(size).tobytes()
